"""One table of a TOML or JSON file, with its keys checked and its values converted to SI."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mtinv_fx.model.errors import InputError, suggestion

from .text import check_encoding, located
from .units import LARGEST, parse_quantity, plain, unit_size

type Converter = Callable[[Any], Any]


def keyword(text: str) -> str:
    """`text` as the package spells its keys and choices."""
    return re.sub("[ -]", "_", plain(text).lower())


def convert(section: Any, keys: Mapping[str, Converter]) -> dict[str, Any]:
    """The entries of `section`, each through the converter that `keys` has for it."""
    values: dict[str, Any] = {}
    for written, value in table(section).items():
        key = keyword(written)
        if key not in keys:
            raise InputError(f"unknown key '{written}'; {suggestion(key, keys)}")
        if key in values:
            raise InputError(f"{key} is given twice")
        with located(key):
            values[key] = keys[key](value)
    return values


def require(values: Mapping[str, Any], *keys: str) -> None:
    if missing := [key for key in keys if key not in values]:
        raise InputError(f"missing: {', '.join(missing)}")


def resolve(folder: Path, name: str) -> Path:
    """The file that `name` means in `folder`, also where it was written on Windows."""
    if re.search("[\0-\x1f]", name):
        raise InputError(f"{name!r} holds a control character; write paths with / in place of \\")
    name = name.replace("\\", "/")
    return Path.home() / name[2:] if name.startswith("~/") else folder / name


def table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"must be a table of keys and values, not {value!r}")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"must be text in quotes, not {value!r}")
    return value.strip()


def texts(value: Any) -> tuple[str, ...]:
    """One text, or a list of them."""
    return tuple(map(text, value if isinstance(value, list) else [value]))


def word(value: Any) -> str:
    return keyword(text(value))


def one_of(*known: str) -> Converter:
    def converter(value: Any) -> str:
        if word(value) not in known:
            raise InputError(f"{value!r} is not known; {suggestion(word(value), known)}")
        return word(value)

    return converter


def flag(value: Any) -> bool:
    if isinstance(value, str) and keyword(value) in ("true", "false"):
        return keyword(value) == "true"
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, not {value!r}")
    return value


def count(value: Any) -> Any:
    """3, 3.0 and "3" are all 3. The model checks what is left."""
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"\s*\d{1,18}\s*", value) else keyword(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def quantity(kind: str) -> Converter:
    """For a number in SI, or a text with a unit of `kind`."""

    def converter(value: Any) -> float:
        number = parse_quantity(value, kind) if isinstance(value, str) else value
        if isinstance(number, bool) or not isinstance(number, int | float):
            raise InputError(f"must be a number, not {value!r}")
        if not abs(number) < LARGEST:
            raise InputError(f"{value} is out of range")
        return float(number)

    return converter


def unit(kind: str) -> Converter:
    return lambda value: unit_size(text(value), kind)


def listed(entry: Converter) -> Converter:
    def converter(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list):
            raise InputError(f"must be a list in square brackets, not {value!r}")
        return tuple(map(entry, value))

    return converter


def _decimal_mark(value: Any) -> str:
    if value not in (".", ","):
        raise InputError(f'must be "." or ",", not {value!r}')
    return str(value)


number, length = quantity("number"), quantity("length")
TEXT_KEYS: dict[str, Converter] = {
    "encoding": lambda value: check_encoding(text(value)),
    "decimal": _decimal_mark,
}
