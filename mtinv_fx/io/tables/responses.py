"""Frequency responses of sensors: tables, and poles and zeros."""

from __future__ import annotations

import cmath
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io import sections as keys
from mtinv_fx.io.text import located, parse_toml, read_text
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CASE_BYTES
from mtinv_fx.model.sensors import PolesZeros, ResponseTable

from .columns import Column, Row, read_rows

type Response = ResponseTable | PolesZeros

_COLUMNS = {
    "frequency": Column("frequency", ("freq", "f")),
    "amplitude": Column(aliases=("magnitude", "gain", "sensitivity", "amp")),
    "phase": Column("angle"),
    "real": Column(aliases=("re",)),
    "imag": Column(aliases=("im", "imaginary")),
}
_NEEDED = (("frequency", "amplitude"), ("frequency", "real", "imag"))


def read_response(
    path: Path, *, encoding: str | None = None, decimal: str | None = None
) -> Response:
    """Poles and zeros from a .toml file, or else a table of values by frequency."""
    with located(path):
        if path.suffix.lower() == ".toml":
            return parse_poles_zeros(parse_toml(read_text(path, limit=MAX_CASE_BYTES)[0]))
        rows = read_rows(path, _COLUMNS, _NEEDED, encoding=encoding, decimal=decimal)
        values = [(row.number("frequency"), _value(row)) for row in rows]
        values.sort(key=lambda entry: entry[0])
        return ResponseTable(np.array([f for f, _ in values]), np.array([v for _, v in values]))


def _value(row: Row) -> complex:
    if "real" in row.columns and "imag" in row.columns:
        return complex(row.number("real"), row.number("imag"))
    amplitude = row.number("amplitude")
    if amplitude < 0:
        with row.cell("amplitude"):
            raise InputError("an amplitude cannot be negative; for decibels write amplitude_dB")
    return cmath.rect(amplitude, row.number("phase") if "phase" in row.columns else 0.0)


def parse_poles_zeros(section: Any) -> PolesZeros:
    """From a TOML table. Each root, in rad/s, is a number, [real, imaginary] or "-1e5+2e6j"."""
    roots = keys.listed(_root)
    known = {"poles": roots, "zeros": roots, "scale": keys.number}
    return PolesZeros(**keys.convert(section, known))


def _root(value: Any) -> complex:
    if isinstance(value, list) and len(value) == 2:
        return complex(*map(keys.number, value))
    if not isinstance(value, str):
        return complex(keys.number(value))
    try:
        return complex(value.replace(" ", "").replace("i", "j"))
    except ValueError as error:
        raise InputError(f"{value!r} is not a complex number") from error


def write_response(folder: Path, stem: str, response: Response) -> Path:
    """Save `response` in `folder` as `read_response` reads it, and return the file."""
    if isinstance(response, PolesZeros):
        path = folder / f"{stem}.toml"
        lines = [
            f"poles = {[[pole.real, pole.imag] for pole in response.poles]}",
            f"zeros = {[[zero.real, zero.imag] for zero in response.zeros]}",
            f"scale = {float(response.scale)}",
        ]
    else:
        path = folder / f"{stem}.csv"
        rows = zip(response.frequencies.tolist(), response.values.tolist(), strict=True)
        lines = ["frequency_Hz,real,imag", *(f"{f},{v.real},{v.imag}" for f, v in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
