"""Text tables as spreadsheets and instruments save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from mtinv_fx.io.units import UNITS, ends_in_initial, identify, split_heading
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError

from .cells import (
    DELIMITERS,
    SPACES,
    decimal_mark,
    is_filler,
    is_number,
    parse_number,
    split_line,
    split_rows,
)

MAX_PREAMBLE_LINES = 1000
_MAX_HEADING_CHARACTERS = 200
_NO_UNIT = re.compile("units?:?|sequence|counter", re.IGNORECASE)  # may start a row of units
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


@dataclass(frozen=True, eq=False)
class Table:
    """`headings` over the rows in `lines`, the first of which is line `first_line` of the file.

    decimal: the decimal mark, if the user has stated it.
    """

    headings: list[str]
    lines: list[str] = field(repr=False)
    first_line: int
    delimiter: str
    decimal: str | None = None

    @classmethod
    def below(cls, lines: list[str], header: int, delimiter: str, decimal: str | None) -> Table:
        """The table headed by `lines[header]`. A row of units joins the headings."""
        headings, start = split_header(lines[header], delimiter), header + 1
        for index in range(start, min(start + 3, len(lines))):
            units = split_header(lines[index], delimiter)
            if any(map(is_number, units)):
                break
            if units and _NO_UNIT.fullmatch(units[0]):
                units[0] = ""
            elif not any(identify(unit.strip("()[]"), *UNITS) for unit in units):
                continue
            for column, unit in enumerate(units[: len(headings)]):
                headings[column] = _with_unit(headings[column], unit.strip("()[]"))
            start = index + 1
            break
        while headings and not headings[-1]:
            headings.pop()
        return cls(headings, lines[start:], start + 1, delimiter, decimal)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row. Totals and final notes are left out."""
        end = len(self.lines)
        while end and not self._has_values(self.lines[end - 1]):
            end -= 1
        content = ("" if is_filler(line) else line for line in islice(self.lines, end))
        number = self.first_line - 1
        try:
            for used, cells in split_rows(content, self.delimiter):
                number = self.first_line + used - 1
                if any(cells[len(self.headings) :]):
                    hint = "; decimal commas need another separator" * (self.delimiter == ",")
                    raise InputError(
                        f"line {number} has {len(cells)} cells under {len(self.headings)} "
                        f"headings{hint}"
                    )
                if any(cells) and next(filter(None, cells)).lower().rstrip(":") not in _SUMMARIES:
                    yield number, cells
        except csv.Error as error:
            raise InputError(f"after line {number}: a quote is misplaced ({error})") from error

    def _has_values(self, line: str) -> bool:
        cells = [cell for cell in split_line(line, self.delimiter) if cell]
        if not cells:
            return not is_filler(line)
        if self.delimiter == SPACES:
            return any(map(is_number, cells[:2]))
        return len(cells) > 1 or is_number(cells[0]) or not re.search(r"[\s:]|^\D*$", cells[0])

    def number(self, cell: str) -> float:
        """The number in one of this table's cells, or NaN if it is blank."""
        return parse_number(cell, self._is_decimal)

    def numbers(self, columns: Sequence[int]) -> Floats:
        """The values of `columns`, shape (columns, rows), with NaN for blank cells."""
        if (clean := self._clean_numbers()) is not None and max(columns) < clean.shape[1]:
            return clean.T[list(columns)]
        values = np.empty((len(self.lines), len(columns)))
        count, width = 0, max(columns) + 1
        for count, (line, cells) in enumerate(self.rows(), start=1):
            # A short row may end in half a number, or have lost any one of its cells.
            if len(cells) < width:
                raise InputError(f"line {line} has {len(cells)} cells where {width} are needed")
            values[count - 1] = self._row_numbers(line, cells, columns)
        return np.ascontiguousarray(values[:count].T)

    def _row_numbers(self, line: int, cells: list[str], columns: Sequence[int]) -> list[float]:
        if self._is_decimal("."):
            with suppress(ValueError):
                return [float(cells[column] or "nan") for column in columns]
        numbers = []
        for column in columns:
            try:
                numbers.append(self.number(cells[column]))
            except InputError as error:
                raise InputError(f"{self.place(line, column)}: {error}") from error
        return numbers

    def place(self, line: int, column: int) -> str:
        return f"line {line}, column {self.headings[column] or column + 1}"

    def _clean_numbers(self) -> Floats | None:
        """All cells through NumPy, shape (rows, columns), if they are plain numbers."""
        first = next(self.rows(), None)
        if first is None:
            return None
        mark = "," if self.delimiter != "," and any("," in cell for cell in first[1]) else "."
        if not self._is_decimal(mark):
            return None
        lines: Iterator[str] = iter(self.lines)
        if mark == ",":
            lines = (line.replace(".", "?").replace(",", ".") for line in lines)
        if not first[1][0]:
            lines = ("nan" + line if line.startswith(self.delimiter) else line for line in lines)
        if not first[1][-1]:
            lines = (line.removesuffix(self.delimiter) for line in lines)
        delimiter = None if self.delimiter == SPACES else self.delimiter
        try:
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return None
        return values if values.shape[1] <= len(self.headings) else None

    def _is_decimal(self, mark: str) -> bool | None:
        if self.decimal is not None:
            return mark == self.decimal
        if self.delimiter == "," and mark == ".":
            return True
        return True if mark in self._decimal_marks else None

    @cached_property
    def _decimal_marks(self) -> str:
        """The marks that may be taken as decimal ones in a number such as 1,234."""
        whole = False
        for _, cells in self.rows():
            if proven := "".join(map(decimal_mark, cells)):
                return proven
            whole = whole or any(re.fullmatch(r"-?\d{2,3}", cell) for cell in cells[1:])
        # Three decimals throughout is a fixed format. Thousands would leave small numbers bare.
        if not whole:
            return ".,"
        return "," if self.delimiter == ";" else "."


def _with_unit(heading: str, unit: str) -> str:
    """`heading` with the `unit` that stands below it. The end of Channel B or top_S is a name."""
    if not unit.strip("-"):
        return heading
    label, ending = split_heading(heading, *UNITS)
    own, stated = identify(ending, *UNITS), identify(unit, *UNITS)
    is_name = ends_in_initial(heading) and label.lower() not in ("x", "y", "z", "r", "t", "time")
    is_alike = own is not None and stated is not None and own[0] == stated[0] and not is_name
    if not (is_alike or (own and heading.endswith((")", "]", "}")))):
        return f"{heading} [{unit}]"
    if own != stated:
        raise InputError(f"column {heading} has {unit} in the row of units")
    return heading


def split_header(line: str, delimiter: str) -> list[str]:
    """The headings in `line`, which NumPy and others write as a comment."""
    cells = split_line(re.sub(r"^\s*(#+|%|//) *(?=[\w\"(\[])", "", line), delimiter)
    return [cell[:_MAX_HEADING_CHARACTERS] for cell in cells]


def find_table(
    text: str, is_header: Callable[[list[str]], bool], *, decimal: str | None = None
) -> Table | None:
    """The table under the first line whose cells `is_header` accepts, trying comments last."""
    lines = text.split("\n")
    top = range(min(len(lines), MAX_PREAMBLE_LINES))
    for index in sorted(top, key=lambda index: is_filler(lines[index])):
        for delimiter in DELIMITERS:
            if is_header(split_header(lines[index], delimiter)):
                return Table.below(lines, index, delimiter, decimal)
    return None
