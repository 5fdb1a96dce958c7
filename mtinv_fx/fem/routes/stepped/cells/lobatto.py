"""Quadrilaterals and hexahedra whose nodes are their quadrature points, taken with x fastest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from mtinv_fx.fem.mesh.cells import lagrange
from mtinv_fx.model.arrays import Flags, Floats, Indices

CELL_TYPES = {2: "quadrilateral", 3: "hexahedron"}
_ROUNDING = 1e-8
_CHUNK = 512


@dataclass(frozen=True, eq=False)
class Lobatto:
    """One cell. `places` (nodes, dim) counts each node along each axis, and `order` (nodes,) is its
    number in Basix. `points` and `weights` (n,) and `gradient` (n, n) are those of one edge."""

    places: Indices
    order: Indices
    points: Floats
    weights: Floats
    gradient: Floats

    @property
    def divergence(self) -> Floats:
        """Σ_m gradient[m, i] w_m σ_m / w_i is what the stresses σ give to node i."""
        return self.gradient.T * self.weights / self.weights[:, None]


@cache
def lobatto(dim: int, degree: int) -> Lobatto:
    edge = lagrange("interval", degree)
    along = np.argsort(edge.points[:, 0])
    points = edge.points[along]
    gauss, weights = basix.make_quadrature(basix.CellType.interval, degree)
    weights = weights @ edge.tabulate(0, gauss)[0, :, along, 0].T
    places = abs(lagrange(CELL_TYPES[dim], degree).points[..., None] - points[:, 0]).argmin(axis=-1)
    order = np.lexsort(places.T)
    gradient = edge.tabulate(1, points)[1, :, :, 0][:, along]
    return Lobatto(places[order], order, points[:, 0], weights, gradient)


@dataclass(frozen=True, eq=False)
class Geometry:
    """∂X_a/∂x_i as `inverse` (cells, points, a, i), and det J as `volume` (cells, points).

    A box's cells have one point and a cylinder's one plane of them, as nothing changes along the
    other axes. The node at `places` has the point `places @ strides`.
    """

    inverse: Floats
    volume: Floats
    strides: Indices

    @classmethod
    def of(cls, nodes: Floats, order: int, cell: Lobatto) -> Geometry:
        """From the `nodes` (cells, nodes per cell, dim) of cells of this geometric `order`."""
        dim, count = nodes.shape[2], len(cell.points)
        element = lagrange(CELL_TYPES[dim], order, equispaced=True)
        table = element.tabulate(1, cell.points[cell.places])[1:, :, :, 0].transpose(1, 0, 2)
        varies = np.zeros(dim, dtype=bool)
        for first in range(0, len(nodes), _CHUNK):
            transposed = _transposed_jacobians(table, nodes[first : first + _CHUNK])
            grid = transposed.reshape(len(transposed), *[count] * dim, -1)
            floor = _ROUNDING * abs(grid).max()
            varies |= [abs(np.diff(grid, axis=dim - axis)).max() > floor for axis in range(dim)]
        kept = ~cell.places[:, ~varies].any(axis=1)
        jacobians = _transposed_jacobians(table[kept], nodes).swapaxes(2, 3)
        strides = varies * count ** (np.cumsum(varies) - varies)
        return cls(np.linalg.inv(jacobians), abs(np.linalg.det(jacobians)), strides)


def _transposed_jacobians(table: Floats, nodes: Floats) -> Floats:
    product = table.reshape(-1, table.shape[2]) @ (nodes - nodes[:, :1])
    return product.reshape(len(nodes), *table.shape[:2], nodes.shape[2])


def significant(matrices: Floats) -> Flags:
    """Which entries (rows, columns) are more than rounding in any of (..., rows, columns)."""
    sizes = abs(matrices).max(axis=tuple(range(matrices.ndim - 2)), initial=0.0)
    return sizes >= _ROUNDING * sizes.max()
