"""An output folder that takes each record as it finishes, so that a stopped run can go on."""

from __future__ import annotations

import errno
import fcntl
import os
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from mtinv_fx.io.files import atomic_write, intended_name
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult, Result

from . import learned_sensors
from .archives import read_stage, write_stage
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
_STAGE_FILE = re.compile(r"stage\.([0-9a-f]{32})\.[0-9a-f]{32}\.npz")
# How both result.json and the owner's file begin; a catalogue need not be parsed to find this.
_OPENING = re.compile(rb'\s*\{\s*"format_version":\s*(\d+),\s*"case_identity":\s*"(\w+)"')


class Journal:
    """The results in `folder` of the case whose content `case_key` stands for.

    One process calls `claim`, `finish` and `release`. Between the first two, any number of
    processes may call the other methods. Nothing here communicates.
    """

    def __init__(self, folder: Path | str, case_key: str) -> None:
        self.folder = Path(folder)
        self._records = (self.folder / RECORDS_FOLDER).resolve()
        self._case_key = case_key
        self._identity = ""
        self._loaded: dict[str, str] = {}
        self._inputs: Collection[str] = ()
        self._lock: int | None = None

    def claim(
        self,
        *,
        case_identity: str,
        overwrite: bool,
        sensor_table: bool = False,
        inputs: Collection[str] = (),
    ) -> None:
        """Make the folder and hold it until `release`, or until the process ends.

        case_identity: what stays the same when the case is edited, such as its path.
        overwrite: allow an unrelated result to be replaced, which happens only in `finish`.
        sensor_table: the result will have learned sensors, so refuse now if a user's files are
            in their way. No `overwrite` replaces those.
        inputs: the SHA-256 of each file that the case reads. They are not replaced either.
        """
        self._inputs = inputs
        self._identity = digest(case_identity)
        try:
            # Before anything is made, so that a refusal leaves no trace; and again under the lock.
            if sensor_table:
                learned_sensors.check_room(self.folder, inputs)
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

    def knows(self, name: str, key: str = "") -> bool:
        """Whether anything is saved for the record, which is far cheaper to tell than `has`."""
        return self._path(name, key).exists()

    def has(self, name: str, checksum: str, key: str = "") -> bool:
        """Whether the record is saved whole, from this case and this input, without an error."""
        return is_finished(self._path(name, key), checksum)

    def save(self, record: RecordResult, key: str = "") -> None:
        """`key` stands for what the record was inverted with, beyond the case's settings."""
        write_record(self._path(record.name, key), record)

    def load(self, name: str, key: str = "") -> RecordResult:
        """A saved record, whose evidence stays on disk until it is asked for."""
        self._loaded[name] = key
        return read_record(self._path(name, key))

    def save_stage(self, name: str, data: Any) -> None:
        """Keep `data` for a later run of the same case.

        It is made of dicts with text keys, lists, text, real numbers, None and arrays. A tuple
        comes back as a list, and a dataclass as a dict, from which `plain.from_plain` rebuilds it.
        """
        write_stage(self._stage_path(name), data)

    def load_stage(self, name: str) -> Any:
        """What this case saved under `name`; None if there is nothing, or it is damaged."""
        return read_stage(self._stage_path(name))

    def drop_stage(self, name: str) -> None:
        self._stage_path(name).unlink(missing_ok=True)

    def finish(self, result: Result) -> None:
        """Write the output files in one pass over the records, and drop what other cases saved.

        Records that are not saved yet are saved. The claim is kept. A result without learned
        sensors leaves an earlier sensor table alone, since its case may be the one that names it.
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
        _remove(self._records, self._is_stale_stage)
        self._remove_temporary_files()
        if result.responses:
            learned_sensors.save_sensors(self.folder, result.sensors, self._inputs)

    def _path(self, name: str, key: str = "") -> Path:
        return self._records / record_file_name(name, self._case_key + key)

    def _stage_path(self, name: str) -> Path:
        return self._records / f"stage.{digest(self._case_key)}.{digest(name)}.npz"

    def _is_stale_stage(self, file_name: str) -> bool:
        match = _STAGE_FILE.fullmatch(file_name)
        return match is not None and match[1] != digest(self._case_key)

    def _opening(self) -> str:
        return f'{{\n  "format_version": {FORMAT_VERSION},\n  "case_identity": "{self._identity}"'

    def _keep(self, record: RecordResult, kept: set[str]) -> str:
        """See that `record` has a file in this folder; add its name to `kept`, and return it."""
        key = self._loaded.get(record.name, "")
        source, path = record.evidence_source, self._path(record.name, key)
        if isinstance(source, StoredEvidence) and source.path.parent == self._records:
            path = source.path
        elif path.name in kept:
            raise InputError(f"two records are named {record.name}; rename one of them")
        elif not self.has(record.name, record.checksum, key):
            self.save(record, key)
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
        outputs: tuple[str, ...] = (RESULT_FILE, _TABLE, _POINTS, _OWNER)
        outputs += (learned_sensors.TABLE, learned_sensors.WRITTEN)
        _remove(self.folder, lambda name: intended_name(name) in outputs)
        _remove(self._records, lambda name: _is_saved_work(intended_name(name) or ""))


def _is_saved_work(file_name: str) -> bool:
    return bool(RECORD_FILE.fullmatch(file_name) or _STAGE_FILE.fullmatch(file_name))


def _remove(folder: Path, unwanted: Callable[[str], bool]) -> None:
    with os.scandir(folder) as entries:
        for entry in entries:
            if unwanted(entry.name):
                # A leftover that cannot be removed does no harm.
                with suppress(OSError):
                    Path(entry).unlink()
