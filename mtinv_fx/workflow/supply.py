"""Green's functions: from the store, or computed by the ranks that their strategy names."""

from __future__ import annotations

from mpi4py import MPI
from mpi4py.util import pkl5

from mtinv_fx.fem.routes.choice import ROUTES
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.io.store import Store
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import first_ranks, together

from .provenance import greens_key


def supply_greens(
    request: Request,
    strategy: Strategy,
    store: Store | None,
    comm: MPI.Intracomm,
    progress: Progress,
) -> tuple[GreensFunctions, list[str]]:
    """Collective. Every rank gets the Green's functions, and any warning about the store."""
    key, warnings = greens_key(request, strategy), []
    arrays: Arrays | None = None
    with together(comm):
        if store is not None and comm.rank == 0:
            arrays = store.load(key)
    if comm.bcast(arrays is None):
        with first_ranks(comm, strategy.ranks) as group:
            if group is not None:
                arrays = _compute(request, strategy, group, progress)
            if store is not None and arrays is not None and comm.rank == 0:
                try:
                    store.save(key, arrays)
                except OSError as error:
                    reason = error.strerror or error
                    warnings.append(f"Green's functions were not kept in {store.folder}: {reason}")
    if comm.size > 1:  # pkl5 passes MPI's limit of 2 GB on a message
        arrays, warnings = pkl5.Intracomm(comm).bcast((arrays, warnings))
    return ROUTES[strategy.method].open_fields(arrays or {}), warnings


def _compute(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays:
    return ROUTES[strategy.method].compute(request, strategy, comm, progress)
