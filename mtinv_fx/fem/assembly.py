"""The matrices of the elastic problem, assembled by DOLFINx and shared out by rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array

from mtinv_fx.fem.mesh.cells import Cells, lagrange
from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.material import Material, Materials, each_material
from mtinv_fx.model.specimen import Mesh

from .attenuation import Attenuation
from .backend import dolfinx
from .forms import dashpot_form, mass_form, stiffness_form
from .jit import compile_form
from .sampling import Space
from .system import System, Units


def assemble(
    mesh: Mesh,
    materials: Materials,
    degree: int,
    comm: MPI.Intracomm,
    *,
    impedance: Callable[[Floats], Floats] | None = None,
) -> tuple[Space, System]:
    """Collective. Every rank passes the whole `mesh`, and gets the space and its own rows.

    `impedance` maps cell centres (cells, dim) in metres to a factor on both moduli and density.
    """
    media = each_material(materials)
    units = Units(mesh.diameter, media[0].density, media[0].vs)
    cells = Cells.of(mesh)
    assembler = _Assembler(mesh, degree, units.length, comm)
    space = Space(cells, assembler.global_dofmap(), degree)
    free = free_nodes(mesh, space)

    medium, factor = medium_of_cells(mesh, materials), np.ones(len(cells))
    if impedance is not None:
        factor *= impedance(cells.nodes.mean(axis=1))
    medium, factor = medium[assembler.cells], factor[assembler.cells]

    part = slice(mesh.dim)
    moduli = np.array([each.elasticity[part, part, part, part] for each in media]) / units.modulus
    density = factor * np.array([each.density for each in media])[medium] / units.density
    laws = [Attenuation.of(each) for each in media]
    others = [law for law in dict.fromkeys(laws) if law != laws[0]]

    def stiffness(scale: Floats) -> csr_array:
        return assembler.stiffness(
            lambda a, b: scale[:, None, None] * moduli[medium, a, :, b], free
        )

    dashpots = None
    if mesh.absorbing:
        elasticity = factor[:, None] * moduli.reshape(len(media), -1)[medium]
        dashpots = assembler.dashpots(_facets_of(mesh, mesh.absorbing), density, elasticity, free)
    return space, System(
        compliance=units.compliance(mesh.dim),
        units=units,
        comm=comm,
        rows=slice(*(mesh.dim * node for node in assembler.nodes.local_range)),
        free=np.repeat(free, mesh.dim),
        stiffness=stiffness(factor),
        mass=assembler.mass(density, free),
        attenuation=laws[0],
        contrasts=tuple(
            (law, stiffness(factor * np.array([each == law for each in laws])[medium]))
            for law in others
        ),
        dashpots=dashpots,
    )


class Partition:
    """Collective. A DOLFINx mesh in units of `length`, and one displacement component's space on
    it. This rank has the `cells` of `mesh`, and `nodes` is DOLFINx's map of its nodes."""

    def __init__(self, mesh: Mesh, degree: int, length: float, comm: MPI.Intracomm) -> None:
        self.comm, self.dim, self.cell_count = comm, mesh.dim, len(mesh.cells)
        variants = basix.LagrangeVariant
        geometry = basix.ufl.element(
            "Lagrange", mesh.cell_type, mesh.order, variants.equispaced, shape=(mesh.dim,)
        )
        given = slice(None if comm.rank == 0 else 0)
        nodes = (mesh.nodes[given] - mesh.bounds[0]) / length
        self.domain = dolfinx.mesh.create_mesh(comm, mesh.cells[given], ufl.Mesh(geometry), nodes)
        element = basix.ufl.element("Lagrange", mesh.cell_type, degree, variants.gll_warped)
        self.space = dolfinx.fem.functionspace(self.domain, element)
        self.nodes = self.space.dofmap.index_map
        self.cells = np.array(self.domain.topology.original_cell_index)

    def global_dofmap(self) -> Indices:
        """Collective. The global node numbers of all cells, in the order they were given."""
        local = self.space.dofmap.list
        numbers = self.nodes.local_to_global(local.ravel()).reshape(local.shape)
        dofmap = np.empty((self.cell_count, local.shape[1]), dtype=np.int32)
        for cells, rows in self.comm.allgather((self.cells, numbers.astype(np.int32))):
            dofmap[cells] = rows
        return dofmap


class _Assembler(Partition):
    def __init__(self, mesh: Mesh, degree: int, length: float, comm: MPI.Intracomm) -> None:
        super().__init__(mesh, degree, length, comm)
        # Lobatto points are the nodes: the mass is diagonal and most of the stiffness vanishes.
        self.rule: dict[str, Any] = {"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1}
        if mesh.is_simplex or degree < 3:
            self.rule = {"quadrature_degree": 2 * degree}
        self.dx = ufl.Measure("dx", domain=self.domain, metadata=self.rule)

    def stiffness(self, moduli_of: Callable[[int, int], Floats], free: Flags) -> csr_array:
        moduli = self._cellwise(moduli_of(0, 0))
        form = compile_form(stiffness_form(self.space, moduli, self.dx))
        return self._vector_matrix(form, lambda a, b: self._fill(moduli, moduli_of(a, b)), free)

    def mass(self, density: Floats, free: Flags) -> csr_array:
        form = compile_form(mass_form(self.space, self._cellwise(density), self.dx))
        block = self._block(form, dolfinx.fem.create_matrix(form), free)
        return self._interleave({(a, a): block for a in range(self.dim)})

    def dashpots(
        self, facets: Indices, density: Floats, elasticity: Floats, free: Flags
    ) -> csr_array:
        topology, dim = self.domain.topology, self.dim
        topology.create_connectivity(dim - 1, dim)
        outer = dolfinx.mesh.exterior_facet_indices(topology)
        nodes = dolfinx.mesh.entities_to_geometry(self.domain, dim - 1, outer)
        vertices = self.domain.geometry.input_global_indices[nodes[:, : facets.shape[1]]]
        chosen = outer[_among(vertices, facets)]
        tags = dolfinx.mesh.meshtags(self.domain, dim - 1, chosen, 1)
        ds = ufl.Measure("ds", domain=self.domain, subdomain_data=tags, metadata=self.rule)
        pair = dolfinx.fem.Constant(self.domain, np.zeros((dim, dim)))
        moduli = self._cellwise(elasticity.reshape(-1, dim**2, dim**2))
        form = compile_form(dashpot_form(self.space, self._cellwise(density), moduli, pair, ds(1)))

        def select(a: int, b: int) -> None:
            pair.value = np.outer(np.eye(dim)[a], np.eye(dim)[b])

        return self._vector_matrix(form, select, free)

    def _cellwise(self, values: Floats) -> Any:
        element = ("DG", 0, values.shape[1:]) if values.ndim > 1 else ("DG", 0)
        space = dolfinx.fem.functionspace(self.domain, element)
        function = dolfinx.fem.Function(space, dtype=np.float64)
        self._fill(function, values)
        return function

    @staticmethod
    def _fill(function: Any, values: Floats) -> None:
        dofmap = function.function_space.dofmap
        table = function.x.array.reshape(-1, dofmap.bs)
        table[dofmap.list[:, 0]] = values.reshape(-1, dofmap.bs)

    def _vector_matrix(
        self, form: Any, select: Callable[[int, int], None], free: Flags
    ) -> csr_array:
        matrix = dolfinx.fem.create_matrix(form)
        blocks: dict[tuple[int, int], csr_array] = {}
        for a, b in itertools.product(range(self.dim), repeat=2):
            if b < a and self.comm.size == 1:
                blocks[a, b] = blocks[b, a].T.tocsr()
            else:
                select(a, b)
                blocks[a, b] = self._block(form, matrix, free)
        del matrix
        return self._interleave(blocks)

    def _block(self, form: Any, matrix: Any, free: Flags) -> csr_array:
        """This rank's rows with global columns, without held nodes and entries of rounding size."""
        matrix.data[:] = 0.0
        dolfinx.fem.assemble_matrix(matrix, form)
        matrix.scatter_reverse()
        local = csr_array(matrix.to_scipy())
        columns = matrix.index_map(1).local_to_global(np.arange(local.shape[1], dtype=np.int32))
        sizes = abs(local.data)
        keep = np.flatnonzero(sizes > 1e-13 * sizes.max(initial=0.0))
        parts = local.data[keep], columns[local.indices[keep]], np.searchsorted(keep, local.indptr)
        block = csr_array(parts, shape=(local.shape[0], len(free)))
        if free.all():
            return block
        mask = free.astype(float)
        return diags_array(mask[slice(*self.nodes.local_range)]) @ block @ diags_array(mask)

    def _interleave(self, blocks: dict[tuple[int, int], csr_array]) -> csr_array:
        dim, (rows, columns) = self.dim, blocks[0, 0].shape
        total = csr_array((dim * rows, dim * columns))
        for (a, b), block in blocks.items():
            counts = np.zeros(dim * rows + 1, dtype=np.int64)
            counts[1 + a :: dim] = np.diff(block.indptr)
            index = np.int32 if block.nnz < 2**31 else np.int64
            parts = block.data, (dim * block.indices + b).astype(index), counts.cumsum(dtype=index)
            total = total + csr_array(parts, shape=total.shape)
        total.sort_indices()
        return total


def _facets_of(mesh: Mesh, names: tuple[str, ...]) -> Indices:
    return np.concatenate([mesh.faces[name] for name in names])


def _among(facets: Indices, chosen: Indices) -> Flags:
    """Which of `facets` (n, vertices) are in `chosen`, whatever the order of their vertices."""
    rows = np.sort(np.concatenate([facets, chosen]), axis=1)
    labels = np.unique(rows, axis=0, return_inverse=True)[1]
    return np.isin(labels[: len(facets)], labels[len(facets) :])


def medium_of_cells(mesh: Mesh, materials: Materials) -> Indices:
    """Each cell's place in `each_material`."""
    medium = np.zeros(len(mesh.cells), dtype=int)
    if not isinstance(materials, Material):
        for number, name in enumerate(materials):
            medium[mesh.regions[name]] = number
    return medium


def sides_on(mesh: Mesh, names: tuple[str, ...]) -> Flags:
    """Which sides (cells, sides), in Basix's order, lie on the faces of these `names`."""
    facets = _facets_of(mesh, names)
    corners = mesh.cells[:, basix.topology(basix.CellType[mesh.cell_type])[mesh.dim - 1]]
    found = np.isin(corners, facets).all(axis=2)
    found[np.nonzero(found)] = _among(corners[found], facets)
    return found


def free_nodes(mesh: Mesh, space: Space) -> Flags:
    """The nodes that are neither clamped nor pinned."""
    free = np.ones(space.size // mesh.dim, dtype=bool)
    element = lagrange(mesh.cell_type, space.degree)
    if mesh.clamped:
        sides = element.entity_closure_dofs[mesh.dim - 1]
        for held, nodes in zip(sides_on(mesh, mesh.clamped).T, sides, strict=True):
            free[space.dofmap[held][:, nodes]] = False
    if mesh.pinned:
        hits = space.locate(np.array(mesh.pinned))[0]
        first = np.unique(hits.points, return_index=True)[1]
        distances = np.linalg.norm(hits.reference[first, None] - element.points, axis=-1)
        free[space.dofmap[hits.cells[first], distances.argmin(axis=1)]] = False
    return free
