"""What the machine lets this job use."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Machine:
    """The ranks of the job, the most of them on one machine, and that machine's means."""

    ranks: int
    local_ranks: int
    cores: int
    memory: float

    @classmethod
    def here(cls, ranks: int, local_ranks: int) -> Machine:
        memory = float(psutil.virtual_memory().total)
        for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's limit
            with suppress(OSError, ValueError):
                memory = min(memory, float((Path("/sys/fs/cgroup") / name).read_text()))
        return cls(ranks, local_ranks, os.cpu_count() or 1, memory)
