"""The time of the first arrival on each channel, where it is clear."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.signal import butter, sosfilt

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.records import Record, Trace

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
            if indices := [index for index in found if index is not None]:
                picks[name] = trace.start + (first + min(indices)) * trace.interval
                break
    return picks


def filtered(samples: Floats, trace: Trace, low: float, top: float) -> Floats:
    """`samples` (samples,) of `trace` from about `low` to `top` in Hz, by a causal filter."""
    sections = _sections(low * trace.interval, top * trace.interval)
    return sosfilt(sections, samples - samples[:_FEWEST_QUIET].mean())


@lru_cache(maxsize=16)
def _sections(low: float, top: float) -> Floats:
    high_pass = butter(2, 2 * low, "highpass", output="sos")
    return np.vstack([high_pass, butter(2, 2 * top, output="sos")]) if top < 0.45 else high_pass


def _pick(samples: Floats, quiet: int, period: int) -> int | None:
    """Akaike's criterion (Maeda 1985), on the stretch before the trace first stands out."""
    size = abs(samples)
    noise = max(float(samples[:quiet].std()), 1e-3 * float(size.max()))
    for crossing in quiet + np.flatnonzero(size[quiet:] > _THRESHOLD * noise)[: 8 * period]:
        if size[crossing : crossing + period].max() > _CLEAR * noise:
            break
    else:
        return None
    first = max(crossing - 3 * period, 0)
    power = samples[first : crossing + max(period // 4, 2)] ** 2 + (0.3 * noise) ** 2
    sums, counts = power.cumsum()[:-1], np.arange(1, len(power))
    after = (power.sum() - sums) / counts[::-1]
    criterion = counts * np.log(sums / counts) + counts[::-1] * np.log(after)
    # The wave cannot have grown for much over a period unseen.
    criterion[: max(crossing - first - period, 0)] = np.inf
    return int(first + min(counts[criterion.argmin()], crossing - first))
