"""A plan's Green's functions: from the store, or computed by the ranks that its strategy names."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from mtinv_fx.fem.greens import Greens
from mtinv_fx.inverse.inverter import region_of
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Numbers
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import first_ranks, together

from .plan import Plan
from .provenance import greens_key


def supply_greens(
    plan: Plan, store: Store | None, comm: MPI.Intracomm, progress: Progress
) -> tuple[Greens, list[str]]:
    """Collective. Every rank gets the Green's functions, and any warning about the store."""
    key, arrays, warnings = greens_key(plan), None, []
    with together(comm):
        if store is not None and comm.rank == 0:
            arrays = store.load(key)
    if comm.bcast(arrays is None):
        with first_ranks(comm, plan.strategy.ranks) as group:
            if group is not None:
                arrays = _compute(plan, group, progress)
            if store is not None and arrays is not None and comm.rank == 0:
                try:
                    store.save(key, arrays)
                except OSError as error:
                    reason = error.strerror or error
                    warnings.append(f"Green's functions were not kept in {store.folder}: {reason}")
    if comm.size > 1:  # pkl5 passes MPI's limit of 2 GB on a message
        arrays, warnings = pkl5.Intracomm(comm).bcast((arrays, warnings))
    return Greens.from_arrays(arrays or {}), warnings


def _compute(plan: Plan, comm: MPI.Intracomm, progress: Progress) -> dict[str, Numbers]:
    """Collective. Rank 0 gets the whole."""
    from mtinv_fx.fem.forward import (
        ForwardModel,  # DOLFINx is slow to load, and a stored set needs none
    )

    case, strategy, omega = plan.case, plan.strategy, plan.omega
    chosen = strategy.discretisation
    progress("Assembling", None)
    model = ForwardModel(
        case.specimen,
        case.material,
        omega[-1],
        solver=replace(case.solver, degree=chosen.degree, cell_size=chosen.cell_size),
        comm=comm if strategy.distributed else None,
    )
    progress("Factorising", None)
    if strategy.method == "reduced":
        least = 1.0

        def report(error: float) -> None:
            nonlocal least  # the estimate can rise, but a bar should not go back
            least = min(least, max(error, 1e-16))
            share = math.log(least) / math.log(strategy.tolerance)
            progress("Green's functions", min(abs(share), 1.0))

        return model.reduced_fields(
            case.sensors,
            strategy.band,
            -omega[0].imag,
            region=region_of(case),
            tolerance=strategy.tolerance,
            report=report,
        ).to_arrays()
    share = omega if strategy.distributed else np.array_split(omega, comm.size)[comm.rank]
    arrays = model.solved_fields(
        case.sensors,
        share,
        region=region_of(case),
        report=lambda done: progress("Green's functions", done),
    ).to_arrays()
    if not strategy.distributed and comm.size > 1:
        parts = pkl5.Intracomm(comm).gather(arrays["basis"])
        arrays |= {"basis": np.hstack(parts), "omega": omega} if parts else {}
    return arrays
