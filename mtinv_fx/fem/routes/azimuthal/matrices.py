"""The matrices of a section, assembled once for all orders.

With the strain ε = (E₀ + m E₁) d(u) of `section.operator`, where d(f) = (∂f/∂r, ∂f/∂z, f/r, f),

    ∫ ε(v) · C ε(u) r dr dz = vᵀ (K₀ + m K₁ + m² K₂) u.

As in `fem.forms`, the form couples one unknown with one other, and its coefficient says which.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import basix
import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI
from scipy.sparse import block_diag, coo_array, csr_array, diags_array, eye_array, kron

from mtinv_fx.fem.backend import dolfinx
from mtinv_fx.fem.jit import compile_form
from mtinv_fx.model.arrays import Flags, Floats

from .section import VALUE, Section, beside_axis, lobatto, operator


class Assembler:
    """Lengths are in radii of the body. Each rank assembles the whole, which is small."""

    def __init__(self, section: Section) -> None:
        self._section = section
        degree, counts = section.degree, (section.rings, len(section.edges) - 1)
        domain = dolfinx.mesh.create_rectangle(
            MPI.COMM_SELF, [(0, 0), counts], counts, dolfinx.mesh.CellType.quadrilateral
        )
        variant = basix.LagrangeVariant.gll_warped
        space = dolfinx.fem.functionspace(
            domain, basix.ufl.element("Lagrange", "quadrilateral", degree, variant)
        )
        cellwise = dolfinx.fem.functionspace(domain, ("DG", 0, (4, 4)))
        # Cells are unit squares so far, which makes it easy to tell where each node is.
        rings, self._layers = cellwise.tabulate_dof_coordinates()[:, :2].astype(int).T
        self._solid = section.solid[self._layers, rings, None, None]
        cells, within = np.divmod(space.tabulate_dof_coordinates()[:, :2] + 1e-9, 1)
        nodes = degree * cells.astype(int) + abs(within[..., None] - lobatto(degree)).argmin(axis=2)
        self._first = 3 * (nodes[:, 1] * section.shape[1] + nodes[:, 0])
        across = block_diag([beside_axis(degree), eye_array(section.shape[1] - degree - 1)])
        self._nodal = csr_array(
            kron(eye_array(section.shape[0]), kron(across, eye_array(3), "csr"))
        )
        self._nodal.eliminate_zeros()
        corners = domain.geometry.x
        for axis, edges in enumerate((section.radii, section.edges)):
            corners[:, axis] = edges[np.rint(corners[:, axis]).astype(int)] / section.radius

        r = ufl.SpatialCoordinate(domain)[0]
        inverse = ufl.conditional(ufl.gt(r, 1e-12), 1 / r, 0.0)  # the axis has no weight
        u, v = (
            ufl.as_vector([f.dx(0), f.dx(1), f * inverse, f])
            for f in (ufl.TrialFunction(space), ufl.TestFunction(space))
        )
        self._coupling = dolfinx.fem.Function(cellwise, dtype=np.float64)
        rule = {"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1}
        dx = ufl.Measure("dx", domain=domain, metadata=rule)
        self._form = compile_form(ufl.inner(self._coupling * u, v) * r * dx)
        self._block = dolfinx.fem.create_matrix(self._form)

    def stiffness(self, moduli: Floats) -> list[csr_array]:
        """K₀, K₁ and K₂ for the Voigt matrices `moduli` (layers, 6, 6)."""
        strain = operator("moment_tensor")
        parts = np.einsum("pkas,lkn,qnbt->pqablst", strain, moduli, strain, optimize=True)
        powers = parts[0, 0], parts[0, 1] + parts[1, 0], parts[1, 1]
        return [self._matrix(couplings) for couplings in powers]

    def mass(self, density: Floats) -> csr_array:
        """For `density` (layers,)."""
        motion = operator("force")[0]
        return self._matrix(np.einsum("kas,l,kbt->ablst", motion, density, motion))

    def dashpots(self, impedance: Floats) -> csr_array:
        """∫ v·Z u r ds, for a diagonal Z (layers, rings, r or z, low or high, 3) on the cells'
        sides. The nodes are the points of the rule, so no two of them are coupled."""
        section, degree = self._section, self._section.degree
        nodes = lobatto(degree)
        weights = np.linalg.solve(np.vander(nodes, increasing=True).T, 1 / np.arange(1, degree + 2))
        radii, heights = section.radii / section.radius, section.edges / section.radius
        lumped = np.zeros(section.shape)
        for layer, ring, normal, end in np.argwhere(impedance.any(axis=-1)):
            width, height = radii[ring + 1] - radii[ring], heights[layer + 1] - heights[layer]
            areas = (radii[ring] + width * nodes) * width if normal else radii[ring + end] * height
            side = lumped[section.nodes_on(layer, ring, normal, end)]
            side += np.outer(areas * weights, impedance[layer, ring, normal, end]).reshape(
                side.shape
            )
        motion = kron(eye_array(len(self._first)), operator("force")[0, :, :, VALUE], "csr")
        motion = motion @ self._nodal
        total = csr_array(motion.T @ diags_array(lumped.ravel()) @ motion)
        total.eliminate_zeros()
        total.sort_indices()
        return total

    def _matrix(self, couplings: Floats) -> csr_array:
        """From `couplings` (test unknown, trial unknown, layers, test term, trial term)."""
        size = 3 * len(self._first)
        total = csr_array((size, size))
        for a, b in itertools.combinations_with_replacement(range(3), 2):
            if not couplings[a, b].any():
                continue
            self._coupling.x.array[:] = (self._solid * couplings[a, b, self._layers]).ravel()
            self._block.data[:] = 0.0
            dolfinx.fem.assemble_matrix(self._block, self._form)
            block = coo_array(self._block.to_scipy())
            kept = abs(block.data) > 1e-13 * abs(block.data).max()
            where = self._first[block.row[kept]] + a, self._first[block.col[kept]] + b
            part = csr_array((block.data[kept], np.array(where, np.int32)), shape=total.shape)
            total = total + (part if a == b else part + part.T)
        total = csr_array(self._nodal.T @ total @ self._nodal)
        total.sort_indices()
        return total


def of_order(powers: Sequence[csr_array], order: int, free: Flags) -> csr_array:
    """Σ mᵏ `powers`[k] on the `free` unknowns."""
    total = powers[0]
    for power, matrix in enumerate(powers[1:], start=1):
        total = total + float(order**power) * matrix
    return total[free][:, free]
