"""The search for problems with too many subsets to try them all."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .bounds import working_bytes
from .exact import subset_cost
from .fit import (
    RANK_TOLERANCE,
    Leader,
    ScaledSystem,
    SearchResult,
    checked,
    misfits,
)

AFFORDABLE_WORK = 15 * 10**10  # multiplications: about 10 s on one core
AFFORDABLE_BYTES = 1024**3
OVERHEAD = 20  # per subset, in multiplications; it matters for one or two components
SHORT_LIST = 4  # candidates for a pick that are fitted in full


def exact_search_is_affordable(shape: Sequence[int], n_events: int) -> bool:
    """Whether `search` takes at most about 10 s on one core, in modest memory.

    `shape` is that of `greens`: (frequencies, channels, points, components). Nothing else is
    looked at, so the answer is the same on every machine and any number of ranks. For one event
    it is yes, since the greedy search would do the same work.
    """
    if n_events <= 1:
        return True
    shape = [int(length) for length in shape]
    work = math.comb(shape[2], n_events) * (subset_cost(shape, int(n_events)) + OVERHEAD)
    return work <= AFFORDABLE_WORK and working_bytes(shape, n_events) <= AFFORDABLE_BYTES


def greedy_search(greens: ArrayLike, data: ArrayLike, n_events: int) -> SearchResult:
    """Pick the best further point `n_events` times, then re-pick each until none moves.

    No exchange of a single point improves the result, but another subset may fit better.
    The arguments are those of `search`. It runs on this process alone.
    """
    problem = ScaledSystem(*checked(greens, data, n_events))
    leader = Leader()
    for _ in range(n_events):
        leader = _best_addition(problem, leader.indices)
    tried: set[tuple[int, ...]] = set()
    while untried := [others for others in _without_one(leader.indices) if others not in tried]:
        tried.add(untried[0])
        leader = min(leader, _best_addition(problem, untried[0]))
    return problem.result(leader.indices, "greedy")


def _without_one(indices: tuple[int, ...]) -> list[tuple[int, ...]]:
    """What is kept in each re-pick. A lone point needs none: it is the best already."""
    return [kept for i in range(len(indices)) if (kept := indices[:i] + indices[i + 1 :])]


def _best_addition(problem: ScaledSystem, others: tuple[int, ...]) -> Leader:
    """`others` and the point that fits best once they are projected out."""
    _, points, components, channels = problem.columns.shape
    candidates = np.setdiff1d(np.arange(points), np.array(others, np.intp))
    total = np.zeros(len(candidates))
    for columns, target in zip(problem.columns, problem.target, strict=True):
        _, values, right = np.linalg.svd(columns[list(others)].reshape(-1, channels))
        unexplained = right[np.count_nonzero(values > RANK_TOLERANCE) :].conj().T
        projected = (columns.reshape(-1, channels) @ unexplained).reshape(1, points, components, -1)
        total += misfits(projected, (target @ unexplained)[None], candidates.reshape(-1, 1))
    best = candidates[np.argsort(total, kind="stable")[:SHORT_LIST]]
    subsets = sorted(sorted([*others, point]) for point in best)
    return problem.challenge(Leader(), np.array(subsets, np.intp))
