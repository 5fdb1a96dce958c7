"""Small tables whose columns are known by name: sensors, responses and places."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from mtinv_fx.io.sections import quantity
from mtinv_fx.io.text import located, read_text
from mtinv_fx.io.units import LARGEST, UNITS, identify, in_si, plain, split_heading, unit_size
from mtinv_fx.model.errors import InputError

from .cells import is_missing, is_number, unprotect
from .text_table import Table, find_table
from .workbooks import UNCALCULATED, is_workbook, read_sheets

MAX_TABLE_BYTES = 64 * 1024**2
_PARTS = re.compile(r"pos(ition)?|coord(inate)?|[\s_.:*-]")


@dataclass(frozen=True)
class Column:
    """What a column measures (a kind in `UNITS`; "" for the rest), and its other names.

    is_guessed: a heading that is spelt nearly like it is a slip. It is none with lead for dead.
    """

    kind: str = ""
    aliases: tuple[str, ...] = ()
    is_guessed: bool = True


POSITION_COLUMNS = {
    "x": Column("length"),
    "y": Column("length"),
    "z": Column("length", ("height",)),
    "r": Column("length", ("radius",)),
    "theta": Column("angle", ("θ", "phi", "φ", "angle")),
}


@dataclass(frozen=True)
class Row:
    """One row. `columns` gives the index and the unit of each known column that the table has."""

    table: Table
    columns: Mapping[str, tuple[int, str]]
    known: Mapping[str, Column]
    line: int
    cells: list[str]

    def text(self, name: str) -> str:
        """The cell as written; "" if the table has no such column."""
        index = self.columns[name][0] if name in self.columns else len(self.cells)
        text = unprotect(self.cells[index]) if index < len(self.cells) else ""
        if text.startswith(UNCALCULATED) and text.endswith("no saved value"):
            with self.cell(name):
                raise InputError(f"{text}; have a spreadsheet calculate and save the workbook")
        return text

    def has(self, name: str) -> bool:
        return not is_missing(self.text(name))

    def number(self, name: str, unit: float | None = None) -> float:
        """The cell in SI. `unit` is the size of the unit to use if the table states none."""
        if name not in self.columns:
            raise InputError(f"there is no column {name}")
        cell, kind, stated = self.text(name), self.known[name].kind, self.columns[name][1]
        with self.cell(name):
            if is_missing(cell):
                raise InputError("a number is needed here")
            if kind and not is_number(cell):
                return float(quantity(kind)(cell))
            value = self.table.number(cell)
            if not abs(value) < LARGEST:
                raise InputError(f"{cell} is out of range")
            if not kind:
                return _factor(value, stated)
            if not stated and unit is None:
                example = {"length": "mm", "time": "us", "angle": "deg", "frequency": "kHz"}
                raise InputError(f"state the unit in the heading: {name}_{example.get(kind, 'Ns')}")
            return float(in_si(value, unit_size(stated, kind) if stated or not unit else unit))

    def position(self, unit: float | None = None) -> tuple[float, ...]:
        """From x and y, or else r and theta, and z if the table has it; in metres."""
        height = (self.number("z", unit),) if "z" in self.columns else ()
        if "x" in self.columns and "y" in self.columns:
            return (self.number("x", unit), self.number("y", unit), *height)
        radius, angle = self.number("r", unit), self.number("theta")
        return (radius * math.cos(angle), radius * math.sin(angle), *height)

    @contextmanager
    def cell(self, name: str) -> Iterator[None]:
        """Errors inside name this cell."""
        with located(self.table.place(self.line, self.columns[name][0])):
            yield


def read_rows(
    path: Path,
    known: Mapping[str, Column],
    needed: tuple[tuple[str, ...], ...],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Iterator[Row]:
    """The rows of a table that has all the columns of one entry of `needed`. There is at least one.

    Other columns are passed over, unless they look like a slip for a known one that is absent.
    """

    def is_header(headings: list[str]) -> bool:
        found = {name for heading in _by_axes(headings) for name in _meanings(heading, known)}
        return any(found.issuperset(names) for names in needed)

    if is_workbook(path):
        sheets = read_sheets(path, MAX_TABLE_BYTES)
    else:
        sheets = {"": read_text(path, encoding=encoding, limit=MAX_TABLE_BYTES)[0]}
    found = {name: find_table(text, is_header, decimal=decimal) for name, text in sheets.items()}
    tables = {name: table for name, table in found.items() if table is not None}
    if not tables:
        wanted = "; or ".join(", ".join(names) for names in needed)
        first = next(iter(sheets.values()), "").strip().partition("\n")[0][:80]
        raise InputError(f"no line has the headings {wanted}. The file starts with {first!r}")
    if len(tables) > 1:
        raise InputError(f"the sheets {', '.join(tables)} each hold such a table; hide all but one")
    (table,) = tables.values()
    columns = _columns(table.headings, known)
    if next(table.rows(), None) is None:
        raise InputError("there are no rows under the headings")
    for line, cells in table.rows():
        if cells[: len(table.headings)] != table.headings:
            yield Row(table, columns, known, line, cells)


def _by_axes(headings: list[str]) -> list[str]:
    """With x, y and z for the points of the compass, in the right-handed order that they imply."""
    parts = [split_heading(heading, "length") for heading in headings]
    labels = [_PARTS.sub("", label.lower()).removesuffix("ing") for label, _ in parts]
    if not {"north", "east"} <= set(labels) or {"x", "y"} & set(labels):
        return headings
    if {"down", "depth"} & set(labels):
        axes = {"north": "x", "east": "y", "down": "z", "depth": "z"}
        axes |= {"orientationn": "nx", "orientatione": "ny", "orientationd": "nz"}
    else:
        axes = {"east": "x", "north": "y", "up": "z", "elevation": "z"}
        axes |= {"orientatione": "nx", "orientationn": "ny", "orientationu": "nz"}
    return [
        f"{axes[label]} [{unit}]" if label in axes else heading
        for heading, label, (_, unit) in zip(headings, labels, parts, strict=True)
    ]


def _meanings(heading: str, known: Mapping[str, Column]) -> dict[str, tuple[int, str]]:
    """The known column that `heading` names, if any: the rank of its alias, and the unit."""
    label, unit = split_heading(heading, *UNITS)
    if fused := re.fullmatch("([xyzr])(mm|cm)", label, re.IGNORECASE):
        label, unit = fused.groups()
    label = _PARTS.sub("", label.lower())
    return {
        name: ((name, *column.aliases).index(label), unit)
        for name, column in known.items()
        if label in (name, *column.aliases)
    }


def _columns(headings: list[str], known: Mapping[str, Column]) -> dict[str, tuple[int, str]]:
    meanings = [_meanings(heading, known) for heading in _by_axes(headings)]
    columns = {}
    for name in known:
        found = sorted((m[name][0], i, m[name][1]) for i, m in enumerate(meanings) if name in m)
        if len(found) > 1 and found[0][0] == found[1][0]:
            first, second = headings[found[0][1]], headings[found[1][1]]
            raise InputError(f"two columns give {name}: '{first}' and '{second}'")
        if found:
            columns[name] = found[0][1:]
    absent = [name for name in known if name not in columns and known[name].is_guessed]
    for heading in (h for h, meaning in zip(headings, meanings, strict=True) if not meaning):
        word = re.split(r"[\W_]", plain(heading).lower())[0]
        if near := difflib.get_close_matches(word, absent, n=1, cutoff=0.75):
            raise InputError(
                f"column '{heading}' is not understood; did you mean {near[0]}, with a known "
                "unit? To have it passed over, give it another name"
            )
    return columns


def _factor(value: float, unit: str) -> float:
    """`value` as a plain factor: from decibels, or from a ratio of units such as mV/(mm/s)."""
    if unit.strip("-1") == "" or identify(unit, "counts"):
        return value
    if unit.lower() == "db":
        if abs(value) > 1000:
            raise InputError(f"{value:g} dB is out of range")
        return float(10 ** (value / 20))
    above, _, below = unit.partition("/")
    kinds = ("voltage", "counts", "length", "velocity", "acceleration")
    output, motion = identify(above, *kinds), identify(below.strip("() "), *kinds)
    if output is None or motion is None:
        raise InputError(f"the unit '{unit}' is not known here; use dB or a ratio like V/(m/s)")
    return value * output[1] / motion[1]
