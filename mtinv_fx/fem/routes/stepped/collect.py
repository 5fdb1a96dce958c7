"""The ranks' fields, brought to rank 0 a piece at a time. Large ones go into a file."""

from __future__ import annotations

import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.runtime.caches import writable_cache

_PIECE_BYTES = 2**22
_IN_MEMORY = 2**26  # bytes, on one of several ranks


class Collection:
    """Collective. Rank 0 has the `arrays` "folded", of `shape` (nodes, channels, dim, vectors),
    and if they are `quantised` to 16 bits, "quanta" (nodes, channels)."""

    def __init__(self, shape: tuple[int, ...], quantised: bool, comm: MPI.Intracomm) -> None:
        self._comm, self._quantised = comm, quantised
        self._file: mmap.mmap | None = None
        self.arrays: dict[str, Numbers] = {}
        if comm.rank == 0:
            self.arrays["folded"] = self._room(shape, np.int16 if quantised else np.float32)
            if quantised:
                self.arrays["quanta"] = np.zeros(shape[:2], dtype=np.float32)

    def _room(self, shape: tuple[int, ...], kind: DTypeLike) -> Numbers:
        size = math.prod(shape) * np.dtype(kind).itemsize
        if self._comm.size > 1 and size > _IN_MEMORY:
            with suppress(OSError), tempfile.TemporaryFile(dir=writable_cache("fields")) as file:
                file.truncate(size)
                if hasattr(os, "posix_fallocate"):  # or a full disk would be a bus error
                    os.posix_fallocate(file.fileno(), 0, size)
                self._file = mmap.mmap(file.fileno(), size)
                return np.ndarray(shape, kind, buffer=self._file)
        return np.zeros(shape, dtype=kind)

    def room_for(self, nodes: slice, channels: slice, tail: tuple[int, int]) -> Floats:
        """Zeros for this rank's fields at these places. Where it can be, they are already there."""
        if self._comm.rank == 0 and not self._quantised and self._file is None:
            return self.arrays["folded"][nodes, channels]
        shape = nodes.stop - nodes.start, channels.stop - channels.start, *tail
        return np.zeros(shape, dtype=np.float32)

    def add(self, fields: Floats | None, first: int, channels: slice) -> None:
        """Collective. Each rank gives its `fields`, if any, which start at the node `first`."""
        comm, pieces = self._comm, self._pieces(fields, first, channels)
        if comm.rank:
            for piece in pieces:
                comm.ssend(piece, 0)
            comm.ssend(None, 0)
            return
        if fields is not None and fields.base is not self.arrays["folded"]:
            for piece in pieces:
                self._put(*piece)
        for rank in range(1, comm.size):
            while piece := comm.recv(source=rank):
                self._put(*piece)

    def _pieces(
        self, fields: Floats | None, first: int, channels: slice
    ) -> Iterator[tuple[tuple[slice, slice], dict[str, Numbers]]]:
        if fields is None:
            return
        for block in np.array_split(fields, 1 + fields.nbytes // _PIECE_BYTES):
            place, first = (slice(first, first + len(block)), channels), first + len(block)
            if self._quantised:
                quanta = np.maximum(abs(block).max(axis=(2, 3)), 1e-30) / np.iinfo(np.int16).max
                counts = np.rint(block / quanta[..., None, None]).astype(np.int16)
                yield place, {"folded": counts, "quanta": quanta}
            else:
                yield place, {"folded": block}

    def _put(self, place: tuple[slice, slice], values: dict[str, Numbers]) -> None:
        for name, block in values.items():
            self.arrays[name][place] = block
        if self._file is not None:
            self._file.madvise(mmap.MADV_DONTNEED)  # the file keeps what was written
