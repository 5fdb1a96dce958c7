"""The cells on which a rank keeps its fields, and how their values are read from the stepper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.fem.sampling import Space, onto_cells
from mtinv_fx.model.arrays import Floats, Indices

from .body import Body
from .cells.parts import number_nodes
from .cells.tetrahedra import Split, readings

_GATHERED = 2**13  # nodes at a time, which stay in cache


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    """Those of a body's cells, in order: `nodes` (cells, n, 3) in m, `vertices` (cells, 4)."""

    split: Split
    nodes: Floats
    vertices: Indices


class Kept:
    """The `space` of the body's cells, or `tetrahedra`, that the request needs; None if none.

    Nodes between two ranks are kept by both, so no rank needs the numbers of another's.
    """

    def __init__(self, request: Request, body: Body, tetrahedra: Tetrahedra | None) -> None:
        self.space: Space | None = None
        self._nodes: Indices = np.empty(0, dtype=int)
        self._readings: list[tuple[Indices, Floats, Indices]] = []
        cells = body.space.cells
        if tetrahedra:
            cells = Cells(tetrahedra.nodes, "tetrahedron", cells.order)
        chosen = _needed(cells, request)
        if len(chosen) and tetrahedra:
            split = tetrahedra.split
            used, vertices = np.unique(tetrahedra.vertices[chosen], return_inverse=True)
            dofmap = number_nodes(vertices, len(used), "tetrahedron", split.kept, MPI.COMM_SELF)[0]
            cells = Cells(cells.nodes[chosen], cells.cell_type, cells.order)
            self.space = Space(cells, dofmap, split.kept)
            self._readings = [
                (dofmap[:, nodes].T, table, body.dofmap[split.count * chosen + child].T)
                for child, (nodes, table) in enumerate(readings(split))
            ]
        elif len(chosen):
            self.space, unknowns = body.space.part(chosen)
            self._nodes = unknowns[:: body.dim] // body.dim
        self.size = self.space.size // body.dim if self.space else 0

    def read(self, u: Floats, rows: Indices, out: Floats) -> None:
        """From the stepper's `u`, in which the body's nodes have `rows`, to `out` (size, n)."""
        if not self._readings:
            np.take(u, rows[self._nodes], axis=0, out=out, mode="clip")
        for targets, table, sources in self._readings:
            width = max(1, _GATHERED // len(sources))
            for first in range(0, sources.shape[1], width):
                values = u.take(rows.take(sources[:, first : first + width]), axis=0)
                found = table @ values.reshape(len(values), -1)
                out[targets[:, first : first + width]] = found.reshape(-1, *values.shape[1:])


def _needed(cells: Cells, request: Request) -> Indices:
    """The cells at the request's points, or else in its region."""
    if request.points is not None:
        return np.unique(cells.locate(onto_cells(cells, request.points)).cells)
    low, high = request.region
    meets = (cells.centres + cells.reach >= low) & (cells.centres - cells.reach <= high)
    # A layer that has only a flat side on the region's, as a platen has, adds nothing.
    near = 1e-9 * (high - low)
    bottom, top = cells.nodes.min(axis=1), cells.nodes.max(axis=1)
    for own, bound in ((bottom, high), (top, low)):
        on_side = (abs(cells.nodes - bound) < near).sum(axis=1)
        meets &= (abs(own - bound) >= near) | (on_side < (cells.order + 1) ** (cells.dim - 1))
    return np.flatnonzero(meets.all(axis=1))
