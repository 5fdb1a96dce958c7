"""SEG-Y files. Each field record in one is a record.

The trace headers are indexed here, and ObsPy decodes one field record at a time.
"""

from __future__ import annotations

import calendar
import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import (
    Channel,
    Date,
    Event,
    Recording,
    check_size,
    earliest,
    event_label,
)
from mtinv_fx.io.text import decoding
from mtinv_fx.model.errors import InputError

from .traces import at_rate, read_stream

_FILE_HEADER, _TRACE_HEADER = 3600, 240
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4}  # by format code: IBM float, int32, int16, IEEE float


class _Gather(NamedTuple):
    """Traces that follow each other from byte `offset`, with `lengths` samples; and their date."""

    field_record: int
    offset: int
    lengths: list[int]
    date: Date


def began(path: Path, options: Options) -> Date:
    return earliest(gather.date for gather in _index(path)[0])


def events(path: Path, options: Options) -> list[Event] | None:
    gathers, sample_bytes = _index(path)
    if len(gathers) == 1:
        return None
    return [
        (event_label(number), partial(_load, path, gather, sample_bytes, options))
        for number, gather in enumerate(gathers, start=1)
    ]


def read(path: Path, options: Options) -> Recording:
    gathers, sample_bytes = _index(path)
    if len(gathers) > 1:
        raise InputError(f"it holds {len(gathers)} field records, so it is not part of one record")
    return _load(path, gathers[0], sample_bytes, options)


def _index(path: Path) -> tuple[list[_Gather], int]:
    """The field records, and the bytes in a sample."""
    gathers: list[_Gather] = []
    with decoding("SEGY"), path.open("rb", buffering=0) as file:
        header = file.read(_FILE_HEADER)
        order = ">" if header[3224:3225] == b"\0" else "<"
        (code,) = struct.unpack_from(f"{order}h", header, 3224)
        if code not in _SAMPLE_BYTES:
            raise InputError(f"its sample format code is {code}, not that of a known SEG-Y file")
        offset = _FILE_HEADER
        while len(trace := file.read(_TRACE_HEADER)) == _TRACE_HEADER:
            field_record, length = struct.unpack_from(f"{order}8xi102xH", trace)
            if not length:
                raise InputError(f"the trace at byte {offset} has no samples")
            if not gathers or gathers[-1].field_record != field_record:
                gathers.append(_Gather(field_record, offset, [], _date(trace, order)))
            gathers[-1].lengths.append(length)
            offset = file.seek(offset + _TRACE_HEADER + length * _SAMPLE_BYTES[code])
    if all(len(gather.lengths) == 1 for gather in gathers):  # the field only counts the traces
        lengths, date = [each.lengths[0] for each in gathers], earliest(g.date for g in gathers)
        gathers = [_Gather(0, _FILE_HEADER, lengths, date)]
    return gathers, _SAMPLE_BYTES[code]


def _date(trace: bytes, order: str) -> int:
    """From a trace's header. It is to the second, and so no part of a stretched clock."""
    year, day, hour, minute, second = struct.unpack_from(f"{order}156x5h", trace)
    if not (1970 < year < 3000 and 0 < day <= 366):
        return 0
    return calendar.timegm((year, 1, day, hour, minute, second))


def _load(path: Path, gather: _Gather, sample_bytes: int, options: Options) -> Recording:
    check_size(gather.lengths)
    with path.open("rb") as file:
        data = file.read(_FILE_HEADER)
        file.seek(gather.offset)
        data += file.read(sum(_TRACE_HEADER + length * sample_bytes for length in gather.lengths))
    stream, warnings = read_stream(data, "SEGY")
    headers = [trace.stats.segy.trace_header for trace in stream]
    numbers = [header.trace_number_within_the_original_field_record for header in headers]
    # A full set, counted from 1, says no more than the order does.
    in_order = numbers == list(range(1, len(options.sensors) + 1))
    numbered = min(numbers) > 0 and len(set(numbers)) == len(numbers) and not in_order
    common = stream.stats.binary_file_header.sample_interval_in_microseconds
    channels = []
    for trace, header, number in zip(stream, headers, numbers, strict=True):
        interval = (header.sample_interval_in_ms_for_this_trace or common) / 1e6  # it is in µs
        scalar = header.scalar_to_be_applied_to_times or 1
        start = header.delay_recording_time * (scalar if scalar > 0 else -1 / scalar) / 1e3
        labels = (str(number),) if numbered else ()
        channels.append(at_rate(Channel(labels, trace.data, start, interval), options))
    return Recording(channels, date=gather.date, warnings=warnings)
