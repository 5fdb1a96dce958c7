"""The time of the first arrival on each channel, where it is clear."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.signal import butter

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.records import Record, Trace
from mtinv_fx.runtime.compiled import compiled

from .window import Window

_THRESHOLD = 4.5  # standard deviations of the noise
_CLEAR = 6.0  # what the arrival must reach within a period
_FEWEST_QUIET = 24  # samples
_MOST_QUIET = 2000


def pick_arrivals(record: Record, window: Window, band: tuple[float, float]) -> dict[str, float]:
    """Seconds on the record's clock, by sensor. A pick may be late, but is seldom early.

    Each trace is tried with and without what lies above the `band`, in Hz, which may hold the
    sharpest onset or only noise, and failing that with the band's upper half alone.
    """
    picks = {}
    clipped = [name for name, fault in window.dropped.items() if fault == "clipped"]
    for name in (*window.traces, *clipped):  # clipping leaves the onset alone
        trace = record.traces[name]
        quiet = int((window.start - trace.start) / trace.interval)
        first, last = max(quiet - _MOST_QUIET, 0), int((window.end - trace.start) / trace.interval)
        samples = trace.samples[first:last]
        if quiet < _FEWEST_QUIET or not np.isfinite(samples).all():
            continue
        period = max(int(1 / (band[1] * trace.interval)), 4)
        low, top = band
        for parts in (((low / 2, np.inf), (low / 2, 1.5 * top)), ((top / 2, 1.5 * top),)):
            found = [_pick(filtered(samples, trace, *p), quiet - first, period) for p in parts]
            if indices := [index for index in found if index >= 0]:
                picks[name] = trace.start + (first + min(indices)) * trace.interval
                break
    return picks


def filtered(samples: Floats, trace: Trace, low: float, top: float) -> Floats:
    """`samples` (samples,) of `trace` from about `low` to `top` in Hz, by a causal filter."""
    values = np.empty(len(samples))
    _filter(samples, _sections(low * trace.interval, top * trace.interval), values)
    return values


@lru_cache(maxsize=16)
def _sections(low: float, top: float) -> Floats:
    high_pass = butter(2, 2 * low, "highpass", output="sos")
    return np.vstack([high_pass, butter(2, 2 * top, output="sos")]) if top < 0.45 else high_pass


@compiled
def _filter(samples: Floats, sections: Floats, values: Floats) -> None:
    """As `scipy.signal.sosfilt`, whose checks cost ten times the work. The start is the zero."""
    zero, count = 0.0, min(_FEWEST_QUIET, len(samples))
    for index in range(count):
        zero += samples[index] / count
    for index in range(len(samples)):
        values[index] = samples[index] - zero
    for section in sections:
        first = second = 0.0
        for index in range(len(values)):
            given = values[index]
            values[index] = made = section[0] * given + first
            first = section[1] * given - section[4] * made + second
            second = section[2] * given - section[5] * made


@compiled
def _pick(samples: Floats, quiet: int, period: int) -> int:
    """Akaike's criterion (Maeda 1985), on the stretch before the trace first stands out; or −1."""
    peak = mean = power = 0.0
    for index in range(len(samples)):
        peak = max(peak, abs(samples[index]))
        if index < quiet:
            mean, power = mean + samples[index] / quiet, power + samples[index] ** 2 / quiet
    noise = max(max(power - mean**2, 0.0) ** 0.5, 1e-3 * peak)
    clear = quiet
    while clear < len(samples) and not abs(samples[clear]) > _CLEAR * noise:
        clear += 1
    if clear >= len(samples):
        return -1
    crossing = max(clear - period + 1, quiet)
    while not abs(samples[crossing]) > _THRESHOLD * noise:
        crossing += 1
    first, stop = max(crossing - 3 * period, 0), min(crossing + max(period // 4, 2), len(samples))
    floor, total, before = (0.3 * noise) ** 2, 0.0, 0.0
    for index in range(first, stop):
        total += samples[index] ** 2 + floor
    best, lowest = crossing, np.inf
    for index in range(first + 1, stop):
        before += samples[index - 1] ** 2 + floor
        early, late = index - first, stop - index
        criterion = early * np.log(before / early) + late * np.log((total - before) / late)
        # The wave cannot have grown for much over a period unseen.
        if criterion < lowest and index > crossing - period:
            best, lowest = index, criterion
    return min(best, crossing)
