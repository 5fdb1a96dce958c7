"""Where compiled code is kept between runs, also for a user who has no home to write to."""

from __future__ import annotations

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def user_cache() -> Path:
    """The package's folder in the user's cache. It may be impossible to make."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path("/nonexistent" if home.startswith("~") else home) / "mtinv_fx"


def writable_cache(name: str) -> Path:
    """The folder `name` in the user's cache, or else as `local_cache` gives it."""
    try:
        return _made(user_cache() / name)
    except OSError:
        return local_cache(name)


def local_cache(name: str) -> Path:
    """The folder `name` among this machine's temporary files.

    Code is loaded from it, so it lasts beyond this process only if nobody else can write there.
    """
    own = Path(tempfile.gettempdir()) / f"mtinv_fx-cache-{os.getuid()}"
    with suppress(OSError):
        own.mkdir(mode=0o700, exist_ok=True)
        status = own.lstat()
        if status.st_uid == os.getuid() and status.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700:
            return _made(own / name)
    return _made(scratch_folder() / name)


@cache
def scratch_folder() -> Path:
    """A folder for this process alone, which goes when it ends."""
    folder = tempfile.mkdtemp(prefix="mtinv_fx-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _made(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
        trial.write(b"0")  # a home over its quota still takes empty files
    return folder
