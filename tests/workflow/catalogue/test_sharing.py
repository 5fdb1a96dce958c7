"""Ranks take work as they come free. Run under mpirun, this file prints who took what."""

import json
import os
import sys
import time

import pytest
from commands import run
from mpi4py import MPI

from mtinv_fx.workflow.catalogue.sharing import shared_out

COUNTS = (0, 1, 2, 7, 2000)


def taken(count, stuck=None, most=None, folder=None):
    """The `stuck` rank stays at its first number until both others have left."""
    comm, numbers = MPI.COMM_WORLD, []
    with shared_out(count, comm) as turns:
        for number in turns:
            numbers.append(number)
            while comm.rank == stuck and len(list(folder.glob(f"{stuck}-*"))) < 2:
                time.sleep(0.01)
            if len(numbers) == most:
                break
        if folder:
            (folder / f"{stuck}-{comm.rank}").touch()
    return comm.gather(numbers)


@pytest.mark.slow
def test_each_number_goes_to_one_rank_and_a_slow_one_holds_none_up(tmp_path):
    tests = os.pathsep.join(sys.path)
    done = run([sys.executable, __file__, tmp_path], ranks=3, PYTHONPATH=tests)
    assert done.returncode == 0, done.stderr
    plain, stuck, early = json.loads(done.stdout)
    for count, by_rank in zip((*COUNTS, 2000, 2000), plain + stuck, strict=True):
        assert sorted(number for own in by_rank for number in own) == list(range(count))
    assert len(stuck[0][0]) <= 32 and len(stuck[1][1]) <= 64
    assert [len(own) for own in early] == [5, 5, 5]


if __name__ == "__main__":
    from pathlib import Path

    plain = [taken(count) for count in COUNTS]
    stuck = [taken(2000, rank, folder=Path(sys.argv[1])) for rank in (0, 1)]
    early = taken(2000, most=5)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([plain, stuck, early]))
