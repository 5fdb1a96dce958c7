"""The parts that a stream is joined from: runs of samples that are read one piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Date, Recording
from mtinv_fx.io.text import located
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
    """`load(j)` reads piece j. The times of `spans` count from `epoch`, a date in seconds that
    is rounded to `resolution`, or 0."""

    name: str
    spans: Mapping[str, Span]
    load: Callable[[int], Record]
    epoch: Date = 0
    resolution: float = 0.0


def single_piece(
    record: Record, read: Callable[[], Record], dating: tuple[Date, float] = (0, 0.0)
) -> Part:
    """A part that `read` gives whole, as it gave `record`."""
    spans = {
        name: Span(trace.start, trace.interval, np.array([0, len(trace.samples)]))
        for name, trace in record.traces.items()
        if len(trace.samples)
    }
    return Part(record.name, spans, partial(_whole, read), *dating)


def _whole(read: Callable[[], Record], piece: int) -> Record:
    """No lambda, as parts are pickled on their way between ranks."""
    return read()


def dating_of(recording: Recording, options: Options) -> tuple[Date, float]:
    """The epoch and the resolution of its part."""
    epoch = recording.began(options)
    return epoch, recording.resolution if epoch else 0.0


@dataclass(frozen=True, eq=False)
class LongFile:
    """A file of `length` samples to a channel, of which `read(first, stop)` gives some as a short
    file would. It is `timed` if each sample has a time stamp."""

    path: Path
    options: Options
    length: int
    timed: bool
    read: Callable[[int, int], Recording]

    @property
    def _count(self) -> int:
        return -(-self.length // PIECE)

    def recording(self, piece: int) -> Recording:
        return self.read(*(self.length * each // self._count for each in (piece, piece + 1)))

    def record(self, piece: int) -> Record:
        with located(self.path):
            return self.recording(piece).record(self.path.stem, self.options)

    def parts(self) -> list[Part]:
        with located(self.path):
            first = self.recording(0)
            traces = first.record(self.path.stem, self.options).traces
            dating = dating_of(first, self.options)
        if self.timed:  # the stamps may skip, so each piece has to be looked at
            reads = [partial(self.record, piece) for piece in range(self._count)]
            return [single_piece(read(), read, dating) for read in reads]
        edges = self.length * np.arange(self._count + 1) // self._count
        spans = {name: Span(each.start, each.interval, edges) for name, each in traces.items()}
        return [Part(self.path.stem, spans, self.record, *dating)]
