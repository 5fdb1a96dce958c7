"""The even sampling behind a column of time stamps, which may be rounded or have gaps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.io.units import LARGEST, UNITS, in_si, unit_size
from mtinv_fx.model.arrays import Floats, Indices, Numbers
from mtinv_fx.model.errors import InputError

from .options import Options
from .recording import check_size

TIME_LABELS = ("time", "t", "times", "timestamp", "time_axis", "x_axis", "x_value", "zeit", "temps")
_JITTER = 0.05  # of the interval, on top of rounding
_FEW = 2  # irregular steps. Rounding makes them again and again, lost rows now and then.
# Unlabelled steps up to this are seconds: in milliseconds they would mean 200 MHz or more.
_SECONDS_ONLY = 5e-6


@dataclass(frozen=True, eq=False)
class Clock:
    """slots: (stamps,) the sample number of each stamp, where some are missing."""

    start: float
    interval: float
    slots: Indices | None = None
    warnings: tuple[str, ...] = ()

    def fill(self, values: Numbers) -> Numbers:
        """`values` (stamps,) with NaN in the gaps."""
        if self.slots is None:
            return values
        samples = np.full(self.slots[-1] + 1, np.nan)
        samples[self.slots] = values
        return samples


def stated_clock(options: Options) -> Clock:
    """For a file with no times."""
    if options.rate is None:
        raise InputError(
            "it has no times, such as a column time_us, and no sampling rate. "
            'State the rate in [waveforms]: rate = "10 MHz"'
        )
    return Clock(options.start, 1 / options.rate)


def read_clock(
    stamps: Floats,
    unit: str,
    options: Options,
    *,
    rate: float | None = None,
    start: float | None = None,
) -> Clock:
    """In seconds, from `stamps` (stamps,) in `unit`.

    rate, start: what else the file says, in Hz and s. They hold where the stamps are only
    their rounded values; where the two disagree, the stamps do.
    """
    if len(stamps) < 2:
        raise InputError("a waveform needs two or more samples")
    if not (sound := abs(stamps) < LARGEST).all():
        raise InputError(f"the time of sample {sound.argmin() + 1} is missing or out of range")
    size = unit_size(unit, "time") if unit else options.time_unit
    if rate and size and not options.rate and (stated := _rounded(stamps, size, 1 / rate, start)):
        return stated
    try:
        clock = _fit(stamps)
    except InputError:
        if options.rate is None:
            raise
        clock = Clock(float(stamps[0]), math.nan)
    if size is None and options.rate and clock.start == 0:
        size = 1.0  # it no longer matters
    if size is None:
        size, warnings = _unlabelled(clock, rate or options.rate)
        clock = replace(clock, warnings=warnings)
    interval = 1 / options.rate if options.rate else float(f"{clock.interval * size:.14g}")
    # A header's bare number may be in seconds or in the stamps' unit, whichever it was taken for.
    scales = (1, size, 1 / size)
    if rate and not options.rate and min(abs(interval * rate * s - 1) for s in scales) > 0.01:
        said = f"the times are {interval:.4g} s apart and were used; the file also states "
        clock = replace(clock, warnings=(*clock.warnings, f"{said}{1 / rate:.4g} s"))
    return replace(clock, start=in_si(clock.start, size), interval=interval)


def _rounded(stamps: Floats, size: float, interval: float, start: float | None) -> Clock | None:
    """The clock of this `interval` in s, if `stamps` in units of `size` s are its rounded times."""
    step = interval / size
    origins = stamps - step * np.arange(len(stamps))
    if np.ptp(origins) <= 1e-4 * step:
        return Clock(in_si(float(stamps[0]), size), interval)
    if (np.diff(stamps) > 0).all() and np.ptp(origins) > step:
        return None  # stamps that all differ are rounded by less than a step
    tolerance = 0.5 * _rounding(stamps, step * len(stamps)) + _JITTER * step
    tolerance += np.spacing(abs(stamps))  # of the sum above, where the stamps are dates
    earliest, latest = (origins - tolerance).max(), (origins + tolerance).min()
    if earliest > latest:
        return None
    if start is not None and earliest <= start / size <= latest:
        return Clock(start, interval)
    return Clock(in_si(float(earliest + latest) / 2, size), interval)


def _unlabelled(clock: Clock, rate: float | None) -> tuple[float, tuple[str, ...]]:
    """The size of the unit of times that state none, where only one fits; and a warning."""
    for size in UNITS["time"].values():
        if rate is not None and abs(clock.interval * size * rate - 1) < 0.01:
            return size, ()
    if clock.interval <= _SECONDS_ONLY:
        return 1.0, ("the times have no unit and were taken as seconds; set [waveforms] time_unit",)
    raise InputError(
        'the times have no unit. Call them time_us or time_s, or set [waveforms] time_unit = "us"'
    )


def _fit(stamps: Floats) -> Clock:
    """In the stamps' own unit."""
    counts, steps = np.arange(len(stamps)), np.diff(stamps)
    if (steps < 0).any() or stamps[-1] == stamps[0]:
        raise _uneven("must increase", stamps, int((steps < 0).argmax()))
    interval = float(stamps[-1] - stamps[0]) / (len(stamps) - 1)
    if abs(stamps - stamps[0] - interval * counts).max() <= 1e-4 * interval:
        return Clock(float(stamps[0]), interval)
    usual, rounding = float(np.median(steps)), _rounding(stamps, stamps[-1] - stamps[0])
    irregular = abs(steps - usual) >= 0.75 * usual
    if not 0 < irregular.sum() <= _FEW and (line := _line(counts, stamps, rounding)):
        if rounding.max() > (stamps[-1] - stamps[0]) / 10:
            raise _uneven("are rounded too coarsely", stamps, 0)
        return Clock(*line)
    if steps.min() > 0 and not irregular.all():
        with np.errstate(over="ignore"):
            skips = np.rint(steps / steps[~irregular].mean()).clip(1, 1e12)
        check_size([int(skips.sum()) + 1])
        slots = np.concatenate([[0], np.cumsum(skips)]).astype(np.int64)
        if line := _line(slots, stamps, np.minimum(rounding, usual / 2)):
            return Clock(*line, slots=slots)
    raise _uneven("are not evenly spaced", stamps, int(abs(steps - usual).argmax()))


def _line(slots: Indices, stamps: Floats, rounding: Floats) -> tuple[float, float] | None:
    """The start and interval that give `stamps` to within their `rounding`, if there are any."""
    span = stamps[-1] - stamps[0]
    tolerance = 0.75 * rounding / span + _JITTER / slots[-1]
    shares = (stamps - stamps[0]) / span
    offset, slope = np.polynomial.polynomial.polyfit(slots, shares, 1, w=1 / tolerance)
    if (abs(shares - offset - slope * slots) > tolerance).any():
        return None
    return float(stamps[0] + offset * span), float(slope * span)


def _rounding(stamps: Floats, span: float) -> Floats:
    """The last place of each stamp, whether it was cut to decimals, digits or binary precision."""
    sizes = abs(stamps).clip(1e-100)
    leading = 10 ** np.floor(np.log10(sizes) + 1e-12)
    rounding = sizes * 2.0**-23 if np.array_equal(stamps, _single(stamps)) else np.spacing(sizes)
    for scale in (leading, leading.max()):
        for digits in range(13):
            place = scale / 10**digits
            slack = 1e-3 * np.minimum(place, span)
            if (abs(stamps - place * np.rint(stamps / place)) < slack).all():
                rounding = np.maximum(rounding, place)
                break
    return rounding


def _single(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def _uneven(fault: str, stamps: Floats, index: int) -> InputError:
    return InputError(
        f"the times {fault}: {stamps[index]:.10g} at sample {index + 1} is followed by "
        f"{stamps[index + 1]:.10g}. If the samples are evenly spaced, set [waveforms] rate"
    )
