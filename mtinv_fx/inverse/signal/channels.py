"""Channels that cannot be used, and why."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.runtime.compiled import compiled

OVERFLOWING = 1e100  # squares and sums of larger values would
_FEWEST_SAMPLES = 8
_SHARP = 6  # steps of the digitiser; a rounded smooth peak is approached more gently


def fault_of(samples: Floats) -> str | None:
    """What is wrong with a channel that has `samples` (samples,) in the window, or None."""
    known, low, high, at_limit, zeros = tally(samples)
    if len(samples) < _FEWEST_SAMPLES or (not known and np.isnan(samples).all()):
        return "missing"
    if known < len(samples):
        return "non-finite"
    if low == high:
        return "flat"
    if zeros >= 2 * _FEWEST_SAMPLES and _is_cut_off(
        samples, runs(samples == 0, 2 * _FEWEST_SAMPLES)[:, 0]
    ):
        return "gap"
    return "clipped" if at_limit > 3 and clipped_sides(samples).any() else None


@compiled
def tally(samples: Floats) -> tuple[int, float, float, int, int]:
    """Of `samples` (samples,): how many are finite, the lowest and highest of those, how many lie
    at the commoner of the two, and the longest run of zeros."""
    known, low, high, at_low, at_high, zeros, longest = 0, np.inf, -np.inf, 0, 0, 0, 0
    for value in samples:
        zeros = zeros + 1 if value == 0 else 0
        longest = max(longest, zeros)
        if abs(value) < np.inf:
            known += 1
            if value <= low:
                low, at_low = value, at_low + 1 if value == low else 1
            if value >= high:
                high, at_high = value, at_high + 1 if value == high else 1
    return known, low, high, max(at_low, at_high), longest


def clipped_sides(samples: Floats) -> Floats:
    """1 where `samples` (samples,) are cut off above, −1 below, and 0 elsewhere."""
    known = samples[abs(samples) < OVERFLOWING]
    sides = np.zeros(len(samples))
    if len(known) and (_is_clipped(known) or _is_clipped(-known)):
        for side, limit in ((-1, known.min()), (1, known.max())):
            if 1 < np.count_nonzero(known == limit) <= 0.6 * len(known):
                sides[samples == limit] = side
    return sides


def unpadded(samples: Floats) -> tuple[int, int]:
    """The first and last index of what was recorded: without NaN at either end, or zeros that cut
    off the end. `samples` (samples,) has some that are finite."""
    if abs(samples[0]) < np.inf and 0 < abs(samples[-1]) < np.inf:
        return 0, len(samples) - 1
    known = np.flatnonzero(np.isfinite(samples))
    first, last = int(known[0]), int(known[-1])
    if samples[last] == 0:
        finite = np.nan_to_num(samples[: last + 1], posinf=0.0, neginf=0.0)
        live = int(np.flatnonzero(finite)[-1]) if finite.any() else last
        if last - live >= 2 * _FEWEST_SAMPLES and _is_cut_off(finite, np.array([live + 1])):
            last = live
    return first, last


def runs(flags: Flags, shortest: int = 1) -> Indices:
    """(runs, 2): the first index and one past the last of each run of `flags` (samples,)."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest]


def _is_clipped(samples: Floats) -> bool:
    """Whether the trace runs into its highest value at a slope, and stays there."""
    top = samples.max()
    at_top = samples == top
    if at_top.sum() < 4 or at_top.mean() > 0.6:  # a noise-free trace may rest there
        return False
    # A few samples may be equal by chance, so they must also be about the furthest from zero.
    if at_top.sum() < _FEWEST_SAMPLES and top - (zero := np.median(samples)) < 0.8 * (
        zero - samples.min()
    ):
        return False
    starts, ends = runs(at_top, 2).T
    beside = np.concatenate([starts[starts > 1] - 2, ends[ends < len(samples) - 1] + 1])
    if not len(beside):
        return False
    levels = np.unique(samples)
    if len(levels) <= 3:  # a square wave, unless a coarse digitiser only flickers
        return bool(at_top.mean() > 0.3 and np.mean(samples == levels[0]) > 0.3)
    return bool(top - samples[beside].min() > 2 * _SHARP * np.diff(levels[-30:]).min())


def _is_cut_off(samples: Floats, starts: Indices) -> bool:
    """Whether a live signal ends at any of `starts`."""
    starts = starts[starts >= _FEWEST_SAMPLES]
    if not len(starts):
        return False
    before = abs(samples[starts[:, None] - 1 - np.arange(_FEWEST_SAMPLES)]).max()
    return bool(before > max(_SHARP * np.diff(np.unique(samples)).min(), 0.01 * np.ptp(samples)))
