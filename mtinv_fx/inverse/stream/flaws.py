"""The samples of a stream that must be passed over: gaps and clipping."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.signal.channels import fault_of
from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.results import PassedOver

_FLAT = 32  # equal samples in a row, which a live channel does not give
_OVERFLOWING = 1e100


def runs(flags: Flags, shortest: int = 1) -> list[tuple[int, int]]:
    """The first index and one past the last of each run of `flags` (samples,)."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(first, stop) for first, stop in edges[np.diff(edges)[:, 0] >= shortest].tolist()]


def flaws_of(samples: Floats) -> Iterator[tuple[int, int, str]]:
    """Ranges of `samples` (samples,), each with its reason."""
    lowest, highest = samples.min(initial=np.inf), samples.max(initial=-np.inf)
    known = samples
    if not max(abs(lowest), abs(highest)) < _OVERFLOWING or np.isnan(lowest):
        absent = ~(abs(samples) < _OVERFLOWING)
        yield from ((*run, "gap") for run in runs(absent))
        known = samples[~absent]
        lowest, highest = known.min(initial=np.inf), known.max(initial=-np.inf)
    if lowest >= highest:
        yield 0, len(samples), "gap"
        return
    at_limit = (samples == lowest) | (samples == highest)
    if np.count_nonzero(at_limit) > 4 and _is_clipped(known):
        for limit in (lowest, highest):
            if np.count_nonzero(samples == limit) > 1:
                yield from ((*run, "clipped") for run in runs(samples == limit))
    # A coarse digitiser may rest on one value between events, and that is no gap.
    repeated = samples[1:] == samples[:-1]
    whole = len(repeated) // (_FLAT // 2) * (_FLAT // 2)
    if repeated[:whole].reshape(-1, _FLAT // 2).all(axis=1).any():
        for first, stop in runs(repeated & ~at_limit[1:], _FLAT):
            sides = repeated[max(first - 4 * _FLAT, 0) : first], repeated[stop : stop + 4 * _FLAT]
            if all(side.sum() <= 0.4 * len(side) for side in sides):
                yield first, stop + 1, "gap"


def _is_clipped(samples: Floats) -> bool:
    """Between events, a coarse digitiser may use no more than three of its values."""
    return len(np.unique(samples)) > 3 and fault_of(samples) == "clipped"


def merged(flaws: Iterable[PassedOver], reach: float, sensors: int) -> tuple[PassedOver, ...]:
    """Flaws of one kind within `reach` seconds of each other as one, in order of time. One that
    concerns all of so many `sensors` names none."""
    found: list[PassedOver] = []
    latest: dict[str, int] = {}
    for flaw in sorted(flaws, key=lambda each: (each.start, each.end)):
        last = found[latest[flaw.reason]] if flaw.reason in latest else None
        if last is None or not _belong_together(last, flaw, reach):
            latest[flaw.reason] = len(found)
            found.append(flaw)
        else:
            channels = tuple(sorted({*last.channels, *flaw.channels}))
            both = replace(last, end=max(last.end, flaw.end), channels=channels)
            found[latest[flaw.reason]] = both
    return tuple(replace(f, channels=()) if len(f.channels) == sensors else f for f in found)


def _belong_together(first: PassedOver, second: PassedOver, reach: float) -> bool:
    if first.reason != "gap" or first.channels == second.channels:
        return second.start <= first.end + reach
    # The gap of a dead channel must not swallow a short one of all the others.
    return max(second.start - first.start, abs(second.end - first.end)) <= reach
