"""How a material varies in space: values on a regular lattice, linear between its nodes."""

from __future__ import annotations

import hashlib
import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .arrays import Floats
from .errors import InputError, as_points, positive, settle, vector


@dataclass(frozen=True, kw_only=True, eq=False)
class Variation:
    """Node (i, j, k) is at `origin` + (i, j, k) × `spacing` in metres; in 2D there is no k.

    factors: (nx, ny, nz, 5) on the material's c11, c13, c33, c44 and c66.
    damping: (nx, ny, nz) in 1/s, or None. Beyond what Q takes, amplitudes there fall as
        exp(−damping × time), which at the frequency f is a further 1/Q of damping / (π f).

    Between nodes the values are multilinear, so that moduli which are possible at the nodes are
    possible everywhere. Outside the lattice they are those of its nearest point.
    """

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    factors: Floats = field(repr=False)
    damping: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        origin = vector("origin", self.origin)
        dim = len(origin)
        steps = self.spacing if np.ndim(self.spacing) else (self.spacing,) * dim
        spacing = tuple(positive("spacing", step) for step in vector("spacing", steps, (dim,)))
        factors = _frozen("factors", self.factors)
        if factors.ndim != dim + 1 or factors.shape[-1] != 5 or not factors.size:
            wanted = ", ".join(["nx", "ny", "nz"][:dim])
            raise InputError(f"factors must have shape ({wanted}, 5), not {factors.shape}")
        settle(self, origin=origin, spacing=spacing, factors=factors)
        if self.damping is not None:
            damping = _frozen("damping", self.damping)
            if damping.shape != self.shape:
                raise InputError(f"damping must have shape {self.shape}, not {damping.shape}")
            if damping.min() < 0:
                raise InputError("damping must not be negative: waves would grow")
            settle(self, damping=damping if damping.any() else None)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.factors.shape[:-1]

    @property
    def dim(self) -> int:
        return len(self.origin)

    @property
    def bounds(self) -> Floats:
        """The first and the last node in metres, shape (2, dim)."""
        return self.origin + np.outer([0, 1], np.subtract(self.shape, 1) * self.spacing)

    @property
    def nodes(self) -> Floats:
        """(nx, ny, nz, dim) in metres."""
        return self.origin + np.moveaxis(np.indices(self.shape), 0, -1) * self.spacing

    @cached_property
    def digest(self) -> str:
        """Stands for the content."""
        digest = hashlib.sha256(repr((self.origin, self.spacing, self.shape)).encode())
        for values in (self.factors, self.damping):
            digest.update(b"" if values is None else values.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variation) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def check_place(self, bounds: Floats) -> None:
        """An error unless the lattice can be meant for the body within `bounds` (2, dim) in m."""
        if bounds.shape[1] != self.dim:
            raise InputError(f"the variation is in {self.dim}D, but the specimen is not")
        varies, (low, high) = np.array(self.shape) > 1, self.bounds
        shared, extent = np.minimum(high, bounds[1]) - np.maximum(low, bounds[0]), np.ptp(bounds, 0)
        is_elsewhere = (shared < np.minimum(high - low, extent) / 2) | (shared < extent / 200)
        if (varies & (is_elsewhere | (self.spacing > 3 * np.linalg.norm(extent)))).any():
            spans = [
                " to ".join(f"({', '.join(f'{1e3 * x:.4g}' for x in end)})" for end in each)
                for each in (self.bounds, bounds)
            ]
            raise InputError(
                f"the variation's lattice spans {spans[0]} mm, but the specimen {spans[1]} mm. "
                "Are mm and m mixed up, or is its origin elsewhere?"
            )

    def weights(self, points: Floats) -> csr_array:
        """(points, nodes): from values at the nodes, in C order, to `points` (points, dim) in m."""
        last = np.subtract(self.shape, 1)
        places = (as_points("points", points, self.dim) - self.origin) / self.spacing
        places = np.clip(places, 0, last)
        below = np.minimum(places.astype(int), np.maximum(last - 1, 0))
        shares = 1 - (places - below), places - below
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        corners = np.array(list(itertools.product((0, 1), repeat=self.dim)))
        columns = (below @ strides)[:, None] + np.minimum(corners, last) @ strides
        weights = np.ones(columns.shape)
        for column, corner in zip(weights.T, corners, strict=True):
            for axis, side in enumerate(corner):
                column *= shares[side][:, axis]
        starts = len(corners) * np.arange(len(places) + 1)
        shape = len(places), int(np.prod(self.shape))
        return csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)

    def factors_at(self, points: Floats) -> Floats:
        """(points, 5) at `points` (points, dim) in m."""
        return self.weights(points) @ self.factors.reshape(-1, 5)

    def damping_at(self, points: Floats) -> Floats:
        """(points,) in 1/s at `points` (points, dim) in m."""
        if self.damping is None:
            return np.zeros(len(points))
        return self.weights(points) @ self.damping.ravel()


def _frozen(name: str, values: Any) -> Floats:
    try:
        array = np.asarray(values).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite at every node, also outside the body")
    array.flags.writeable = False
    return array
