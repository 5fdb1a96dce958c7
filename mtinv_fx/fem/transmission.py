"""The reduced model with which surveys are fitted, for any body."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.reduction.krylov import reduce_band
from mtinv_fx.fem.reduction.moduli import STEP, Block, nudged, pack_blocks
from mtinv_fx.fem.reduction.shift import choose_shift
from mtinv_fx.fem.routes.azimuthal.problem import Problem
from mtinv_fx.fem.routes.azimuthal.solve import Body, share_parts
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.material import Material, Materials
from mtinv_fx.model.specimen import Mesh, body_materials
from mtinv_fx.model.surveys import own_material, with_own
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together

from .assembly import assemble
from .system import multiply

_COLUMNS = 128


def compute_transmission(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays:
    """Collective. Rank 0 gets the arrays of a `Transmission` about the specimen's own material.

    The strategy is the azimuthal route's or the reduced one's.
    """
    if strategy.method == "azimuthal":
        problem = Problem(request, strategy.discretisation, strategy.tolerance)
        blocks = share_parts(problem, Body.by_modulus, comm, progress)
        return pack_blocks(blocks, problem.units)
    arrays: Arrays = {}
    with together(comm):
        if comm.rank == 0:
            progress("Factorising", None)
            arrays = _whole_body(request, strategy)
    return arrays


def _whole_body(request: Request, strategy: Strategy) -> Arrays:
    specimen, chosen, mesh = request.specimen, strategy.discretisation, request.specimen
    if not isinstance(mesh, Mesh):
        mesh = structured_mesh(specimen, chosen.cell_size or specimen.diameter)
    material = own_material(specimen, request.material)

    def media(own: Material) -> Materials:
        return body_materials(specimen, with_own(specimen, request.material, own))

    space, system = assemble(mesh, media(material), chosen.degree, MPI.COMM_SELF)
    loads, count = system.loads(space.loads(request.loads)), len(request.loads)
    band, damping, tolerance = request.band, request.damping, strategy.tolerance
    shift = choose_shift(specimen, request.material, count, band, damping, tolerance)[0]
    basis = reduce_band(system, loads, band, damping, shift, tolerance, lambda error: None)[0]
    basis = basis.astype(float)

    def projected(matrix: csr_array) -> Floats:
        groups = np.array_split(basis, 1 + basis.shape[1] // _COLUMNS, axis=1)
        return np.hstack([basis.T @ multiply(matrix, group) for group in groups])

    units, size = system.units, basis.shape[1]
    matrices = np.zeros((7 + (system.fluid is not None), size, size))
    moduli = np.array(list(material.moduli.values())) / units.modulus
    for matrix, other in zip(matrices, nudged(material), strict=False):
        changed = assemble(mesh, media(other), chosen.degree, MPI.COMM_SELF)[1]
        difference = changed.stiffness * (changed.units.modulus / units.modulus) - system.stiffness
        matrix[:] = projected(difference) / (STEP * moduli[2])
    if not isinstance(media(material), Material):
        matrices[5] = projected(system.stiffness) - np.tensordot(moduli, matrices[:5], 1)
    if system.dashpots is not None:
        matrices[6] = projected(system.dashpots)
    if system.fluid is not None:
        matrices[7] = projected(system.fluid)
    return pack_blocks([Block(matrices, basis.T @ loads, np.eye(count)[None])], units)
