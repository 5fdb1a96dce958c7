"""Points that fill a region evenly, and the Green's functions at them, for every search."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtinv_fx.inverse.problem import Setting
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.errors import InputError

POINTS_AT_ONCE = 512


class Lattice:
    """The centres of equal boxes that fill `region` (2, dim), at most `spacing` metres wide.

    Where that gives under `fewest` points they are closer, but by no more than the factor `finest`.
    """

    def __init__(
        self, region: Floats, spacing: float, fewest: int = 1, finest: float | None = None
    ) -> None:
        extent = region[1] - region[0]
        if len(sides := extent[extent > 0]):
            wanted = (sides.prod() / fewest) ** (1 / len(sides))
            spacing = float(np.clip(wanted, spacing / finest if finest else 0.0, spacing))
        self.region, self.spacing = region, spacing
        self.counts: Floats = np.maximum(np.ceil(extent / spacing - 1e-9), 1)

    @property
    def axes(self) -> list[Floats]:
        return [
            low + (high - low) * (np.arange(count) + 0.5) / count
            for low, high, count in zip(*self.region, self.counts, strict=True)
        ]

    @property
    def points(self) -> Floats:
        """(*counts, dim) in m."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)

    def in_body(self, setting: Setting) -> tuple[Floats, Flags]:
        """The points (n, dim) that lie in the body, and which (*counts) they are."""
        points = self.points
        inside = setting.greens.contains(points.reshape(-1, points.shape[-1]))
        if not inside.any():
            raise InputError("region holds no point of the specimen")
        inside = inside.reshape(points.shape[:-1])
        return points[inside], inside


def tabulate(
    setting: Setting, points: Floats, omega: Complexes, speed: float
) -> Iterator[tuple[slice, Complexes]]:
    """For some of the `points` at a time: (F, C, points, K) in the constraint's coordinates, in
    any unit that suits single precision."""
    constraint, unit = setting.constraint, 0.0
    for first in range(0, len(points), POINTS_AT_ONCE):
        some = slice(first, first + POINTS_AT_ONCE)
        values = setting.greens.at(points[some], omega, source=constraint.source, speed=speed)
        unit = unit or float(abs(values).max()) or 1.0
        basis = (constraint.basis / unit).astype(values.real.dtype)
        yield some, (values.reshape(-1, len(basis)) @ basis).reshape(*values.shape[:3], -1)
