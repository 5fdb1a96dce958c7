"""The ranks of a machine hold one copy of the fields, whatever the store can do."""

import json
import sys
from pathlib import Path

import pytest
from commands import run


@pytest.mark.slow
def test_ranks_map_one_file_on_each_machine(tmp_path):
    done = run([sys.executable, Path(__file__).parent / "supply_on_ranks.py", tmp_path], ranks=3)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    stored = {name for name, each in seen.items() if not each["computed"]}
    assert stored == {"stored", "unaligned", "common disk"}
    for name in ("empty", "stored", "common disk"):
        assert seen[name]["files"] == 3 * [str(next((tmp_path / "store").iterdir()))]
    for name in ("none", "unwritable", "unaligned"):
        (temporary,) = set(seen[name]["files"])
        assert not Path(temporary).parent.exists()
    assert all("were not kept" in warning for (warning,) in seen["unwritable"]["warnings"])
    first, second, third = seen["own disks"]["files"]
    assert Path(first).parent.name == "disk0" and second == third and not Path(second).exists()
    assert seen["no scratch"]["files"] == 3 * [None]
