"""Compiled forms, cached between runs."""

from __future__ import annotations

import fcntl
import hashlib
import os
import platform
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mtinv_fx.model.errors import SolverError

from .backend import dolfinx


def compile_form(form: Any) -> Any:
    """The real-valued kernel of a UFL form. Each rank finds it in the cache or compiles it."""
    folder, flags = _cache()
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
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


@cache
def _cache() -> tuple[Path, list[str]]:
    """Kernels use all of this processor's instructions, so each kind has its own folder."""
    flags, features = ["-O2", "-g0"], platform.machine()
    if platform.system() == "Linux" and platform.machine() == "x86_64":
        flags = ["-O3", "-g0", "-march=native"]
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith("flags")), "")
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    folder = home / "mtinv_fx" / "forms" / hashlib.sha256(features.encode()).hexdigest()[:12]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").touch()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="mtinv_fx_forms_"))
    return folder, flags
