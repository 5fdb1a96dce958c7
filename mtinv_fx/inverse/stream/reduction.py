"""A stretch reduced to its band, as few complex samples, and where in it anything happens.

With X the spectrum of a channel and H the passband, z(t) = ∫ X(f) H(f) e^(2πift) df over positive
f. Its samples are one over the passband's width apart, which is enough.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import CZT

from mtinv_fx.inverse.signal.onset import DYNAMIC_RANGE, onsets
from mtinv_fx.model.arrays import Complexes, Flags, Floats, Indices
from mtinv_fx.model.records import Record, Trace
from mtinv_fx.model.results import PassedOver

from .flaws import flaws_of, merged
from .scales import Scales

_GUARD = 2  # steps to each side of a flaw, over which the filter spreads most of it
_RISE = 5.5  # standard deviations of the smoothed power of noise
_HEARD, _DEAF = 5.0, 1.3  # a channel's power while the stream is active, over that while it is not
_FEWEST_STEPS = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Reduced:
    """`whole` (sensors, steps) from the time `start`: with gaps bridged, and as recorded where
    it is `clipped`. Neither is `usable`."""

    scales: Scales
    start: float
    whole: Complexes
    usable: Flags
    clipped: Flags
    passed_over: tuple[PassedOver, ...]

    @cached_property
    def values(self) -> Complexes:
        """`whole`, but 0 where it is not usable."""
        return self.whole * self.usable

    @cached_property
    def levels(self) -> Floats:
        """The typical power (sensors,) of each channel; 1 for one that has none."""
        power = abs(self.values[:, ::2]) ** 2
        ordered = np.sort(np.where(self.usable[:, ::2], power, np.inf), axis=1)
        middle = ordered[np.arange(len(power)), self.usable[:, ::2].sum(axis=1) // 2 - 1]
        middle = np.maximum(middle, DYNAMIC_RANGE * power.max(axis=1))
        return np.where(np.isfinite(middle) & (middle > 0), middle, 1.0)

    @cached_property
    def loudness(self) -> Floats:
        """The power (steps,) over the channels' levels, smoothed over a crossing of the body."""
        power = (abs(self.values) ** 2 / self.levels[:, None]).sum(axis=0)
        width, counts = self.scales.crossing, self.usable.sum(axis=0).astype(float)
        counts = uniform_filter1d(counts, width)
        return uniform_filter1d(power, width).clip(min=0) / np.maximum(counts, 0.5 * counts.max())

    @cached_property
    def active(self) -> Flags:
        """The steps (steps,) that are louder than steady noise would be; all, if there are too few
        to tell."""
        counts = self.usable.sum(axis=0)
        heard = self.loudness[counts > 0.5 * counts.max()] if counts.any() else self.loudness[:0]
        if len(heard) < self.scales.ringing + self.scales.fitted:  # it may ring throughout
            return counts > 0
        # The power of noise is close to a cube of a normal variable (Wilson and Hilferty).
        lowest, low = np.cbrt(np.quantile(heard, [0.0228, 0.1587]))
        expected = low / (3 * math.sqrt(counts.max() * self.scales.crossing * 0.75))
        spread = float(np.clip(low - lowest, expected, 3 * expected))
        # Ringing that does not die away is as steady as noise, but it was not always there.
        lull = np.cbrt(heard.min())
        if 0 < lull < low - 2 * _RISE * expected and lull < low / 2:
            low, spread = lull, spread * lull / low
        return self.loudness > (low + (1 + _RISE) * spread) ** 3

    def without_deaf(self) -> Reduced:
        """Without the channels that stay as they are while most others grow loud. Their noise would
        be taken for waves that no event can explain."""
        if not self.active.any():
            return self
        parts = np.array([self.active, ~self.active], dtype=float).T
        counts = self.usable @ parts
        loud, quiet = (abs(self.values) ** 2 @ parts / counts.clip(min=1)).T
        known = counts.min(axis=1) >= _FEWEST_STEPS
        deaf = known & (loud < _DEAF * quiet)
        if not deaf.any() or (loud > _HEARD * quiet)[known].mean() < 0.5:
            return self
        heard = ~deaf[:, None]
        return replace(self, usable=self.usable & heard, clipped=self.clipped & heard)

    def onsets(self, rise: float) -> Indices:
        power = (abs(self.values) ** 2 / self.levels[:, None]).sum(axis=0)
        return onsets(power, self.usable, self.scales.crossing, rise)

    def time(self, step: float) -> float:
        return self.start + step * self.scales.step


def reduce(
    record: Record, sensors: Sequence[str], scales: Scales, unwanted: Sequence[PassedOver] = ()
) -> Reduced:
    """`record` on one clock, without its flaws and without the times that are `unwanted`."""
    traces = {n: t for n in sensors if (t := record.traces.get(n)) and len(t.samples) > 1}
    start = min((trace.start for trace in traces.values()), default=record.trigger)
    end = max((trace.end for trace in traces.values()), default=start)
    steps = math.floor((end - start) / scales.step) + 1
    values = np.zeros((len(sensors), steps), dtype=complex)
    present, clipped = np.zeros((2, *values.shape), dtype=bool)
    flaws = [each for each in unwanted if each.end > start and each.start < end]
    silenced = list(flaws)

    def around(first: float, last: float) -> slice:
        low, high = ((time - start) / scales.step for time in (first, last))
        return slice(max(math.ceil(low) - _GUARD, 0), max(math.floor(high) + _GUARD + 1, 0))

    for row, name in enumerate(sensors):
        if (trace := traces.get(name)) is None:
            continue
        present[row], bad = True, []
        for first, stop, reason in flaws_of(trace.samples):
            times = (trace.start + trace.interval * index for index in (first, stop))
            flaws.append(
                PassedOver(start=next(times), end=next(times), reason=reason, channels=(name,))
            )
            if reason == "clipped":
                clipped[row, around(flaws[-1].start, flaws[-1].end)] = True
            else:
                present[row, around(flaws[-1].start, flaws[-1].end)] = False
                bad.append((first, stop))
        for each in silenced:
            present[row, around(each.start, each.end)] = False
            times = ((time - trace.start) / trace.interval for time in (each.start, each.end))
            bad.append((max(round(next(times)), 0), max(round(next(times)), 0)))
        present[row, around(start - scales.step, trace.start)] = False
        present[row, around(trace.end, end + scales.step)] = False
        if present[row].any():
            values[row] = _band_of(trace, bad, start, steps, scales)
    return Reduced(
        scales=scales,
        start=start,
        whole=values,
        usable=present & ~clipped,
        clipped=present & clipped,
        passed_over=merged(flaws, scales.fitted * scales.step / 2, len(traces)),
    ).without_deaf()


def _band_of(
    trace: Trace, bad: list[tuple[int, int]], start: float, steps: int, scales: Scales
) -> Complexes:
    """z at `steps` times from `start`. The ranges that are `bad` are bridged, and so are the two
    ends, so that an offset or a slow drift makes no step."""
    count, beside = len(trace.samples), max(round(2 * scales.step / trace.interval), 1)
    length = fft.next_fast_len(count + 2 * scales.lead * beside, real=True)
    samples, good = np.zeros(length), np.ones(length, dtype=bool)
    samples[:count] = trace.samples
    for first, stop in [*bad, (count, length)]:
        good[first:stop] = False
    edges = np.flatnonzero(np.diff(good, prepend=True, append=True)).reshape(-1, 2)
    for first, stop in edges.tolist():
        ends = (np.arange(first - beside, first), np.arange(stop, stop + beside) % length)
        means = [samples[near][good[near]].mean() for near in ends if good[near].any()]
        means = means or [samples[good].mean()]
        samples[first:stop] = np.linspace(means[0], means[-1], stop - first)
    bins, gains, transform, carrier = _resampler(length, trace.interval, steps, scales)
    spectrum = fft.rfft(samples)[bins] * gains
    if trace.start != start:
        spectrum *= np.exp(2j * np.pi * bins * (start - trace.start) / (length * trace.interval))
    return transform(spectrum) * carrier


@lru_cache(maxsize=4)
def _resampler(
    length: int, interval: float, steps: int, scales: Scales
) -> tuple[Indices, Floats, CZT, Complexes]:
    spacing = 1 / (length * interval)
    top = min(math.ceil(scales.high / spacing), length // 2)
    bins = np.arange(math.floor(scales.low / spacing), top + 1)
    turn = 2j * np.pi * spacing * scales.step
    carrier = np.exp(turn * bins[0] * np.arange(steps))
    gains = scales.passband(bins * spacing) / length
    return bins, gains, CZT(len(bins), steps, np.exp(turn)), carrier
