"""The exact search for the subset of trial points that fits best: the paper's Algorithm 1."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.model import limits
from mtinv_fx.model.arrays import Numbers
from mtinv_fx.model.errors import InputError

from .bounds import Screen, can_screen, multiply_adds
from .fit import Leader, ScaledSystem, SearchResult, checked
from .shares import share

__all__ = ["SearchResult", "search"]

WORK_PER_PIECE = 10**9  # multiplications between two returns to Python, where Ctrl-C is noticed
SCALAR_COST = 10  # a multiplication in the stable fit, against one in the vectorised screen


def search(greens: ArrayLike, data: ArrayLike, n_events: int, *, comm: Any = None) -> SearchResult:
    """The `n_events` points whose free strengths fit `data` best, out of all subsets.

    Collective over `comm`: every rank passes the same arrays, and every rank gets the result,
    which does not depend on their number. Of subsets whose residuals agree to about 1e-12 of the
    data's norm, the lexicographically first wins. A direction weaker than 1e-10 of its point's
    strongest column counts as rounding and explains nothing.

    Args:
        greens: (frequencies, channels, points, components), real or complex, in any unit.
        data: (frequencies, channels), real or complex, in any unit.
        n_events: How many points to choose.
        comm: An mpi4py communicator to share the work over; by default this process alone.

    Raises:
        InputError: On every rank, for wrong shapes, values that are not finite, more unknowns
            than channels, or too many subsets.
    """
    problem = ScaledSystem(*_checked_on_all_ranks(greens, data, n_events, comm))
    rank, ranks = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
    leader = _best_of_share(problem, int(n_events), rank, ranks)
    return problem.result(min(_gather(comm, leader)).indices, "exact")


def subset_cost(shape: Sequence[int], n_events: int) -> int:
    """The work per subset for `greens` of this shape, in vectorised multiplications."""
    if can_screen(shape, n_events):
        return multiply_adds(shape, n_events)
    frequencies, channels, _, components = shape
    return SCALAR_COST * 5 * frequencies * channels * (n_events * components + 1) ** 2


def _best_of_share(problem: ScaledSystem, n_events: int, rank: int, ranks: int) -> Leader:
    shape = problem.greens.shape
    points = shape[2]
    largest = max(1, WORK_PER_PIECE // subset_cost(shape, n_events))
    screen = Screen(problem, n_events) if can_screen(shape, n_events) else None
    subsets, taken = itertools.combinations(range(points), n_events), 0
    leader = Leader()
    for piece in share(math.comb(points, n_events), largest, rank, ranks):
        if screen:
            leader = screen.challenge(leader, piece)
        else:
            mine = itertools.islice(subsets, piece.start - taken, piece.stop - taken)
            leader = problem.challenge(leader, np.fromiter(mine, (np.intp, (n_events,))))
            taken = piece.stop
        if leader.steps == 0:  # nothing later can beat a perfect fit
            break
    return leader


def _checked_on_all_ranks(
    greens: ArrayLike, data: ArrayLike, n_events: int, comm: Any
) -> tuple[Numbers, Numbers]:
    """Collective. Every rank gets its own checked arrays, or all raise the same error."""
    verdict: str | tuple[int, ...]
    try:
        arrays = checked(greens, data, n_events)
        verdict = (*arrays[0].shape, n_events)
    except InputError as error:
        verdict = str(error)
    verdicts = _gather(comm, verdict)
    for message in verdicts:
        if isinstance(message, str):
            raise InputError(message)
    if len(set(verdicts)) > 1:
        raise InputError("every rank must pass the same greens, data and n_events to the search")
    points = arrays[0].shape[2]
    if math.comb(points, n_events) > limits.MAX_SUBSETS:
        raise InputError(
            f"{n_events} events among {points} points make more than the {limits.MAX_SUBSETS:.0e} "
            "subsets that an exact search may have; use fewer points or fewer events"
        )
    return arrays


def _gather[T](comm: Any, value: T) -> list[T]:
    return [value] if comm is None else comm.allgather(value)
