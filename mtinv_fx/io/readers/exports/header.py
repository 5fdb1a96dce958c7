"""The settings above a table of samples: its clock, units, channels and trigger time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from mtinv_fx.io.tables.cells import split_line
from mtinv_fx.io.text import located
from mtinv_fx.io.units import LARGEST, identify, parse_quantity, plain, split_heading, unit_in
from mtinv_fx.model.errors import InputError

from .dialects import PLAIN, Dialect

_LONGEST_LINE = 100_000
_LONGEST_KEY = 60
_MEASURES = {"interval": "time", "start": "time", "rate": "frequency"}
_ASSIGNED = re.compile(r"([^:=]{1,60}?)\s*[:=]\s*(.*)")
_LABELLED = re.compile(r"\b((?:CH?|F|MATH)\d{1,2}) ?: ?([^\s,;]+)", re.IGNORECASE)
_CLOCK_FACE = re.compile(r"(?:(\d{1,5})[ :]+)?(\d{1,4}):(\d\d):(\d\d(?:[.,]\d{1,30})?)")
_DATED = re.compile(r"\d:\d\d|\d[-/.](\d+|[A-Za-z]{3})[-/.]\d")
DECIMAL_COMMA = re.compile(
    r"(?im)(?<!\d:\d\d)[:=] *[-+]?\d{1,9},\d{1,30}(e[-+]?\d+)? ?[^\W\d]{0,9}(;|$)"
    r"|^[^,]*\d:\d\d:\d\d,\d+$"
)


class Place(NamedTuple):
    """A channel: the `number`-th of `total`, from 0, in `column` of the table."""

    number: int = 0
    total: int = 1
    column: int = 1
    name: str = ""


class Setting(NamedTuple):
    """`values` by the cell that they stand in, and the `unit` that the key states for them."""

    key: str
    unit: str
    values: dict[int, str]


class Header:
    """The settings in `lines`, by role. Those of an `earlier` header hold unless stated again.

    A setting has one value for all channels, or one for each: in their order, above their
    columns, or after their names as in CH1:V CH2:V.
    """

    def __init__(
        self, lines: Iterable[str], dialect: Dialect, earlier: Header | None = None
    ) -> None:
        self.dialect = dialect
        self.settings: dict[str, Setting] = dict(earlier.settings) if earlier else {}
        self.offsets: list[Setting] = []
        self.named: list[str] = []  # the channels that any setting names
        self.other_units: list[str] = []  # under keys that are not known
        stated: dict[str, Setting] = {}
        for line in lines:
            found = list(settings_in(line, dialect))
            for role, setting in found:
                if role == "offset":
                    self.offsets.append(setting)
                elif setting.values and not _says_less(role, setting, stated.get(role)):
                    self.settings[role] = stated[role] = setting
            if dialect is not PLAIN:
                self.named = self.named or [name for name, _ in _LABELLED.findall(line)]
            if not found and (other := re.search(r"(?i)\bunits?\b[^:=,;\t]{0,40}\W+(\S+)", line)):
                self.other_units.append(other[1].strip('",;()[]'))

    def text(self, role: str, place: Place | None = None) -> str:
        """The value for the channel at `place`, or else the first; "" if there is none."""
        if role not in self.settings:
            return ""
        key, _, by_cell = self.settings[role]
        values = list(by_cell.values())
        place = place or Place(total=len(values))
        if labelled := _LABELLED.findall(" ".join(values)):
            by_name = {name.lower(): value for name, value in labelled}
            if place.name.lower() in by_name:
                return str(by_name[place.name.lower()])
            values = [value for _, value in labelled]
        if len(values) == place.total:
            return values[place.number]
        if role in ("channel", "label") or self.dialect.packets:
            return by_cell.get(place.column, "" if role != "length" else values[0])
        if len(set(values)) == 1:
            return values[0]
        if len(values) == place.total + 1:  # the first is that of the times
            return values[place.number + 1]
        raise InputError(f"the header's {key} has {len(values)} values for {place.total} channels")

    def number(self, role: str, kind: str, place: Place | None = None) -> float | None:
        """In SI. `kind` is what it measures, as in `UNITS`."""
        text = self.text(role, place)
        if not text or (role == "start" and _DATED.search(text)):
            return None
        return self._quantity(self.settings[role], text, kind)

    def _quantity(self, setting: Setting, text: str, kind: str) -> float:
        if kind == "time" and (seconds := _seconds(text)) is not None:
            return float(seconds)
        unit = setting.unit or (self.time_unit() if kind == "time" else "")
        text = re.sub(r"(?<=\d) (?=[eE][-+]?\d)", "", text)  # InSite writes 1.00000 e-06
        with located(f"the header's {setting.key}"):
            value = parse_quantity(f"{text} {unit}" if text[-1].isdigit() else text, kind)
            if not abs(value) < LARGEST:
                raise InputError(f"{text} is out of range")
        return value

    def time_unit(self) -> str:
        return unit_in(self.text("time_unit"), "time")

    def interval(self, place: Place) -> float | None:
        """Between a channel's samples, in seconds."""
        interval = self.number("interval", "time", place)
        if interval is not None and (scale := self.number("time_scale", "number")) is not None:
            interval = float(f"{interval * scale:.14g}")
        rate = self.number("rate", "frequency", place) if interval is None else None
        if (stated := rate if interval is None else interval) is not None and stated < 1 / LARGEST:
            raise InputError("the header's sampling interval or rate must be positive")
        return interval if rate is None else 1 / rate

    def start(self, place: Place) -> float | None:
        """The time of a channel's first sample, in seconds."""
        if (start := self.number("start", "time", place)) is not None:
            return start
        zero, interval = self.number("zero", "number", place), self.interval(place)
        return None if zero is None or interval is None else -zero * interval

    def count(self, role: str) -> int:
        return max(int(self.number(role, "number") or 0), 0)

    def began(self, place: Place | None = None) -> Fraction:
        """The date and time of day in seconds since 1970, or as much of that as is stated."""
        seconds = _seconds(self.text("hour", place)) or Fraction(0)
        return (self._midnight(self.text("date", place)) or 0) + seconds

    def date(self) -> Fraction:
        """That of the first segment, in seconds since 1970; 0 unless day and time are stated."""
        day, hour = self.text("date"), self.text("hour")
        if self.offsets:  # LeCroy's list of segments
            day, _, hour = next(iter(self.offsets[0].values.values()), "").rpartition(" ")
        midnight, seconds = self._midnight(day), _seconds(hour)
        return Fraction(0) if midnight is None or seconds is None else midnight + seconds

    def _midnight(self, day: str) -> int | None:
        for layout in ("%Y %m %d", "%d %b %Y", *["%d %m %Y"] * self.dialect.day_first):
            with suppress(ValueError):
                date = datetime.datetime.strptime(re.sub("[-/.]", " ", day), layout)
                return int(date.replace(tzinfo=datetime.UTC).timestamp())
        return None

    def offset(self, segment: int) -> float:
        """The time of a segment's trigger after the first's, in seconds; 0 if none is stated."""
        if segment >= len(self.offsets) or not (setting := self.offsets[segment]).values:
            return 0.0
        return self._quantity(setting, setting.values[max(setting.values)], "time")

    def is_spectrum(self) -> bool:
        return re.search("(?i)freq|spectr|fft", self.text("axis")) is not None


def _seconds(text: str) -> Fraction | None:
    """Of a time such as 09:51:40.727, which may follow a number of days."""
    if (face := _CLOCK_FACE.fullmatch(text)) is None:
        return None
    days, hours, minutes = (int(part or 0) for part in face.groups()[:3])
    return ((days * 24 + hours) * 60 + minutes) * 60 + Fraction(face[4].replace(",", "."))


def settings_in(line: str, dialect: Dialect) -> Iterator[tuple[str, Setting]]:
    """The role of each setting in one line, and the setting."""
    if len(line) > _LONGEST_LINE:
        return
    found: dict[str, Setting] = {}
    current: Setting | None = None
    for index, cell in enumerate(_cells(re.sub(r"^\s*(#+|%|//) *(?=\D)", "", line), dialect)):
        assigned = _ASSIGNED.fullmatch(cell)
        key, value = assigned.groups() if assigned else (cell, "")
        role, unit = _role(key, dialect) if assigned or found or not index else (None, "")
        if role is not None:
            current = found.setdefault(role, Setting(key, unit, {}))
            if current.unit != unit:  # the same again, in another unit
                current = None
        elif (
            assigned and key[0].isalpha() and not _LABELLED.match(cell) and not _DATED.search(cell)
        ):
            current = None
        else:
            value = cell
        if current is not None and value:
            current.values[index] = value
    for role, setting in found.items():
        yield role, _once(setting, _MEASURES[role]) if role in _MEASURES else setting


def _once(setting: Setting, kind: str) -> Setting:
    """With units in cells of their own joined to their numbers, and without the same value again
    in another unit: 0.2,us,200,ns and 0.2 us (200 ns) are both 0.2 us."""
    values: dict[int, str] = {}
    for index, text in setting.values.items():
        if values.get(index - 1, " ")[-1].isdigit() and identify(text.strip("()[]"), kind):
            values[index - 1] += f" {text.strip('()[]')}"
        else:
            values[index] = re.sub(r"(?<=\S) ?([(\[=] ?|/ )[-+]?\d.*", "", text)
    with suppress(InputError):
        texts = [f"{v} {setting.unit}" if v[-1].isdigit() else v for v in values.values()]
        if len(set(texts)) > 1 == len({parse_quantity(text, kind) for text in texts}):
            values = dict.fromkeys(values, next(iter(values.values())))
    return setting._replace(values=values)


def _says_less(role: str, setting: Setting, before: Setting | None) -> bool:
    """Whether it repeats a quantity without a unit, that was stated `before` with one."""

    def has_unit(each: Setting) -> bool:
        return bool(each.unit) or not all(value[-1].isdigit() for value in each.values.values())

    return role in _MEASURES and before is not None and has_unit(before) and not has_unit(setting)


def _role(key: str, dialect: Dialect) -> tuple[str | None, str]:
    """The role of `key`, and the unit that ends it."""
    if not key or len(key) > _LONGEST_KEY:
        return None, ""
    if role := dialect.role(key):
        return role, ""
    label, unit = split_heading(key, "time", "frequency")
    role = dialect.role(label) if unit else None
    return role, unit if identify(unit, "time", "frequency") else ""


def _cells(line: str, dialect: Dialect) -> list[str]:
    separators = "\t;" if DECIMAL_COMMA.search(line) else "\t;,"
    for separator in separators:
        if separator in line:
            return split_line(line, separator)
    words = plain(line).replace('"', "").split(" ")
    if not _ASSIGNED.fullmatch(" ".join(words[:6])) or words[0].startswith("#"):
        for count in range(min(len(words) - 1, 4), 0, -1):
            if _role(key := " ".join(words[:count]), dialect)[0]:
                rest = words[count:]
                is_quantity = len(rest) == 2 and identify(rest[1], "time", "frequency")
                return [key, *([" ".join(rest)] if is_quantity else rest)]
    return [" ".join(words)]
