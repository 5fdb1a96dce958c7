"""Waveforms in CSV and other text tables, with a column for each channel.

A file is one record, or several segments of an instrument's memory, or one hit of an event.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from mtinv_fx.io.tables.text_table import MAX_PREAMBLE_LINES
from mtinv_fx.io.text import FALLBACK_ENCODING, read_head, read_text
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_RECORDS

from .exports.columns import Columns
from .exports.dialects import HEAD_CHARACTERS, PLAIN, dialect_of
from .exports.header import Header
from .exports.layout import tables
from .instruments.hits import Hit
from .options import Options
from .recording import DATE_RESOLUTION, Recording, check_size

_SHORTEST_PACKET = 16  # rows. Shorter ones are a logger's readings, not waveforms.
_HEAD_LINES = 40


def peek(path: Path, options: Options) -> Header | None:
    """What an instrument says at the top of a file; None for a plain table."""
    head = read_head(path, HEAD_CHARACTERS, encoding=options.encoding)
    if (dialect := dialect_of(head)) is PLAIN:
        return None
    lines = head.split("\n")[:-1][:_HEAD_LINES]
    return Header([line for line in lines if line[:1] not in "+-0123456789"], dialect)


def may_hold_several(header: Header) -> bool:
    return header.dialect.packets or header.count("segments") > 1


def as_hit(path: Path, header: Header) -> tuple[str, Hit] | None:
    """For a file that is one hit: the name of its test, and the hit."""
    time = header.number("trigger", "time")
    if time is None or "channel" not in header.settings:
        return None
    test = PureWindowsPath(header.text("test")).stem or path.parent.name
    return test, Hit(time, header.count("channel"), path)


def read(path: Path, options: Options) -> Recording:
    first, *others = segments(path, options)
    if others:
        raise InputError(f"it holds {len(others) + 1} segments, and the record's first file one")
    return first


def segments(path: Path, options: Options) -> list[Recording]:
    """All the records in a file, on one running clock if the file has one."""
    text, assumed = read_text(path, encoding=options.encoding)
    check_size([text.count("\n") - MAX_PREAMBLE_LINES])
    dialect, lines = dialect_of(text), text.split("\n")
    del text
    found: list[Recording] = []
    zero = date = None
    for table, header in tables(lines, dialect, options):
        if zero is None:
            zero, date = header.began(), header.date()
        columns = Columns(table, header, options)
        for number, rows in enumerate(_rows_of_segments(columns)):
            recording = columns.recording(rows)
            if (trigger := header.number("trigger", "time")) is not None:
                recording = _after_hit(recording, trigger)
            if found:
                offset = header.offset(number) + float(header.began() - zero)
                recording = _after(found[0], recording, offset)
            found.append(recording)
    if dialect.joins:
        found = list(_joined(found))
    if date:
        start, duration = _span(found[0])
        if abs(start) <= duration:  # or else the times are on a running clock already
            found = [replace(each, date=date) for each in found]
    if assumed and not all(label.isascii() for c in found[0].channels for label in c.labels):
        warning = f"the text was taken as {FALLBACK_ENCODING}; set [waveforms] encoding"
        found = [replace(each, warnings=(*each.warnings, warning)) for each in found]
    return found


def _rows_of_segments(columns: Columns) -> list[slice]:
    header, rows = columns.header, columns.rows
    if not may_hold_several(header) or rows <= (length := header.count("length")):
        return [slice(None)]
    if (count := header.count("segments")) > 1:
        if rows != count * length or count > MAX_RECORDS:
            raise InputError(f"its {rows} rows are not {count} segments of {length}, as it states")
    elif header.dialect.joins and (length < _SHORTEST_PACKET or not columns.times):
        return [slice(None)]
    starts = range(0, rows - 1, max(length, 2)) if length else []
    return [slice(start, start + length) for start in starts] or [slice(None)]


def _span(recording: Recording) -> tuple[float, float]:
    """The time of the first sample, and the duration."""
    used = [channel for channel in recording.channels if len(channel.samples)]
    if not used:
        raise InputError("there are no waveforms")
    return used[0].start, len(used[0].samples) * used[0].interval


def _delayed(recording: Recording, delay: float, trigger: float) -> Recording:
    channels = [replace(channel, start=channel.start + delay) for channel in recording.channels]
    return replace(recording, channels=channels, trigger=trigger)


def _after_hit(recording: Recording, trigger: float) -> Recording:
    """On the test's clock, whether the file's times count from the hit or are on it already."""
    start, duration = _span(recording)
    is_running = abs(start) > duration and abs(start - trigger) <= duration
    return _delayed(recording, 0.0 if is_running else trigger, trigger)


def _after(first: Recording, recording: Recording, offset: float) -> Recording:
    """A later segment on the clock of the `first`. Times that start anew are `offset` later."""
    (first_start, duration), start = _span(first), _span(recording)[0]
    if abs(start - first_start) < duration / 2:
        return _delayed(recording, offset, offset)
    return replace(recording, trigger=start - first_start)


def _joined(recordings: list[Recording]) -> Iterator[Recording]:
    """With each run of segments that follow each other with no gap as one."""
    run = [recordings[0]]
    for recording in [*recordings[1:], None]:
        if recording is not None and _goes_on(run[-1], recording):
            run.append(recording)
            continue
        channels = [
            replace(pieces[0], samples=np.concatenate([piece.samples for piece in pieces]))
            for pieces in zip(*(each.channels for each in run), strict=True)
        ]
        yield replace(run[0], channels=channels)
        run = [recording] if recording else []


def _goes_on(before: Recording, after: Recording) -> bool:
    if len(before.channels) != len(after.channels):
        return False
    for one, other in zip(before.channels, after.channels, strict=True):
        gap = other.start - one.start - len(one.samples) * one.interval
        if (one.labels, one.unit) != (other.labels, other.unit):
            return False
        if len(one.samples) and (
            abs(other.interval / one.interval - 1) > 1e-3
            or abs(gap) > max(one.interval / 2, DATE_RESOLUTION)
        ):
            return False
    return True
