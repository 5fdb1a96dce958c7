"""An output folder that takes each record as it finishes, so that a stopped run can go on."""

from __future__ import annotations

import copy
import errno
import fcntl
import hashlib
import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.files import atomic_write, intended_name
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult, Result
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.surveys import SurveyedMaterial

from . import learned_sensors
from .archives import read_stage, write_stage
from .entries import FAILED, encode, marks_of
from .images import IMAGES_FOLDER, SERIES_FILE, save_images
from .layout import FORMAT_VERSION, RECORDS_FOLDER, RESULT_FILE
from .lazy import LoggedRecords
from .logs import Entry, Ids, Logs, short_hash
from .materials import IMAGE_FILE
from .outputs import OUTPUT_FILES, PLACES_FILE, Outputs
from .record_files import RECORD_FILE

_OWNER, _LOCK = ".mtinv_fx.json", ".mtinv_fx.lock"
_STAGE_FILE = re.compile(r"stage\.([0-9a-f]{32})\.[0-9a-f]{32}\.npz")
# How both result.json and the owner's file begin; a catalogue need not be parsed to find this.
_OPENING = re.compile(rb'\s*\{\s*"format_version":\s*(\d+),\s*"case_identity":\s*"(\w+)"')


class Journal:
    """The results in `folder` of the case whose content `case_key` stands for.

    One process calls `claim`, `publish`, `finish` and `release`. Between `claim` and `finish`, any
    number of processes may call the other methods. Nothing here communicates.
    """

    def __init__(self, folder: Path | str, case_key: str) -> None:
        self.folder = Path(folder)
        self._records = (self.folder / RECORDS_FOLDER).resolve()
        self.case_key = case_key
        self._identity = ""
        self._logs, self._outputs = Logs(self._records), Outputs(self.folder)
        self._sensors: tuple[Sensor, ...] = ()
        self._materials: tuple[SurveyedMaterial, ...] = ()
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
        self._identity = _digest(case_identity)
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

    def for_case(self, case_key: str) -> Journal:
        """The same folder under the same claim, for the case as it has been edited."""
        other = copy.copy(self)
        other.case_key = case_key
        return other

    def save(
        self,
        record: RecordResult,
        key: str = "",
        stamp: int = 0,
        span: tuple[float, float] = (math.nan, math.nan),
        *,
        exact: bool = False,
    ) -> int:
        """Returns the entry's id. From then on no kill loses it.

        key: stands for what the record was inverted with, beyond the case's settings.
        stamp, span: of its files, and its start and end in seconds. `finished` gives them back.
        exact: keep the evidence in double precision.
        """
        text, evidence, evidence_id = encode(record, exact=exact)
        name = short_hash(record.name, self.case_key)
        made_of = name, short_hash(key), short_hash(record.checksum)
        counts = len(record.events), sum(bool(event.reliable) for event in record.events)
        entry_id = short_hash(*made_of, short_hash(text))
        entry = Entry(entry_id, evidence_id, *made_of, stamp, *span, marks_of(record), *counts)
        self._logs.append(entry, text, evidence)
        return entry_id

    def flush(self) -> str | None:
        """Make what this process has saved visible to other hosts, whose `refresh` takes this."""
        return self._logs.flush()

    def refresh(self, flushed: Iterable[str | None] = ()) -> None:
        """Look at what has been saved since the last call."""
        self._logs.refresh(flushed)

    def finished(self, name: str) -> list[Entry]:
        """This case's results for the record that are no errors, the latest first."""
        entries = self._logs.find("record", short_hash(name, self.case_key))
        return [entry for entry in entries if not entry.marks & FAILED]

    def is_whole(self, entry: Entry) -> bool:
        return self._logs.read(entry, with_evidence=True) is not None

    def column(self, field: str, ids: Ids) -> np.ndarray:
        """(len(ids),) the values of one field of `Entry`."""
        return self._logs.column(field, ids)

    def records(self, ids: Ids) -> LoggedRecords:
        """The records of these entries, each read when it is asked for."""
        return LoggedRecords(self._logs, ids)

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

    def publish(self, result: Result, *, points: bool = False) -> None:
        """Bring the output files up to date, and drop nothing that is saved.

        `events.vtp` takes long for a large catalogue, so without `points` it is not written.
        """
        self._write(result, points=points)

    def finish(self, result: Result) -> None:
        """Write all output files, and drop what is not part of `result`.

        Records that are not from `records` are saved. The claim is kept. A result without learned
        sensors leaves an earlier sensor table alone, since its case may be the one that names it.
        """
        self._logs.keep_only(self._write(result, points=True))
        _remove(self._records, lambda name: bool(RECORD_FILE.fullmatch(name)))
        _remove(self._records, self._is_stale_stage)
        _remove(self.folder / IMAGES_FOLDER, self._is_stale_image)
        self._remove_temporary_files()

    def _write(self, result: Result, *, points: bool) -> Ids:
        if self._lock is None:
            raise RuntimeError("a journal must be claimed before it is finished")
        records = result.records
        if not (isinstance(records, LoggedRecords) and records.logs is self._logs):
            records = self._save_all(records)
        self._outputs.write(self._opening(), result, records, points=points)
        if result.responses and (points or result.sensors != self._sensors):
            learned_sensors.save_sensors(self.folder, result.sensors, self._inputs)
            self._sensors = result.sensors
        if points or result.materials != self._materials:
            save_images(self.folder, result.materials)
            self._materials = result.materials
        return records.ids

    def _save_all(self, records: Iterable[RecordResult]) -> LoggedRecords:
        ids: dict[str, int] = {}
        for record in records:
            if record.name in ids:
                raise InputError(f"two records are named {record.name}; rename one of them")
            ids[record.name] = self.save(record, exact=True)
        self.refresh([self.flush()])
        return self.records(np.array(list(ids.values()), np.uint64))

    def _is_stale_image(self, file_name: str) -> bool:
        return bool(IMAGE_FILE.fullmatch(file_name)) and file_name not in self._outputs.images

    def _stage_path(self, name: str) -> Path:
        return self._records / f"stage.{_digest(self.case_key)}.{_digest(name)}.npz"

    def _is_stale_stage(self, file_name: str) -> bool:
        match = _STAGE_FILE.fullmatch(file_name)
        return match is not None and match[1] != _digest(self.case_key)

    def _opening(self) -> str:
        return f'{{\n  "format_version": {FORMAT_VERSION},\n  "case_identity": "{self._identity}"'

    def _check_owner(self, overwrite: bool) -> None:
        present = [name for name in OUTPUT_FILES if (self.folder / name).exists()]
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
        outputs = (
            *OUTPUT_FILES,
            SERIES_FILE,
            _OWNER,
            learned_sensors.TABLE,
            learned_sensors.WRITTEN,
        )
        _remove(self.folder, lambda name: intended_name(name) in outputs)
        for folder in (self._records, self.folder / IMAGES_FOLDER):
            _remove(folder, lambda name: _is_saved_work(intended_name(name) or ""))


def _is_saved_work(file_name: str) -> bool:
    kinds = RECORD_FILE, _STAGE_FILE, IMAGE_FILE
    return file_name == PLACES_FILE or any(kind.fullmatch(file_name) for kind in kinds)


def _digest(text: str) -> str:
    return hashlib.sha256(json.dumps([text]).encode()).hexdigest()[:32]


def _remove(folder: Path, unwanted: Callable[[str], bool]) -> None:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if unwanted(entry.name):
                # A leftover that cannot be removed does no harm.
                with suppress(OSError):
                    Path(entry).unlink()
