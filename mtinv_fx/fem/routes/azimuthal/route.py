"""The azimuthal route, for round bodies. Ranks share the orders."""

from __future__ import annotations

import math

from mpi4py import MPI

from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.model.material import each_material, varies
from mtinv_fx.model.specimen import Cylinder, body_materials
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import Progress

from .fields import RoundGreens
from .problem import Problem, resolution

# Of one core, as measured; see docs/cylinders.md.
_FACTOR_SECONDS = 1e-5  # for each unknown
_SOLVE_SECONDS = 3e-7  # for each unknown and vector
_DENSE_FLOPS = 3e10
_FACTOR_BYTES = 4e3  # for each unknown
_MORE_VECTORS, _MANY_RADIANS = 0.45, 50.0  # than the shifts foresee, with so many in a radius


def objection(request: Request) -> str | None:
    specimen = request.specimen
    if not isinstance(specimen, Cylinder):
        return 'needs shape = "cylinder"'
    if not specimen.is_round:
        return "cannot have cuts, other than a bore along the axis"
    if varies(request.material):
        return "needs a material that does not vary in space"
    for material in each_material(body_materials(specimen, request.material)):
        if material.axis and not material.is_isotropic and math.hypot(*material.axis[:2]) > 1e-9:
            return "needs materials that are isotropic, or whose axis is z"
    if specimen.pinned:
        return "cannot have pinned points"
    if request.solver.degree == 1:
        return "needs a degree of at least 2"
    return None


def estimate(request: Request, machine: Machine) -> Strategy:
    problem = Problem(request, *resolution(request))
    section, damped = problem.section, problem.has_dashpots
    complex_modes = damped or len({each.q for each in problem.media}) > 1
    # A complex mode is stored as two real ones, but of damped ones under half are kept.
    copies = 2 if complex_modes and not damped else 1
    along, across, _ = problem.kept.shape
    growth = 1 + _MORE_VECTORS * min(problem.wavenumber / _MANY_RADIANS, 1.0) ** 2
    seconds = stored = largest = 0.0
    for part in problem.parts:
        unknowns, (shifts, vectors) = problem.unknowns(part), problem.shifts(part)
        vectors = min(round(growth * vectors), unknowns)
        seconds += unknowns * (
            _FACTOR_SECONDS * len(shifts) + _SOLVE_SECONDS * vectors * (1 + damped)
        )
        seconds += (
            (8 * unknowns + 100 * vectors * (1 + 4 * complex_modes)) * vectors**2 / _DENSE_FLOPS
        )
        kept = 3 * along * max(across - part.first_ring * section.degree, 0)
        stored += 4 * kept * vectors * copies
        largest = max(largest, unknowns * (_FACTOR_BYTES * (1 + len(shifts)) + 32 * vectors))
    ranks = max(min(machine.ranks, len(problem.parts)), 1)
    return Strategy(
        method="azimuthal",
        discretisation=problem.discretisation,
        tolerance=problem.tolerance,
        distributed=False,
        ranks=ranks,
        unknowns=3 * int(section.solid_nodes.sum()),
        # The parts' memory is seldom given back while they are joined into one array.
        working=max(largest * min(machine.local_ranks, ranks), stored),
        stored=stored,
        seconds=1 + seconds / ranks,
        preferred=True,
    )


def compute(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays:
    from .solve import solve_parts

    problem = Problem(request, strategy.discretisation, strategy.tolerance)
    return solve_parts(problem, comm, progress)


def open_fields(arrays: Arrays) -> RoundGreens:
    return RoundGreens(arrays)
