"""What tells whether a record's input is the same as before, and when it was recorded."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.results.logs import short_hash
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, RecordSource, Trace
from mtinv_fx.workflow.epochs import Epoch, Epochs

type Span = tuple[float, float]

_COARSEST_DATE = 2.5  # s: FAT's files are dated to 2 s, and could change unseen within them


def checksum_of(source: RecordSource) -> str:
    try:
        return source.checksum()
    except InputError:  # reading will give the same reason
        return ""


def file_states(paths: Iterable[str | os.PathLike[str]]) -> tuple[tuple[int, int, int], ...]:
    """The size of each file that is there, and the times in ns of its last write and change."""
    states = []
    for path in paths:
        try:
            status = os.stat(path)  # noqa: PTH116 (a Path costs more than the call)
        except OSError:
            continue
        states.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return tuple(states)


def stamp_of(source: Any) -> int:
    """The same as long as the record's files are, and far cheaper than a checksum; 0 if unknown."""
    if not isinstance(source, StoredRecord):
        return 0
    paths = source.paths
    # A database's latest rows may be in a file beside it.
    states = file_states(paths if source.whole else [*paths, f"{paths[0]}-wal"])
    if not states or max(state[2] for state in states) > (time.time() - _COARSEST_DATE) * 1e9:
        return 0
    return short_hash(paths, states, source.zero)


def span_of(read: Record | Stretch) -> Span:
    """Its first and last time in seconds."""
    if isinstance(read, Stretch):
        return read.start, read.end
    traces = read.traces.values()
    return min((t.start for t in traces), default=0.0), max((t.end for t in traces), default=0.0)


def epoch_of(source: Any, span: Span, epochs: Epochs) -> Epoch:
    """Without reading the record."""
    if isinstance(source, Stretch):
        return epochs.of(source)
    ends = Trace(np.zeros(2), span[0], max(span[1] - span[0], 1e-12))
    return epochs.of(Record(source.name, {"": ends}))
