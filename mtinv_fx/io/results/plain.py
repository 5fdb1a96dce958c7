"""Dataclasses to plain data and strict JSON, and back with their types checked."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from types import NoneType, UnionType
from typing import Any, TypeAliasType, cast, get_args, get_origin, get_type_hints

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats, Indices

type Place = tuple[str | int, ...]

_ARRAYS = ((Floats, np.float64), (Complexes, np.complex128), (Indices, np.int64))
_NON_FINITE = "non_finite"


def to_plain(
    value: Any,
    *,
    omit: Collection[str] = (),
    keep_arrays: bool = False,
    other: Callable[[Any], Any] = str,
) -> Any:
    """`value` as dicts, lists and scalars, less the fields in `omit`. `other` converts the rest."""
    if isinstance(value, np.ndarray) and keep_arrays:
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name not in omit]
        value = {name: getattr(value, name) for name in names}
    inner = partial(to_plain, keep_arrays=keep_arrays, other=other)
    if isinstance(value, Mapping):
        return {str(key): inner(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [inner(each) for each in value]
    return other(value)


def from_plain[T](kind: type[T], data: Any, **ready: Any) -> T:
    """The dataclass `kind` from `data`, with the fields in `ready` taken as they are.

    Unknown keys are passed over. What does not fit raises a TypeError or a ValueError.
    """
    _expect(dict, data)
    for name, hint in _hints(cast(Any, kind)):
        if name in data and name not in ready:
            try:
                ready[name] = _convert(hint, data[name])
            except (TypeError, ValueError) as error:
                raise ValueError(f"{name}: {error}") from error
    return kind(**ready)


@cache
def _hints(kind: Any) -> tuple[tuple[str, Any], ...]:
    hints = get_type_hints(kind)
    return tuple((field.name, hints[field.name]) for field in dataclasses.fields(kind))


def _convert(hint: Any, value: Any) -> Any:
    if hint is float:
        return float(_expect(float | int, value))
    if hint in (str, int, bool):
        return _expect(hint, value)
    for alias, dtype in _ARRAYS:
        if hint is alias:
            return np.asarray(value).astype(dtype, casting="same_kind")
    if isinstance(hint, TypeAliasType):
        return _convert(hint.__value__, value)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return from_plain(hint, value)
    origin, parts = get_origin(hint), get_args(hint)
    if NoneType in parts:
        return None if value is None else _convert(parts[0], value)
    if origin is tuple:
        _expect(list, value)
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        return tuple(_convert(part, each) for part, each in zip(parts, value, strict=True))
    if origin is Mapping:
        return {key: _convert(parts[1], each) for key, each in _expect(dict, value).items()}
    return value


def _expect(kind: type | UnionType, value: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{value!r:.40} is of the wrong type")
    return value


def detach(data: Any, wanted: Callable[[Any], bool], place: Place = ()) -> dict[Place, Any]:
    """Take the `wanted` leaves out of plain `data`, and leave None in their places."""
    taken: dict[Place, Any] = {}
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(value, dict | list):
            taken |= detach(value, wanted, (*place, key))
        elif wanted(value):
            taken[*place, key], data[key] = value, None
    return taken


def attach(data: Any, place: Place, value: Any) -> None:
    """Put back what `detach` took. Positions in lists may be given as text."""
    key = int(place[0]) if isinstance(data, list) else place[0]
    if len(place) == 1:
        data[key] = value
    else:
        attach(data[key], place[1:], value)


def hide_non_finite(data: dict[str, Any]) -> dict[str, Any]:
    """Replace NaN and infinities, which JSON lacks, by null, and list them under one more key."""
    taken = detach(data, lambda value: isinstance(value, float) and not math.isfinite(value))
    if taken:
        data[_NON_FINITE] = [[*place, repr(value)] for place, value in taken.items()]
    return data


def restore_non_finite(data: Any) -> dict[str, Any]:
    for *place, value in _expect(dict, data).pop(_NON_FINITE, ()):
        attach(data, tuple(place), float(value))
    return data


def to_json(data: Any, indent: str = "") -> str:
    """Strict JSON in ASCII, with a line for each key and each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(data, dict) and data:
        ends, lines = "{}", [f"{json.dumps(key)}: {to_json(data[key], inner)}" for key in data]
    elif isinstance(data, list) and data and isinstance(data[0], dict):
        ends, lines = "[]", [to_json(each, inner) for each in data]
    else:
        return json.dumps(data, allow_nan=False)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{ends[1]}"
