"""Compiled forms, cached between runs.

Each is built in a folder of its own, which gets its final name only when it is whole. So nothing
depends on locks, which on NFS or Lustre may hold within one machine alone.
"""

from __future__ import annotations

import ctypes
import fcntl
import hashlib
import os
import platform
import secrets
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mtinv_fx.model.errors import SolverError
from mtinv_fx.runtime.caches import writable_cache

_UNFINISHED, _CHECKSUM = "unfinished-", "checksum"
_ABANDONED = 86_400  # s after which an unfinished folder is that of a killed run


def compile_form(form: Any) -> Any:
    """The real-valued kernel of a UFL form. Each rank finds it in the cache or compiles it."""
    from .backend import dolfinx  # slow to load, and stored fields need only `compile_library`

    flags = _processor()[1]

    def load(folder: Path) -> Any:
        options = {"cache_dir": folder, "cffi_extra_compile_args": flags}
        try:
            return dolfinx.fem.form(
                form, dtype=np.float64, jit_options=options, jit_comm=MPI.COMM_SELF
            )
        except Exception as error:
            raise SolverError(
                f"a form did not compile, which needs a C compiler and Python's headers: {error}"
            ) from error

    versions = [sys.modules[name].__version__ for name in ("dolfinx", "ffcx", "basix", "ufl")]
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    return _cached(f"{form.signature()}{flags}{versions}{python}", load)


def compile_library(source: str, flags: Sequence[str] = ()) -> ctypes.CDLL:
    """C `source` as a loaded library. Each rank finds it in the cache or compiles it."""
    options = [*_processor()[1], *flags, "-shared", "-fPIC"]

    def load(folder: Path) -> ctypes.CDLL:
        if not (path := folder / "kernel.so").exists():
            compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
            command = [*compiler, *options, "-o", str(path), "-x", "c", "-"]
            try:
                subprocess.run(command, input=source, capture_output=True, text=True, check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                reason = getattr(error, "stderr", error)
                raise SolverError(
                    f"a kernel did not compile, which needs a C compiler: {reason}"
                ) from error
        return ctypes.CDLL(str(path))

    return _cached(f"{options}{source}", load)


def _cached[T](recipe: str, load: Callable[[Path], T]) -> T:
    """`load(folder)`, which builds in the folder what it does not find there.

    recipe: all that the build depends on.
    """
    home = writable_cache(_processor()[0])
    final = home / hashlib.sha256(recipe.encode()).hexdigest()[:32]
    if _is_whole(final):
        return load(final)
    with _in_turn(home):
        if _is_whole(final):
            return load(final)
        _clear_abandoned(home)
        (own := home / f"{_UNFINISHED}{secrets.token_hex(12)}").mkdir()
        try:
            built = load(own)
            with suppress(OSError):  # another machine was faster, or there is no room
                (own / _CHECKSUM).write_text(_checksum(own))
                if final.exists() and not _is_whole(final):
                    shutil.rmtree(final, ignore_errors=True)
                own.rename(final)
        finally:
            shutil.rmtree(own, ignore_errors=True)
    return built


def _checksum(folder: Path) -> str:
    libraries = sorted(folder.glob("*.so"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in libraries)).hexdigest()


def _is_whole(folder: Path) -> bool:
    """A crash may leave a file cut short, and loading such a library crashes too."""
    try:
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


@contextmanager
def _in_turn(home: Path) -> Iterator[None]:
    """Where locks work, they spare the other ranks from compiling the same code."""
    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context((home / "lock").open("w")), fcntl.LOCK_EX)
        yield


def _clear_abandoned(home: Path) -> None:
    for folder in home.glob(f"{_UNFINISHED}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED:
                shutil.rmtree(folder)


@cache
def _processor() -> tuple[str, list[str]]:
    """Kernels use all of this processor's instructions, so each kind has its own folder."""
    flags, features = ["-O2", "-g0"], platform.machine()
    if platform.system() == "Linux" and platform.machine() == "x86_64":
        flags = ["-O3", "-g0", "-march=native"]
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith("flags")), "")
    return f"forms/{hashlib.sha256(features.encode()).hexdigest()[:12]}", flags
