"""Tetrahedra, stepped as four hexahedra each, with the fields kept on the tetrahedra themselves.

The hexahedra follow a curved tetrahedron exactly, so the body is the one that is factorised. They
have two to six times the nodes that the waves need, which the tetrahedron's own space has not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np
from scipy.optimize import brentq

from mtinv_fx.fem.mesh.cells import Cells, lagrange
from mtinv_fx.fem.mesh.resolution import predicted_error
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.specimen import Mesh

from .lobatto import lobatto

_HIGHEST_KEPT = 12  # degree: beyond it a tetrahedron has too many nodes to be sampled quickly
_HIGHEST_STEPPED = 6
# The cubes on which plane waves have the same error, as measured on gmsh's tetrahedra: their side
# in `mean_edges`, for a tetrahedron's hexahedra and for itself.
_HEXAHEDRON, _TETRAHEDRON = 0.4, 1.0


@dataclass(frozen=True)
class Split:
    """How tetrahedra of the degree `kept` are stepped: on hexahedra that are as accurate."""

    kept: int

    @property
    def _intervals(self) -> int:
        """Between the nodes along half of an edge."""
        return 2 * self.kept // 5 + 1

    @property
    def divisions(self) -> int:
        """Of each of the four hexahedra, along each of its edges."""
        return math.ceil(self._intervals / _HIGHEST_STEPPED)

    @property
    def degree(self) -> int:
        return max(2, math.ceil(self._intervals / self.divisions))

    @property
    def count(self) -> int:
        """The hexahedra of one tetrahedron."""
        return 4 * self.divisions**3

    @property
    def on_tetrahedra(self) -> bool:
        """Whether the fields are kept on those."""
        return self.kept <= _HIGHEST_KEPT

    def error(self, spans: Floats, phase: float) -> float:
        """As `predicted_error`, for tetrahedra whose mean edges are `spans` wavelengths long."""

        def mean(degree: int) -> float:
            return float(np.average(spans ** (2 * degree), weights=spans**3) ** (0.5 / degree))

        # Once divided, the cells along an edge have no short side to make up for their long one.
        span = mean(self.degree) * (_HEXAHEDRON if self.divisions == 1 else 0.5 / self.divisions)
        error = predicted_error(self.degree, span, phase)
        if not self.on_tetrahedra:
            return error
        return math.hypot(error, predicted_error(self.kept, _TETRAHEDRON * mean(self.kept), 0.0))

    def span(self, accuracy: float, phase: float) -> float:
        """The edge in wavelengths at which the `error` is `accuracy`."""
        return float(brentq(lambda s: self.error(np.array([s]), phase) - accuracy, 1e-6, 100.0))

    @classmethod
    def for_spans(cls, spans: Floats, accuracy: float, phase: float) -> Split:
        """About the lowest degree whose `error` is within `accuracy`."""
        split = cls(max(2, int(2 * np.average(spans, weights=spans**3))))  # no fewer can do
        while split.error(spans, phase) > accuracy:
            split = cls(split.kept + 1 + split.kept // 16)
        return split


def mean_edges(mesh: Mesh) -> Floats:
    """(cells,) in metres: a mean that leans to the long edges, as the error does."""
    ends = mesh.nodes[mesh.cells[:, basix.topology(basix.CellType.tetrahedron)[1]]]
    squares = np.square(ends[:, :, 0] - ends[:, :, 1]).sum(axis=-1)
    return np.mean(squares**4, axis=1) ** (1 / 8)


def split_mesh(mesh: Mesh, divisions: int) -> Mesh:
    """The hexahedra, those of one tetrahedron after another. They share only their vertices."""
    weights = _barycentric(divisions, mesh.order)
    count, per_cell = weights.shape[:2]
    element = lagrange("tetrahedron", mesh.order, equispaced=True)
    table = element.tabulate(0, np.ascontiguousarray(weights.reshape(-1, 4)[:, 1:]))[0, :, :, 0]
    nodes = (table @ mesh.nodes[mesh.cells]).reshape(-1, 3)
    cells = np.arange(len(nodes)).reshape(-1, per_cell)
    # A vertex is known by its weights on the mesh's own, not by its place, so no crack is closed.
    whole = 12 * divisions**3
    corners = np.rint(whole * weights[:, :8]).astype(np.int64)
    names = np.where(corners > 0, (whole + 1) * mesh.cells[:, None, None, :4] + corners, -1)
    _, firsts, labels = np.unique(
        np.sort(names, axis=-1).reshape(-1, 4), axis=0, return_index=True, return_inverse=True
    )
    cells[:, :8] = cells[:, :8].ravel()[firsts][labels].reshape(-1, 8)

    sides = np.array(basix.topology(basix.CellType.hexahedron)[2])
    # Basix's facet k of a tetrahedron lies opposite its vertex k.
    child, side, facet = np.nonzero(~corners[:, sides].any(axis=2))
    triangles = np.sort(mesh.cells[:, basix.topology(basix.CellType.tetrahedron)[2]], axis=-1)
    faces = {}
    for name in (*mesh.clamped, *mesh.absorbing):
        rows = np.concatenate([triangles.reshape(-1, 3), np.sort(mesh.faces[name], axis=1)])
        labels = np.unique(rows, axis=0, return_inverse=True)[1]
        on_face = np.isin(labels[: 4 * len(triangles)], labels[4 * len(triangles) :])
        parent, which = np.nonzero(on_face.reshape(-1, 4)[:, facet])
        faces[name] = cells[(count * parent + child[which])[:, None], sides[side[which]]]
    return Mesh(
        nodes,
        cells,
        "hexahedron",
        mesh.order,
        regions={
            name: (count * ids[:, None] + np.arange(count)).ravel()
            for name, ids in mesh.regions.items()
        },
        faces=faces,
        clamped=mesh.clamped,
        absorbing=mesh.absorbing,
        pinned=mesh.pinned,
        fluid=mesh.fluid,
    )


@cache
def _barycentric(divisions: int, order: int) -> Floats:
    """(hexahedra, nodes, 4): the weights of a tetrahedron's vertices at the hexahedra's nodes."""
    unit = lagrange("hexahedron", order, equispaced=True).points
    places = (np.indices([divisions] * 3).reshape(3, -1).T[:, None] + unit) / divisions
    bits = np.asarray(basix.geometry(basix.CellType.hexahedron))
    # From the first vertex to the middles of its edges, of its faces and of the cell.
    corners = np.c_[np.ones(8), bits] / (1 + bits.sum(axis=1, keepdims=True))
    first = np.where(bits, places[..., None, :], 1 - places[..., None, :]).prod(axis=-1) @ corners
    turns = [[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]]
    return np.concatenate([first[..., turn] for turn in turns])


@cache
def readings(split: Split) -> list[tuple[Indices, Floats]]:
    """For each hexahedron, the tetrahedron's nodes (n,) that it holds, and the table (n, nodes per
    cell) that gives the values there from its own."""
    hexahedra = Cells(_barycentric(split.divisions, 1)[..., 1:], "hexahedron", 1)
    hits = hexahedra.locate(lagrange("tetrahedron", split.kept).points)
    firsts = np.unique(hits.points, return_index=True)[1]
    table = lagrange("hexahedron", split.degree).tabulate(0, hits.reference[firsts])[0, :, :, 0]
    table = table[:, lobatto(3, split.degree).order].astype(np.float32)
    held = [np.flatnonzero(hits.cells[firsts] == child) for child in range(split.count)]
    return [(nodes, table[nodes]) for nodes in held]
