"""The matrices of the elastic problem, assembled by DOLFINx and shared out by rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array

from mtinv_fx.fem.mesh.cells import Cells, lagrange
from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.material import Material, Materials, each_material, varies
from mtinv_fx.model.specimen import Mesh

from .attenuation import Attenuation
from .backend import dolfinx
from .forms import dashpot_form, fluid_form, mass_form, stiffness_form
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

    density = factor * np.array([each.density for each in media])[medium] / units.density
    laws = [Attenuation.of(each) for each in media]
    others = [law for law in dict.fromkeys(laws) if law != laws[0]]
    axes = [slice(mesh.dim)] * 4
    basis = np.array([each.elasticity_basis[:, *axes] for each in media]) / units.modulus
    inside, on_faces = assembler.families(varies(materials))

    def sampled(family: _Family) -> tuple[Floats, Floats]:
        """The moduli (cells, points, 5) in Pa, and the damping (cells, points) in 1/s."""
        shapes = lagrange(mesh.cell_type, mesh.order, equispaced=True).tabulate(0, family.points)
        points = shapes[0, :, :, 0] @ cells.nodes[assembler.cells]
        moduli, damping = np.empty((*points.shape[:2], 5)), np.zeros(points.shape[:2])
        for number in np.unique(medium):
            own, material = medium == number, media[number]
            places = points[own].reshape(-1, mesh.dim)
            moduli[own] = material.moduli_at(places).reshape(own.sum(), -1, 5)
            if material.variation is not None:
                damping[own] = material.variation.damping_at(places).reshape(own.sum(), -1)
        return factor[:, None, None] * moduli, damping

    moduli, damping = sampled(inside)

    def stiffness(chosen: Flags) -> csr_array:
        def coupling(a: int, b: int) -> Floats:
            return np.einsum("c,cpm,cmij->cpij", chosen, moduli, basis[medium, :, a, :, b])

        return assembler.stiffness(coupling, inside, free)

    losses, fluid = [], None
    if mesh.absorbing:
        weighed = density[:, None, None] * sampled(on_faces)[0] / units.modulus
        axis = np.array([each.axis or (0.0, 0.0, 1.0) for each in media])[medium, None, : mesh.dim]
        facets = assembler.outer_facets(_facets_of(mesh, mesh.absorbing), among=True)
        losses.append(assembler.dashpots(facets, weighed, axis, on_faces, free))
    if comm.allreduce(damping.any(), MPI.LOR):
        losses.append(assembler.mass(2 * units.time * damping * density[:, None], inside, free))
    if mesh.fluid is not None:
        wetted = assembler.outer_facets(
            _facets_of(mesh, mesh.clamped + mesh.absorbing), among=False
        )
        fluid = assembler.fluid(wetted, mesh.fluid.impedance / (units.density * units.speed), free)
    return space, System(
        compliance=units.compliance(mesh.dim),
        units=units,
        comm=comm,
        rows=slice(*(mesh.dim * node for node in assembler.nodes.local_range)),
        free=np.repeat(free, mesh.dim),
        stiffness=stiffness(np.ones(len(medium), dtype=bool)),
        mass=assembler.mass(density[:, None], assembler.cellwise, free),
        attenuation=laws[0],
        contrasts=tuple(
            (law, stiffness(np.array([each == law for each in laws])[medium])) for law in others
        ),
        dashpots=sum(losses[1:], losses[0]) if losses else None,
        fluid=fluid,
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


class _Family(NamedTuple):
    """Where a coefficient is given: at these `points` (points, dim) of the reference cell.
    `element` takes the shape of its values."""

    points: Floats
    element: Callable[[tuple[int, ...]], Any]


class _Assembler(Partition):
    """Coefficients are (this rank's cells, the points of a family, ...)."""

    def __init__(self, mesh: Mesh, degree: int, length: float, comm: MPI.Intracomm) -> None:
        super().__init__(mesh, degree, length, comm)
        self._cell_type, self._degree = mesh.cell_type, degree
        # Lobatto points are the nodes: the mass is diagonal and most of the stiffness vanishes.
        self._at_nodes = not mesh.is_simplex and degree >= 3
        self.rule: dict[str, Any] = {"quadrature_degree": 2 * degree}
        if self._at_nodes:
            self.rule = {"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1}
        self.dx = ufl.Measure("dx", domain=self.domain, metadata=self.rule)
        self.cellwise = self._discontinuous(0)

    def families(self, varying: bool) -> tuple[_Family, _Family]:
        """For a material inside the cells and on their faces. One that varies is never
        interpolated by a high degree, which could overshoot to impossible moduli."""
        if not varying:
            return self.cellwise, self.cellwise
        if self._at_nodes:
            return (self._discontinuous(self._degree),) * 2
        cell, degree = self._cell_type, self.rule["quadrature_degree"]
        points = np.asarray(basix.make_quadrature(basix.CellType[cell], degree)[0])
        inside = _Family(
            points, lambda shape: basix.ufl.quadrature_element(cell, shape, degree=degree)
        )
        return inside, self._discontinuous(1)

    def stiffness(
        self, moduli_of: Callable[[int, int], Floats], family: _Family, free: Flags
    ) -> csr_array:
        moduli = self._coefficient(moduli_of(0, 0), family)
        form = compile_form(stiffness_form(self.space, moduli, self.dx))
        return self._vector_matrix(form, lambda a, b: self._fill(moduli, moduli_of(a, b)), free)

    def mass(self, density: Floats, family: _Family, free: Flags) -> csr_array:
        form = compile_form(mass_form(self.space, self._coefficient(density, family), self.dx))
        block = self._block(form, dolfinx.fem.create_matrix(form), free)
        return self._interleave({(a, a): block for a in range(self.dim)})

    def outer_facets(self, facets: Indices, *, among: bool) -> Any:
        """The measure of those that are `among` the `facets` (n, vertices), or of the others."""
        topology, dim = self.domain.topology, self.dim
        topology.create_connectivity(dim - 1, dim)
        outer = dolfinx.mesh.exterior_facet_indices(topology)
        nodes = dolfinx.mesh.entities_to_geometry(self.domain, dim - 1, outer)
        vertices = self.domain.geometry.input_global_indices[nodes[:, : facets.shape[1]]]
        tags = dolfinx.mesh.meshtags(
            self.domain, dim - 1, outer[_among(vertices, facets) == among], 1
        )
        return ufl.Measure("ds", domain=self.domain, subdomain_data=tags, metadata=self.rule)(1)

    def dashpots(
        self, ds: Any, moduli: Floats, axis: Floats, family: _Family, free: Flags
    ) -> csr_array:
        material = self._coefficient(moduli, family), self._coefficient(axis, self.cellwise)
        return self._on_faces(lambda pair: dashpot_form(self.space, *material, pair, ds), free)

    def fluid(self, ds: Any, impedance: float, free: Flags) -> csr_array:
        return impedance * self._on_faces(lambda pair: fluid_form(self.space, pair, ds), free)

    def _on_faces(self, form_of: Callable[[Any], Any], free: Flags) -> csr_array:
        pair, unit = dolfinx.fem.Constant(self.domain, np.zeros((self.dim,) * 2)), np.eye(self.dim)

        def select(a: int, b: int) -> None:
            pair.value = np.outer(unit[a], unit[b])

        return self._vector_matrix(compile_form(form_of(pair)), select, free)

    def _discontinuous(self, degree: int) -> _Family:
        def element(shape: tuple[int, ...]) -> Any:
            variant = basix.LagrangeVariant.gll_warped if degree else basix.LagrangeVariant.unset
            return basix.ufl.element("DG", self._cell_type, degree, variant, shape=shape or None)

        return _Family(element(()).basix_element.points, element)

    def _coefficient(self, values: Floats, family: _Family) -> Any:
        space = dolfinx.fem.functionspace(self.domain, family.element(values.shape[2:]))
        function = dolfinx.fem.Function(space, dtype=np.float64)
        self._fill(function, values)
        return function

    @staticmethod
    def _fill(function: Any, values: Floats) -> None:
        dofmap = function.function_space.dofmap
        table = function.x.array.reshape(-1, dofmap.bs)
        table[dofmap.list.ravel()] = values.reshape(-1, dofmap.bs)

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
    vertices = len(basix.topology(basix.CellType[mesh.cell_type])[mesh.dim - 1][0])
    return np.concatenate([np.empty((0, vertices), int), *(mesh.faces[name] for name in names)])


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
