"""One rank's part of the elastic problem, cell by cell: what `forms` defines, never assembled.

On Lobatto points the mass and the dashpots couple no two nodes. All that belongs to a node is
divided by its quadrature weight, as in the kernel.
"""

from __future__ import annotations

import basix
import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from mtinv_fx.fem.assembly import Partition, free_nodes, medium_of_cells, sides_on
from mtinv_fx.fem.backend import dolfinx
from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.sampling import Space
from mtinv_fx.fem.system import Units
from mtinv_fx.model.arrays import Flags, Floats, Indices, Numbers
from mtinv_fx.model.material import Materials, each_material
from mtinv_fx.model.specimen import Mesh

from .kernel import Coefficients
from .lobatto import Geometry, lobatto


class Body:
    """Collective. Every rank passes the whole `mesh`, and gets its `space`.

    The other arrays are in `units`, for this rank's `cells` and for DOLFINx's local `nodes`, of
    which the first are `owned`: `dofmap` (cells, nodes per cell), `weights`, `mass`, `free` and
    `shared` (nodes,), and `dashpots` (n, dim, dim) at the nodes `absorbing` (n,).
    """

    def __init__(self, mesh: Mesh, materials: Materials, degree: int, comm: MPI.Intracomm) -> None:
        media, self.comm, self.dim = each_material(materials), comm, mesh.dim
        length = mesh.diameter / len(mesh.cells) ** (1 / mesh.dim)
        self.units = units = Units(length, media[0].density, media[0].vs)
        partition, whole = Partition(mesh, degree, length, comm), Cells.of(mesh)
        self.space = Space(whole, partition.global_dofmap(), degree)
        self.nodes, self._cell = partition.nodes, lobatto(mesh.dim, degree)
        self.owned = self.nodes.size_local
        self.size = self.owned + self.nodes.num_ghosts
        # Neighbours follow each other, and so find their common nodes in cache.
        order = KDTree(whole.centres[partition.cells], leafsize=1).indices
        self.cells = partition.cells[order]
        self.dofmap = partition.space.dofmap.list[order][:, self._cell.order]
        self.free = free_nodes(mesh, self.space)[
            self.nodes.local_to_global(np.arange(self.size, dtype=np.int32))
        ]
        self.weights = np.ones(self.size)
        self.weights[self.dofmap] = self._cell.weights[self._cell.places].prod(axis=1)
        self.shared = self._total(1.0 * (np.arange(self.size) >= self.owned)) > 0

        geometry = Geometry.of(whole.nodes[self.cells] / length, mesh.order, self._cell)
        medium = medium_of_cells(mesh, materials)[self.cells]
        voigt = np.array([each.stiffness(mesh.dim) for each in media]) / units.modulus
        isotropic = all(each.is_isotropic for each in media)
        self.coefficients = Coefficients.of(degree, geometry, voigt[medium], isotropic)
        density = np.array([each.density for each in media])[medium] / units.density
        volume = geometry.volume[:, self._cell.places @ geometry.strides]
        self.mass = self.summed(density[:, None] * volume)

        self.absorbing: Indices = np.empty(0, dtype=int)
        self.dashpots: Floats = np.empty((0, mesh.dim, mesh.dim))
        if mesh.absorbing:
            part = slice(mesh.dim)
            moduli = np.array([each.elasticity[part, part, part, part] for each in media])
            squared = moduli[medium] / units.modulus * density[:, None, None, None, None]
            dashpots = self._dashpots(sides_on(mesh, mesh.absorbing)[self.cells], geometry, squared)
            self.absorbing = np.flatnonzero(dashpots[: self.owned, 0, 0])
            self.dashpots = dashpots[self.absorbing]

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

    def _dashpots(self, sides: Flags, geometry: Geometry, squared: Floats) -> Floats:
        """Collective. Z = √(ρ n·C·n) times the area (nodes, dim, dim), on the cells' `sides`
        (cells, sides). `squared` is each cell's ρ C_ijkl."""
        cell, dim = self._cell, self.dim
        kind = basix.CellType[self.space.cells.cell_type]
        total = np.zeros((self.size, dim, dim))
        for side, outward in enumerate(np.asarray(basix.cell.facet_outward_normals(kind))):
            axis, cells = abs(outward).argmax(), np.flatnonzero(sides[:, side])
            on_side = cell.places[:, axis] == (self.space.degree if outward[axis] > 0 else 0)
            points = np.ix_(cells, cell.places[on_side] @ geometry.strides)
            areas = geometry.inverse[:, :, axis][points] * geometry.volume[points][..., None]
            values, axes = np.linalg.eigh(
                np.einsum("cpi,cijkl,cpl->cpjk", areas, squared[cells], areas)
            )
            roots = (axes * np.sqrt(values)[..., None, :]) @ axes.swapaxes(2, 3)
            np.add.at(total, self.dofmap[cells][:, on_side], roots / cell.weights[0])
        return self._total(total)
