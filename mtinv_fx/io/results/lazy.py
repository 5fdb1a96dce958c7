"""Catalogues whose records are read from disk when they are asked for."""

from __future__ import annotations

import json
import os
import weakref
from abc import abstractmethod
from collections.abc import Iterator, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.model.results import RecordResult

from .entries import decode
from .layout import FIRST_RECORD, LAST_RECORD, reading
from .logs import Ids, Logs

_CHUNK = 2**22  # bytes


class _Lazy(Sequence[RecordResult]):
    def __init__(self, count: int, kept: MutableMapping[int, RecordResult]) -> None:
        self._count, self._kept = count, kept

    @abstractmethod
    def _load(self, index: int) -> RecordResult: ...

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        index = range(self._count)[index]
        if isinstance(index, range):
            return tuple(map(self.__getitem__, index))
        if (record := self._kept.get(index)) is None:
            record = self._kept[index] = self._load(index)
        return record

    def __iter__(self) -> Iterator[RecordResult]:
        return map(self.__getitem__, range(self._count))

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


class LoggedRecords(_Lazy):
    """The entries `ids` of the `logs`. None is kept, so that memory stays flat."""

    def __init__(self, logs: Logs, ids: Ids) -> None:
        super().__init__(len(ids), weakref.WeakValueDictionary())
        self.logs, self.ids = logs, ids

    def text(self, index: int) -> bytes:
        with reading(self.logs.folder):
            found = self.logs.fetch("id", int(self.ids[index]), with_evidence=False)
            if found is None:
                raise ValueError("a record is gone, or a later run has replaced it")
        return found[0]

    def _load(self, index: int) -> RecordResult:
        return decode(json.loads(self.text(index)), self.logs)


class ListedRecords(_Lazy):
    """The lines of a `result.json` between the `edges` in bytes. Each is parsed once.

    The open `file` stays the same when a later run replaces the result.
    """

    def __init__(self, path: Path, file: int, edges: np.ndarray, logs: Logs) -> None:
        super().__init__(len(edges) - 1, {})
        self._path, self._file, self._edges, self._logs = path, os.dup(file), edges, logs
        weakref.finalize(self, os.close, self._file)

    def _load(self, index: int) -> RecordResult:
        start, end = self._edges[index : index + 2].tolist()
        with reading(self._path):
            line = os.pread(self._file, end - start, start)
            return decode(json.loads(line.rstrip(b",\n")), self._logs)


def record_lines(file: int) -> tuple[np.ndarray, Any] | None:
    """Where each record's line starts and the last ends, and the rest of the result as plain data.

    None unless the `file` has a line for each record, as it was written.
    """
    head, mark, _ = os.pread(file, 512, 0).partition(FIRST_RECORD)
    if not mark:
        return None
    offset, starts = len(head + mark) - 1, []
    while len(chunk := np.frombuffer(os.pread(file, _CHUNK, offset), np.uint8)) > 1:
        lines = np.flatnonzero(chunk[:-1] == ord("\n")) + 1
        others = np.flatnonzero(chunk[lines] != ord("{"))
        starts.append(offset + lines[: others[0] + 1 if len(others) else None])
        if len(others):
            edges = np.concatenate(starts)
            tail = os.pread(file, os.fstat(file).st_size - edges[-1] + 1, edges[-1] - 1)
            is_whole = len(edges) > 1 and tail.startswith(LAST_RECORD)
            return (edges, json.loads(head + mark + tail)) if is_whole else None
        offset += len(chunk) - 1
    return None
