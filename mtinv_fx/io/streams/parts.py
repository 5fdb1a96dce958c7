"""The parts that a stream is joined from: runs of samples that are read one piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mtinv_fx.model.arrays import Indices
from mtinv_fx.model.records import Record

PIECE = 2**16  # samples of one channel, about


@dataclass(frozen=True, eq=False)
class Span:
    """One channel of a part. Piece j holds its samples from `edges[j]` up to `edges[j + 1]`.

    The first sample is at `start`, and they are `interval` apart, in seconds.
    """

    start: float
    interval: float
    edges: Indices

    @property
    def count(self) -> int:
        return int(self.edges[-1])


@dataclass(frozen=True, eq=False)
class Part:
    """`load(j)` reads piece j. The times of `spans` count from `epoch`, a date in seconds."""

    name: str
    spans: Mapping[str, Span]
    load: Callable[[int], Record]
    epoch: Fraction | int = 0


def single_piece(record: Record, read: Callable[[], Record], epoch: Fraction | int = 0) -> Part:
    """A part that `read` gives whole, as it gave `record`."""
    spans = {
        name: Span(trace.start, trace.interval, np.array([0, len(trace.samples)]))
        for name, trace in record.traces.items()
        if len(trace.samples)
    }
    return Part(record.name, spans, lambda _: read(), epoch)
