"""SAC files, each of one channel."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from obspy.io.sac import arrayio
from obspy.io.sac.util import SacError, get_sac_reftime

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import DATE_RESOLUTION, Channel, Date, Recording, stated_date
from mtinv_fx.io.text import decoding
from mtinv_fx.model.errors import InputError

from .traces import at_rate, code_labels, file_bytes, read_stream, stretch_of, true_date

_UNITS = {6: "nm", 7: "nm/s", 8: "nm/s2", 50: "V"}  # by the header's IDEP


def began(path: Path, options: Options) -> Date:
    with decoding("SAC"), path.open("rb") as file:
        header = arrayio.header_arrays_to_dict(*arrayio.read_sac(file, headonly=True)[:3])
    return true_date(_reference(header), _meant(header, "delta"), options)


def _reference(header: Any) -> Fraction:
    with suppress(SacError, ValueError, TypeError):  # the reference time is optional
        return stated_date(Fraction(get_sac_reftime(header).ns, 10**9))
    return Fraction(0)


def _meant(header: Any, key: str) -> float:
    """The header is in single precision; its shortest decimal is what was meant."""
    return float(str(np.float32(header.get(key, 0))))


def read(path: Path, options: Options) -> Recording:
    # ObsPy's default rounds the interval to microseconds, which makes it 0 at 10 MHz.
    (trace,), _ = read_stream(file_bytes(path), "SAC", round_sampling_interval=False)
    header, epoch = trace.stats.sac, _reference(trace.stats.sac)
    if header.get("leven", 1) == 0 or header.get("iftype", 1) != 1:
        raise InputError("it is not an evenly sampled time series")
    start, interval = _meant(header, "b"), _meant(header, "delta")
    unit = _UNITS.get(header.get("idep"), "")
    channel = Channel(code_labels(trace.stats), trace.data, start, interval, unit=unit, epoch=epoch)
    warnings = []
    if trace.stats.calib not in (0, 1):
        warnings.append("the SCALE in the SAC header was not applied; gains go in the sensor table")
    if options.file_pattern is None and len(options.sensors) > 1:
        warnings.append("a SAC file is one channel; group the files with [waveforms] file_pattern")
    resolution = max(abs(start) * 2.0**-22, DATE_RESOLUTION) / stretch_of(interval, options)
    return Recording([at_rate(channel, options)], resolution=resolution, warnings=tuple(warnings))
