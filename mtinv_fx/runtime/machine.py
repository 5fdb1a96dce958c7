"""What the machine lets this job use."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import psutil

from .limits import Limit, allowed_cores, core_quota, memory_limits

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True)
class Machine:
    """The ranks of the job, the most of them on one machine, and that machine's means.

    `memory` is the bytes that those ranks may use together. `limits` are those that were set.
    """

    ranks: int
    local_ranks: int
    cores: int
    memory: float
    limits: tuple[Limit, ...] = ()

    @classmethod
    def here(cls, ranks: int, local_ranks: int) -> Machine:
        """As this process sees it."""
        limits = memory_limits(os.environ)
        shared = [limit.size for limit in limits if not limit.per_process]
        memory = min([float(psutil.virtual_memory().total), *shared])
        return cls(ranks, local_ranks, _usable(allowed_cores()), memory, limits)

    @classmethod
    def of(cls, comm: MPI.Intracomm) -> Machine:
        """Collective. Every rank gets the means of the job's most crowded machine."""
        from .ranks import same_machine

        with same_machine(comm) as local:
            # A launcher may bind each rank to one core.
            cores = _usable(set().union(*local.allgather(allowed_cores())))
            own = replace(cls.here(comm.size, local.size), cores=cores)
        return min(comm.allgather(own), key=lambda each: each.memory / each.local_ranks)


def _usable(cores: set[int]) -> int:
    return math.ceil(min(len(cores), core_quota()))
