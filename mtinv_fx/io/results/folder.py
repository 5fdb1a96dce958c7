"""Saving a result to a folder, and loading it back."""

from __future__ import annotations

import json
import secrets
from collections.abc import Sequence
from pathlib import Path

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult, Result

from .entries import decode
from .journal import Journal
from .layout import RECORDS_FOLDER, RESULT_FILE, check_version, reading, result_from_plain
from .lazy import ListedRecords, record_lines
from .logs import Logs
from .materials import load_materials
from .plain import restore_non_finite

_PARSED_AT_ONCE = 2**22  # bytes of result.json


def save_result(result: Result, folder: Path | str, *, overwrite: bool = False) -> None:
    """Write `result.json`, `events.csv`, `events.vtp` and the evidence to `folder`.

    Learned sensors also go to `sensors.csv` and `responses/`, unless a user's files are there.
    A result that is already there is replaced only with `overwrite`. Call this on one rank.
    """
    # Nothing says which case a result in memory is from, so it is unrelated to every other.
    unique = secrets.token_hex(16)
    journal = Journal(folder, unique)
    journal.claim(case_identity=unique, overwrite=overwrite, sensor_table=bool(result.responses))
    try:
        journal.finish(result)
    finally:
        journal.release()


def load_result(path: Path | str) -> Result:
    """The result in a folder, or in its `result.json`.

    Evidence is read when it is asked for, and so are the records of a large result.
    """
    path = Path(path)
    with reading(path):
        if path.is_dir():
            path = path / RESULT_FILE
            if not path.exists():
                raise InputError(
                    f"there is no {RESULT_FILE} here. If a run was stopped, run it again to finish"
                )
    logs = Logs((path.parent / RECORDS_FOLDER).resolve())
    with reading(path), path.open("rb") as file:
        records: Sequence[RecordResult]
        lines = record_lines(file.fileno()) if path.stat().st_size > _PARSED_AT_ONCE else None
        data = json.load(file) if lines is None else lines[1]
        check_version(data)
        if lines is None:
            records = tuple(decode(each, logs) for each in data["records"])
        else:
            records = ListedRecords(path, file.fileno(), lines[0], logs)
        materials = load_materials(path.parent, restore_non_finite(data).get("materials", ()))
        return result_from_plain(data, records=records, materials=materials)
