"""The samples of a stream that must be passed over: gaps and clipping."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.signal.channels import OVERFLOWING, clipped_sides, runs, tally
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import PassedOver

_FLAT = 32  # equal samples in a row, which a live channel does not give


def flaws_of(samples: Floats) -> Iterator[tuple[int, int, str]]:
    """Ranges of `samples` (samples,), each with its reason."""
    known, lowest, highest, at_limit, _ = tally(samples)
    if known < len(samples) or max(-lowest, highest) >= OVERFLOWING:
        samples = np.where(abs(samples) < OVERFLOWING, samples, np.nan)
        yield from ((first, stop, "gap") for first, stop in runs(np.isnan(samples)).tolist())
        _, lowest, highest, at_limit, _ = tally(samples)
    if lowest >= highest:
        yield 0, len(samples), "gap"
        return
    if at_limit > 3:
        yield from (
            (first, stop, "clipped") for first, stop in runs(clipped_sides(samples) != 0).tolist()
        )
    # A coarse digitiser may rest on one value between events, and that is no gap.
    repeated = samples[1:] == samples[:-1]
    whole = len(repeated) // (_FLAT // 2) * (_FLAT // 2)
    if repeated[:whole].reshape(-1, _FLAT // 2).all(axis=1).any():
        within = (samples[1:] > lowest) & (samples[1:] < highest)
        for first, stop in runs(repeated & within, _FLAT).tolist():
            sides = repeated[max(first - 4 * _FLAT, 0) : first], repeated[stop : stop + 4 * _FLAT]
            if all(side.sum() <= 0.4 * len(side) for side in sides):
                yield first, stop + 1, "gap"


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
