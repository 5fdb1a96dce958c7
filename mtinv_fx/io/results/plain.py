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
_SCALARS = frozenset({float, str, int, bool, NoneType})
_NON_FINITE = "non_finite"


def to_plain(
    value: Any,
    *,
    omit: Collection[str] = (),
    keep_arrays: bool = False,
    other: Callable[[Any], Any] = str,
) -> Any:
    """`value` as dicts, lists and scalars, less the fields in `omit`. `other` converts the rest."""

    def convert(value: Any, omit: Collection[str] = ()) -> Any:
        if type(value) in _SCALARS:
            return value
        if isinstance(value, np.ndarray):
            return value if keep_arrays else value.tolist()
        if isinstance(value, list | tuple):
            return [convert(each) for each in value]
        if isinstance(value, np.generic):
            return value.tolist()
        if (names := _field_names(cast(Any, type(value)))) is not None:
            return {name: convert(getattr(value, name)) for name in names if name not in omit}
        if isinstance(value, Mapping):
            return {str(key): convert(each) for key, each in value.items()}
        return value if isinstance(value, str | int | float) else other(value)

    return convert(value, omit)


@cache
def _field_names(kind: Any) -> tuple[str, ...] | None:
    if not dataclasses.is_dataclass(kind):
        return None
    return tuple(field.name for field in dataclasses.fields(kind))


def from_plain[T](kind: type[T], data: Any, **ready: Any) -> T:
    """The dataclass `kind` from `data`, with the fields in `ready` taken as they are.

    Unknown keys are passed over. What does not fit raises a TypeError or a ValueError.
    """
    _expect(dict, data)
    for name, convert in _converters(cast(Any, kind)):
        if name in data and name not in ready:
            try:
                ready[name] = convert(data[name])
            except (TypeError, ValueError) as error:
                raise ValueError(f"{name}: {error}") from error
    return kind(**ready)


@cache
def _converters(kind: Any) -> tuple[tuple[str, Callable[[Any], Any]], ...]:
    hints = get_type_hints(kind)
    return tuple((field.name, _converter(hints[field.name])) for field in dataclasses.fields(kind))


def _converter(hint: Any) -> Callable[[Any], Any]:
    """Made once for each field, since a catalogue has millions of values."""
    if hint is float:
        return lambda value: value if type(value) is float else float(_expect(float | int, value))
    if hint in (str, int, bool):
        return partial(_expect, hint)
    if dtype := next((dtype for alias, dtype in _ARRAYS if hint is alias), None):
        return lambda value: np.asarray(value).astype(dtype, casting="same_kind")
    if isinstance(hint, TypeAliasType):
        return _converter(hint.__value__)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return partial(from_plain, hint)
    origin, parts = get_origin(hint), get_args(hint)
    if NoneType in parts:
        inner = _converter(parts[0])
        return lambda value: None if value is None else inner(value)
    if origin is tuple and parts[-1] is ...:
        inner = _converter(parts[0])
        return lambda value: tuple(map(inner, _expect(list, value)))
    if origin is tuple:
        inners = [_converter(part) for part in parts]
        return lambda value: tuple(f(x) for f, x in zip(inners, _expect(list, value), strict=True))
    if origin is Mapping:
        inner = _converter(parts[1])
        return lambda value: {key: inner(each) for key, each in _expect(dict, value).items()}
    return lambda value: value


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
