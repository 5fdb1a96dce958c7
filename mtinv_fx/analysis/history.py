"""Rate, cumulative size and b-value through a test, in windows of equally many events."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Floats, Indices

from .b_value import FEWEST, SizeLaw, fit_size_law

_MOST_WINDOWS = 60
_FEWEST_FOR_A_RATE = 5
_FEWEST_FOR_A_LAW = 4 * FEWEST  # since about half lie below the limit of completeness


@dataclass(frozen=True, kw_only=True)
class Window:
    """`count` events, from `start` to `end` in s. log: the mean of its values at those events."""

    start: float
    end: float
    count: int
    log: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Activity(Window):
    """rate: events per second. The cumulative values are those at the window's end."""

    rate: float
    rate_std: float
    cumulative_count: int
    cumulative_size: float
    cumulative_size_std: float


@dataclass(frozen=True, kw_only=True)
class SizeWindow(Window):
    """law: None where the window's events follow none."""

    law: SizeLaw | None


def activity(
    times: Floats, sizes: Floats, size_errors: Floats, log: Mapping[str, Floats]
) -> tuple[Activity, ...]:
    """All arrays are (events,), in order of `times` in s. A window starts where the last ended."""
    count = min(len(times) // _FEWEST_FOR_A_RATE, round(1.5 * math.sqrt(len(times))))
    sums, variances = np.cumsum(sizes), np.cumsum(size_errors**2)
    windows = []
    for part in _parts(len(times), count):
        before, last = max(int(part[0]) - 1, 0), int(part[-1])
        span, gaps = float(times[last] - times[before]), last - before
        # Of a Poisson process, (gaps − 1) / span is the estimate without bias.
        rate = (gaps - 1) / span if span else math.nan
        windows.append(
            Activity(
                start=float(times[before]),
                end=float(times[last]),
                count=len(part),
                log=_means(log, part),
                rate=rate,
                rate_std=rate / math.sqrt(gaps - 2),
                cumulative_count=last + 1,
                cumulative_size=float(sums[last]),
                cumulative_size_std=math.sqrt(variances[last]),
            )
        )
    return tuple(windows)


def size_windows(
    times: Floats, magnitudes: Floats, log: Mapping[str, Floats]
) -> tuple[SizeWindow, ...]:
    """As `activity`. Windows do not overlap, so their errors are independent."""
    count = min(len(times) // _FEWEST_FOR_A_LAW, round(math.sqrt(len(times)) / 8))
    windows = []
    for part in _parts(len(times), count if count > 1 else 0):
        law = fit_size_law(magnitudes[part])
        windows.append(
            SizeWindow(
                start=float(times[part[0]]),
                end=float(times[part[-1]]),
                count=len(part),
                log=_means(log, part),
                law=None if isinstance(law, str) else law,
            )
        )
    return tuple(windows)


def _parts(events: int, count: int) -> list[Indices]:
    return np.array_split(np.arange(events), min(count, _MOST_WINDOWS)) if count else []


def _means(log: Mapping[str, Floats], part: Indices) -> dict[str, float]:
    return {name: float(values[part].mean()) for name, values in log.items()}
