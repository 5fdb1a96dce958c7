"""One scale of size for a catalogue."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import Event, Result

_MOST_UNRESOLVED = 0.1  # of the events, before their sizes within the band are used


def size_of(event: Event) -> float:
    """The scalar moment, or the length of the impulse."""
    if event.impulse is not None:
        return float(np.linalg.norm(event.impulse))
    return event.scalar_moment or 0.0


def _size_std(event: Event) -> float:
    """With the components' errors taken as fully correlated, as a wrong scale makes them."""
    is_force = event.impulse is not None
    value = event.impulse if is_force else event.moment_tensor
    std = event.impulse_std if is_force else event.moment_tensor_std
    if value is None or std is None or not value.any():
        return np.nan
    return size_of(event) * float((abs(value) * std).sum() / (value**2).sum())


def source_unit(result: Result, in_space: str) -> str:
    """A source's unit in 3D, as it applies to this result."""
    if not result.calibrated:
        return "relative"
    return in_space + ("/m" if result.outline.points.shape[1] == 2 else "")


class Magnitudes:
    """The scale that suits the reliable events of a whole result, so that its parts compare.

    A magnitude is ⅔ log₁₀ of the moment, so b is 1.5 times the exponent of the moments' power law.
    Only static moments in N·m give the moment magnitude; other scales have an arbitrary zero.
    """

    def __init__(self, result: Result) -> None:
        events = [event for event in result.events if event.reliable]
        unresolved = sum(not event.static_is_resolved for event in events)
        self._in_band = unresolved > _MOST_UNRESOLVED * len(events) and all(
            event.band_moment is not None for event in events
        )
        is_force = any(event.impulse is not None for event in result.events)
        self.unit = source_unit(result, "N·s" if is_force else "N·m")
        static, in_band = ("impulse", "impulse") if is_force else ("scalar moment", "moment")
        self.quantity = f"{in_band} within the band" if self._in_band else static
        self._zero = 9.1 if self.unit == "N·m" and not self._in_band else 0.0

    @property
    def name(self) -> str:
        return "moment magnitude" if self._zero else "relative magnitude"

    @property
    def scale(self) -> str:
        if self._zero:
            return f"{self.name}, ⅔ (log₁₀ M₀ − 9.1) with M₀ in N·m"
        return f"{self.name}, ⅔ log₁₀ of the {self.quantity} ({self.unit})"

    def sizes(self, events: Sequence[Event]) -> Floats:
        """(events,) in `unit`."""
        return np.array([e.band_moment if self._in_band else size_of(e) for e in events], float)

    def size_errors(self, events: Sequence[Event]) -> Floats:
        """One standard deviation (events,) in `unit`."""
        return np.array(
            [e.band_moment_std if self._in_band else _size_std(e) for e in events], float
        )

    def of(self, sizes: Floats) -> Floats:
        """The magnitudes of `sizes` (events,); NaN where a size is 0."""
        return (np.log10(np.where(sizes > 0, sizes, np.nan)) - self._zero) / 1.5

    def size(self, magnitude: float) -> float:
        return 10 ** (1.5 * magnitude + self._zero)
