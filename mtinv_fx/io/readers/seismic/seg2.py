"""SEG-2 files."""

from __future__ import annotations

from pathlib import Path

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Date, Recording, earliest
from mtinv_fx.io.text import decoding

from .traces import at_rate, date_of, file_bytes, read_stream


def began(path: Path, options: Options) -> Date:
    return read(path, options).date


def read(path: Path, options: Options) -> Recording:
    # ObsPy warns of every such file, and of the DELAY that it leaves to us.
    stream, _ = read_stream(file_bytes(path), "SEG2")
    channels = []
    with decoding("SEG2"):
        for trace in stream:
            header, samples, unit = trace.stats.seg2, trace.data, ""
            if "DESCALING_FACTOR" in header:
                stack = int(header.get("STACK", 1)) or 1
                samples, unit = samples * (float(header.DESCALING_FACTOR) / stack), "mV"
            labels = (str(header.CHANNEL_NUMBER),) if "CHANNEL_NUMBER" in header else ()
            start, interval = float(header.get("DELAY", 0)), float(header.SAMPLE_INTERVAL)
            channels.append(at_rate(Channel(labels, samples, start, interval, unit=unit), options))
    # The date is to the second, and so no part of a stretched clock.
    dates = (date_of(trace.stats) for trace in stream if trace.stats.starttime.ns)
    return Recording(channels, date=earliest(dates))
