"""Teledyne LeCroy's binary traces (.trc): one channel, in one or more segments.

The layout is the scopes' template LECROY_2_3: a descriptor, some optional blocks, and the samples.
"""

from __future__ import annotations

import calendar
import struct
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import (
    Channel,
    Date,
    Event,
    Recording,
    check_size,
    event_label,
)
from mtinv_fx.io.text import decoding
from mtinv_fx.io.units import identify
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_RECORDS

_WHAT = "a LeCroy trace"
_DESCRIPTOR = 346  # bytes
_LONGEST_PREFIX = 64  # the reply to a remote query precedes the descriptor
_SWEEPS = (0, 1, 7, 8)  # the kinds of record that are samples in time
_INPUTS = 8  # the sources that are channels; the others are memories and functions


class _Trace(NamedTuple):
    """`segments` of `length` samples from byte `samples_at`, and their times from `times_at`.

    Volts are `gain` × sample − `offset`. `start` and `interval` are in seconds.
    """

    order: str
    dtype: np.dtype
    segments: int
    length: int
    times_at: int | None
    samples_at: int
    gain: float
    offset: float
    start: float
    interval: float
    labels: tuple[str, ...]
    date: Date


def began(path: Path, options: Options) -> Date:
    return _describe(path).date


def events(path: Path, options: Options) -> list[Event] | None:
    count = _describe(path).segments
    found: list[Event] = [
        (event_label(i + 1), partial(_load, path, options, i)) for i in range(count)
    ]
    return found if count > 1 else None


def read(path: Path, options: Options) -> Recording:
    if (count := _describe(path).segments) > 1:
        raise InputError(f"it holds {count} segments, and another file of its record does not")
    return _load(path, options, 0)


def _load(path: Path, options: Options, segment: int) -> Recording:
    trace = _describe(path)
    check_size([trace.length])
    size, trigger, start = trace.length * trace.dtype.itemsize, 0.0, trace.start
    with decoding(_WHAT), path.open("rb") as file:
        if trace.times_at is not None:
            file.seek(trace.times_at + 16 * segment)
            trigger, start = struct.unpack(f"{trace.order}2d", file.read(16))
        file.seek(trace.samples_at + segment * size)
        if len(data := file.read(size)) < size:
            raise InputError(f"it is cut short: it has {len(data)} of its {size} bytes of samples")
    volts = np.frombuffer(data, trace.dtype) * trace.gain - trace.offset
    interval = 1 / options.rate if options.rate else trace.interval
    channel = Channel(trace.labels, volts, trigger + start, interval, unit="V")
    return Recording([channel], trigger=trigger, date=trace.date)


def _describe(path: Path) -> _Trace:
    with path.open("rb") as file:
        head = file.read(_LONGEST_PREFIX + _DESCRIPTOR)
    at = head.find(b"WAVEDESC", 0, _LONGEST_PREFIX + 8)
    if at < 0 or len(block := head[at:]) < _DESCRIPTOR:
        raise InputError(f"it is not {_WHAT}: it has no whole WAVEDESC block")
    order = "<" if block[34] else ">"

    def field(place: int, layout: str) -> tuple:
        return struct.unpack_from(order + layout, block, place)

    def text(place: int, size: int) -> str:
        return block[place : place + size].partition(b"\0")[0].decode("latin-1").strip()

    if not text(16, 16).startswith("LECROY_2"):
        raise InputError(f"its template is {text(16, 16)!r}; only LECROY_2 is known")
    if field(316, "h")[0] not in _SWEEPS or text(244, 48).upper() not in ("S", ""):
        raise InputError("it holds a spectrum, a histogram or extrema, not a waveform")
    if text(196, 48) and identify(text(196, 48), "voltage") != ("voltage", 1.0):
        raise InputError(f"its samples are in {text(196, 48)!r}, not in volts")
    descriptor, notes, spare, times, *others = field(36, "6i")
    (count,), (segments,), (source,) = field(116, "i"), field(144, "i"), field(344, "h")
    segments = max(segments, 1)
    lengths = (descriptor, notes, spare, times, *others, count)
    if min(lengths) < 0 or count % segments or segments > min(count, MAX_RECORDS):
        raise InputError(f"its descriptor is damaged: {count} samples in {segments} segments")
    if segments > 1 and times < 16 * segments:
        raise InputError(f"it lacks the trigger times of its {segments} segments")
    times_at = at + descriptor + notes + spare
    gain, offset = field(156, "2f")
    interval, start = field(176, "fd")
    return _Trace(
        order=order,
        dtype=np.dtype(f"{order}i2" if field(32, "h")[0] else "i1"),
        segments=segments,
        length=count // segments,
        times_at=times_at if segments > 1 else None,
        samples_at=times_at + times + sum(others),
        gain=gain,
        offset=offset,
        start=start,
        interval=float(str(np.float32(interval))),  # its shortest decimal is what was meant
        labels=tuple(filter(None, [f"C{source + 1}" * (0 <= source < _INPUTS), text(96, 16)])),
        date=_date(*field(296, "d4bh")),
    )


def _date(second: float, minute: int, hour: int, day: int, month: int, year: int) -> Date:
    if not (1970 < year < 3000 and 1 <= month <= 12 and 0 <= second < 61):
        return 0
    return calendar.timegm((year, month, day, hour, minute, 0)) + Fraction(second)
