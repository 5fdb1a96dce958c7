"""Records' results in a few files that only grow. Each writer has its own, so none needs a lock.

A log is two files. `.data` has each entry's text and evidence, and `.index` a row for each entry.
A row is written after its data and has checksums, so an entry is whole or is seen not to be.
"""

from __future__ import annotations

import hashlib
import os
import re
import secrets
import struct
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

type Ids = NDArray[np.uint64]

DATA_FILES = "journal-*.data"

_LOG_FILE = re.compile(r"(journal-[0-9a-f]{24})\.(index|data)")
_MAGIC = b"mtinv_fx log 2\n\0"
_SYNC_INTERVAL = 2.0  # s of work that a power cut may cost; a kill costs none
_MOST_LOGS = 8
_MOST_WASTE = 0.2  # of a log's bytes


class Entry(NamedTuple):
    """One result of one record. The first six fields are values of `short_hash`.

    record: of its name and its case. key: of what else it was inverted with.
    checksum, stamp: of its input, and of its files' sizes and dates, or 0.
    start, end: the record's, in seconds, or NaN. marks: see `entries.marks_of`.
    """

    id: int
    evidence_id: int
    record: int
    key: int
    checksum: int
    stamp: int
    start: float
    end: float
    marks: int
    events: int
    reliable: int
    offset: int = 0
    text_bytes: int = 0
    evidence_bytes: int = 0
    evidence_crc: int = 0
    crc: int = 0  # of the fields above and the text
    log: int = 0  # not stored


_CODES = "QQQQQQddIIIQIIII"
_ROW = struct.Struct(f"<{_CODES}")
_ROWS = np.dtype([(name, f"<{code}") for name, code in zip(Entry._fields, _CODES, strict=False)])


def short_hash(*parts: Any) -> int:
    """64 bits that are never 0, of bytes or of plain values."""
    data = parts[0] if len(parts) == 1 and isinstance(parts[0], bytes) else ascii(parts).encode()
    return int.from_bytes(hashlib.sha256(data).digest()[:8]) or 1


class Logs:
    """All logs in `folder`, as they were at the last `refresh`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writer = _Writer(folder)
        self._forget()

    def _forget(self) -> None:
        self._counts: dict[str, int] = {}
        self._names: list[str] = []
        self._rows, self._logs = np.empty(0, _ROWS), np.empty(0, np.int32)
        self._sorted: dict[str, tuple[np.ndarray, Ids]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Logs, (self.folder,)

    def append(self, entry: Entry, text: bytes, evidence: bytes) -> None:
        self._writer.append(entry, text, evidence)

    def flush(self) -> str | None:
        """Put what was appended on the disk, for other hosts too. Returns its log's name."""
        self._writer.close()
        return self._writer.name

    def refresh(self, also: Iterable[str | None] = ()) -> None:
        """`also` names logs of other hosts, which a listing of the folder may not show yet."""
        names = {match[1] for name in self._files() if (match := _LOG_FILE.fullmatch(name))}
        names |= set(filter(None, also))
        if not names >= self._counts.keys():
            self._forget()
        parts = []
        for name in sorted(names):
            count = self._counts.setdefault(name, 0)
            if len(rows := self._read_rows(name, count)):
                parts.append((rows, np.full(len(rows), list(self._counts).index(name), np.int32)))
                self._counts[name] += len(rows)
        self._names = list(self._counts)
        if parts:
            self._rows = np.concatenate([self._rows, *(rows for rows, _ in parts)])
            self._logs = np.concatenate([self._logs, *(logs for _, logs in parts)])
            self._sorted = {}

    def find(self, field: str, value: int) -> list[Entry]:
        """The entries with this value in one of their fields, the latest first."""
        order, values = self._order(field)
        first = last = int(values.searchsorted(np.uint64(value)))
        while last < len(values) and values[last] == value:
            last += 1
        return [self._entry(row) for row in order[first:last].tolist()[::-1]]

    def column(self, field: str, ids: Ids) -> np.ndarray:
        """(len(ids),) the values of one field in these entries, which must exist."""
        return self._rows[field][self._latest(ids)]

    def read(self, entry: Entry, *, with_evidence: bool = False) -> tuple[bytes, bytes] | None:
        """The text and the evidence; None if they are damaged or gone."""
        wanted = entry.text_bytes + entry.evidence_bytes * with_evidence
        try:
            file = os.open(f"{self.folder}/{self._names[entry.log]}.data", os.O_RDONLY)
        except FileNotFoundError:
            return None
        try:
            inside = entry.offset + wanted <= os.fstat(file).st_size
            data = os.pread(file, wanted, entry.offset) if inside else b""
        finally:
            os.close(file)
        text, evidence = data[: entry.text_bytes], data[entry.text_bytes :]
        is_whole = _crc(entry, text) == entry.crc
        is_whole &= not with_evidence or zlib.crc32(evidence) == entry.evidence_crc
        return (text, evidence) if is_whole else None

    def fetch(self, field: str, value: int, *, with_evidence: bool) -> tuple[bytes, bytes] | None:
        """What `read` gives for the latest whole entry with this value, wherever it has moved to.

        None if there is no such entry. A ValueError if there are only damaged ones.
        """
        for is_fresh in (False, True):
            if is_fresh:
                self.refresh()
            for entry in (entries := self.find(field, value)):
                if found := self.read(entry, with_evidence=with_evidence):
                    return found
        if entries:
            raise ValueError(f"{self._names[entries[0].log]}.data does not match its checksum")
        return None

    def keep_only(self, ids: Ids) -> None:
        """Free the space of other entries, and leave few logs. No other process may be writing."""
        self.flush()
        self._writer = _Writer(self.folder)
        self.refresh()
        rows, count = np.unique(self._latest(ids)), len(self._names)
        sizes = self._rows["text_bytes"] + self._rows["evidence_bytes"].astype(float)
        used = np.bincount(self._logs[rows], sizes[rows], count)
        stays = used > (1 - _MOST_WASTE) * np.bincount(self._logs, sizes, count)
        if stays.sum() >= _MOST_LOGS:
            stays[np.argsort(used * stays)[: -_MOST_LOGS // 2]] = False
        leaving = [name for name, is_kept in zip(self._names, stays, strict=True) if not is_kept]
        try:
            for row in rows[~stays[self._logs[rows]]]:
                if found := self.read(entry := self._entry(row), with_evidence=True):
                    self.append(entry, *found)
            self.flush()
        except OSError:  # there is no room for the copy, so all stays as it is
            leaving = [self._writer.name] if self._writer.name else []
        for name in leaving:
            for suffix in ("index", "data"):
                with suppress(OSError):
                    (self.folder / f"{name}.{suffix}").unlink()
        self._writer = _Writer(self.folder)
        self.refresh()

    def _files(self) -> list[str]:
        try:
            return [path.name for path in self.folder.iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _read_rows(self, name: str, known: int) -> np.ndarray:
        data = b""
        with suppress(FileNotFoundError), (self.folder / f"{name}.index").open("rb") as file:
            if file.read(len(_MAGIC)) == _MAGIC:
                file.seek(known * _ROW.size, os.SEEK_CUR)
                data = file.read()
        return np.frombuffer(data, _ROWS, len(data) // _ROW.size)

    def _entry(self, row: int) -> Entry:
        return Entry._make((*self._rows[row].item(), int(self._logs[row])))

    def _order(self, field: str) -> tuple[np.ndarray, Ids]:
        if field not in self._sorted:
            order = np.argsort(self._rows[field], kind="stable").astype(np.int32)
            self._sorted[field] = order, self._rows[field][order]
        return self._sorted[field]

    def _latest(self, ids: Ids) -> np.ndarray:
        order, values = self._order("id")
        return order[values.searchsorted(ids, side="right") - 1]


def _crc(entry: Entry, text: bytes) -> int:
    return zlib.crc32(text, zlib.crc32(_ROW.pack(*entry[:-2], 0)))


class _Writer:
    """Appends to a log of its own, which is made when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._synced = folder, 0.0
        self._files: list[int] = []
        self.name: str | None = None

    def __del__(self) -> None:
        self._drop()

    def append(self, entry: Entry, text: bytes, evidence: bytes) -> None:
        try:
            data, index = self._files or self._open()
            entry = entry._replace(
                offset=os.lseek(data, 0, os.SEEK_END),
                text_bytes=len(text),
                evidence_bytes=len(evidence),
                evidence_crc=zlib.crc32(evidence),
            )
            _write(data, text + evidence)
            _write(index, _ROW.pack(*entry[:-2], _crc(entry, text)))
            if time.monotonic() > self._synced + _SYNC_INTERVAL:
                self._sync()
        except OSError as error:
            self._drop()
            error.filename = error.filename or str(self._folder)
            raise

    def close(self) -> None:
        try:
            self._sync()
        except OSError as error:
            error.filename = str(self._folder)
            raise
        finally:
            self._drop()

    def _open(self) -> list[int]:
        index = self._folder / f"{self.name}.index"
        # After half a row, no further row would be found.
        is_new = not index.exists() or index.stat().st_size % _ROW.size != len(_MAGIC)
        if is_new:  # the names sort by time
            self.name = f"journal-{time.time_ns():016x}{secrets.token_hex(4)}"
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
        for suffix in ("data", "index"):
            self._files.append(os.open(self._folder / f"{self.name}.{suffix}", flags, 0o666))
        if is_new:
            _write(self._files[1], _MAGIC)
        self._synced = time.monotonic()
        return self._files

    def _sync(self) -> None:
        for file in self._files:
            os.fsync(file)
        self._synced = time.monotonic()

    def _drop(self) -> None:
        while self._files:
            with suppress(OSError):
                os.close(self._files.pop())


def _write(file: int, data: bytes) -> None:
    while data:
        data = data[os.write(file, data) :]
