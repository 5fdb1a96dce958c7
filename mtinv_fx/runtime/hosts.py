"""What the hosts of one job must have in common. Each is checked before any long work."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from mpi4py import MPI

from mtinv_fx.model.errors import InputError


def check_same_input(comm: MPI.Intracomm, names: Iterable[str]) -> None:
    """Collective. Refuse ranks whose `names`, of records and of the case's contents, differ."""
    if comm.size == 1:
        return
    digest = hashlib.sha256()
    for name in names:
        digest.update(ascii(name).encode())
    found = comm.allgather((digest.digest(), MPI.Get_processor_name()))
    for rank, (seen, host) in enumerate(found):
        if seen != found[0][0]:
            raise InputError(
                f"rank {rank} on {host} finds other files than rank 0 on {found[0][1]}. The case "
                "and its records must be the same on all hosts, and not change as a run starts"
            )


def check_shared(comm: MPI.Intracomm, folder: Path) -> None:
    """Collective. Refuse a `folder` for results, made yet or not, that some rank does not share."""
    if comm.size == 1:
        return
    with ExitStack() as stack:
        mark, own = None, folder.resolve()
        if comm.rank == 0:
            with suppress(OSError):  # whoever makes the folder will say that it cannot be written
                home = next(path for path in (own, *own.parents) if path.is_dir())
                made = tempfile.NamedTemporaryFile(dir=home, prefix=".mtinv_fx-")  # noqa: SIM115
                mark = os.path.relpath(stack.enter_context(made).name, own)
        mark = comm.bcast(mark)
        # A relative folder is another one for a rank that was started elsewhere.
        is_seen = mark is None or os.access(os.path.normpath(own / mark), os.F_OK)
        strangers = comm.allgather(None if is_seen else MPI.Get_processor_name())
    if hosts := sorted(set(filter(None, strangers))):
        raise InputError(
            f"{folder} is not shared with {', '.join(hosts)}. Every rank saves its results there, "
            "so choose a folder that all hosts have mounted"
        )
