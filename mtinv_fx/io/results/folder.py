"""Saving a result to a folder, and loading it back."""

from __future__ import annotations

import json
import secrets
from pathlib import Path

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import Result

from .journal import Journal
from .layout import (
    RECORDS_FOLDER,
    RESULT_FILE,
    check_version,
    reading,
    record_from_plain,
    result_from_plain,
)
from .record_files import stored_evidence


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
    """The result in a folder, or in its `result.json`. Evidence is read when it is asked for."""
    path = Path(path)
    with reading(path):
        if path.is_dir():
            path = path / RESULT_FILE
            if not path.exists():
                raise InputError(
                    f"there is no {RESULT_FILE} here. If a run was stopped, run it again to finish"
                )
    with reading(path):
        data = json.loads(path.read_bytes())
        check_version(data)
        folder = (path.parent / RECORDS_FOLDER).resolve()
        records = [
            record_from_plain(each, stored_evidence(folder, each)) for each in data["records"]
        ]
        return result_from_plain(data, tuple(records))
