"""Which part of a record is used, and the frequencies that follow from its length."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_FREQUENCIES
from mtinv_fx.model.material import slowest_speed
from mtinv_fx.model.records import Record, Trace

from .channels import OVERFLOWING, clipped_sides, fault_of, tally, unpadded
from .onset import Overview, first_arrival, overview
from .outside import signal_outside

DECAY = 5.0  # α × duration: the end of the window is 0.7% as loud as its start
_LEAD = 0.9  # periods at the top of the band, from the window's start to the first arrival
_FEWEST_FREQUENCIES = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Window:
    """The `traces` that are fit for use, cut to `start` and `end`, in the order of the sensors.

    `overview` covers their whole length, and holds only noise before `start`. For the traces that
    are `clipped`, 1 and −1 mark the samples (samples,) that are cut off above and below.
    """

    start: float
    end: float
    traces: dict[str, Trace]
    overview: Overview
    dropped: dict[str, str]
    warnings: tuple[str, ...]
    clipped: dict[str, Floats] = field(default_factory=dict)


def crossing_time(case: Case) -> float:
    return case.specimen.diameter / slowest_speed(case.material)


def longest_duration(case: Case) -> float:
    """The stated window's length, or some six crossings of the body within what the band suits."""
    if case.waveforms.window is not None:
        return case.waveforms.window[1] - case.waveforms.window[0]
    low, high = case.inversion.band
    crossing = crossing_time(case)
    return float(np.clip(6 * crossing, 12 / (high - low), max(40 / (high - low), 1.5 * crossing)))


def fitted_duration(case: Case, available: float) -> float:
    """The length to use. It comes from a ladder, so that like records share Green's functions."""
    longest = longest_duration(case)
    if case.waveforms.window is not None or available >= longest:
        return longest
    return longest * 2 ** (math.floor(4 * math.log2(available / longest) + 0.25) / 4)


def complex_frequencies(case: Case, duration: float) -> Complexes:
    """ω − iα in rad/s, evenly spaced over the band."""
    low, high = case.inversion.band
    natural = max(math.ceil((high - low) * duration) + 1, _FEWEST_FREQUENCIES)
    count = case.inversion.frequencies or min(natural, MAX_FREQUENCIES)
    hertz = np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
    return 2 * np.pi * hertz - 1j * DECAY / duration


def choose_window(record: Record, case: Case, duration: float) -> Window:
    """At most `duration` seconds from just before the first arrival, within the stated window."""
    top, stated = case.inversion.band[1], case.waveforms.window
    dropped, whole = {}, {}
    for sensor in case.sensors:
        trace = record.traces.get(sensor.name)
        if sensor.dead or trace is None:
            dropped[sensor.name] = "dead" if sensor.dead else "missing"
            continue
        known, low, high, *_ = tally(trace.samples)
        if known < 2:
            dropped[sensor.name] = str(fault_of(trace.samples))
        elif low == high:
            dropped[sensor.name] = "flat"
        elif max(-low, high) > OVERFLOWING:
            dropped[sensor.name] = "non-finite"
        else:
            whole[sensor.name] = trace
    _check_channels(whole, dropped, top)
    view = overview(list(whole.values()), top)
    spans = np.array(
        [[t.start + t.interval * i for i in unpadded(t.samples)] for t in whole.values()]
    )
    first, last = float(spans[:, 0].min()), float(np.median(spans[:, 1]))
    earliest, latest = first, last
    if stated is not None:
        earliest = max(first, record.trigger + stated[0])
        latest = min(last, record.trigger + stated[1])
        if latest - earliest < 0.3 * duration:
            raise InputError(
                f"the window [{stated[0]:g}, {stated[1]:g}] s lies mostly outside the record, "
                f"which runs from {first - record.trigger:g} to {last - record.trigger:g} s"
            )
    reach = duration if stated else duration / 2
    arrival = first_arrival(view, earliest, latest, reach, crossing_time(case))
    start = earliest if arrival is None else max(earliest, arrival - _LEAD / top)
    end = min(start + duration, latest)

    traces, clipped = {}, {}
    for name, trace in whole.items():
        part = _cut(trace, start, end)
        short = part.end < start + 0.5 * (end - start)
        fault = fault_of(part.samples)
        # What is left must still show the waves' period.
        if (
            fault == "clipped"
            and not short
            and abs(sides := clipped_sides(part.samples)).mean() < 2 / 3
        ):
            clipped[name], fault = sides, None
        if fault or short:
            dropped[name] = fault or "too short"
        else:
            traces[name] = part
    _check_channels(traces, dropped, top)
    view = Overview(view.times, view.values[[name in traces for name in whole]], view.step)
    return Window(
        start=start,
        end=end,
        traces=traces,
        overview=view,
        dropped={each.name: dropped[each.name] for each in case.sensors if each.name in dropped},
        warnings=(*_warnings(case, view, start, end, last - first, duration), *_named(clipped)),
        clipped=clipped,
    )


def _named(clipped: dict[str, Floats]) -> list[str]:
    if not clipped:
        return []
    return [f"clipped samples were restored, and count for less, on {', '.join(clipped)}"]


def _cut(trace: Trace, start: float, end: float) -> Trace:
    first = max(math.ceil((start - trace.start) / trace.interval), 0)
    stop = max(math.floor((end - trace.start) / trace.interval + 1e-6) + 1, 0)
    return Trace(trace.samples[first:stop], trace.start + first * trace.interval, trace.interval)


def _check_channels(traces: dict[str, Trace], dropped: dict[str, str], top: float) -> None:
    if not traces:
        raise InputError(
            "no channel is usable: they are " + " or ".join(sorted({*dropped.values()}))
        )
    for name, trace in traces.items():
        if top >= 0.5 / trace.interval:
            raise InputError(
                f"the band reaches {top:g} Hz, but the Nyquist frequency of channel {name} is "
                f"{0.5 / trace.interval:g} Hz. Lower the band, or correct the sampling rate"
            )


def _warnings(
    case: Case, view: Overview, start: float, end: float, length: float, duration: float
) -> tuple[str, ...]:
    warnings = []
    crossings = length / crossing_time(case)
    if not 0.05 < crossings < 1e4:
        warnings.append(
            f"the record lasts {length:.3g} s, or {crossings:.2g} crossings of the specimen: "
            "check the sampling rate and the unit of time"
        )
    if end - start < 0.6 * duration:
        warnings.append(
            f"the record ends only {(end - start) * 1e6:.3g} µs after the first arrival"
        )
    motion = np.fmax.reduce(abs(np.diff(view.values, axis=1)), initial=0.0)
    times = view.times[1:]
    early = motion[(times >= start) & (times <= start + duration / 2)].max(initial=0.0)
    if case.waveforms.window is None and motion[times > end].max(initial=0.0) > 2 * early:
        warnings.append("stronger motion follows the window, and is not fitted: state a window")
    if (time := signal_outside(view, start, end, crossing_time(case))) is not None:
        way = "before" if time < start else "after"
        warnings.append(
            f"there is clear signal outside the window, {abs(time - start) * 1e6:,.0f} µs {way} "
            "its start. To find every event, set continuous = true in [waveforms]"
        )
    return tuple(warnings)
