"""One record's result and evidence in one `.npz` file, with nothing pickled."""

from __future__ import annotations

import hashlib
import json
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import Evidence, RecordResult

from .archives import read_array, read_header, write_archive
from .layout import reading, record_from_plain, record_to_plain
from .plain import attach, detach, from_plain, hide_non_finite, restore_non_finite, to_plain

RECORD_FILE = re.compile(r"[a-z0-9_]{1,40}-[0-9a-f]{32}\.npz")

_HEADER = "record.json"


def digest(*texts: str) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:32]


def record_file_name(name: str, case_key: str) -> str:
    """A name that any disk accepts. Another case never writes over this case's file."""
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower())[:40] or "_"
    return f"{readable}-{digest(name, case_key)}.npz"


@dataclass(frozen=True)
class StoredEvidence:
    """Reads a record's evidence when called: None if it is gone, or is now of other input."""

    path: Path
    checksum: str

    def __call__(self) -> Evidence | None:
        if not self.path.exists():
            return None
        with reading(self.path), zipfile.ZipFile(self.path) as archive:
            header = read_header(archive, _HEADER)
            if header["record"]["checksum"] != self.checksum or header["evidence"] is None:
                return None
            data = restore_non_finite(header["evidence"])
            for member in header["arrays"]:
                attach(data, tuple(member.split(".")), read_array(archive, member))
            return from_plain(Evidence, data)


def stored_evidence(folder: Path, record: Any) -> StoredEvidence | None:
    """The evidence in `folder` that a plain `record` refers to."""
    name = record["evidence_file"]
    if name is None:
        return None
    if not RECORD_FILE.fullmatch(name):
        raise ValueError(f"evidence_file cannot be {name!r:.80}")
    return StoredEvidence(folder / name, record["checksum"])


def write_record(path: Path, record: RecordResult) -> None:
    evidence = to_plain(record.evidence, keep_arrays=True)
    taken = detach(evidence or {}, lambda value: isinstance(value, np.ndarray))
    arrays = {".".join(map(str, place)): array for place, array in taken.items()}
    header = {
        "record": record_to_plain(record, evidence and path.name),
        "evidence": evidence and hide_non_finite(evidence),
        "arrays": list(arrays),
    }
    write_archive(path, _HEADER, header, arrays)


def read_record(path: Path) -> RecordResult:
    with reading(path), zipfile.ZipFile(path) as archive:
        data = read_header(archive, _HEADER)["record"]
        return record_from_plain(data, stored_evidence(path.parent, data))


def is_finished(path: Path, checksum: str) -> bool:
    """Whether `path` is whole, and holds a result without an error for input with `checksum`."""
    try:
        with reading(path), zipfile.ZipFile(path) as archive:
            header = read_header(archive, _HEADER)
            if header["record"]["checksum"] != checksum or "error" in header["record"]:
                return False
            for member in header["arrays"]:
                archive.read(f"{member}.npy")
    except InputError:
        return False
    return True
