"""The direct route. Ranks share the frequencies, or one factorisation that is too large."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from mtinv_fx.fem.greens import Greens
from mtinv_fx.fem.routes.factorised import costs_of, forward_model, reduction_pays, spread
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.runtime.machine import Machine
from mtinv_fx.runtime.progress import Progress


def objection(request: Request) -> str | None:
    if request.any_speed == "needed":
        return "cannot change the speeds, which fit_speed, learn and surveys need"
    if request.solver.method == "auto" and reduction_pays(request):
        return "is slower than the reduced method"
    return None


def estimate(request: Request, machine: Machine) -> Strategy:
    costs, count, local = costs_of(request), len(request.omega), machine.local_ranks
    working = costs.matrices + 18 * costs.size.factor_entries
    distributed = request.solver.distribute
    if distributed is None:
        distributed = local * working > 0.7 * (request.solver.memory or machine.memory)
    distributed = bool(distributed and machine.ranks > 1)
    if distributed:
        ranks, working = spread(request, costs.size, working, machine.ranks, local)
    else:
        ranks = min(machine.ranks, count)
        working *= min(local, ranks)
    return Strategy(
        method="direct",
        discretisation=costs.discretisation,
        tolerance=0.0,
        distributed=distributed,
        ranks=ranks,
        unknowns=costs.size.unknowns,
        working=working,
        stored=16 * costs.kept * count * len(request.loads),
        seconds=1 + (costs.assembly + count * (costs.factorisation + costs.solve)) / ranks**0.75,
    )


def compute(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays:
    from mtinv_fx.fem.forward import solved_fields

    progress("Assembling", None)
    model, omega = forward_model(request, strategy, comm), request.omega
    progress("Factorising", None)
    share = omega if strategy.distributed else np.array_split(omega, comm.size)[comm.rank]
    arrays = solved_fields(
        model,
        request.loads,
        share,
        request.region,
        lambda done: progress("Green's functions", done),
    ).to_arrays()
    if not strategy.distributed and comm.size > 1:
        parts = pkl5.Intracomm(comm).gather(arrays["basis"])
        arrays |= {"basis": np.hstack(parts), "omega": omega} if parts else {}
    return arrays


def open_fields(arrays: Arrays) -> Greens:
    return Greens.from_arrays(arrays)
