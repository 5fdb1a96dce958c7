"""The streams of a continuous case, and their stretches."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.inverse.stream.isolated import isolated_onsets
from mtinv_fx.inverse.stream.reduction import Reduced, reduce
from mtinv_fx.inverse.stream.scales import Scales
from mtinv_fx.io.streams.files import each_source
from mtinv_fx.io.streams.stretches import Stretches
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record
from mtinv_fx.model.results import PassedOver

_LEAD_IN = 0.4  # of the duration
_GOLDEN = (5**0.5 - 1) / 2


def stretches(case: Case) -> Stretches:
    """They are the same on every rank, and however the samples are spread over files."""
    scales = Scales.of(case)
    return Stretches(case.waveforms.records, scales.stretch, scales.margins)


def reduced_for(case: Case, record: Record) -> Reduced:
    """A piece of a stream in the case's band, without the pulses of its surveys."""
    scales = Scales.of(case)
    for name, trace in record.traces.items():
        _check_rate(case, name, trace.interval)
    early, late = 2 * scales.step, scales.fitted * scales.step
    pulses = [
        PassedOver(start=shot.time - early, end=shot.time + late, reason="survey")
        for shot in (case.surveys.shots if case.surveys else ())
    ]
    dead = {sensor.name for sensor in case.sensors if sensor.dead}
    record = replace(record, traces={n: t for n, t in record.traces.items() if n not in dead})
    return reduce(record, [sensor.name for sensor in case.sensors], scales, pulses)


def isolated_records(case: Case, duration: float, most: int) -> list[Record]:
    """Up to `most` clear events from across the streams, each alone in a record, in order of time.

    A record has a quiet lead-in, and lasts `duration` seconds from its trigger.
    """
    all_stretches, lead = stretches(case), _LEAD_IN * duration
    found: list[tuple[int, float, float, int]] = []
    # In an order whose every beginning is spread evenly, so that a long stream is not read whole.
    order = np.argsort(np.arange(len(all_stretches)) * _GOLDEN % 1).tolist()
    size = max(most // 2, 1)
    for first in range(0, len(order), size):
        for index in sorted(order[first : first + size]):
            stretch = all_stretches[index]
            with suppress(InputError):  # reported when it is followed
                onsets = isolated_onsets(reduced_for(case, stretch.read()), lead, duration)
                own = sorted(
                    (-c, time) for time, c in onsets if stretch.start <= time < stretch.end
                )
                found += [(rank, *each, index) for rank, each in enumerate(own)]
        if len(found) >= most:
            break
    records = []
    for time, index in sorted(each[2:] for each in sorted(found)[:most]):
        stream = all_stretches[index].stream
        record = stream.read(time - lead, time + 1.05 * duration)
        records.append(replace(record, name=f"{stream.name}_at_{time:.6f}", trigger=time))
    return records


def with_ringing(case: Case, request: Request) -> Request:
    """`request`, for Green's functions that last as long as the specimen rings."""
    omega, (bottom, top) = Scales.of(case).omega, case.inversion.band
    # The filter's last twentieth of the band lets through too little to need them exactly.
    wider = np.pi * (top - bottom) / 10
    band = max(request.band[0] - wider, request.band[0] * 0.75), request.band[1] + wider
    return replace(request, omega=omega, band=band, any_speed="needed")


def check_streams(case: Case) -> None:
    """Refuse what cannot be followed, going by the first file that can be read."""
    if case.waveforms.window is not None:
        raise InputError("a stream is followed from end to end: remove window, or continuous")
    if not case.inversion.synchronous:
        raise InputError("continuous = true needs synchronous = true in [inversion]")
    failure = None
    for name, parts in each_source(case.waveforms.records):
        if isinstance(parts, InputError):
            failure = failure or parts
            continue
        for part in parts:
            for sensor, span in part.spans.items():
                _check_rate(case, f"{sensor} of {name}", span.interval)
        return
    raise failure or InputError("there are no records")


def _check_rate(case: Case, channel: str, interval: float) -> None:
    if (top := case.inversion.band[1]) >= 0.5 / interval:
        raise InputError(
            f"the band reaches {top:g} Hz, but the Nyquist frequency of channel {channel} is "
            f"{0.5 / interval:g} Hz. Lower the band, or correct the sampling rate"
        )
