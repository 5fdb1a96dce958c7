"""Arrays in an ordinary .npz file, laid out so that they can be mapped instead of read.

`numpy.load` reads these files, but maps no member of a zip, and `numpy.savez` aligns none.
"""

from __future__ import annotations

import math
import mmap
import struct
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from mtinv_fx.model.arrays import Numbers

_ALIGNMENT = 64  # bytes: the widest vectors. An .npy header is a multiple of it
_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra fields
_EXTRA_HEADER = struct.Struct("<HH")
_PADDING_FIELD, _ZIP64_BYTES = 0xD935, 20


@dataclass(frozen=True, eq=False)
class Archive:
    """Read-only `arrays`, all maps of the file if `mapped`. `checksums` tell two files apart."""

    arrays: dict[str, Numbers]
    checksums: tuple[int, ...]
    mapped: bool


def write_archive(file: BinaryIO, arrays: Mapping[str, ArrayLike]) -> None:
    """NumPy writes each array in pieces of 16 MB, so none is copied whole."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            header = _LOCAL_HEADER.size + len(member.filename.encode()) + _ZIP64_BYTES
            padding = -(file.tell() + header + _EXTRA_HEADER.size) % _ALIGNMENT
            member.extra = _EXTRA_HEADER.pack(_PADDING_FIELD, padding) + bytes(padding)
            with archive.open(member, "w", force_zip64=True) as stream:
                npy.write_array(stream, np.asarray(array), allow_pickle=False)


def open_archive(path: Path, *, verify: bool) -> Archive:
    """Any .npz file. What cannot be mapped, for its layout or its file system, is read.

    `verify` reads the file once, in small pieces, and raises BadZipFile on a wrong checksum.
    """
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        if verify and (damaged := archive.testzip()):
            raise zipfile.BadZipFile(f"{damaged} has the wrong checksum")
        memory = None
        with suppress(OSError):
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        arrays, mapped = {}, True
        for member in archive.infolist():
            array = None if memory is None else _map_member(memory, member)
            if array is None:
                with archive.open(member) as stream:
                    array, mapped = npy.read_array(stream, allow_pickle=False), False
                array.flags.writeable = False
            arrays[member.filename.removesuffix(".npy")] = array
        return Archive(arrays, tuple(member.CRC for member in archive.infolist()), mapped)


def _map_member(memory: mmap.mmap, member: zipfile.ZipInfo) -> Numbers | None:
    if member.compress_type != zipfile.ZIP_STORED:
        return None
    lengths = _LOCAL_HEADER.unpack_from(memory, member.header_offset)
    memory.seek(member.header_offset + _LOCAL_HEADER.size + sum(lengths))
    if npy.read_magic(memory) != (1, 0):
        return None
    shape, fortran, kind = npy.read_array_header_1_0(memory)
    if memory.tell() % kind.alignment:  # BLAS would copy it for each product
        return None
    flat = np.frombuffer(memory, kind, math.prod(shape), memory.tell())
    return flat.reshape(shape, order="F" if fortran else "C")
