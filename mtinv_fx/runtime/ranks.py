"""Keeping MPI ranks together: in their errors, their waiting and their share of the machine."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from mtinv_fx.model.errors import InputError, SolverError, describe_failure

_GRACE = 3.0  # seconds that a failed rank waits for the others before it ends the job
# The variables in which launchers state the number of processes, and the rank of each.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def world() -> MPI.Intracomm:
    """All ranks of this job. An error if the launcher belongs to another MPI."""
    # `srun -n 4 --pty bash` gives its first task a shell, whose commands run once. If a launcher
    # is started from that shell, its other processes still refuse.
    is_shell = "SLURM_PTY_PORT" in os.environ
    for variable, rank in _LAUNCHERS.items():
        started = os.environ.get(variable, "1")
        if is_shell and os.environ.get(rank, "0") == "0":
            continue
        if MPI.COMM_WORLD.size == 1 and started.isdigit() and int(started) > 1:
            raise InputError(
                f"{started} processes were started ({variable}), but each is on its own: the "
                "launcher belongs to another MPI. Use the mpirun of this environment, as in "
                f"`./run mpirun -n 2 ...`. If each is meant to be on its own, unset {variable}"
            )
    return MPI.COMM_WORLD


def end_job(comm: MPI.Intracomm, message: str, status: int) -> None:
    """For a rank that has failed alone: the others may be stuck in a collective call."""
    sys.stderr.write(f"mtinv-fx: error on rank {comm.rank}: {message}\n")
    sys.stderr.flush()
    time.sleep(0.2)  # or the launcher may drop the message
    comm.Abort(status)


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Collective. An error on any rank inside the block is raised on all of them.

    Ranks that finish early sleep. If the others do not arrive, because they are stuck in a
    collective call or hours from done, the failed rank prints its message and ends the job.
    """
    if comm.size == 1:
        yield
        return
    control, failure = comm.Dup(), None
    try:
        yield
    except Exception as error:
        failure = error
    if not _arrive(control, math.inf if failure is None else _GRACE) and failure is not None:
        end_job(comm, *describe_failure(failure))
    reports = control.allgather(None if failure is None else describe_failure(failure))
    control.Free()
    if failure is not None:
        raise failure
    for message, status in filter(None, reports):
        raise (InputError if status == 2 else SolverError)(message)


@contextmanager
def same_machine(comm: MPI.Intracomm) -> Iterator[MPI.Intracomm]:
    """Collective. A communicator on the ranks that share this rank's memory, in their order."""
    local = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED, comm.rank))
    yield local
    local.Free()


@contextmanager
def first_ranks(comm: MPI.Intracomm, count: int) -> Iterator[MPI.Intracomm | None]:
    """Collective. A communicator on the first `count` ranks, and None on the others."""
    group = comm.Split(int(comm.rank >= count), comm.rank)
    with together(comm):
        yield MPI.Intracomm(group) if comm.rank < count else None
    group.Free()


def _arrive(comm: MPI.Intracomm, patience: float) -> bool:
    """A barrier that sleeps, where MPI's own would spin, and gives up after `patience` seconds."""
    arrival, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
