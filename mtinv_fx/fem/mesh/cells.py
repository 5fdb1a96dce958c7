"""The geometry of a set of cells as plain arrays: which cells hold a point, and where in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np
from scipy.spatial import KDTree

from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.specimen import Mesh

# In reference coordinates, so both follow the cell's size. Within the first a point touches the
# cell. The second admits a point of a curved face that no cell quite reaches.
_TOUCHING = 1e-9
_SLACK = 1e-3
_CHUNK = 4096


@cache
def lagrange(
    cell_type: str, degree: int, *, equispaced: bool = False
) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.equispaced if equispaced else basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree, variant)


@dataclass(frozen=True)
class Hits:
    """Pairs of a point and a cell that holds it, in order of point, with reference coordinates."""

    points: Indices
    cells: Indices
    reference: Floats


class Cells:
    """Cells with `nodes` (cells, nodes per cell, dim) in Basix's order."""

    def __init__(self, nodes: Floats, cell_type: str, order: int) -> None:
        self.nodes, self.cell_type, self.order = nodes, cell_type, order
        self.dim = nodes.shape[2]
        self.is_simplex = cell_type in ("triangle", "tetrahedron")
        self._element = lagrange(cell_type, order, equispaced=True)
        self.middle = basix.geometry(basix.CellType[cell_type]).mean(axis=0)
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        self.centres = (low + high) / 2
        # A curved cell bulges past its nodes.
        bulge = 0.1 if order > 1 else 2 * _SLACK
        self.reach = (high - low) / 2 + bulge * (high - low).max(axis=1, keepdims=True)
        self._radius = float(self.reach.max())
        self._tree = KDTree(self.centres, balanced_tree=False)

    @classmethod
    def of(cls, mesh: Mesh) -> Cells:
        return cls(mesh.nodes[mesh.cells], mesh.cell_type, mesh.order)

    def __len__(self) -> int:
        return len(self.nodes)

    def map(self, cells: Indices, reference: Floats) -> tuple[Floats, Floats]:
        """Positions (n, dim) and Jacobians ∂x/∂X (n, dim, dim) at `reference` (n, dim)."""
        table = self._element.tabulate(1, np.ascontiguousarray(reference))[..., 0]
        values = table.transpose(1, 0, 2) @ self.nodes[cells]
        return values[:, 0], values[:, 1:].transpose(0, 2, 1)

    def locate(self, points: Floats) -> Hits:
        """All cells that touch each of `points` (points, dim). A point outside has no hit."""
        found = []
        for first in range(0, max(len(points), 1), _CHUNK):
            which, cells = self._candidates(points[first : first + _CHUNK], 0.0)
            reference, outside = self._pull_back(points[first + which], cells)
            least = np.full(_CHUNK, np.inf)
            np.minimum.at(least, which, outside)
            keep = (outside <= _TOUCHING) | ((outside == least[which]) & (outside <= _SLACK))
            found.append((first + which[keep], cells[keep], reference[keep]))
        return Hits(*map(np.concatenate, zip(*found, strict=True)))

    def contains(self, points: Floats) -> Flags:
        return np.bincount(self.locate(points).points, minlength=len(points)) > 0

    def pull_inside(self, point: Floats) -> Floats:
        """A point of the cells that is close to `point` (dim,), which lies outside them."""
        nearest = self._tree.query(point, k=[1])[1]
        cells = np.union1d(self._candidates(point[None], self._radius / 2)[1], nearest)
        reference = self._pull_back(np.tile(point, (len(cells), 1)), cells)[0]
        options = self.map(cells, clamp(reference, self.is_simplex))[0]
        return options[np.linalg.norm(options - point, axis=1).argmin()]

    def _candidates(self, points: Floats, margin: float) -> tuple[Indices, Indices]:
        near = self._tree.query_ball_point(
            points, self._radius + margin, p=np.inf, return_sorted=True
        )
        which = np.repeat(np.arange(len(points)), [len(cells) for cells in near])
        cells = np.fromiter((cell for cells in near for cell in cells), np.int64, len(which))
        boxed = (abs(points[which] - self.centres[cells]) <= self.reach[cells] + margin).all(axis=1)
        return which[boxed], cells[boxed]

    def _pull_back(self, points: Floats, cells: Indices) -> tuple[Floats, Floats]:
        """Reference coordinates by Newton's method, and how far they lie outside the cell."""
        reference = np.tile(self.middle, (len(cells), 1))
        active = np.arange(len(cells))
        for _ in range(12):
            if not len(active):
                break
            position, jacobian = self.map(cells[active], reference[active])
            step = np.linalg.solve(jacobian, (points[active] - position)[..., None])[..., 0]
            # Far outside, the polynomial map folds over and could report a false hit.
            moved = np.clip(reference[active] + step, -0.25, 1.25)
            change = abs(moved - reference[active]).max(axis=1)
            reference[active] = moved
            at_limit = (abs(moved - 0.5) == 0.75).any(axis=1)
            active = active[change > np.where(at_limit, 0.05, 1e-6)]
        beyond = reference.sum(axis=1) if self.is_simplex else reference.max(axis=1)
        outside = np.maximum(beyond - 1, -reference.min(axis=1))
        outside[active] = np.inf
        return reference, outside


def clamp(reference: Floats, is_simplex: bool) -> Floats:
    """Reference coordinates (n, any) moved into the unit simplex or the unit cube."""
    inside = np.clip(reference, 0.0, 1.0)
    return inside / np.maximum(inside.sum(axis=1, keepdims=True), 1.0) if is_simplex else inside
