"""Slices of the arrays in a NumPy archive, compressed or not, without reading them whole."""

from __future__ import annotations

import functools
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from mtinv_fx.model.arrays import Numbers
from mtinv_fx.model.errors import InputError

_BLOCK = 2**15  # compressed bytes at a time
_MOST_AT_ONCE = 2**20  # inflated bytes


@dataclass
class _Cursor:
    """A decompressor that has taken in `taken` bytes, and given out `given` with this `crc`."""

    inflater: Any
    taken: int = 0
    given: int = 0
    crc: int = 0

    def copy(self) -> _Cursor:
        return replace(self, inflater=self.inflater.copy())


class Member:
    """One array of an archive.

    A deflated array can only be read forwards, and each channel of it is a row of its own. So each
    row keeps two cursors: where it was first read, and where it was last left.
    """

    def __init__(self, path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
        self._path, self._info = path, info
        with archive.open(info) as file:
            first = np.lib.format.read_magic(file) == (1, 0)
            formats = np.lib.format
            header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
            self._shape, self._by_column, self._dtype = header(file)
            self._header = file.tell()
        with path.open("rb") as raw:
            # The member's own header ends with the lengths of its name and its extras.
            raw.seek(info.header_offset + 26)
            self._begin = info.header_offset + 30 + sum(np.frombuffer(raw.read(4), "<u2").tolist())
        self._firsts = {-1: _Cursor(zlib.decompressobj(-zlib.MAX_WBITS))}
        self._lasts: dict[int, _Cursor] = {}

    def cut(self, axis: int, first: int, stop: int) -> Numbers:
        """The array from `first` up to `stop` along `axis`."""
        shape = list(self._shape[::-1] if self._by_column else self._shape)
        axis = len(shape) - 1 - axis if self._by_column else axis
        stride = int(np.prod(shape[axis + 1 :])) * self._dtype.itemsize
        size, rows = (stop - first) * stride, int(np.prod(shape[:axis]))
        with self._path.open("rb") as file:
            starts = [self._header + (row * shape[axis] + first) * stride for row in range(rows)]
            data = b"".join(self._bytes(file, row, at, size) for row, at in enumerate(starts))
        shape[axis] = stop - first
        values = np.frombuffer(data, self._dtype).reshape(shape)
        return values.T if self._by_column else values

    def _bytes(self, file: IO[bytes], row: int, start: int, size: int) -> bytes:
        if self._info.compress_type == zipfile.ZIP_STORED:
            file.seek(self._begin + start)
            return file.read(size)
        behind = [c for c in (*self._firsts.values(), *self._lasts.values()) if c.given <= start]
        cursor = max(behind, key=lambda each: each.given).copy()
        while cursor.given < start:
            self._inflate(file, cursor, start)
        if row not in self._firsts or start < self._firsts[row].given:
            self._firsts[row] = cursor.copy()
        blocks = []
        while cursor.given < start + size:
            blocks.append(self._inflate(file, cursor, start + size))
        self._lasts[row] = cursor
        return b"".join(blocks)

    def _inflate(self, file: IO[bytes], cursor: _Cursor, until: int) -> bytes:
        file.seek(self._begin + cursor.taken)
        packed = file.read(min(_BLOCK, self._info.compress_size - cursor.taken))
        data: bytes = cursor.inflater.decompress(packed, min(until - cursor.given, _MOST_AT_ONCE))
        if not data and (not packed or cursor.inflater.eof):
            raise InputError(f"{self._info.filename} is cut short")
        cursor.taken += len(packed) - len(cursor.inflater.unconsumed_tail)
        cursor.given, cursor.crc = cursor.given + len(data), zlib.crc32(data, cursor.crc)
        if cursor.given == self._info.file_size and cursor.crc != self._info.CRC:
            raise InputError(f"{self._info.filename} is damaged: its checksum is wrong")
        return data


def members(path: Path) -> dict[str, Member]:
    """By variable; none if the file is no archive. The last file's cursors are kept."""
    status = path.stat()
    return _members(path, (status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=2)
def _members(path: Path, version: tuple[int, int]) -> dict[str, Member]:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return {}
    with zipfile.ZipFile(path) as archive:
        return {
            info.filename[:-4]: Member(path, archive, info)
            for info in archive.infolist()
            if info.filename.endswith(".npy")
            and info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        }
