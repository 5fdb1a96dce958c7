"""All that the inversion knows of the forward problem."""

from __future__ import annotations

from typing import Protocol

from .arrays import Complexes, Flags, Floats


class GreensFunctions(Protocol):
    """Displacement at each channel, in metres per N·m of a dipole or per newton of a force.

    `points` are (points, dim) in m, `omega` is (F,) ω − iα in rad/s, `source` is "moment_tensor"
    or "force", and `speed` is a factor on all wave speeds.
    """

    @property
    def any_speed(self) -> bool:
        """Whether `speed` may differ from 1, and `omega` from the frequencies asked for."""

    def contains(self, points: Floats) -> Flags: ...

    def confine(self, points: Floats) -> Floats:
        """`points`, with those outside the body moved to its surface."""

    def at(
        self, points: Floats, omega: Complexes, *, source: str = ..., speed: float = ...
    ) -> Complexes:
        """(F, channels, points, components)."""

    def with_slopes(
        self, points: Floats, omega: Complexes, *, source: str, speed: float, by_speed: bool
    ) -> Complexes:
        """(F, channels, points, orders, components), in double precision.

        The orders are the value, its derivative along each axis and, if asked, that by `speed`.
        """
