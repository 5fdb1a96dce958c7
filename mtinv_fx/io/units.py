"""Units as people write them, in values ("50 mm") and in headings (`x_mm`, `Time [µs]`)."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from decimal import Decimal
from typing import Any

from mtinv_fx.model.errors import InputError

LARGEST = 1e60  # of any number in a file. Past it, squares and products overflow.

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12, "in": 0.0254}
_BYTES = {"B": 1.0} | {
    f"{prefix}{infix}B": float(base**power)
    for power, prefix in enumerate("kMGT", start=1)
    for infix, base in (("", 1000), ("i", 1024))
}
UNITS: dict[str, dict[str, float]] = {
    "length": _LENGTHS,
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
    | {"S/s": 1.0, "kS/s": 1e3, "MS/s": 1e6, "GS/s": 1e9},
    "velocity": {f"{unit}/s": size for unit, size in _LENGTHS.items()}
    | {"km/s": 1e3, "mm/us": 1e3, "m/ms": 1e3},
    "acceleration": {f"{unit}/s2": size for unit, size in _LENGTHS.items()} | {"g": 9.80665},
    "density": {"kg/m3": 1.0, "g/cm3": 1e3, "g/cc": 1e3, "kg/dm3": 1e3, "t/m3": 1e3},
    "modulus": {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "N/m2": 1.0, "N/mm2": 1e6},
    "angle": {"rad": 1.0, "deg": math.pi / 180},
    "voltage": {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9},
    "counts": {"counts": 1.0},
    "impulse": {"Ns": 1.0, "mNs": 1e-3, "uNs": 1e-6},
    "level": {"dB": 1.0},
    "memory": _BYTES,
    "number": {"%": 1e-2},
}
_FOLDED = {kind: {u.lower(): size for u, size in units.items()} for kind, units in UNITS.items()}
_SPELLINGS = [
    (re.compile(pattern), symbol)
    for pattern, symbol in {
        r"[\s^·*.]": "",
        "μ|micro(?!n)": "u",
        "^microns?$": "um",
        "milli": "m",
        "centi": "c",
        "nano": "n",
        "kilo": "k",
        "met(er|re)s?": "m",
        "sec(ond)?s?": "s",
        "volts?": "v",
        "hertz": "hz",
        "^inch(es)?$": "in",
        "^(°|o|degrees?)$": "deg",
        "^radians?$": "rad",
        "^(count|adc(counts?)?|lsb|au|arb(itrary)?(units?)?)$": "counts",
        "(sa/s|sps)$": "s/s",
        "/s/s$": "/s2",
        r"(?<=m)s-1$": "/s",
        r"(?<=m)s-2$": "/s2",
        r"(?<=g)(c?m)-3$": r"/\g<1>3",
    }.items()
]
# Letter case is ignored, except where it spells another real unit.
_OTHER_UNITS = ("mHz", "mPa")
_VALUE = re.compile(r"([-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][-+]?\d{1,3})?)\s*([^\d\s.,].*)?")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_LONGEST_HEADING = 500
_SEPARATOR = re.compile(r"\s+in\s+|\s*[/,]\s*|[\s_]+")


def plain(text: str) -> str:
    """`text` without typography: one kind of space, minus and µ, and nothing invisible."""
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\u2060\ufeff\xad]", "", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u2010-\u2014\u2212]", "-", text)
    return " ".join(text.split())


@functools.lru_cache(maxsize=4096)
def identify(unit: str, *kinds: str) -> tuple[str, float] | None:
    """The first of `kinds` that `unit` measures, and its size in SI."""
    if unit.strip() in _OTHER_UNITS:
        return None
    symbol = plain(unit).lower().replace("_", "/")
    for pattern, replacement in _SPELLINGS:
        symbol = pattern.sub(replacement, symbol)
    return next(((kind, _FOLDED[kind][symbol]) for kind in kinds if symbol in _FOLDED[kind]), None)


def unit_size(unit: str, kind: str) -> float:
    """The size of `unit` in SI."""
    found = identify(unit, kind)
    if found is None:
        raise InputError(f"'{unit}' is no unit of {kind}; known: {', '.join(UNITS[kind])}")
    return found[1]


def in_si(values: Any, size: float) -> Any:
    """`values` × `size`. Dividing by 1000 makes 17 mm the same number as 0.017 m."""
    inverse = round(1 / size)
    return values / inverse if size < 1 and math.isclose(inverse * size, 1) else values * size


def parse_quantity(text: str, kind: str) -> float:
    """A value such as "50 mm" in SI. Without a unit it is in SI already."""
    match = _VALUE.fullmatch(plain(text))
    if match is None:
        raise InputError(f"{text!r} is not a number, or a number and a unit")
    number, unit = match.groups()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"the comma in {text!r} may mark decimals or thousands; write it without")
    size = unit_size(unit, kind) if unit else 1.0
    return float(Decimal(number.replace(",", ".")) * Decimal(repr(size)))


def unit_in(label: str, *kinds: str) -> str:
    """The unit in an axis label such as Voltage (V), if it is one of `kinds`; or else `label`."""
    if identify(label, *kinds):
        return label
    unit = split_heading(label, *kinds)[1]
    return unit if identify(unit, *kinds) else label


def ends_in_initial(heading: str) -> bool:
    """Whether it ends as Channel B and top_S do: in a capital that is no unit's own symbol."""
    return re.search(r"[\s_][A-UW-Z]$", heading) is not None


def split_heading(heading: str, *kinds: str) -> tuple[str, str]:
    """A heading's label and its unit, or "".

    Whatever is in brackets counts as a unit. Without brackets it must be one of `kinds`.
    """
    heading = plain(heading)
    if len(heading) > _LONGEST_HEADING:
        return heading, ""
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip()
    for gap in _SEPARATOR.finditer(heading):
        if gap.start() and identify(heading[gap.end() :], *kinds):
            return heading[: gap.start()], heading[gap.end() :]
    return heading, ""
