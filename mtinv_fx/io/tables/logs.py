"""A load frame's log: a column of times, and any others under the log's own headings."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from mtinv_fx.io.text import located, read_text
from mtinv_fx.io.units import UNITS, identify, plain, split_heading
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError

from .cells import is_missing, is_number, unprotect
from .columns import MAX_TABLE_BYTES
from .text_table import Table, find_table
from .workbooks import is_workbook, read_sheets

_TIME = re.compile(
    r"(?<![a-z])(time(stamp)?|elapsed|sec(ond)?s|date ?time|temps|tiempo|tempo)(?![a-z])|zeit|^t$"
)
_LONG_UNITS = {"min(ute)?s?": 60.0, "h|hrs?|hours?": 3600.0}
_CLOCK = re.compile(r"(?:\S+ +)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE)
_DAY = 86400.0


def read_log_table(
    path: Path, *, time: str | None = None, decimal: str | None = None
) -> tuple[Floats, dict[str, Floats], list[str]]:
    """The times (rows,) in s, each column of numbers (rows,) in its own unit, and warnings.

    time: the heading of the times, where it is not a usual one or there are several.
    """
    with located(path):
        if is_workbook(path):
            sheets = read_sheets(path, MAX_TABLE_BYTES)
        else:
            sheets = {"": read_text(path, limit=MAX_TABLE_BYTES)[0]}
        found = {name: _find(text, time, decimal) for name, text in sheets.items()}
        tables = {name: table for name, table in found.items() if table}
        if len(tables) > 1:
            raise InputError(f"the sheets {', '.join(tables)} each hold a log; hide all but one")
        if not tables:
            first = next(iter(sheets.values()), "").strip().partition("\n")[0][:80]
            raise InputError(
                f"no line has the heading {time or 'Time (s)'!r} above bare numbers. Name the "
                f"column of times with --log-time. The file starts with {first!r}"
            )
        (table,) = tables.values()
        return _read(table, time)


def _time_columns(headings: list[str], wanted: str | None) -> list[int]:
    if wanted is not None:
        labels = [(plain(heading), split_heading(heading, "time")[0]) for heading in headings]
        return [index for index, names in enumerate(labels) if plain(wanted) in names]
    return [
        index
        for index, heading in enumerate(headings)
        if _TIME.search(split_heading(heading, *UNITS)[0].lower()) and _unit(heading) != 0
    ]


def _unit(heading: str) -> float | None:
    """The seconds in the heading's unit: None if it has none, and 0 if that is no time."""
    unit = split_heading(heading, *UNITS)[1]
    last = unit or re.split(r"[\s_/,]", plain(heading))[-1]
    if found := identify(last, "time"):
        return found[1]
    for pattern, seconds in _LONG_UNITS.items():
        if re.fullmatch(pattern, last, re.IGNORECASE):
            return seconds
    return 0.0 if unit and ":" not in unit and unit.upper() != "UTC" else None


def _find(text: str, time: str | None, decimal: str | None) -> Table | None:
    """The first table with times under such a heading. A preamble may speak of time too."""
    rejected: list[list[str]] = []

    def is_header(headings: list[str]) -> bool:
        named = [heading.partition(": ")[2] or heading for heading in headings if heading]
        is_new = len(named) > 1 and headings not in rejected
        if is_new and _time_columns(headings, time) and not any(map(_is_value, named)):
            rejected.append(list(headings))
            return True
        return False

    while table := find_table(text, is_header, decimal=decimal):
        with suppress(InputError):
            _, cells = next(_rows(table), (0, []))
            columns = _time_columns(table.headings, time)
            if sum(map(_is_value, cells)) > 1 and any(_is_value(cells[i]) for i in columns):
                return table
    return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or _clock_time(cell) is not None


def _rows(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Filled up with blanks, and without the headings and units that some loggers repeat."""
    for line, cells in table.rows():
        pairs = zip(cells, table.headings, strict=False)
        if any(map(is_number, cells)) or not all(a.strip("()[]") in b for a, b in pairs):
            yield line, cells + [""] * (len(table.headings) - len(cells))


def _clock_time(cell: str) -> float | None:
    """Seconds of a date in ISO 8601 since 1970, in UTC unless it has a zone; or since midnight."""
    if ":" not in cell:
        return None
    with suppress(ValueError):
        stamp = datetime.datetime.fromisoformat(cell)
        return stamp.replace(tzinfo=stamp.tzinfo or datetime.UTC).timestamp()
    if not (clock := _CLOCK.fullmatch(plain(cell))):
        return None
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return 3600 * hours + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _read(table: Table, time: str | None) -> tuple[Floats, dict[str, Floats], list[str]]:
    rows = list(_rows(table))
    columns, warnings = {}, []
    for index, heading in enumerate(map(unprotect, table.headings)):
        filled = [cells[index] for _, cells in rows if not is_missing(cells[index])]
        if 2 * sum(map(is_number, filled[:100])) <= len(filled[:100]):
            # Words, such as a stage's name, have no value between two rows.
            if filled and _clock_time(filled[0]) is None:
                warnings.append(f"the log's {heading!r} is passed over: it is not bare numbers")
            continue
        name = heading or f"column {index + 1}"
        if name in columns:
            raise InputError(f"two columns have the heading {name!r}")
        columns[name] = np.array([_number(table, line, cells, index) for line, cells in rows])

    # Of several, seconds that count up through the test are better than a clock or a step's time.
    candidates = [i for i in _time_columns(table.headings, time) if _is_value(rows[0][1][i])]
    candidates.sort(key=lambda index: not is_number(rows[0][1][index]))
    errors = []
    for index in candidates:
        try:
            times, note = _times(table, rows, index)
        except InputError as error:
            errors.append(error)
            continue
        if len(candidates) > 1:
            chosen = table.headings[index]
            warnings.append(f"of the log's times, {chosen!r} is used; --log-time names another")
        order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
        return times[order], {name: x[order] for name, x in columns.items()}, warnings + note
    raise errors[0]


def _number(table: Table, line: int, cells: list[str], index: int) -> float:
    with located(table.place(line, index)):
        return table.number(cells[index])


def _times(table: Table, rows: list[tuple[int, list[str]]], index: int) -> tuple[Floats, list[str]]:
    heading, notes = table.headings[index], []
    if is_number(rows[0][1][index]):
        if (unit := _unit(heading)) == 0:
            raise InputError(f"the unit of {heading!r} is no time; known: h, min, s, ms, us")
        notes += [f"the log's {heading!r} has no unit, and is taken as seconds"] * (unit is None)
        times = (unit or 1.0) * np.array([_number(table, *row, index) for row in rows])
    else:
        times = np.array([_clock_time(cells[index]) for _, cells in rows], dtype=float)
        for (line, cells), value in zip(rows, times, strict=True):
            if math.isnan(value) and not is_missing(cells[index]):
                raise InputError(f"{table.place(line, index)}: {cells[index][:40]!r} is no time")
        known = times[np.isfinite(times)]
        times[np.isfinite(times)] += _DAY * np.append(0, np.diff(known) < -_DAY / 2).cumsum()
        since = "1970 in UTC" if known[0] > 100 * _DAY else "00:00:00"
        notes.append(f"the log's {heading!r} is counted in seconds since {since}")
    kept = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[kept]) * (1 if times[kept[-1]] >= times[kept[0]] else -1)
    if (steps < 0).any():
        line = rows[kept[1 + int((steps < 0).argmax())]][0]
        raise InputError(f"{table.place(line, index)}: the time goes back; is this a second test?")
    return np.where(np.isfinite(times), times, np.nan), notes
