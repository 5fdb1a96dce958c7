"""numba's kernels, kept on disk between runs wherever that is possible."""

from __future__ import annotations

import glob
import hashlib
import inspect
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

from .caches import writable_cache

type Function = Callable[..., Any]
_PACKAGE = __name__.partition(".")[0]
_LANES = str(Path(__file__).with_name("lanes.py"))  # intrinsics use it while they are compiled


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Use it for `numba.njit(cache=True, ...)`, which fails where nothing can be written.

    A kernel is compiled again after a change in its own file, or in that of one that it calls.
    """

    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(function, **options)
        if not numba.config.DISABLE_JIT:
            with suppress(RuntimeError, OSError):  # then each run compiles it
                _keep_on_disk(dispatcher)
        return dispatcher

    return decorate


compiled = kernel(nogil=True, error_model="numpy", _nrt=False)
"""For a kernel that allocates nothing. Its array views then cost nothing."""


def _keep_on_disk(dispatcher: Any) -> None:
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(writable_cache("kernels"))
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = before
    kept = dispatcher._cache
    kept._cache_file = _Files(Path(kept.cache_path), kept._impl.filename_base, dispatcher)
    save = kept.save_overload

    def save_if_there_is_room(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    kept.save_overload = save_if_there_is_room


class _Files:
    """One file for each compiled signature, which is named after all that it was compiled from.

    It replaces numba's index and numbered files. They are written one after the other, so after a
    failed save, or two at once, the index names code that belongs to another source or signature.
    """

    def __init__(self, folder: Path, name: str, dispatcher: Any) -> None:
        self._folder, self._name, self._function = folder, name, dispatcher.py_func
        _source_digest(self._function.__code__.co_filename)  # as imported, before any later edit

    @cached_property
    def _stem(self) -> str:
        sources = sorted(map(_source_digest, _sources(self._function, set()) | {_LANES}))
        return f"{self._name}.{_digest(repr((numba.__version__, sources)).encode()).hex()[:16]}"

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._stem}.{_digest(repr(key).encode()).hex()[:16]}.nbc"

    def load(self, key: object) -> Any:
        """None, unless the file is whole and holds this key."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if _digest(content[32:]) != content[:32]:
            return None
        stored, code = pickle.loads(content[32:])
        return code if stored == key else None

    def save(self, key: object, code: Any) -> None:
        content, path = dumps((key, code)), self._path(key)
        unfinished = path.with_suffix(f".{secrets.token_hex(8)}")
        try:
            unfinished.write_bytes(_digest(content) + content)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        self.flush(keep=self._stem)

    def flush(self, keep: str | None = None) -> None:
        for path in self._folder.glob(f"{glob.escape(self._name)}.*"):
            if keep is None or not path.name.startswith(keep):
                path.unlink(missing_ok=True)


def _sources(function: Any, seen: set[Any]) -> set[str]:
    """The files of `function` and of the kernels and intrinsics that it may call, however deep."""
    seen.add(function)
    files = {function.__code__.co_filename}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in [*cells, *map(function.__globals__.get, function.__code__.co_names)]:
        if inspect.ismodule(value) and value.__name__.startswith(_PACKAGE):
            files.add(str(value.__file__))
        elif inspect.isfunction(called := getattr(value, "__wrapped__", None)):
            files |= set() if called in seen else _sources(called, seen)
    return files


@cache
def _source_digest(file: str) -> bytes:
    try:
        return _digest(Path(file).read_bytes())
    except OSError:
        return b""


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
