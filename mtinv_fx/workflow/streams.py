"""The streams of a continuous case, and their stretches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.inverse.stream.scales import Scales
from mtinv_fx.io.streams.files import each_source
from mtinv_fx.io.streams.stretches import Stretches
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError


def stretches(case: Case) -> Stretches:
    """They are the same on every rank, and however the samples are spread over files."""
    scales = Scales.of(case)
    return Stretches(case.waveforms.records, scales.stretch, scales.margins)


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
                check_rate(case, f"{sensor} of {name}", span.interval)
        return
    raise failure or InputError("there are no records")


def check_rate(case: Case, channel: str, interval: float) -> None:
    if (top := case.inversion.band[1]) >= 0.5 / interval:
        raise InputError(
            f"the band reaches {top:g} Hz, but the Nyquist frequency of channel {channel} is "
            f"{0.5 / interval:g} Hz. Lower the band, or correct the sampling rate"
        )
