"""Displacement and strain at points. The same rows are also the loads of forces and dipoles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csr_array, vstack

from mtinv_fx.fem.mesh.cells import Cells, Hits, lagrange
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.tensors import PAIRS, to_matrix

from .loads import Load

_STEP = 1e-6  # of a cell's size, for derivatives by position


@dataclass(frozen=True, eq=False)
class Space:
    """Vector Lagrange functions on `cells`, with the node numbers `dofmap` (cells, nodes per cell).

    Unknown dim × node + axis is the displacement of `node` along `axis`. Every rank has the whole
    of it, so a point on a partition boundary is no special case.
    """

    cells: Cells
    dofmap: Indices
    degree: int

    @property
    def size(self) -> int:
        return (int(self.dofmap.max()) + 1) * self.cells.dim

    def locate(self, points: Floats) -> tuple[Hits, Floats]:
        """The cells at `points`, and each one's share: strain jumps there, so it is averaged."""
        hits = self.cells.locate(points)
        counts = np.bincount(hits.points, minlength=len(points))
        if not counts.all():
            raise InputError(f"the point {points[counts.argmin()].tolist()} m is outside the body")
        return hits, 1 / counts[hits.points]

    def shapes(self, cells: Indices, reference: Floats, source: str) -> Floats:
        """Shape functions (n, 1, nodes) for a force, or their gradients (n, dim, nodes) in 1/m."""
        element = lagrange(self.cells.cell_type, self.degree)
        table = element.tabulate(int(source != "force"), np.ascontiguousarray(reference))
        table = table[..., 0].transpose(1, 0, 2)
        if source == "force":
            return table
        return np.linalg.inv(self.cells.map(cells, reference)[1]).transpose(0, 2, 1) @ table[:, 1:]

    def shapes_and_slopes(self, cells: Indices, reference: Floats, source: str) -> Floats:
        """`shapes` and their derivatives along each axis, shape (n, 1 + dim, 1 or dim, nodes).

        The differences stay within each cell's own polynomial, so they never cross a jump.
        """
        dim = self.cells.dim
        step = _STEP * self.cells.reach[cells].min(axis=1)[:, None, None]
        moves = step * np.linalg.inv(self.cells.map(cells, reference)[1]).transpose(0, 2, 1)
        shifted = np.concatenate([reference[:, None], reference[:, None] + moves], axis=1)
        shapes = self.shapes(np.repeat(cells, dim + 1), shifted.reshape(-1, dim), source)
        shapes = shapes.reshape(len(cells), dim + 1, *shapes.shape[1:])
        shapes[:, 1:] = (shapes[:, 1:] - shapes[:, :1]) / step[..., None]
        return shapes

    def sampler(self, points: Floats, source: str) -> csr_array:
        """The matrix (points × components, unknowns) that samples at `points` (points, dim)."""
        dim = self.cells.dim
        hits, shares = self.locate(points)
        shapes = self.shapes(hits.cells, hits.reference, source) * shares[:, None, None]
        values = np.einsum("hdn,kda->hkna", shapes, pattern(source, dim))
        count = values.shape[1]
        rows, columns = np.broadcast_arrays(
            (count * hits.points[:, None] + np.arange(count))[..., None, None],
            dim * self.dofmap[hits.cells][:, None, :, None] + np.arange(dim),
        )
        shape = (count * len(points), self.size)
        return csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def within(self, low: Floats, high: Floats) -> tuple[Space, Indices]:
        """The part that meets the box from `low` to `high`, and its unknowns' numbers here."""
        cells = self.cells
        meets = (cells.centres + cells.reach >= low) & (cells.centres - cells.reach <= high)
        return self.part(np.flatnonzero(meets.all(axis=1)))

    def part(self, kept: Indices) -> tuple[Space, Indices]:
        """The cells `kept`, and their unknowns' numbers here, in rising order."""
        cells, dim = self.cells, self.cells.dim
        nodes, dofmap = np.unique(self.dofmap[kept], return_inverse=True)
        part = Space(Cells(cells.nodes[kept], cells.cell_type, cells.order), dofmap, self.degree)
        return part, (dim * nodes[:, None] + np.arange(dim)).ravel()

    def loads(self, loads: Sequence[Load]) -> csr_array:
        """The matrix (loads, unknowns). A sensor's row also reads its motion from a field."""
        rows = [
            csr_array(load.strengths.reshape(1, -1)) @ self.sampler(load.points, load.source)
            for load in loads
        ]
        return csr_array(vstack(rows))


@cache
def pattern(source: str, dim: int) -> Floats:
    """(components, 1 or dim, dim): which of u_j, or of ∂u_j/∂x_i, enter each component.

    The components are displacement for a force, and engineering strain for a moment tensor.
    """
    if source == "force":
        return np.eye(dim)[:, None]
    return to_matrix(np.eye(len(PAIRS[dim])))
