"""All channels on one coarse clock, and the first arrival on any of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks
from scipy.special import fdtri

from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Trace
from mtinv_fx.runtime.compiled import compiled

_PER_PERIOD = 8  # at the top of the band
DYNAMIC_RANGE = 1e-8  # in power; a simulation may have no noise at all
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
    values = np.empty((len(traces), count))
    for row, trace in zip(values, traces, strict=True):
        edge = (first - trace.start) / trace.interval + 0.5
        _block_means(trace.samples, edge, step / trace.interval, row)
    return Overview(first + step * (np.arange(count) + 0.5), values, step)


@compiled
def _block_means(samples: Floats, edge: float, width: float, means: Floats) -> None:
    """Sample k holds from k to k + 1. The blocks are `width` long, and begin at `edge`."""
    for block in range(len(means)):
        low, high = edge + block * width, edge + (block + 1) * width
        total = weight = 0.0
        if low > -1e-3 and high < len(samples) + 1e-3:
            for index in range(int(low + 1e-3), int(high - 1e-3) + 1):
                share = min(high, index + 1) - max(low, index)
                total, weight = total + share * samples[index], weight + share
        means[block] = total / weight if abs(total) < np.inf else np.nan


def first_arrival(
    view: Overview, earliest: float, latest: float, reach: float, crossing: float
) -> float | None:
    """When the waves first stand out on any channel between two times, or None if they never do.

    Only an onset within `reach` seconds before the main motion counts, so that a stray spike does
    not draw the window away. A pick that is early costs little, so the earliest of two detectors
    is taken: differences over half a period see through white noise, curvature through ringing.
    Where the threshold is a fair part of the peak, weaker waves may hide before the pick, and it
    is moved back by up to a third of the body's `crossing`, a typical time to the sensors. If no
    single swing stands out, the first of the `onsets` in the power of all channels serves.
    """
    picks, hidden, quieter = [], 1.0, _without_hum(view.values)
    for lag, order in ((_PER_PERIOD // 2, 1), (1, 2)):
        values = quieter
        for _ in range(order):
            values = values[:, lag:] - values[:, :-lag]
        times, power = view.times[lag * order :], values**2
        first, stop = np.searchsorted(times, earliest), np.searchsorted(times, latest, "right")
        heard, total = np.fmax(power, 0.0), np.zeros(len(times))
        total[first:stop] = heard[:, first:stop].sum(axis=0)
        if not total.any():
            continue
        lasting = median_filter(total, _LASTING)
        main = int(np.argmax(lasting > 0.1 * lasting.max()))
        first = max(first, np.searchsorted(times, times[main] - reach))
        floors = DYNAMIC_RANGE * total.max(), _lull(heard[:, :main], total.max())
        jump, before = _first_jump(power, first, stop, *floors, np.zeros((4, len(power))))
        if jump < stop:
            picks.append(float(times[jump]))
            hidden = min(hidden, np.sqrt(_JUMP * before / heard[:, first:stop].max()))
    if not picks:
        picks = [t for t in _faint_onsets(quieter, view, reach / 2) if earliest <= t <= latest][:1]
        hidden = 1.0
    if not picks:
        return None
    doubt = float(np.interp(hidden, [0.1, 0.3], [0.0, 1.0]))
    return min(picks) - doubt * min(reach / 2, (min(picks) - earliest) / 2, crossing / 3)


@compiled
def _first_jump(
    power: Floats, first: int, stop: int, floor: float, lull: float, work: Floats
) -> tuple[int, float]:
    """The first step from `first` at which the `power` (channels, steps) exceeds all before it, or
    else `stop`; and the typical power before it. `work` (4, channels) holds zeros."""
    sums, counts, means, ordered = work[0], work[1], work[2], work[3]
    channels, typical = len(power), 0.0
    last = second = third = 0.0
    for step in range(stop):
        if step >= first - 3:
            for channel in range(channels):  # sorted by insertion, for their median
                means[channel] = sums[channel] / max(counts[channel], 1.0)
                place = channel
                while place and ordered[place - 1] > means[channel]:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = means[channel]
            typical = (ordered[channels // 2] + ordered[(channels - 1) // 2]) / 2
            pooled = highest = 0.0
            for channel in range(channels):
                if counts[channel] >= _LEAST_HISTORY and power[channel, step] > 0:
                    # A few samples say little of one channel's noise, and simulations have none.
                    ratio = power[channel, step] / max(max(means[channel], typical) + floor, lull)
                    pooled, highest = pooled + ratio / channels, max(highest, ratio)
            # Weak waves show first in the mean over all channels and half a period.
            rise = (pooled + last + second + third) / 4 - 1
            last, second, third = pooled, last, second
            if step >= first and (highest > _JUMP or rise > _POOLED_JUMP / channels**0.5):
                return step, max(typical + floor, lull)
        for channel in range(channels):
            if power[channel, step] >= 0:
                sums[channel] += power[channel, step]
                counts[channel] += 1
    return stop, typical


def onsets(power: Floats, usable: Flags, span: int, rise: float) -> Indices:
    """The steps at which the `power` (steps,), a sum over the channels that are `usable`
    (channels, steps), is higher for a `span` than in the two before by the factor `rise`."""
    steps = np.arange(len(power))
    sums = np.cumsum(np.pad([power, usable.sum(axis=0)], ((0, 0), (1, 0))), axis=1)

    def mean(first: int, stop: int) -> Floats:
        ends = (sums[:, np.clip(steps + shift, 0, len(power))] for shift in (stop, first))
        total, count = np.subtract(*ends)
        enough = count > 0.25 * (stop - first) * usable.sum(axis=0).max()
        return np.where(enough, total, np.nan) / (count + 1e-9)

    floor = DYNAMIC_RANGE * power.max() + 1e-300
    ratios = np.nan_to_num(mean(0, span) / (mean(-2 * span, -1) + floor))
    return find_peaks(ratios, height=rise, distance=2 * span)[0]


def _faint_onsets(values: Floats, view: Overview, span: float) -> Floats:
    """Times in s. Means over half a period, and their differences, are a filter for the band."""
    half = _PER_PERIOD // 2
    if values.shape[1] < 4 * _PER_PERIOD:
        return np.empty(0)
    means = sliding_window_view(values, half, axis=1).sum(axis=2)
    power = (means[:, half:] - means[:, :-half]) ** 2
    usable, power = np.isfinite(power), np.fmax(power, 0.0)
    power /= power.mean(axis=1, keepdims=True) + 1e-300
    steps = max(int(span / view.step), _PER_PERIOD)
    freedom = len(power) * steps / _PER_PERIOD
    found = onsets(power.sum(axis=0), usable, steps, fdtri(freedom, freedom, 0.99))
    return view.times[found + half]


def hum_in(waves: Floats) -> Floats | None:
    """A unit pattern (channels,) that most channels share and that holds most of the power of
    `waves` (channels, steps), if there is one. Elastic waves have none."""
    if len(waves) < 4 or not (waves.any() and np.isfinite(waves).all()):
        return None
    covariance = waves @ waves.T
    if np.linalg.norm(covariance) < _HUM * covariance.trace():  # it bounds the largest eigenvalue
        return None
    powers, patterns = np.linalg.eigh(covariance)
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
