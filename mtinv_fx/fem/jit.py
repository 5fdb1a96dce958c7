"""Compiled forms, cached between runs."""

from __future__ import annotations

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mtinv_fx.model.errors import SolverError
from mtinv_fx.runtime.caches import local_cache, scratch_folder, writable_cache


def compile_form(form: Any) -> Any:
    """The real-valued kernel of a UFL form. Each rank finds it in the cache or compiles it."""
    from .backend import dolfinx  # slow to load, and stored fields need only `compile_library`

    name, flags = _processor()
    with _held(name) as folder:
        # FFCx would wait for a source file that a killed run left unfinished.
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        options = {"cache_dir": folder, "cffi_extra_compile_args": flags}
        try:
            return dolfinx.fem.form(
                form, dtype=np.float64, jit_options=options, jit_comm=MPI.COMM_SELF
            )
        except Exception as error:
            raise SolverError(
                f"a form did not compile, which needs a C compiler and Python's headers: {error}"
            ) from error


def compile_library(source: str, flags: Sequence[str] = ()) -> ctypes.CDLL:
    """C `source` as a loaded library. Each rank finds it in the cache or compiles it."""
    name, native = _processor()
    options = [*native, *flags, "-shared", "-fPIC"]
    digest = hashlib.sha256(f"{options}{source}".encode()).hexdigest()[:24]
    with _held(name) as folder:
        path, unfinished = folder / f"kernel_{digest}.so", folder / "kernel.part"
        if not path.exists():
            compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
            command = [*compiler, *options, "-o", str(unfinished), "-x", "c", "-"]
            try:
                subprocess.run(command, input=source, capture_output=True, text=True, check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                reason = getattr(error, "stderr", error)
                raise SolverError(
                    f"a kernel did not compile, which needs a C compiler: {reason}"
                ) from error
            unfinished.replace(path)
        return ctypes.CDLL(str(path))


@contextmanager
def _held(name: str) -> Iterator[Path]:
    """A folder of compiled forms that no other process is using.

    Many clusters' homes have no locks, but their machines' temporary folders do.
    """
    for place in (writable_cache, local_cache):
        with ExitStack() as stack:
            try:
                folder = place(name)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
            except OSError:
                continue
            yield folder
            return
    yield scratch_folder()


@cache
def _processor() -> tuple[str, list[str]]:
    """Kernels use all of this processor's instructions, so each kind has its own folder."""
    flags, features = ["-O2", "-g0"], platform.machine()
    if platform.system() == "Linux" and platform.machine() == "x86_64":
        flags = ["-O3", "-g0", "-march=native"]
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith("flags")), "")
    return f"forms/{hashlib.sha256(features.encode()).hexdigest()[:12]}", flags
