"""The evidence of results in format 1, which has one `.npz` file for each record."""

from __future__ import annotations

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mtinv_fx.model.results import Evidence

from .archives import read_array, read_header
from .layout import reading
from .plain import attach, from_plain, restore_non_finite

RECORD_FILE = re.compile(r"[a-z0-9_]{1,40}-[0-9a-f]{32}\.npz")

_HEADER = "record.json"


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
