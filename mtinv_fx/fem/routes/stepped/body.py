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
from mtinv_fx.fem.mesh.cells import Cells, lagrange
from mtinv_fx.fem.sampling import Space
from mtinv_fx.fem.system import Units
from mtinv_fx.model.arrays import Flags, Floats, Indices, Numbers
from mtinv_fx.model.material import Materials, each_material
from mtinv_fx.model.specimen import Mesh

from .kernel import Coefficients
from .lobatto import Geometry, lobatto
from .media import Media


class Body:
    """Collective. Every rank passes the whole `mesh`, and gets its `space`.

    The other arrays are in `units`, for this rank's `cells` and for DOLFINx's local `nodes`, of
    which the first are `owned`: `dofmap` (cells, nodes per cell), `weights`, `mass`, `drag`,
    `free` and `shared` (nodes,), and `dashpots` (n, dim, dim) at the nodes `absorbing` (n,).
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
        element = lagrange(mesh.cell_type, mesh.order, equispaced=True)
        table = element.tabulate(0, self._cell.points[self._cell.places])[0, :, :, 0]
        inside = Media.of(media, medium, units, whole.nodes[self.cells], table)
        self.coefficients = Coefficients.of(degree, geometry, *inside.for_kernel(mesh.dim))
        masses = inside.density[:, None] * geometry.volume[:, self._cell.places @ geometry.strides]
        self.mass, self.drag = self.summed(masses), self.summed(2 * inside.damping * masses)

        self.absorbing: Indices = np.empty(0, dtype=int)
        self.dashpots: Floats = np.empty((0, mesh.dim, mesh.dim))
        if mesh.absorbing or mesh.fluid:
            dashpots = self._dashpots(mesh, geometry, inside)
            self.absorbing = np.flatnonzero(dashpots[: self.owned].any(axis=(1, 2)))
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

    def _dashpots(self, mesh: Mesh, geometry: Geometry, media: Media) -> Floats:
        """Collective. The impedance times the area (nodes, dim, dim): the solid's own on absorbing
        faces, and on the rest of the surface the fluid's, which resists only normal motion."""
        cell, dim, units = self._cell, self.dim, self.units
        kind, outer = basix.CellType[mesh.cell_type], outer_sides(mesh)[self.cells]
        absorbing = sides_on(mesh, mesh.absorbing)[self.cells] if mesh.absorbing else outer & False
        total = np.zeros((self.size, dim, dim))
        for side, outward in enumerate(np.asarray(basix.cell.facet_outward_normals(kind))):
            axis = abs(outward).argmax()
            nodes = np.flatnonzero(cell.places[:, axis] == cell.places.max() * (outward[axis] > 0))
            cells = np.flatnonzero(absorbing[:, side] | (outer[:, side] & bool(mesh.fluid)))
            points = np.ix_(cells, cell.places[nodes] @ geometry.strides)
            areas = geometry.inverse[:, :, axis][points] * geometry.volume[points][..., None]
            values = areas[..., None] * areas[..., None, :]
            values *= mesh.fluid.impedance / (units.density * units.speed) if mesh.fluid else 0.0
            values /= np.linalg.norm(areas, axis=2)[..., None, None]
            solid = absorbing[cells, side]
            values[solid] = media.impedances(cells[solid], nodes, areas[solid])
            np.add.at(total, self.dofmap[cells][:, nodes], values / cell.weights[0])
        return self._total(total)


def outer_sides(mesh: Mesh) -> Flags:
    """Which sides (cells, sides), in Basix's order, no other cell has."""
    corners = mesh.cells[:, basix.topology(basix.CellType[mesh.cell_type])[mesh.dim - 1]]
    facets = np.sort(corners.reshape(-1, corners.shape[2]), axis=1)
    _, labels, counts = np.unique(facets, axis=0, return_inverse=True, return_counts=True)
    return (counts[labels] == 1).reshape(corners.shape[:2])
