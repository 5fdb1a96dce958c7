"""Sensor tables."""

from __future__ import annotations

import csv
import functools
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from mtinv_fx.io.sections import resolve
from mtinv_fx.io.text import located
from mtinv_fx.io.units import plain
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CHANNELS
from mtinv_fx.model.sensors import Sensor, check_sensors

from .cells import protect
from .columns import POSITION_COLUMNS, Column, Row, read_rows
from .responses import Response, read_response, write_response

_NAMES = ("sensor", "sensorname", "sensorid", "id", "label", "station", "channel", "ch")
_INSITE_NAMES = ("instrumentlabel", "instrumentnumber")
_COLUMNS = {
    "name": Column(aliases=(*_NAMES, *_INSITE_NAMES)),
    **POSITION_COLUMNS,
    **{
        f"n{axis}": Column(aliases=(f"dir{axis}", f"direction{axis}", f"normal{axis}"))
        for axis in "xyz"
    },
    "gain": Column(),
    "polarity": Column(),
    "delay": Column("time"),
    "response": Column(),
    "embedded": Column(),
    "diameter": Column("length"),
    "relative": Column(is_guessed=False),
    "dead": Column(is_guessed=False),
    # These count only in InSite's tables, which the first marks.
    "instrument": Column(aliases=_INSITE_NAMES, is_guessed=False),
    "on": Column(is_guessed=False),
    "sensitivity": Column(is_guessed=False),
}
_FLAG_COLUMNS = ("embedded", "relative", "dead")
_POLARITIES = {"+": 1, "positive": 1, "normal": 1, "-": -1, "negative": -1, "reversed": -1}
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "-", ""), False
)


def read_sensors(
    path: str | os.PathLike[str],
    *,
    length_unit: float | None = None,
    response: Response | None = None,
    load_response: Callable[[str], Response] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[Sensor, ...]:
    """The sensors of a table, in its order.

    length_unit: in metres, for coordinates whose heading has no unit.
    response: for the sensors that name none.
    load_response: reads a response file from its name in the table.
    """
    path = Path(path)
    load = functools.cache(
        load_response or (lambda name: read_response(resolve(Path(path).parent, name)))
    )
    sensors: list[Sensor] = []
    with located(path):
        needed = (("name", "x", "y"), ("name", "r", "theta"))
        for row in read_rows(path, _COLUMNS, needed, encoding=encoding, decimal=decimal):
            if len(sensors) == MAX_CHANNELS:
                raise InputError(f"there are more sensors than the limit of {MAX_CHANNELS}")
            own = response
            if row.has("response"):
                with row.cell("response"):
                    own = load(row.text("response"))
            sensor = _sensor(row, length_unit, own)
            sensors.append(_as_in_insite(sensor, row) if _is_insite(row) else sensor)
        if not sensors:
            raise InputError("there are no sensors")
        check_sensors(sensors, len(sensors[0].position))
    return tuple(sensors)


def _sensor(row: Row, length_unit: float | None, response: Response | None) -> Sensor:
    position = row.position(length_unit)
    axes = ("nx", "ny", "nz")[: len(position)]
    direction = tuple(map(row.number, axes)) if any(map(row.has, ("nx", "ny", "nz"))) else None
    if _is_insite(row) and not any(direction or ()):
        direction = None
    if len(position) == 2 and row.has("nz") and row.number("nz"):
        raise InputError(f"line {row.line}: nz must be 0 in a table without z")
    gain = row.number("gain") if row.has("gain") else 1.0
    delay = row.number("delay") if row.has("delay") else 0.0
    diameter = row.number("diameter", length_unit) if row.has("diameter") else None
    polarity: float | None = _POLARITIES.get(plain(row.text("polarity")).lower())
    if polarity is None:
        polarity = row.number("polarity") if row.has("polarity") else 1
    with located(f"line {row.line}"):
        embedded, relative, dead = (_flag(row, name) for name in _FLAG_COLUMNS)
        if polarity not in (1, -1):
            raise InputError(f"polarity must be 1 or -1, not {polarity:g}")
        return Sensor(
            row.text("name"),
            position,
            direction,
            gain=gain,
            polarity=int(polarity),
            delay=delay,
            response=response,
            embedded=embedded,
            diameter=diameter,
            relative=relative,
            dead=dead,
        )


def _is_insite(row: Row) -> bool:
    return {"instrument", "on"} <= set(row.columns)


def _as_in_insite(sensor: Sensor, row: Row) -> Sensor:
    """Its gain and sensitivity state no unit, so they only compare the sensors."""
    gain = sensor.gain * (row.number("sensitivity") if row.has("sensitivity") else 1.0)
    with located(f"line {row.line}"):
        is_off = row.has("on") and not _flag(row, "on")
        return replace(sensor, gain=gain, relative=sensor.relative or gain != 1, dead=is_off)


def _flag(row: Row, name: str) -> bool:
    if (flag := _FLAGS.get(re.sub(r"(?<=\d)[.,]0+$", "", row.text(name).lower()))) is None:
        raise InputError(f"{name} must be true or false, not {row.text(name)!r}")
    return flag


def write_sensors(
    path: str | os.PathLike[str], sensors: Sequence[Sensor], *, folder: str | None = None
) -> None:
    """A table that reads back as `sensors`. Each distinct response gets a file beside it.

    folder: one beside the table, in which those files go instead, named after their sensors.
    """
    path = Path(path)
    axes = "xyz"[: len(sensors[0].position)]
    files: dict[Response | None, str] = {None: ""}
    home = path.parent / (folder or "")
    for sensor in sensors:
        if sensor.response is not None and sensor.response not in files:
            stem = f"{path.stem}_response_{len(files)}"
            if folder:
                home.mkdir(exist_ok=True)
                stem = _safe_stem(sensor.name, [Path(name).stem for name in files.values()])
            file = write_response(home, stem, sensor.response)
            files[sensor.response] = file.relative_to(path.parent).as_posix()
    columns: dict[str, list[object]] = {"name": [protect(sensor.name) for sensor in sensors]}
    for index, axis in enumerate(axes):
        columns[f"{axis}_m"] = [sensor.position[index] for sensor in sensors]
    for index, axis in enumerate(axes):
        columns[f"n{axis}"] = [s.direction[index] if s.direction else "" for s in sensors]
    columns |= {
        "gain": [sensor.gain for sensor in sensors],
        "polarity": [sensor.polarity for sensor in sensors],
        "delay_s": [sensor.delay for sensor in sensors],
        "response": [protect(files[sensor.response]) for sensor in sensors],
        **{name: ["true" * getattr(sensor, name) for sensor in sensors] for name in _FLAG_COLUMNS},
        "diameter_m": [sensor.diameter or "" for sensor in sensors],
    }
    used = {name: cells for name, cells in columns.items() if any(c != "" for c in cells)}
    with path.open("w", encoding="utf-8", newline="") as table:
        csv.writer(table, lineterminator="\n").writerows([used, *zip(*used.values(), strict=True)])


def _safe_stem(name: str, taken: Sequence[str]) -> str:
    """Like `name`, but fit for any disk, and none of `taken` even where case is ignored."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name)[:40].strip("_") or "sensor"
    if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem.lower()):  # devices on Windows
        stem += "_"
    used = {each.lower() for each in taken}
    options = (stem, *(f"{stem}-{number}" for number in range(2, len(taken) + 2)))
    return next(option for option in options if option.lower() not in used)
