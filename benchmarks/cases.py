"""The bundled cylinder, set up for the benchmarks."""

import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

from .harness import ROOT, Run, run_command

sys.path.append(str(ROOT / "tests"))
# Random events are drawn as the tests draw them.
import adversary
import slips
import trials

__all__ = ["adversary", "baseline", "cylinder_case", "invert", "recordings", "slips", "trials"]


def cylinder_case(folder: Path, name: str, *changes: tuple[str, str], more: str = "") -> Path:
    """The example's case file, with pairs of old and new text applied and `more` at its end."""
    shutil.copytree(trials.EXAMPLES / "cylinder", folder, dirs_exist_ok=True)
    text = (folder / "case.toml").read_text()
    for old, new in changes:
        text = text.replace(old, new)
    path = folder / f"{name}.toml"
    path.write_text(f"{text}{more}\n")
    return path


def invert(case: Path, out: Path, store: Path, ranks: int = 1) -> Run:
    return run_command(["mtinv-fx", "invert", case, "--out", out, "--cache", store], ranks=ranks)


@cache
def baseline() -> float:
    """B in seconds: the bundled cylinder by the reduced route, on one rank with an empty store."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        invert(trials.EXAMPLES / "block2d" / "case.toml", folder / "warm", folder / "warm")
        case = cylinder_case(folder, "reduced", more='[solver]\nmethod = "reduced"')
        # The first run may have to compile the forms.
        return min(invert(case, folder / run, folder / run / "store").seconds for run in "ab")


def recordings(name: str) -> Path:
    """A folder of the recordings that are not in this repository: see docs/contributing.md."""
    return Path(os.environ.get("MTINV_FX_DATA", ROOT.parent / "shared" / "data")) / name
