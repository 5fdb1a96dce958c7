"""A record's result as the text and the bytes of an entry in a log, and back."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtinv_fx.model.results import Evidence, RecordResult

from .layout import reading, record_from_plain, record_to_plain
from .logs import DATA_FILES, Logs, short_hash
from .plain import attach, detach, from_plain, hide_non_finite, to_plain
from .record_files import stored_evidence

FAILED, SET_ASIDE, BURST, CLIPPED = 1, 2, 4, 8

_SINGLE = {"f": np.dtype("<f4"), "c": np.dtype("<c8")}
_SINGLE_RANGE = 1e-25, 1e25  # of an array's largest value
_ROUNDED = ("observed", "fitted", "weights", "rates", "strengths", "misfit")


def encode(record: RecordResult, *, exact: bool) -> tuple[bytes, bytes, int]:
    """The record's line of `result.json`, its evidence, and the number that links them, or 0.

    Unless `exact`, the evidence's spectra and maps are rounded to single precision.
    """
    evidence = b"" if (found := record.evidence) is None else _pack(found, exact)
    number = short_hash(evidence) if evidence else 0
    place = {"evidence_file": DATA_FILES, "evidence_id": f"{number:016x}"}
    data = record_to_plain(record, place if evidence else {"evidence_file": None})
    try:
        text = json.dumps(data, allow_nan=False)
    except ValueError:
        text = json.dumps(hide_non_finite(data), allow_nan=False)
    return text.encode(), evidence, number


def marks_of(record: RecordResult) -> int:
    """Bits by which the records of a catalogue can be counted without reading them."""
    passed_over = (each.reason for each in record.stream.passed_over) if record.stream else ()
    remarks = (*record.dropped_channels.values(), *record.warnings, *passed_over)
    return (
        FAILED * (record.error is not None)
        | SET_ASIDE * bool(record.set_aside)
        | BURST * ("burst" in (record.set_aside or ""))
        | CLIPPED * any("clipped" in text for text in remarks)
    )


def decode(data: Any, logs: Logs) -> RecordResult:
    """From a plain record of any format. Its evidence stays on disk until it is asked for."""
    if data["evidence_file"] == DATA_FILES:
        return record_from_plain(data, LoggedEvidence(logs, _number(data["evidence_id"])))
    return record_from_plain(data, stored_evidence(logs.folder, data))


def _number(text: str) -> int:
    if len(text) != 16 or not text.isalnum():
        raise ValueError(f"evidence_id cannot be {text!r:.40}")
    return int(text, 16)


@dataclass(frozen=True)
class LoggedEvidence:
    """Reads a record's evidence when called: None if it is gone."""

    logs: Logs
    number: int

    def __call__(self) -> Evidence | None:
        with reading(self.logs.folder):
            found = self.logs.fetch("evidence_id", self.number, with_evidence=True)
            return None if found is None else _unpack(found[1])


def _pack(evidence: Evidence, exact: bool) -> bytes:
    """A line of JSON, then the arrays that it lists."""
    data = to_plain(evidence, keep_arrays=True)
    listed, parts = [], []
    for place, array in detach(data, lambda value: isinstance(value, np.ndarray)).items():
        stored = _single(array, exact) if place[-1] in _ROUNDED else array
        listed.append([place, array.shape, stored.dtype.str, array.dtype.str])
        parts.append(stored.tobytes())
    return b"".join([json.dumps([data, listed], separators=(",", ":")).encode(), b"\n", *parts])


@np.errstate(all="ignore")
def _single(array: np.ndarray, exact: bool) -> np.ndarray:
    if array.dtype.kind not in _SINGLE or not array.size:
        return array
    single = array.astype(_SINGLE[array.dtype.kind])
    if (
        not exact
        and _SINGLE_RANGE[0] < np.fmax.reduce(np.abs(single), axis=None) < _SINGLE_RANGE[1]
    ):
        return single
    return single if np.array_equal(single, array, equal_nan=True) else array


def _unpack(packed: bytes) -> Evidence:
    offset = packed.index(b"\n") + 1
    data, listed = json.loads(packed[:offset])
    for place, shape, stored, kind in listed:
        array = np.frombuffer(packed, stored, math.prod(shape), offset)
        attach(data, tuple(place), array.reshape(shape).astype(kind))
        offset += array.nbytes
    return from_plain(Evidence, data)
