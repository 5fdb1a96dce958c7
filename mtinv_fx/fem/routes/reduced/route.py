"""The reduced route. Ranks share the mesh and the factorisation where that is large."""

from __future__ import annotations

import math

from mpi4py import MPI

from mtinv_fx.fem.greens import Greens
from mtinv_fx.fem.mesh.resolution import accuracy_of
from mtinv_fx.fem.reduction.shift import choose_shift
from mtinv_fx.fem.routes.factorised import costs_of, forward_model, reduction_pays, spread
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import Progress

_DENSE_FLOPS = 2e10  # of one core, as measured
_WORTH_DISTRIBUTING = 5e9  # flops in the factorisation


def objection(request: Request) -> str | None:
    if request.solver.method == "auto" and not reduction_pays(request):
        return "is slower than the direct method"
    return None


def estimate(request: Request, machine: Machine) -> Strategy:
    costs, count, local = costs_of(request), len(request.loads), machine.local_ranks
    size, specimen = costs.size, request.specimen
    tolerance = min(1e-3, accuracy_of(request.solver, specimen.dim) / 10)
    shape = specimen, request.material, count, request.band, request.damping, tolerance
    vectors = min(choose_shift(*shape)[1], size.unknowns)
    working = costs.matrices + 8 * size.factor_entries + 10 * size.unknowns * vectors
    seconds = costs.assembly + costs.factorisation + costs.solve * vectors / (4 * count)
    seconds += 6 * size.unknowns * vectors**2 / _DENSE_FLOPS
    distributed, ranks = request.solver.distribute, 1
    if distributed is None:
        distributed = size.factor_flops > _WORTH_DISTRIBUTING and local <= machine.cores
    distributed = bool(distributed and machine.ranks > 1)
    if distributed:
        ranks, working = spread(request, size, working, machine.ranks, local)
    return Strategy(
        method="reduced",
        discretisation=costs.discretisation,
        tolerance=tolerance,
        distributed=distributed,
        ranks=ranks,
        unknowns=size.unknowns,
        working=working,
        stored=4 * costs.kept * vectors,
        seconds=1 + seconds / ranks**0.75,
    )


def compute(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays:
    from mtinv_fx.fem.forward import reduced_fields

    progress("Assembling", None)
    model, least = forward_model(request, strategy, comm), 1.0
    progress("Factorising", None)

    def report(error: float) -> None:
        nonlocal least  # the estimate can rise, but a bar should not go back
        least = min(least, max(error, 1e-16))
        share = math.log(least) / math.log(strategy.tolerance)
        progress("Green's functions", min(abs(share), 1.0))

    shape = request.band, request.damping, request.region, strategy.tolerance
    return reduced_fields(model, request.loads, *shape, report).to_arrays()


def open_fields(arrays: Arrays) -> Greens:
    return Greens.from_arrays(arrays)
