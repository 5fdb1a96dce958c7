"""What the formats that ObsPy reads have in common."""

from __future__ import annotations

import io
import warnings
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import obspy

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Date, stated_date
from mtinv_fx.io.text import check_file, decoding
from mtinv_fx.model.errors import InputError


def file_bytes(path: Path) -> bytes:
    check_file(path)
    return path.read_bytes()


def read_stream(data: bytes, name: str, **settings: Any) -> tuple[Any, tuple[str, ...]]:
    """The traces in `data`, and ObsPy's warnings.

    With the format named and no path given, ObsPy unpickles, unpacks and fetches nothing.
    """
    with decoding(name), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stream = obspy.read(io.BytesIO(data), format=name, **settings)
    said = (" ".join(str(w.message).split()) for w in caught if issubclass(w.category, UserWarning))
    return stream, tuple(dict.fromkeys(said))


def code_labels(stats: Any) -> tuple[str, ...]:
    """The names that a trace's codes may stand for, the most telling first."""
    station, channel = stats.station, stats.channel
    full = ".".join([stats.network, station, stats.location, channel])
    labels = [f"{station}.{channel}", full, station + channel] if station and channel else []
    return tuple(label for label in [*labels, station, channel] if label)


def date_of(stats: Any) -> Fraction:
    """That of a trace's first sample, in seconds since 1970."""
    return stated_date(Fraction(stats.starttime.ns, 10**9))


def stretch_of(interval: float, options: Options) -> float:
    """How many times slower than the truth a file's clock runs, going by the case's rate."""
    return interval * options.rate if options.rate and 0 < interval < float("inf") else 1.0


def true_date(date: Date, interval: float, options: Options) -> Fraction:
    return date / Fraction(stretch_of(interval, options))


def at_rate(channel: Channel, options: Options) -> Channel:
    """With the case's rate, if any. The file's clock is then taken to be stretched as a whole."""
    if options.rate is None:
        if not 0 < channel.interval < float("inf"):
            raise InputError('it has no sampling rate. State it in [waveforms]: rate = "10 MHz"')
        return channel
    start = channel.start / stretch_of(channel.interval, options)
    epoch = true_date(channel.epoch, channel.interval, options)
    return replace(channel, start=start, interval=1 / options.rate, epoch=epoch)
