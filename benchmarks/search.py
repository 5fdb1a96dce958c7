"""The exact search against batched `numpy.linalg.solve`, the core's peak, and more ranks."""

import itertools
import math
import time

import numba
import numpy as np
from numba.core import cgutils

from benchmarks.harness import Figure, best_time, run_python
from mtinv_fx.inverse.subsets.bounds import multiply_adds
from mtinv_fx.inverse.subsets.exact import search
from mtinv_fx.runtime.lanes import VECTOR_BYTES, Lanes

POINTS = 221
CHAINS = 12  # independent sums in the loop that measures the peak; AVX2 has 16 registers


def problem(shape):
    """Complex Green's functions and pure noise, so that no perfect fit ends the search early."""
    rng = np.random.default_rng(0)
    return [rng.normal(size=size) + 1j * rng.normal(size=size) for size in (shape, shape[:2])]


def batched_solve(greens, data, subsets, batch):
    """The best of `subsets` (subsets, events), by normal equations gathered from a Gram matrix."""
    _, channels, _, components = greens.shape
    columns = greens[0].reshape(channels, -1)
    gram, right = (columns.conj().T @ columns).ravel(), columns.conj().T @ data[0]
    psi = np.empty(len(subsets))
    for start in range(0, len(subsets), batch):
        some = subsets[start : start + batch]
        rows = (some[:, :, None] * components + np.arange(components)).reshape(len(some), -1)
        matrices = gram.take(rows[:, :, None] * len(right) + rows[:, None, :])
        sides = right[rows]
        strengths = np.linalg.solve(matrices, sides[..., None])[..., 0]
        psi[start : start + batch] = -0.5 * np.vecdot(sides, strengths).real
    return tuple(subsets[psi.argmin()].tolist())


def seconds(action, repeats):
    return best_time(action, repeats=repeats, clock=time.process_time)


def search_seconds(shape, n_events, repeats):
    """The whole call, with its checks, its Gram matrix and the final fit."""
    greens, data = problem(shape)
    search(greens, data, n_events)
    return seconds(lambda: search(greens, data, n_events), repeats)


def baseline_seconds(shape):
    greens, data = problem(shape)
    subsets = np.fromiter(itertools.combinations(range(POINTS), 3), (np.intp, (3,)))
    batch = min(
        (64, 256, 1024, 4096),
        key=lambda size: seconds(lambda: batched_solve(greens, data, subsets[:40960], size), 3),
    )
    found = []
    best = seconds(lambda: found.append(batched_solve(greens, data, subsets, batch)), 3)
    if found[0] != search(greens, data, 3).indices:
        raise RuntimeError("the search and its baseline chose different points")
    return best


@Lanes.operation
def _multiply_add(lanes, count, values):
    builder, factor = lanes.builder, lanes.load(values.data, CHAINS)
    sums = [cgutils.alloca_once_value(builder, lanes.load(values.data, i)) for i in range(CHAINS)]
    with cgutils.for_range(builder, count):
        for total in sums:
            builder.store(lanes.call("fmuladd", builder.load(total), factor, factor), total)
    for i, total in enumerate(sums):
        lanes.store(builder.load(total), values.data, i)


def peak_rate():
    """Single-precision multiply-adds per second, of a loop that does nothing else."""
    lanes, count = VECTOR_BYTES // 4, 2_000_000
    values = np.full((CHAINS + 1, lanes), 0.5, np.float32)
    loop = numba.njit(lambda form, count, values: _multiply_add(form, (count, values)))
    return count * CHAINS * lanes / seconds(lambda: loop(((0,),), count, values), 20)


def report_on_ranks(n_events, repeats):
    """Collective. Rank 0 prints the wall time of a search on 16 channels, and what it found."""
    from mpi4py import MPI

    comm, found = MPI.COMM_WORLD, []
    greens, data = problem((1, 16, POINTS, 3))
    search(greens[:, :, :20], data, n_events, comm=comm)
    best = best_time(
        lambda: found.append(search(greens, data, n_events, comm=comm)), repeats=repeats
    )
    if comm.rank == 0:
        print(best, *found[0].indices)


def on_ranks(n_events, ranks, repeats):
    code = f"import benchmarks.search as b; b.report_on_ranks({n_events}, {repeats})"
    finished = run_python(code, ranks=ranks)
    best, *indices = finished.output.split()
    return float(best), indices, finished.peak_bytes


def run():
    shape, triples = (1, 12, POINTS, 3), math.comb(POINTS, 3)
    ours = search_seconds(shape, 3, 30)
    baseline = baseline_seconds(shape)
    ours = min(ours, search_seconds(shape, 3, 30))
    yield Figure("3 of 221 complex sources, 3 components, 12 channels", ours * 1e3, "ms")
    yield Figure("… per subset", ours / triples * 1e9, "ns")
    yield Figure("… batched `numpy.linalg.solve`, per subset", baseline / triples * 1e9, "ns")
    yield Figure("… speed-up", baseline / ours, "×", at_least=150)
    peak = peak_rate()
    yield Figure("The core's peak, single precision", 2 * peak / 1e9, "Gflop/s")
    share = multiply_adds(shape, 3) * triples / ours / peak
    yield Figure("… share of it in useful multiplications", 100 * share, "%")

    for name, other in [
        ("6 components, 24 channels", (1, 24, POINTS, 6)),
        ("3 components, 8 frequencies", (8, 12, POINTS, 3)),
        ("6 components, 24 channels, 8 frequencies", (8, 24, POINTS, 6)),
    ]:
        each = search_seconds(other, 3, 3) / triples
        yield Figure(f"3 of 221, {name}, per subset", each * 1e9, "ns")
    yield Figure("2 of 10,000, 16 channels", search_seconds((1, 16, 10_000, 3), 2, 2), "s")

    # In turns, because the speed of a virtual machine drifts.
    turns = [(on_ranks(4, 1, 2), on_ranks(4, 2, 2)) for _ in range(5)]
    if any(one[1] != two[1] for one, two in turns):
        raise RuntimeError("one rank and two ranks chose different points")
    alone, many_bytes = np.median([(one[0], one[2]) for one, _ in turns], axis=0)
    gain = np.median([one[0] / two[0] for one, two in turns])
    yield Figure("4 of 221 (97 million subsets), 16 channels, one rank", alone, "s")
    yield Figure("… speed-up on two ranks", gain, "×", at_least=1.8)
    yield Figure("… peak memory on one rank", many_bytes / 1e6, "MB")
    few_bytes = on_ranks(3, 1, 50)[2]
    yield Figure("… against 3 of 221 (1.8 million)", many_bytes / few_bytes, "×", at_most=1.1)
