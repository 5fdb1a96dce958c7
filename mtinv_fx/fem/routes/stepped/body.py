"""One rank's part of the elastic problem, cell by cell: what `forms` defines, never assembled.

On Lobatto points the mass and the dashpots couple no two nodes. All that belongs to a node is
divided by its quadrature weight, as in the kernel.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import basix
import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.backend import dolfinx
from mtinv_fx.fem.mesh.cells import Cells, lagrange
from mtinv_fx.fem.sampling import Space
from mtinv_fx.fem.system import Units
from mtinv_fx.model.arrays import Floats, Indices, Numbers
from mtinv_fx.model.material import Materials, each_material

from .cells.lobatto import CELL_TYPES, Geometry, lobatto
from .cells.parts import Part, number_nodes
from .kernel import Coefficients
from .media import Media


class Body:
    """Collective. Each rank passes its `part`, and gets the `space` on those `cells`.

    The other arrays are in `units`, for DOLFINx's local `nodes`, of which the first are `owned`:
    `dofmap` (cells, nodes per cell), `weights`, `mass`, `drag`, `free` and `shared` (nodes,), and
    `dashpots` (n, dim, dim) at the nodes `absorbing` (n,).

    The `finer` level, if any, is a body too. Its nodes are the nodes `above` (nodes,) of this one.
    """

    def __init__(self, part: Part, materials: Materials, comm: MPI.Intracomm) -> None:
        self.comm, self.dim, self.cells = comm, part.nodes.shape[2], part.cells
        first, kind = each_material(materials)[0], CELL_TYPES[self.dim]
        self.units = Units(part.length, first.density, first.vs)
        self._cell = cell = lobatto(self.dim, part.degree)
        dofmap, self.nodes = number_nodes(part.vertices, part.vertex_count, kind, part.degree, comm)
        self.space = Space(Cells(part.nodes, kind, part.order), dofmap, part.degree)
        self.dofmap = dofmap[:, cell.order]
        self.free = self.summed(1.0 * part.held[:, cell.order]) == 0
        self.weights = np.ones(self.size)
        self.weights[self.dofmap] = cell.weights[cell.places].prod(axis=1)
        self.shared = self._total(1.0 * (np.arange(self.size) >= self.owned)) > 0

        geometry = Geometry.of(part.nodes / part.length, part.order, cell)
        table = lagrange(kind, part.order, equispaced=True).tabulate(0, cell.points[cell.places])
        media = Media.of(
            each_material(materials), part.medium, self.units, part.nodes, table[0, :, :, 0]
        )
        self.coefficients = Coefficients.of(part.degree, geometry, *media.for_kernel(self.dim))
        masses = media.density[:, None] * geometry.volume[:, cell.places @ geometry.strides]
        self.mass, self.drag = self.summed(masses), self.summed(2 * media.damping * masses)
        dashpots = self._dashpots(part, geometry, media)
        self.absorbing = np.flatnonzero(dashpots[: self.owned].any(axis=(1, 2)))
        self.dashpots = dashpots[self.absorbing]
        self.above: Indices = np.empty(0, dtype=int)
        self.finer = self._finer(part.shares)

    @property
    def owned(self) -> int:
        return int(self.nodes.size_local)

    @property
    def size(self) -> int:
        return self.owned + int(self.nodes.num_ghosts)

    @property
    def leaks(self) -> bool:
        """Whether this rank's part takes energy from the waves."""
        return bool(len(self.absorbing) or self.drag.any())

    def summed(self, values: Floats) -> Floats:
        """Collective. For each node, the sum of `values` (cells, nodes per cell) on all ranks."""
        return self._total(np.bincount(self.dofmap.ravel(), values.ravel(), self.size))

    def _total(self, values: Numbers) -> Floats:
        if self.comm.size == 1:
            return values
        vector = dolfinx.la.vector(self.nodes, int(np.prod(values.shape[1:])))
        vector.array[:] = values.ravel()
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array).reshape(values.shape)

    def _dashpots(self, part: Part, geometry: Geometry, media: Media) -> Floats:
        """Collective. The impedance times the area (nodes, dim, dim): the solid's own on absorbing
        faces, and on wet ones the fluid's, which resists only normal motion."""
        cell, dim = self._cell, self.dim
        fluid = part.impedance / (self.units.density * self.units.speed)
        normals = np.asarray(basix.cell.facet_outward_normals(basix.CellType[CELL_TYPES[dim]]))
        total = np.zeros((self.size, dim, dim))
        for side, outward in enumerate(normals):
            axis = abs(outward).argmax()
            nodes = np.flatnonzero(cell.places[:, axis] == part.degree * (outward[axis] > 0))
            cells = np.flatnonzero(part.absorbing[:, side] | part.wet[:, side])
            points = np.ix_(cells, cell.places[nodes] @ geometry.strides)
            areas = geometry.inverse[:, :, axis][points] * geometry.volume[points][..., None]
            values = fluid * areas[..., None] * areas[..., None, :]
            values /= np.linalg.norm(areas, axis=2)[..., None, None]
            solid = part.absorbing[cells, side]
            values[solid] = media.impedances(cells[solid], nodes, areas[solid])
            np.add.at(total, self.dofmap[cells][:, nodes], values / cell.weights[0])
        return self._total(total)

    def _finer(self, shares: Floats) -> Body | None:
        """Collective. The level with the first of the `shares` (cells, levels) of the stiffness."""
        if not shares.shape[1]:
            return None
        cells, level = np.flatnonzero(shares[:, 0]), copy.copy(self)
        touched = self.summed(np.broadcast_to(shares[:, :1], self.dofmap.shape)) > 0
        level.nodes, level.above = dolfinx.cpp.common.create_sub_index_map(
            self.nodes, np.flatnonzero(touched).astype(np.int32), False
        )
        numbers = np.full(self.size, -1)
        numbers[level.above] = np.arange(level.size)
        level.cells, level.dofmap = self.cells[cells], numbers[self.dofmap[cells]]
        level.weights, level.mass = self.weights[level.above], self.mass[level.above]
        level.drag = self.drag[level.above]
        level.free, level.shared = self.free[level.above], self.shared[level.above]
        among = touched[self.absorbing]
        level.absorbing, level.dashpots = numbers[self.absorbing[among]], self.dashpots[among]
        own = self.coefficients
        moduli = own.moduli[cells] * shares[cells, :1, None]
        level.coefficients = replace(own, metric=own.metric[cells], moduli=moduli)
        level.finer = level._finer(shares[cells, 1:] / shares[cells, :1])
        return level
