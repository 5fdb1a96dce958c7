"""Green's functions on disk. An entry is one .npz file, named by all that it depends on."""

from __future__ import annotations

import io
import mmap
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, cast

from mtinv_fx.model.arrays import Numbers
from mtinv_fx.runtime.caches import user_cache

from .archives import Archive, open_archive, write_archive
from .files import atomic_write, intended_name

FORMAT_VERSION = 2  # 1 had no fields in 16 bits
_ENTRY = re.compile(r"greens-[0-9a-f]{32}\.npz")
_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
)


class Store:
    """A folder that any number of runs may share: by default $MTINV_FX_STORE, or a cache."""

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self.folder = Path(folder or os.environ.get("MTINV_FX_STORE") or user_cache() / "greens")

    def path(self, key: str) -> Path:
        return self.folder / f"greens-{key[:32]}.npz"

    def load(self, key: str) -> dict[str, Numbers] | None:
        """The entry's arrays, read-only, or None if it is absent, damaged or of a later format."""
        entry = self.open(key)
        return None if entry is None else entry.arrays

    def open(self, key: str, *, verify: bool = True) -> Archive | None:
        """As `load`. A file that has just been written or verified needs no `verify`."""
        try:
            entry = open_archive(self.path(key), verify=verify)
            arrays = entry.arrays
            version, names = int(arrays.pop("format_version")), arrays.pop("names").tolist()
            whole = str(arrays.pop("key")) == key and sorted(arrays) == names
        except _DAMAGE:
            return None
        return entry if whole and version <= FORMAT_VERSION else None

    def save(self, key: str, arrays: Mapping[str, Numbers]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(self.path(key)) as file:
            write_archive(
                cast(BinaryIO, _Forgetful(file, arrays)),
                {"format_version": FORMAT_VERSION, "key": key, "names": sorted(arrays), **arrays},
            )

    def files(self) -> list[Path]:
        """The entries, and what killed runs left of theirs. Other files are not the store's."""
        present = sorted(self.folder.iterdir()) if self.folder.is_dir() else []
        return [path for path in present if _ENTRY.fullmatch(intended_name(path.name) or path.name)]

    def clear(self) -> None:
        for path in self.files():
            path.unlink(missing_ok=True)


class _Forgetful(io.RawIOBase):
    """Writes to `file`, and lets go of what has been read of `arrays` that are maps of files.

    Fields that ranks have gathered in a file then pass through memory only a piece at a time.
    """

    def __init__(self, file: BinaryIO, arrays: Mapping[str, Numbers]) -> None:
        self._file = file
        bases = (getattr(each, "base", None) for each in arrays.values())
        self._maps = [base for base in bases if type(base) is mmap.mmap]

    def write(self, data: Any) -> int:
        for memory in self._maps:
            memory.madvise(mmap.MADV_DONTNEED)
        return self._file.write(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)
