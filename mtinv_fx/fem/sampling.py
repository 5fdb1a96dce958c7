"""Displacement and strain at points. The same rows are also the loads of forces and dipoles."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse import csr_array, vstack

from mtinv_fx.fem.mesh.cells import Cells, Hits, clamp, lagrange
from mtinv_fx.model.arrays import Flags, Floats, Indices, Numbers
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.tensors import PAIRS, to_matrix

from .loads import Load

_STEP = 1e-6  # of a cell's size, for derivatives by position
_OFF_CURVE = 0.03  # of a curved simplex's size: how far it may miss the surface that it stands for
_CHUNK = 4096  # points


@dataclass(frozen=True, eq=False)
class Space:
    """Vector Lagrange functions on `cells`, with the node numbers `dofmap` (cells, nodes per cell).

    Unknown dim × node + axis is the displacement of `node` along `axis`.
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
        if len(np.unique(hits.points)) < len(points):
            hits = self.cells.locate(onto_cells(self.cells, points))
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

    def sample(
        self, points: Floats, source: str, nodal: Callable[[int], Numbers], *, slopes: bool = False
    ) -> Numbers:
        """Fields at `points` (points, dim) in m, as (points, orders, groups, components, vectors).

        `nodal` gives a cell's values (nodes, groups, dim, vectors). The one order is the value, in
        their precision. With `slopes` its derivatives follow, all in double precision.
        """
        hits, shares = self.locate(points)
        by_cell, samples = np.argsort(hits.cells, kind="stable"), np.empty(0)
        if not len(points):
            return self.sample(self.cells.nodes[:1, 0], source, nodal, slopes=slopes)[:0]
        find = self.shapes_and_slopes if slopes else self.shapes
        for chunk in np.split(by_cell, range(_CHUNK, len(by_cell), _CHUNK)):
            cells = hits.cells[chunk]
            shapes = find(cells, hits.reference[chunk], source)
            shapes = (shapes if slopes else shapes[:, None]) * shares[chunk, None, None, None]
            ends = np.flatnonzero(np.diff(cells, append=-1)) + 1
            for first, end in itertools.pairwise([0, *ends.tolist()]):
                values, here = nodal(int(cells[first])), shapes[first:end]
                found = _apply(here if slopes else here.astype(values.real.dtype), values, source)
                if not samples.size:
                    samples = np.zeros((len(points), *found.shape[1:]), dtype=found.dtype)
                samples[hits.points[chunk[first:end]]] += found
        return samples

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

    def to_arrays(self) -> dict[str, Numbers]:
        cells = self.cells
        parts = {"nodes": cells.nodes, "cell_type": cells.cell_type, "order": cells.order}
        parts |= {"dofmap": self.dofmap, "degree": self.degree}
        return {name: np.asarray(value) for name, value in parts.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Numbers]) -> Space:
        cells = Cells(np.array(arrays["nodes"]), str(arrays["cell_type"]), int(arrays["order"]))
        return cls(cells, np.array(arrays["dofmap"]), int(arrays["degree"]))


class FieldsOnCells:
    """Where fields that are held in a `space` can be asked for."""

    space: Space

    def contains(self, points: Floats) -> Flags:
        return self.space.cells.contains(points)

    def confine(self, points: Floats) -> Floats:
        """`points` (points, dim), with those outside the body moved to its surface."""
        confined = np.array(points)
        for index in np.flatnonzero(~self.contains(points)):
            confined[index] = self.space.cells.pull_inside(points[index])
        return confined


def onto_cells(cells: Cells, points: Floats) -> Floats:
    """`points` (points, dim), with those that simplices only just miss moved onto them."""
    moved = np.array(points)
    if not cells.is_simplex:
        return moved
    hits = cells.locate(points)
    inside = clamp(hits.reference, True)
    beside = abs(inside - hits.reference).max(axis=1) > _STEP
    if beside.any():
        moved[hits.points[beside]] = cells.map(hits.cells[beside], inside[beside])[0]
    for index in np.setdiff1d(range(len(points)), hits.points) if cells.order > 1 else ():
        foot = cells.pull_inside(points[index])
        size = 2 * cells.reach[cells.locate(foot[None]).cells].max(initial=0.0)
        if np.linalg.norm(foot - points[index]) <= _OFF_CURVE * size:
            moved[index] = foot
    return moved


def _apply(shapes: Floats, values: Numbers, source: str) -> Numbers:
    """From `shapes` (n, orders, 1 or dim, nodes) and a cell's `values` (nodes, groups, dim,
    vectors) to (n, orders, groups, components, vectors)."""
    nodes, groups, dim, vectors = values.shape
    local = shapes.reshape(-1, nodes) @ values.reshape(nodes, -1)
    local = local.reshape(*shapes.shape[:3], groups, dim, vectors)
    if source == "force":
        return local[:, :, 0]
    strains = np.empty((*shapes.shape[:2], groups, len(PAIRS[dim]), vectors), dtype=local.dtype)
    for number, (i, j) in enumerate(PAIRS[dim]):
        strains[..., number, :] = local[:, :, i, :, j]
        if i != j:
            strains[..., number, :] += local[:, :, j, :, i]
    return strains


@cache
def pattern(source: str, dim: int) -> Floats:
    """(components, 1 or dim, dim): which of u_j, or of ∂u_j/∂x_i, enter each component.

    The components are displacement for a force, and engineering strain for a moment tensor.
    """
    if source == "force":
        return np.eye(dim)[:, None]
    return to_matrix(np.eye(len(PAIRS[dim])))
