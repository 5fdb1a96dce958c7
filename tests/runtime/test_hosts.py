"""Ranks that do not see the same files are refused, all alike."""

import os
import sys
from pathlib import Path

import pytest
from commands import run
from mpi4py import MPI

from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.hosts import check_same_input, check_shared


@pytest.mark.slow
def test_two_ranks(tmp_path):
    done = run([sys.executable, __file__], ranks=2, cwd=tmp_path, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["0", "1"]


if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    check_same_input(comm, ["a", "b"])
    with pytest.raises(InputError, match=r"rank 1 on .* finds other files"):
        check_same_input(comm, ["ab"] if comm.rank else ["a", "b"])
    check_shared(comm, Path("not/made/yet"))
    Path(str(comm.rank)).mkdir()
    os.chdir(str(comm.rank))
    with pytest.raises(InputError, match="results is not shared with"):
        check_shared(comm, Path("results"))
