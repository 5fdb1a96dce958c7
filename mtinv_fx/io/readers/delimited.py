"""Waveforms in CSV and other text tables: a time column, and a column for each channel."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from mtinv_fx.io.sections import keyword
from mtinv_fx.io.tables.cells import DELIMITERS, is_filler, is_missing, is_number, split_line
from mtinv_fx.io.tables.text_table import MAX_PREAMBLE_LINES, Table, split_header
from mtinv_fx.io.text import FALLBACK_ENCODING, located, read_text
from mtinv_fx.io.units import split_heading
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CHANNELS

from .clock import TIME_LABELS, read_clock, stated_clock
from .options import Options
from .recording import Channel, Recording, check_size

_COUNTERS = ("index", "sample", "samples", "n", "no", "no.", "row", "#", "unnamed:_0")
_HEADER_LINES = 4  # lines with content, above the first values, that may hold the headings


def read(path: Path, options: Options) -> Recording:
    text, assumed = read_text(path, encoding=options.encoding)
    check_size([text.count("\n") - MAX_PREAMBLE_LINES])
    lines = _without_side_panel(text.split("\n"))
    del text
    table, preamble = _locate(lines, options)
    if len(table.headings) > 2 * MAX_CHANNELS + 1:
        check_size([0] * len(table.headings))
    times, columns = _roles(table, options)
    # Columns that belong to no sensor may hold anything, so they are not parsed.
    known = [c for c, (label, _) in columns.items() if options.names.sensor(label)]
    wanted = known or list(columns)
    check_size([len(table.lines) - MAX_PREAMBLE_LINES] * len(wanted))
    values = dict(zip([*times, *wanted], table.numbers([*times, *wanted]), strict=True))

    clocks, lengths = {}, {}
    for column, unit in times.items():
        # Where a table has several clocks, the shorter ones end in blanks.
        stamped = np.flatnonzero(~np.isnan(values[column]))
        lengths[column] = int(stamped[-1]) + 1 if len(stamped) else 0
        with located(f"column {table.headings[column] or column + 1}"):
            stamps = values[column][: lengths[column]]
            clocks[column] = read_clock(stamps, unit or _stated(preamble, "horizontal"), options)
    channels = []
    for column, (label, unit) in columns.items():
        samples = values.get(column, np.empty(0))
        owner = max((time for time in times if time < column), default=next(iter(times), None))
        clock = stated_clock(options) if owner is None else clocks[owner]
        if owner is not None and column in values:
            if not np.isnan(samples[lengths[owner] :]).all():
                raise InputError(f"the time of sample {lengths[owner] + 1} is missing")
            samples = clock.fill(samples[: lengths[owner]])
        labels, unit = (label,) if label else (), unit or _stated(preamble, "vertical")
        channels.append(Channel(labels, samples, clock.start, clock.interval, unit=unit))

    warnings = [warning for clock in clocks.values() for warning in clock.warnings]
    if assumed and not all(label.isascii() for label, _ in columns.values()):
        warnings.append(f"the text was taken as {FALLBACK_ENCODING}; set [waveforms] encoding")
    return Recording(channels, warnings=tuple(dict.fromkeys(warnings)))


def _without_side_panel(lines: list[str]) -> list[str]:
    """Tektronix TDS scopes put their settings in three columns to the left of the samples."""
    first = split_line(lines[0], ",")
    if len(first) < 5 or first[0] != "Record Length" or not all(map(is_number, first[3:5])):
        return lines
    rows = [line.split(",", 3) for line in lines]
    source = next((row[1] for row in rows[:20] if row[0] == "Source" and len(row) > 1), "CH1")
    return [f"time_s,{source} (V)", *(row[-1] for row in rows)]


def _locate(lines: list[str], options: Options) -> tuple[Table, list[str]]:
    """The table, found from its first rows of numbers, and the lines above it."""
    first, delimiter = _first_values(lines)
    cells = split_line(lines[first], delimiter)
    if len(cells) > 1 and all(cell in options.sensors for cell in cells):
        return Table.below(lines, first, delimiter, options.decimal), lines[:first]
    above = [index for index in range(first) if re.search(r"\w", lines[index])]
    candidates = above[: -_HEADER_LINES - 1 : -1]
    width = max(index for index, cell in enumerate(cells, start=1) if cell)

    def merit(index: int) -> tuple[int, bool]:
        headings = split_header(lines[index], delimiter)
        sensors = sum(options.names.sensor(options.names.split(h)[0]) is not None for h in headings)
        timed = any(_time_unit(heading) is not None for heading in headings)
        fits = len(headings) >= width or (len(headings) > 1 and timed and sensors > 0)
        return (sensors + 2 * timed) * fits, fits and not is_filler(lines[index])

    header = max(candidates, key=merit, default=None)
    if header is not None and any(merit(header)):
        return Table.below(lines, header, delimiter, options.decimal), lines[:header]
    # Without headings the columns go by their order, so none may have been overlooked.
    for index in candidates:
        if width > 2 and any(map(options.names.sensor, re.findall(r"[^\W\d]\w*", lines[index]))):
            raise InputError(f"line {index + 1} does not have a heading for each column")
    return Table([""] * width, lines[first:], first + 1, delimiter, options.decimal), lines[:first]


def _first_values(lines: list[str]) -> tuple[int, str]:
    """The first of three rows of numbers in a row, or of those that end the file; its delimiter."""
    run: list[tuple[int, str]] = []
    for index, line in enumerate(lines[: MAX_PREAMBLE_LINES + 3]):
        if is_filler(line):
            continue
        shares = [_numeric_share(split_line(line, delimiter)) for delimiter in DELIMITERS]
        best = max(range(len(shares)), key=shares.__getitem__)
        run = [*run, (index, DELIMITERS[best])] if shares[best][0] >= 0.5 else []
        if len(run) == 3:
            break
    if not run:
        raise InputError("no rows of numbers were found. For other formats set [waveforms] format")
    return run[0]


def _numeric_share(cells: list[str]) -> tuple[float, bool]:
    """The share of `cells` that are values, if the first is one; and whether there are several."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled or not is_number(filled[0]):
        return 0.0, False
    return 1 - sum(not is_number(cell) for cell in filled) / len(cells), len(cells) > 1


def _time_unit(heading: str) -> str | None:
    """The unit of a time column, "" if it has none, and None for any other column."""
    label, unit = split_heading(heading, "time")
    if keyword(label).rstrip("_0123456789.") in TIME_LABELS:
        return unit
    if keyword(heading) in ("second", "seconds", "microseconds", "in_s"):
        return heading.removeprefix("in ")
    return None


def _roles(table: Table, options: Options) -> tuple[dict[int, str], dict[int, tuple[str, str]]]:
    """By column: the units of the times, and the labels and units of the channels."""
    times, channels = {}, {}
    nameless = not any(table.headings)
    for column, heading in enumerate(table.headings):
        label, unit = options.names.split(heading)
        is_known = options.names.sensor(label) is not None and label == heading
        if not is_known and (time_unit := _time_unit(heading)) is not None:
            times[column] = time_unit
        elif nameless or is_known or (heading and keyword(heading) not in _COUNTERS):
            channels[column] = (label, unit)
    if nameless and len(channels) > 1:
        expected = 1 if options.file_pattern else len(options.channels) or len(options.sensors)
        if options.rate is None or len(channels) == expected + 1:
            times[0] = ""
            del channels[0]
    if not channels:
        raise InputError("there is no column of samples beside the times")
    if not times:
        with located(f"with the columns {', '.join(table.headings[:4])}"):
            stated_clock(options)
    return times, channels


def _stated(preamble: list[str], axis: str) -> str:
    """The unit that an oscilloscope's preamble gives for the horizontal or the vertical axis."""
    pattern = re.compile(rf'\W*{axis} units?[\s,;:="]+([^\s,;"]+)', re.IGNORECASE)
    return next((match[1] for line in preamble if (match := pattern.match(line))), "")
