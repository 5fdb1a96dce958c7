"""The package's own errors, and the checks that raise them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class TooFewRecords(InputError):
    """The sensors cannot be learned from the records so far. More of them may mend that."""


class SolverError(RuntimeError):
    """A computation failed on valid input."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "known: " + (", ".join(choices) or "none")


def choice(name: str, value: Any, known: Iterable[str]) -> None:
    choices = list(known)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}; {suggestion(str(value), choices)}")


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(value)


def whole(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be from {lowest} to {highest}, not {value}")
    return int(value)


def vector(name: str, value: Any, sizes: tuple[int, ...] = (2, 3)) -> tuple[float, ...]:
    """`value` as a tuple of finite floats, whose length is one of `sizes`."""
    wanted = " or ".join(map(str, sizes))
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) != 1:
        raise InputError(f"{name} must be a list of {wanted} numbers, not {value!r}")
    if len(value) not in sizes:
        raise InputError(f"{name} must have {wanted} numbers, not {len(value)}")
    return tuple(finite(name, entry) for entry in value)


def unit_vector(name: str, value: Any, sizes: tuple[int, ...] = (2, 3)) -> tuple[float, ...]:
    entries = vector(name, value, sizes)
    length = math.hypot(*entries)
    if not 0 < length < math.inf:
        raise InputError(f"{name} must be a direction, not {list(entries)}")
    return tuple(entry / length for entry in entries)


def interval(name: str, value: Any) -> tuple[float, float]:
    low, high = vector(name, value, (2,))
    if not low < high:
        raise InputError(f"{name} must be [low, high] with low < high, not [{low:g}, {high:g}]")
    return low, high


def as_points(name: str, value: Any, dim: int) -> NDArray[np.float64]:
    """`value` as a finite array of shape (points, dim)."""
    points = np.atleast_2d(np.asarray(value, dtype=float))
    if points.ndim != 2 or points.shape[1] != dim or not np.isfinite(points).all():
        raise InputError(f"{name} must be finite, with shape (points, {dim}), not {points.shape}")
    return points


def settle(instance: object, **fields: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def describe_failure(error: Exception) -> tuple[str, int]:
    """One message for the user, and the exit status: 2 for bad input and 1 otherwise."""
    if isinstance(error, InputError | SolverError):
        return str(error), 2 if isinstance(error, InputError) else 1
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror, 1
    if isinstance(error, MemoryError):
        return "out of memory: lower the top of the band, or use fewer ranks on a machine", 1
    return f"{type(error).__name__}: {error}", 1
