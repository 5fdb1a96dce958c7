"""numba's kernels, kept on disk between runs wherever that is possible."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from .caches import writable_cache

type Function = Callable[..., Any]


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Use it for `numba.njit(cache=True, ...)`, which fails where nothing can be written.

    numba compiles a kernel again only after a change in its own file, not in what it calls.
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
    save = dispatcher._cache.save_overload

    def save_if_there_is_room(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    dispatcher._cache.save_overload = save_if_there_is_room
