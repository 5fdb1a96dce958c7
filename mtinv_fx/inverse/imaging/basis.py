"""Smooth fields in a box, as sums of cosines, and the rule that integrates over the specimen."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats, Indices

type Inside = Callable[[Floats], Flags]
"""Which of the points (points, dim) in m lie in the specimen."""

_NODES_PER_WAVELENGTH = 3.0  # of the shortest cosine, whose trilinear form is what is fitted
_HURST = 1.0  # a field is just differentiable
_SUBCELLS = 3  # along each axis, of a cell that the surface cuts


def cosine_orders(extent: Floats, wavenumber: float) -> Indices:
    """(modes, dim): the half waves along each side (dim,) in m of all the cosines up to
    `wavenumber` in rad/m, the longest first."""
    orders = np.indices((wavenumber * extent / np.pi).astype(int) + 1).reshape(len(extent), -1).T
    sizes = np.linalg.norm(np.pi * orders / extent, axis=1)
    return orders[np.argsort(sizes, kind="stable")[: (sizes <= wavenumber).sum()]]


@dataclass(frozen=True, eq=False)
class Basis:
    """The cosines up to `wavenumber` in rad/m on the box `bounds` (2, dim) in m.

    With coefficients of unit variance, a field has unit variance and von Kármán's spectrum
    (1 + k² a²)^−(H + dim/2), with a = `correlation` in m. Mode 0 is constant.
    """

    bounds: Floats
    wavenumber: float
    correlation: float

    @cached_property
    def extent(self) -> Floats:
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def orders(self) -> Indices:
        return cosine_orders(self.extent, self.wavenumber)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the lattice, whose first and last nodes are the box's corners."""
        cells = _NODES_PER_WAVELENGTH * self.wavenumber * self.extent / (2 * np.pi)
        return tuple(math.ceil(each) + 1 for each in cells)

    @property
    def spacing(self) -> Floats:
        return self.extent / np.subtract(self.shape, 1)

    @cached_property
    def amplitudes(self) -> Floats:
        """(modes,) of each product of cosines."""
        squares = np.sum((np.pi * self.correlation * self.orders / self.extent) ** 2, axis=1)
        powers = (1 + squares) ** -(_HURST + len(self.extent) / 2)
        return np.sqrt(powers * 2.0 ** (self.orders > 0).sum(axis=1) / powers.sum())

    def count(self, wavenumber: float) -> int:
        """Of the modes up to `wavenumber` in rad/m, which come first."""
        return min(len(cosine_orders(self.extent, wavenumber)), len(self.orders))

    def cosines(self, axis: int, places: Floats | None = None) -> Floats:
        """(places, orders) along one axis: at the nodes, or linear between them at `places`,
        which run from 0 to 1."""
        nodes = np.linspace(0, 1, self.shape[axis])
        table = np.cos(np.pi * np.outer(nodes, np.arange(self.orders[:, axis].max() + 1)))
        if places is None:
            return table
        return np.column_stack([np.interp(places, nodes, each) for each in table.T])

    def at_nodes(self, coefficients: Floats) -> Floats:
        """The fields (n, nx, ny, nz) of `coefficients` (n, modes)."""
        values = np.zeros((len(coefficients), *(self.orders.max(axis=0) + 1)))
        values[:, *self.orders.T] = coefficients * self.amplitudes
        for axis in range(len(self.shape)):
            values = np.tensordot(values, self.cosines(axis), (1, 1))
        return values


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The midpoint rule on a grid of `shape` cells. The `cells` (points,) that meet the specimen,
    counted in C order, hold `volumes` (points,) of it, centred on `points` (points, dim) in m."""

    shape: tuple[int, ...]
    cells: Indices
    points: Floats
    volumes: Floats

    @classmethod
    def of(cls, bounds: Floats, spacing: float, inside: Inside) -> Quadrature:
        """With cells of at most `spacing` in m, on the box `bounds` (2, dim) in m."""
        extent = bounds[1] - bounds[0]
        shape = tuple(math.ceil(each / spacing) for each in extent)
        sides, dim = extent / shape, len(extent)
        places = _grid(shape)
        points = bounds[0] + (places + 0.5) * sides
        shares = inside(points).astype(float)
        corners = bounds[0] + _grid(np.add(shape, 1)) * sides
        at_corners = inside(corners.clip(bounds[0] + 1e-3 * sides, bounds[1] - 1e-3 * sides))
        around = at_corners.reshape(np.add(shape, 1))[*(places[:, None] + _grid([2] * dim)).T]
        cut = np.flatnonzero((around != shares).any(axis=0))
        parts = points[cut, None] + ((_grid([_SUBCELLS] * dim) + 0.5) / _SUBCELLS - 0.5) * sides
        filled = inside(parts.reshape(-1, dim)).reshape(parts.shape[:2])
        shares[cut] = filled.mean(axis=1)
        centres = np.einsum("cp,cpd->cd", filled, parts) / filled.sum(axis=1).clip(min=1)[:, None]
        # The centre of what is left round a hole can lie in the hole.
        nearest = np.where(filled, np.linalg.norm(parts - centres[:, None], axis=2), np.inf)
        others = parts[np.arange(len(cut)), nearest.argmin(axis=1)]
        points[cut] = np.where(inside(centres)[:, None], centres, others)
        cells = np.flatnonzero(shares)
        return cls(shape, cells, points[cells], shares[cells] * sides.prod())

    def project(self, values: Floats, basis: Basis, modes: int) -> Floats:
        """The sums (modes, n) of `values` (points, n) times each of the first so many modes."""
        orders = basis.orders[:modes]
        grid = np.zeros((math.prod(self.shape), values.shape[1]), dtype=values.dtype)
        grid[self.cells] = values
        done = 1
        for axis, cells in enumerate(self.shape):
            table = basis.cosines(axis, (np.arange(cells) + 0.5) / cells)
            table = table[:, : orders[:, axis].max() + 1].T.astype(values.dtype)
            grid = table @ grid.reshape(done, cells, -1)
            done *= len(table)
        sums = grid.reshape(*(orders.max(axis=0) + 1), -1)[*orders.T]
        return sums * basis.amplitudes[:modes, None].astype(values.dtype)


def _grid(shape: tuple[int, ...] | list[int] | Indices) -> Indices:
    return np.indices(tuple(shape)).reshape(len(shape), -1).T
