"""Sources that are known: events to simulate, and places to calibrate with."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io import sections as keys
from mtinv_fx.io.text import located, parse_toml, read_text
from mtinv_fx.model.errors import InputError, positive, vector
from mtinv_fx.model.sources import Source
from mtinv_fx.model.tensors import component_names, to_matrix

from .columns import MAX_TABLE_BYTES, POSITION_COLUMNS, Column, read_rows

_EVENT_KEYS: dict[str, keys.Converter] = {
    "position": keys.listed(keys.length),
    "origin_time": keys.quantity("time"),
    "pulse_width": keys.quantity("time"),
    "moment_tensor": keys.table,
    "impulse": keys.listed(keys.quantity("impulse")),
}
_DESCRIPTIVE = ("kind", "scalar_moment")
_PLACE_COLUMNS = {
    "record": Column(aliases=("name", "event", "file", "id")),
    **POSITION_COLUMNS,
    "impulse": Column("impulse"),
}


def read_sources(path: str | os.PathLike[str]) -> list[Source]:
    """The `events` of a JSON or TOML file, or those of a result that has one record."""
    path = Path(path)
    with located(path):
        text = read_text(path, limit=MAX_TABLE_BYTES)[0]
        document = keys.table(parse_toml(text) if path.suffix.lower() == ".toml" else _json(text))
        if is_result := "records" in document:
            records = keys.listed(keys.table)(document["records"])
            if len(records) != 1:
                raise InputError(f"the result must have one record, not {len(records)}")
            document = records[0]
        keys.require(document, "events")
        with located("events"):
            events = keys.listed(keys.table)(document["events"])
        sources = []
        for number, event in enumerate(events, start=1):
            wanted = {
                key: value
                for key, value in event.items()
                if value is not None
                and (key in _EVENT_KEYS if is_result else key not in _DESCRIPTIVE)
            }
            with located(f"event {number}"):
                sources.append(_source(keys.convert(wanted, _EVENT_KEYS)))
        return sources


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from error


def _source(values: dict[str, Any]) -> Source:
    keys.require(values, "position", "origin_time", "pulse_width")
    if "moment_tensor" in values:
        names = component_names(len(vector("position", values["position"])))
        with located("moment_tensor"):
            given = keys.convert(values["moment_tensor"], dict.fromkeys(names, keys.number))
        values["moment_tensor"] = to_matrix(np.array([given.get(name, 0.0) for name in names]))
    return Source(**values)


@dataclass(frozen=True)
class Place:
    """Where the source of a record was, in metres, and how strong if the table says so.

    impulse: its size in N·s.
    """

    position: tuple[float, ...]
    impulse: float | None = None


def read_places(path: str | os.PathLike[str]) -> dict[str, Place]:
    """By record name, from a table with the columns record, x_mm, y_mm and so on."""
    places: dict[str, Place] = {}
    with located(path):
        needed = (("record", "x", "y"), ("record", "r", "theta"))
        for row in read_rows(Path(path), _PLACE_COLUMNS, needed):
            name, position = row.text("record"), row.position()
            sizes = {key: row.number(key) for key in ("impulse",) if row.has(key)}
            with located(f"line {row.line}"):
                if not name or name in places:
                    raise InputError(f"each row needs a record of its own, not {name!r}")
                places[name] = Place(position, **{k: positive(k, v) for k, v in sizes.items()})
    return places
