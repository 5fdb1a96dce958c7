"""All channels on one coarse clock, and the first arrival on any of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Trace

_PER_PERIOD = 8  # at the top of the band
_JUMP = 30.0  # in power, over all that came before
_POOLED_JUMP = 9.0
_LEAST_HISTORY = 4
_HUM = 0.6  # of the power
_CALM = 0.003  # of the peak power
_LASTING = 3 * _PER_PERIOD + 1  # steps; a spike fills under half of them
_MOST_STEPS = 50_000_000


@dataclass(frozen=True, eq=False)
class Overview:
    """`values` (channels, steps) are means over `step` seconds around `times`, or NaN."""

    times: Floats
    values: Floats
    step: float


def overview(traces: Sequence[Trace], top: float) -> Overview:
    """The traces, thinned to what a band that ends at `top` in Hz needs."""
    interval = max(trace.interval for trace in traces)
    step = interval * max(1, int(1 / (_PER_PERIOD * top * interval)))
    first = min(trace.start for trace in traces) - interval / 2
    count = int((max(trace.end for trace in traces) + interval / 2 - first) / step + 1e-6)
    if count * len(traces) > _MOST_STEPS:
        raise InputError(f"its channels span {count * step:.3g} s, too long for one record")
    edges = step * np.arange(count + 1)
    values = np.empty((len(traces), count))
    for row, trace in zip(values, traces, strict=True):
        own = trace.start - first + trace.interval * (np.arange(len(trace.samples) + 1) - 0.5)
        bad = ~np.isfinite(trace.samples)
        sums = np.concatenate([[0.0], np.where(bad, 0.0, trace.samples).cumsum()])
        row[:] = np.diff(np.interp(edges, own, sums)) * trace.interval / step
        absent = (edges[:-1] < own[0] - 1e-3 * interval) | (edges[1:] > own[-1] + 1e-3 * interval)
        if bad.any():
            absent |= np.diff(np.interp(edges, own, np.concatenate([[0], bad.cumsum()]))) > 0
        row[absent] = np.nan
    return Overview(first + edges[:-1] + step / 2, values, step)


def first_arrival(view: Overview, earliest: float, latest: float, reach: float) -> float | None:
    """When the waves first stand out on any channel between two times, or None if they never do.

    Only an onset within `reach` seconds before the main motion counts, so that a stray spike does
    not draw the window away. A pick that is early costs little, so the earliest of two detectors
    is taken: differences over half a period see through white noise, curvature through ringing.
    Where the threshold is a fair part of the peak, weaker waves may hide before the pick, and it
    is moved back by up to half of `reach`.
    """
    picks, hidden, quieter = [], 1.0, _without_hum(view.values)
    for lag, order in ((_PER_PERIOD // 2, 1), (1, 2)):
        values = quieter
        for _ in range(order):
            values = values[:, lag:] - values[:, :-lag]
        times = view.times[lag * order :]
        known = np.isfinite(values)
        power = np.where(known, values, 0.0) ** 2
        allowed = (times >= earliest) & (times <= latest)
        if not allowed.any() or not power[:, allowed].any():
            continue
        total = np.where(allowed, power.sum(axis=0), 0.0)
        lasting = median_filter(total, _LASTING)
        main = int(np.argmax(lasting > 0.1 * lasting.max()))
        allowed &= times >= times[main] - reach
        history = known.cumsum(axis=1) - known
        before = (power.cumsum(axis=1) - power) / np.maximum(history, 1)
        # A few samples say little of one channel's noise, and simulations have none.
        before = np.maximum(before, np.median(before, axis=0)) + 1e-8 * total.max()
        before = np.maximum(before, _lull(power[:, :main], total.max()))
        ratios = np.where(history >= _LEAST_HISTORY, power / before, 0.0)
        # Weak waves show first in the mean over all channels and half a period.
        pooled = np.convolve(ratios.mean(axis=0), np.full(4, 0.25))[: len(times)]
        jumps = (ratios.max(axis=0) > _JUMP) | (pooled > 1 + _POOLED_JUMP / np.sqrt(len(ratios)))
        jumps &= allowed
        if jumps.any():
            picks.append(float(times[jumps.argmax()]))
            threshold = _JUMP * np.median(before[:, jumps.argmax()])
            hidden = min(hidden, np.sqrt(threshold / power[:, allowed].max()))
    if not picks:
        return None
    doubt = float(np.interp(hidden, [0.1, 0.3], [0.0, 1.0]))
    return min(picks) - doubt * min(reach, min(picks) - earliest) / 2


def hum_in(waves: Floats) -> Floats | None:
    """A unit pattern (channels,) that most channels share and that holds most of the power of
    `waves` (channels, steps), if there is one. Elastic waves have none."""
    if len(waves) < 4 or not (waves.any() and np.isfinite(waves).all()):
        return None
    powers, patterns = np.linalg.eigh(waves @ waves.T)
    is_spread = (patterns[:, -1] ** 4).sum() < 2 / len(waves)
    return patterns[:, -1] if is_spread and powers[-1] > _HUM * powers.sum() else None


def _without_hum(values: Floats) -> Floats:
    """`values` (channels, steps) less any hum that is there from the start."""
    head = values[:, : max(values.shape[1] // 20, 3 * _PER_PERIOD)]
    hum = hum_in(head[:, _PER_PERIOD // 2 :] - head[:, : -_PER_PERIOD // 2])
    return values if hum is None else values - np.outer(hum, hum @ np.nan_to_num(values))


def _lull(power: Floats, peak: float) -> float:
    """A channel's `power` (channels, steps) in the calmest stretch but the first, or else 0.

    Filters and tapers make a record fade in, and its noise must not pass for an arrival then.
    """
    length = 2 * _PER_PERIOD
    later = uniform_filter1d(power.mean(axis=0), length)[length + length // 2 :]
    calmest = float(later.min()) if len(later) else 0.0
    return calmest if calmest * len(power) < _CALM * peak else 0.0
