"""An output folder that takes each record as it finishes, so that a stopped run can go on."""

from __future__ import annotations

import errno
import fcntl
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mtinv_fx.io.files import atomic_write, intended_name
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult, Result

from .exports import EventPoints, EventTable
from .layout import (
    FORMAT_VERSION,
    RECORDS_FOLDER,
    RESULT_FILE,
    record_to_plain,
    setting_to_plain,
)
from .plain import to_json
from .record_files import (
    RECORD_FILE,
    StoredEvidence,
    digest,
    is_finished,
    read_record,
    record_file_name,
    write_record,
)

_TABLE, _POINTS = "events.csv", "events.vtp"
_OWNER, _LOCK = ".mtinv_fx.json", ".mtinv_fx.lock"
# How both result.json and the owner's file begin; a catalogue need not be parsed to find this.
_OPENING = re.compile(rb'\s*\{\s*"format_version":\s*(\d+),\s*"case_identity":\s*"(\w+)"')


class Journal:
    """The results in `folder` of the case whose content `case_key` stands for.

    One process calls `claim`, `finish` and `release`. Between the first two, any number of
    processes may call `has`, `save` and `load`. Nothing here communicates.
    """

    def __init__(self, folder: Path | str, case_key: str) -> None:
        self.folder = Path(folder)
        self._records = (self.folder / RECORDS_FOLDER).resolve()
        self._case_key = case_key
        self._identity = ""
        self._lock: int | None = None

    def claim(self, *, case_identity: str, overwrite: bool) -> None:
        """Make the folder and hold it until `release`, or until the process ends.

        case_identity: what stays the same when the case is edited, such as its path.
        overwrite: allow an unrelated result to be replaced, which happens only in `finish`.
        """
        self._identity = digest(case_identity)
        try:
            # Before anything is made, so that a refusal leaves no trace; and again under the lock.
            self._check_owner(overwrite)
            self._records.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            self._check_owner(overwrite)
            self._remove_temporary_files()
            with atomic_write(self.folder / _OWNER) as file:
                file.write(f"{self._opening()}\n}}\n".encode())
            if not os.access(self._records, os.W_OK | os.X_OK):
                raise PermissionError(errno.EACCES, f"{RECORDS_FOLDER} is read-only")
        except OSError as error:
            self.release()
            raise InputError(
                f"{self.folder}: results cannot be written there: {error.strerror or error}"
            ) from error
        except InputError:
            self.release()
            raise

    def release(self) -> None:
        """Let another run have the folder. This does nothing without a claim."""
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def has(self, name: str, checksum: str) -> bool:
        """Whether the record is saved whole, from this case and this input, without an error."""
        return is_finished(self._path(name), checksum)

    def save(self, record: RecordResult) -> None:
        write_record(self._path(record.name), record)

    def load(self, name: str) -> RecordResult:
        """A saved record, whose evidence stays on disk until it is asked for."""
        return read_record(self._path(name))

    def finish(self, result: Result) -> None:
        """Write the three output files in one pass over the records, and drop stale records.

        Records that are not saved yet are saved. The claim is kept.
        """
        if self._lock is None:
            raise RuntimeError("a journal must be claimed before it is finished")
        dim = result.outline.points.shape[1]
        kept: set[str] = set()
        # The innermost file lands first.
        with (
            atomic_write(self.folder / _POINTS) as points_file,
            atomic_write(self.folder / _TABLE) as table_file,
            atomic_write(self.folder / RESULT_FILE) as file,
        ):
            table = EventTable(table_file, dim=dim, calibrated=result.calibrated)
            points = EventPoints(dim=dim, calibrated=result.calibrated)
            file.write(f'{self._opening()},\n  "records": ['.encode())
            for record in result.records:
                separator = "," if kept else ""
                name = self._keep(record, kept)
                data = record_to_plain(record, None if record.evidence_source is None else name)
                file.write(f"{separator}\n    {to_json(data, '    ')}".encode())
                table.add(record)
                points.add(record)
            file.write(f"\n  ],{to_json(setting_to_plain(result)).removeprefix('{')}\n".encode())
            points.write(points_file)
            for each in (points_file, table_file, file):
                each.flush()
            # Earlier exports go first, so that they never lie beside the new result.json.
            for name in (_TABLE, _POINTS):
                (self.folder / name).unlink(missing_ok=True)
        _remove(self._records, lambda name: bool(RECORD_FILE.fullmatch(name)) and name not in kept)
        self._remove_temporary_files()

    def _path(self, name: str) -> Path:
        return self._records / record_file_name(name, self._case_key)

    def _opening(self) -> str:
        return f'{{\n  "format_version": {FORMAT_VERSION},\n  "case_identity": "{self._identity}"'

    def _keep(self, record: RecordResult, kept: set[str]) -> str:
        """See that `record` has a file in this folder; add its name to `kept`, and return it."""
        source, path = record.evidence_source, self._path(record.name)
        if isinstance(source, StoredEvidence) and source.path.parent == self._records:
            path = source.path
        elif path.name in kept:
            raise InputError(f"two records are named {record.name}; rename one of them")
        elif not self.has(record.name, record.checksum):
            self.save(record)
        kept.add(path.name)
        return path.name

    def _check_owner(self, overwrite: bool) -> None:
        present = [name for name in (RESULT_FILE, _TABLE, _POINTS) if (self.folder / name).exists()]
        for name in present:
            if (self.folder / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, f"{name} is a folder")
        if overwrite:
            return
        stamped = [name for name in (RESULT_FILE, _OWNER) if (self.folder / name).exists()]
        foreign = [name for name in stamped if not self._is_ours(name)] if stamped else present
        if foreign:
            what = "a run" if foreign[0] == _OWNER else foreign[0]
            raise InputError(
                f"{self.folder} already holds {what} that is not from this case. Choose another "
                "folder, or replace it with --overwrite (overwrite=True in Python)"
            )

    def _is_ours(self, name: str) -> bool:
        with (self.folder / name).open("rb") as file:
            match = _OPENING.match(file.read(256))
        if match is None:
            return False
        return int(match[1]) <= FORMAT_VERSION and match[2].decode() == self._identity

    def _take_lock(self) -> None:
        if self._lock is not None:
            return
        self._lock = os.open(self._records / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(
                f"{self.folder} is in use by another run. Wait for it, or choose another folder"
            ) from error
        except OSError as error:
            # Some clusters mount their disks without locks, and must still be able to run.
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise

    def _remove_temporary_files(self) -> None:
        outputs = (RESULT_FILE, _TABLE, _POINTS, _OWNER)
        _remove(self.folder, lambda name: intended_name(name) in outputs)
        _remove(self._records, lambda name: bool(RECORD_FILE.fullmatch(intended_name(name) or "")))


def _remove(folder: Path, unwanted: Callable[[str], bool]) -> None:
    with os.scandir(folder) as entries:
        for entry in entries:
            if unwanted(entry.name):
                # A leftover that cannot be removed does no harm.
                with suppress(OSError):
                    Path(entry).unlink()
