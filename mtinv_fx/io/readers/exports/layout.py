"""Where in a text file the header, the headings and the samples are."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

from mtinv_fx.io.readers.clock import TIME_LABELS
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.sections import keyword
from mtinv_fx.io.tables.cells import DELIMITERS, is_filler, is_missing, is_number, split_line
from mtinv_fx.io.tables.text_table import MAX_PREAMBLE_LINES, Table, split_header
from mtinv_fx.io.units import UNITS, identify, split_heading
from mtinv_fx.model.errors import InputError

from .dialects import PLAIN, Dialect
from .header import DECIMAL_COMMA, Header, settings_in

_HEADER_LINES = 4  # lines with content, above the first values, that may hold the headings
_PANEL_ROWS = 30
_CHANNEL = re.compile(r"(ch|chan|channel|kanal) ?\d+\b", re.IGNORECASE)
_VALUES = re.compile(r"[\s,;]*[-+]?\d")
_WORDS = re.compile(r"(?!nan|inf)[a-z]", re.IGNORECASE)


def tables(lines: list[str], dialect: Dialect, options: Options) -> Iterator[tuple[Table, Header]]:
    """Each table of samples in `lines`, with its header."""
    if beside := _beside_a_panel(lines, dialect, options):
        yield beside
        return
    if dialect.aside:
        _blank_between(lines, *dialect.aside)
    header = None
    for start, end in pairwise([0, *(_later_headers(lines) if dialect.packets else []), None]):
        table, above = _locate(lines[start:end], start or 0, dialect, options)
        header = Header(above, dialect, header)
        mark = header.text("decimal")
        yield (
            replace(table, decimal=table.decimal or (mark if mark in (".", ",") else None)),
            header,
        )


def time_unit_of(heading: str) -> str | None:
    """The unit of a time column, "" if it has none, and None for any other column."""
    label, unit = split_heading(heading, "time")
    if keyword(label).rstrip("_0123456789.") in TIME_LABELS:
        return unit
    if keyword(heading) in ("second", "seconds", "microseconds", "in_s"):
        return heading.removeprefix("in ")
    return None


def _blank_between(lines: list[str], opening: str, closing: str) -> None:
    inside = False
    for index, line in enumerate(lines):
        if inside or line.startswith(opening):
            lines[index], inside = "", not line.startswith(closing)


def _later_headers(lines: list[str]) -> list[int]:
    """The lines at which words follow rows of numbers, and more numbers follow them."""
    starts: list[int] = []
    opened, is_data = None, False
    for index, line in enumerate(lines):
        if _VALUES.match(line):
            starts += [] if opened is None else [opened]
            opened, is_data = None, True
        elif is_data and _WORDS.match(line):
            opened, is_data = index, False
    if opened is not None:
        del lines[opened:]  # a header whose samples were never written
    return starts


def _beside_a_panel(
    lines: list[str], dialect: Dialect, options: Options
) -> tuple[Table, Header] | None:
    """Some scopes put a key, a value and a unit to the left of the times and samples."""
    for delimiter in ";\t,":
        first = split_line(lines[0], delimiter)
        is_headed = first[3:4] == ["Source"]
        if len(first) >= 5 and first[0] == "Record Length" and (is_headed or is_number(first[3])):
            break
    else:
        return None
    panels = [column for column, cell in enumerate(first) if cell == first[0]]
    taken = {panel + step for panel in panels for step in range(3)}
    kept = [column for column, cell in enumerate(first) if cell and column not in taken]
    above = []
    for line in lines[:_PANEL_ROWS]:
        cells = split_line(line, delimiter) + [""] * len(first)
        above.append("\t".join([cells[0], *(cells[panel + 1] for panel in panels)]))
    rows = []
    for line in lines:
        cells = split_line(line, delimiter) if '"' in line else line.split(delimiter)
        rows.append(delimiter.join([cells[column] for column in kept if column < len(cells)]))
    if is_headed:
        table, below = _locate(rows, 0, dialect, options)
        return table, Header(above + below, dialect)
    headings = ["time" if column - 3 in panels else "value" for column in kept]
    return Table(headings, rows, 1, delimiter, options.decimal), Header(above, dialect)


def _locate(
    lines: list[str], skipped: int, dialect: Dialect, options: Options
) -> tuple[Table, list[str]]:
    """The table, found from its first rows of numbers, and the lines above it.

    skipped: the lines of the file that come before `lines`.
    """
    first, delimiter = _first_values(lines, options.decimal)
    rows = [split_line(line, delimiter) for line in lines[first : first + 3]]
    width = max(index for row in rows for index, cell in enumerate(row, start=1) if cell)
    lifted = _lift_settings(lines, first, delimiter, width, dialect)
    if len(rows[0]) > 1 and dialect is PLAIN and all(cell in options.sensors for cell in rows[0]):
        header: int | None = first
    else:
        header = _headings(lines[:first], delimiter, width, dialect, options)
    if header is None:
        table = Table([""] * width, lines[first:], first + 1, delimiter, options.decimal)
    else:
        table = Table.below(lines, header, delimiter, options.decimal)
        if dialect is not PLAIN and table.first_line <= first:  # notes under the headings
            table = replace(table, lines=lines[first:], first_line=first + 1)
    above = lines[: first if header is None else header] + lifted
    return replace(table, first_line=table.first_line + skipped), above


def _lift_settings(
    lines: list[str], first: int, delimiter: str, width: int, dialect: Dialect
) -> list[str]:
    """Take out the settings that stand right of the headings, with values beside or below them."""
    for index in range(max(first - 2, 0), first if dialect is not PLAIN else 0):
        cells, below = (split_line(line, delimiter) for line in lines[index : index + 2])
        lifted = [
            cell if "=" in cell else "\t".join([cell, *below[column : column + 1]])
            for column, cell in enumerate(cells[width:], start=width)
            if dialect.role(cell.partition("=")[0]) in ("start", "interval")
        ]
        if lifted and not dialect.role(cells[0]):
            lines[index] = delimiter.join(cells[:width])
            if index + 1 < first:
                lines[index + 1] = delimiter.join(below[:width])
            return lifted
    return []


def _headings(
    above: list[str], delimiter: str, width: int, dialect: Dialect, options: Options
) -> int | None:
    """The line of `above` that heads the columns, if any does."""
    if not dialect.headed:
        return None
    worded = (index for index in reversed(range(len(above))) if re.search(r"\w", above[index]))
    candidates = list(islice(worded, _HEADER_LINES))

    def merit(index: int) -> tuple[int, bool]:
        line = above[index]
        headings = [dialect.plain(heading) for heading in split_header(line, delimiter)]
        labels = [options.names.split(heading)[0] for heading in headings]
        # Each counts once: a row of settings such as 1,1,1,1 is not four channels.
        sensors = sum(options.names.sensor(label) is not None for label in set(labels))
        timed = any(time_unit_of(heading) is not None for heading in headings)
        fits = len(headings) >= width or (len(headings) > 1 and timed and sensors > 0)
        if _is_setting(line, dialect) and (dialect is not PLAIN or not (sensors or timed)):
            return 0, False
        if not sensors and all(identify(heading, *UNITS) for heading in headings if heading):
            return 0, fits  # a row of units heads the columns only if no names stand above it
        score = sensors + 2 * timed + (not sensors and any(map(_CHANNEL.match, labels)))
        return score * fits, fits and not is_filler(line)

    header = max(candidates, key=merit, default=None)
    if header is not None and any(merit(header)):
        return header
    # Without headings the columns go by their order, so none may have been overlooked.
    for index in candidates if dialect is PLAIN and width > 2 else []:
        if any(map(options.names.sensor, re.findall(r"[^\W\d]\w*", above[index]))):
            raise InputError(f"line {index + 1} does not have a heading for each column")
    return None


def _is_setting(line: str, dialect: Dialect) -> bool:
    if dialect is not PLAIN and re.search(r"^[^,;\t]*:|\bCH\d: ?[-+\d]", line):
        return True
    return any(settings_in(line, dialect))


def _first_values(lines: list[str], decimal: str | None) -> tuple[int, str]:
    """The first of three rows of numbers in a row, or of those that end the file; its delimiter."""
    run: list[tuple[int, str]] = []
    # A scope's list of segments, #1 to #5000, may be longer than any other preamble.
    unlisted = ((i, line) for i, line in enumerate(lines) if not re.match(r"#\d+\W+\d+[- ]", line))
    for index, line in islice(unlisted, MAX_PREAMBLE_LINES + 3):
        if is_filler(line):
            continue
        shares = [_numeric_share(split_line(line, delimiter)) for delimiter in DELIMITERS]
        if decimal == "," and is_number(line):
            shares[0] = (1.0, True)  # one number, not two
        best = max(range(len(shares)), key=shares.__getitem__)
        run = [*run, (index, DELIMITERS[best])] if shares[best][0] >= 0.5 else []
        if len(run) == 3:
            break
        if not run and DECIMAL_COMMA.search(line):
            decimal = decimal or ","
    if not run:
        raise InputError("no rows of numbers were found. For other formats set [waveforms] format")
    return run[0]


def _numeric_share(cells: list[str]) -> tuple[float, bool]:
    """The share of `cells` that are values, if the first is one; and whether there are several."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled or not is_number(filled[0]):
        return 0.0, False
    return 1 - sum(not is_number(cell) for cell in filled) / len(cells), len(cells) > 1
