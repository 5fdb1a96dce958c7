"""The limits that a shell, a container or a batch system has set on this process."""

from __future__ import annotations

import math
import os
import re
import resource
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

from mtinv_fx.model.errors import InputError

_PROCESS = Path("/proc/self")
# For each limit on a process: its field in psutil's memory_info; the address space that DOLFINx,
# PETSc and VTK will take without using it; and the least with which the libraries load.
_ULIMITS = {
    "ulimit -v": (resource.RLIMIT_AS, "vms", 0.55e9, 1e9),
    "ulimit -d": (resource.RLIMIT_DATA, "data", 0.25e9, 0.5e9),
}


@dataclass(frozen=True)
class Limit:
    """`size` bytes for a machine's ranks together, or for each if `per_process`.

    `reserved` bytes of it go to address space that holds no data.
    """

    name: str
    size: float
    per_process: bool = False
    reserved: float = 0.0


def memory_limits(environment: Mapping[str, str]) -> tuple[Limit, ...]:
    return (*_slurm_limits(environment), *_cgroup_limits(), *_process_limits())


def check_room_to_start() -> None:
    """Call it before the large libraries load: with too little room they crash."""
    for limit in _process_limits():
        if limit.size < (least := _ULIMITS[limit.name][-1]):
            raise InputError(
                f"the smallest job needs over {least / 1e9:g} GB of memory in one process, and "
                f"there is {limit.size / 1e9:.3g} GB under {limit.name}"
            )


def allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """The cores' worth of time that cgroups grant; infinite if they set no quota."""
    quotas = [math.inf]
    for folder in _cgroups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                words = " ".join((folder / name).read_text() for name in names).split()
                time, period = map(float, words)
                quotas += [time / period] if time > 0 else []
    return min(quotas)


def _process_limits() -> Iterator[Limit]:
    for name, (kind, field, libraries, _) in _ULIMITS.items():
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY and sys.platform == "linux":
            used = psutil.Process().memory_info()
            to_load = 0.0 if "petsc4py" in sys.modules else libraries
            yield Limit(name, size, True, max(getattr(used, field) - used.rss, 0) + to_load)


def _slurm_limits(environment: Mapping[str, str]) -> Iterator[Limit]:
    """Slurm states mebibytes, and 0 for the whole node. Not every site enforces them by cgroups."""

    def number(name: str) -> int:
        text = environment.get(name, "")
        return int(text) if text.isdecimal() else 0

    if size := number("SLURM_MEM_PER_NODE"):
        yield Limit("Slurm's --mem", size * 2**20)
    elif size := number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE"):
        yield Limit("Slurm's --mem-per-cpu", size * 2**20)


def _cgroup_limits() -> Iterator[Limit]:
    """Beyond `memory.high` a process is not killed, but all but stopped."""
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                if (size := int((folder / name).read_text())) < 2**60:
                    yield Limit(f"the cgroup's limit {folder / name}", size)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, in versions 1 and 2."""
    try:
        groups, mounts = (
            (_PROCESS / name).read_text(errors="surrogateescape").splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    own = {}
    for line in groups:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in mounts:
        place, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            root, mount = (re.sub(r"\\([0-7]{3})", _unescaped, word) for word in place[3:5])
            # A container mounts only its own part of the tree.
            inside = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from (Path(mount) / part for part in (inside, *inside.parents))


def _unescaped(octal: re.Match[str]) -> str:
    return chr(int(octal[1], 8))
