"""Green's functions: from the store, or computed by the ranks that their strategy names.

The fields can be gigabytes, so the ranks of a machine all map one file: the store's entry, or
else a temporary one.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from mpi4py import MPI
from mpi4py.util import pkl5

from mtinv_fx.fem.routes.choice import ROUTES
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.io.store import Store
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import first_ranks, same_machine, together

from .provenance import greens_key

# Memory first, which is fast and always local. None is the system's temporary folder.
_SCRATCH_FOLDERS = ("/dev/shm", None)


def supply_greens(
    request: Request,
    strategy: Strategy,
    store: Store | None,
    comm: MPI.Intracomm,
    progress: Progress,
) -> tuple[GreensFunctions, list[str]]:
    """Collective. Every rank gets the Green's functions, and any warning about the store."""
    compute = partial(_compute, request, strategy, comm, progress)
    arrays, warnings = supply_arrays(greens_key(request, strategy), compute, store, comm)
    return ROUTES[strategy.method].open_fields(arrays), warnings


def _compute(
    request: Request, strategy: Strategy, comm: MPI.Intracomm, progress: Progress
) -> Arrays | None:
    route = ROUTES[strategy.method]
    with first_ranks(comm, strategy.ranks) as group:
        return None if group is None else route.compute(request, strategy, group, progress)


def supply_arrays(
    key: str, compute: Callable[[], Arrays | None], store: Store | None, comm: MPI.Intracomm
) -> tuple[Arrays, list[str]]:
    """Collective. Every rank gets the entry `key`, not to be written to, and any warning.

    All ranks call `compute` if the store lacks the entry. Only rank 0's answer is used.
    """
    entry, arrays, warnings = None, None, []
    with together(comm):
        if store is not None and comm.rank == 0:
            entry = store.open(key)
    if comm.bcast(entry is None):
        arrays = compute()
        with together(comm):
            if comm.rank != 0:
                arrays = None
            elif store is not None and arrays is not None:
                try:
                    store.save(key, arrays)
                    entry = store.open(key, verify=False)
                except OSError as error:
                    reason = error.strerror or error
                    warnings.append(f"Green's functions were not kept in {store.folder}: {reason}")
    if entry is not None:
        arrays = entry.arrays
    if comm.size > 1:
        checksums = comm.bcast(entry.checksums if entry is not None and entry.mapped else None)
        with same_machine(comm) as local:
            maps = _map_entry(store, key, checksums, comm, local)
            arrays = _send_to_machines(arrays, maps is None, comm, local)
            arrays = _share_on_machine(arrays, key, maps is None, comm, local) or maps
    return arrays or {}, comm.bcast(warnings)


def _map_entry(
    store: Store | None,
    key: str,
    checksums: tuple[int, ...] | None,
    comm: MPI.Intracomm,
    local: MPI.Intracomm,
) -> Arrays | None:
    """Collective. Maps of the entry, on the machines where every rank finds these `checksums`."""
    entry = None
    with together(comm):
        if store is not None and checksums is not None:
            # Another machine's disk may hold a file of its own under that name.
            entry = store.open(key, verify=local.rank == 0 and comm.rank != 0)
    found = entry is not None and entry.mapped and entry.checksums == checksums
    return entry.arrays if local.allreduce(found, op=MPI.LAND) and entry is not None else None


def _send_to_machines(
    arrays: Arrays | None, wanted: bool, comm: MPI.Intracomm, local: MPI.Intracomm
) -> Arrays | None:
    """Collective. Rank 0's arrays, on the first rank of each machine where they are `wanted`."""
    involved = comm.rank == 0 or (wanted and local.rank == 0)
    group = comm.Split(int(involved), comm.rank)
    with together(comm):
        if involved and group.size > 1:  # pkl5 passes MPI's limit of 2 GB on a message
            received = pkl5.Intracomm(group).bcast(arrays)
            arrays = arrays or received
    group.Free()
    return arrays if wanted else None


def _share_on_machine(
    arrays: Arrays | None, key: str, wanted: bool, comm: MPI.Intracomm, local: MPI.Intracomm
) -> Arrays | None:
    """Collective. The arrays of a machine's first rank on all its ranks, where `wanted`.

    The temporary file is deleted as soon as it is mapped, so a killed run leaves nothing.
    """
    with ExitStack() as cleanup:
        scratch, checksums = None, None
        with together(comm):
            if wanted and arrays is not None and local.size > 1:
                scratch = _save_temporarily(arrays, key, cleanup)
                entry = scratch.open(key, verify=False) if scratch else None
                checksums = entry.checksums if entry else None
        scratch, checksums = local.bcast((scratch, checksums))
        maps = _map_entry(scratch, key, checksums, comm, local)
    if wanted and maps is None and local.size > 1:  # nothing can be written: a copy for each
        return pkl5.Intracomm(local).bcast(arrays)
    return maps or arrays


def _save_temporarily(arrays: Arrays, key: str, cleanup: ExitStack) -> Store | None:
    for folder in _SCRATCH_FOLDERS:
        with suppress(OSError):
            made = tempfile.TemporaryDirectory(
                prefix="mtinv_fx-", dir=folder, ignore_cleanup_errors=True
            )
            scratch = Store(cleanup.enter_context(made))
            scratch.save(key, arrays)
            return scratch
    return None
