"""The search as whole processes meet it: ranks, the disk cache, memory and Ctrl-C."""

import itertools
import json
import math
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numba
import pytest
from search_reference import random_problem, recorded, reference_search

from mtinv_fx.inverse.subsets.exact import search
from mtinv_fx.inverse.subsets.shares import nth_subset, share
from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.compiled import compiled

TESTS = Path(__file__).parents[2]
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS.parent)])}


def problems():
    yield *random_problem(0, (2, 12, 18, 3)), 3
    yield *random_problem(1, (1, 6, 2, 3)), 2  # more ranks than subsets
    greens, error = random_problem(2, (1, 12, 18, 3))
    greens[:, :, 9:] = 3 * greens[:, :, 8::-1]  # every best subset has twins on other ranks
    yield greens, error, 1
    yield greens, error, 3
    yield greens, recorded(greens, (12, 16))[0], 3


def report(comm):
    found = [search(*problem, comm=comm) for problem in problems()]
    greens, data = random_problem(0, (1, 6, 5, 3))
    last = comm.rank == comm.size - 1
    messages = []
    for arguments in (data * (math.nan if last else 1), 1), (data, 2 if last else 1):
        try:
            search(greens, *arguments, comm=comm)
        except InputError as error:
            messages.append(str(error))
    reports = comm.gather([[[best.indices, best.psi] for best in found], messages])
    if comm.rank == 0:
        print(json.dumps(reports))


@pytest.fixture(scope="module")
def serial():
    found = [search(*problem) for problem in problems()]
    assert [best.indices for best in found] == [reference_search(*p)[0] for p in problems()]
    return [[list(best.indices), pytest.approx(best.psi, rel=1e-13)] for best in found]


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_every_rank_gets_the_same_result_and_the_same_error(serial, ranks):
    command = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks), sys.executable, __file__]
    reports = json.loads(subprocess.check_output(command, env=ENVIRONMENT, timeout=120))
    assert len(reports) == ranks
    for found, messages in reports:
        assert found == serial
        assert "data must be finite" in messages[0]
        assert ranks == 1 or "every rank must pass the same" in messages[1]


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 64])
@pytest.mark.parametrize("total", [1, 5, 1000, 54321])
def test_shares_are_balanced_and_cover_everything_once(total, ranks):
    shares = [list(share(total, 100, rank, ranks)) for rank in range(ranks)]
    numbers = [[number for piece in pieces for number in piece] for pieces in shares]
    assert sorted(itertools.chain(*numbers)) == list(range(total))
    assert all(mine == sorted(mine) for mine in numbers)
    assert all(len(piece) <= 100 for pieces in shares for piece in pieces)
    assert max(map(len, numbers)) <= 1.01 * total / ranks + 16


@pytest.mark.parametrize("size", [1, 2, 4, 7])
def test_subsets_are_numbered_in_lexicographic_order(size):
    numbered = [nth_subset(number, 7, size) for number in range(math.comb(7, size))]
    assert numbered == list(itertools.combinations(range(7), size))


def test_memory_holds_neither_the_subsets_nor_a_gram_matrix_for_pairs():
    for shape, n_events in ((1, 8, 3000, 3), 2), ((1, 16, 80, 3), 4):
        greens, data = random_problem(0, shape)
        search(greens[:, :, :9], data, n_events)
        tracemalloc.start()
        search(greens, data, n_events)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 10 * greens.nbytes + 1e6


def test_a_second_process_compiles_nothing_and_obeys_ctrl_c(serial):
    code = """
import signal
from numba.core import event
from mtinv_fx.inverse.subsets.exact import search
from search_reference import random_problem
signal.signal(signal.SIGINT, signal.default_int_handler)
with event.install_recorder("numba:compile") as compilations:
    search(*random_problem(0, (2, 12, 18, 3)), 3)
print(len(compilations.buffer), flush=True)
search(*random_problem(0, (1, 24, 600, 3)), 5)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], env=ENVIRONMENT, **pipes) as process:
        try:
            assert process.stdout.readline() == "0\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_kernels_compile_where_nothing_can_be_cached():
    homeless = eval("lambda x: x + 1")  # with no file, numba finds no folder for it either
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(homeless, cache=True)
    assert compiled(homeless)(1) == 2


if __name__ == "__main__":
    from mpi4py import MPI

    report(MPI.COMM_WORLD)
