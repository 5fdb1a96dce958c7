"""Streams cut into stretches of time, which are shared out and saved as records are."""

from __future__ import annotations

import bisect
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.readers.recording import earliest
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, RecordSource

from .files import each_source
from .joining import Stream, join
from .parts import Part


@dataclass(frozen=True, kw_only=True, eq=False)
class Stretch:
    """The time from `start` to `end` of a stream, in seconds on its clock.

    It is read with the `margins` before and after it. `gap` is the time between the stream before
    and this one, if the stretch is its first. A file that cannot be read is a stretch with an
    `error` and no stream.
    """

    name: str
    stream: Stream | None = None
    start: float = 0.0
    end: float = 0.0
    margins: tuple[float, float] = (0.0, 0.0)
    gap: tuple[float, float] | None = None
    error: str = ""

    def read(self) -> Record:
        if self.stream is None:
            raise InputError(self.error)
        record = self.stream.read(self.start - self.margins[0], self.end + self.margins[1])
        return Record(self.name, record.traces, trigger=self.start, warnings=record.warnings)

    def checksum(self) -> str:
        """Of the samples, so it is the same however they are spread over files."""
        return checksum_of(self, self.read())


def checksum_of(stretch: Stretch, record: Record) -> str:
    """For a stretch that has been read as `record`."""
    text = repr((stretch.end, stretch.gap, record.checksum()))
    return hashlib.sha256(text.encode()).hexdigest()


class Stretches(Sequence[Stretch]):
    """Those of `sources`, each `length` seconds long but the last of a stream, in order of time.

    They count from each stream's first sample. None is made until it is asked for.
    parts: gives each source's parts, as `each_source` does.
    """

    def __init__(
        self,
        sources: Sequence[RecordSource],
        length: float,
        margins: tuple[float, float],
        *,
        parts: Callable[
            [Sequence[RecordSource]], Iterable[tuple[str, list[Part] | InputError]]
        ] = each_source,
    ) -> None:
        self._length, self._margins = length, margins
        self.failed: list[Stretch] = []
        readable: list[Part] = []
        for name, found in parts(sources):
            if isinstance(found, InputError):
                self.failed.append(Stretch(name=name, error=str(found)))
            else:
                readable += found
        zero = earliest(source.zero for source in sources if isinstance(source, StoredRecord))
        self.streams = join(readable, length, zero)
        seen: Counter[str] = Counter()
        for stream in self.streams:  # one file may hold several
            seen[name := stream.name] += 1
            stream.name = name if seen[name] == 1 else f"{name}({seen[name]})"
        # What is left at the end joins the stretch before it, unless it is worth one of its own.
        counts = [max(math.ceil((s.end - s.start) / length - 0.1), 1) for s in self.streams]
        self.firsts = [0, *itertools.accumulate(counts)]

    def __len__(self) -> int:
        return self.firsts[-1] + len(self.failed)

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        if isinstance(index, range):
            return [self[each] for each in index]
        if index >= self.firsts[-1]:
            return self.failed[index - self.firsts[-1]]
        which = bisect.bisect(self.firsts, index) - 1
        stream, number = self.streams[which], index - self.firsts[which]
        is_last = index + 1 == self.firsts[which + 1]
        before = self.streams[which - 1].end if which and not number else math.inf
        return Stretch(
            name=f"{stream.name}_{number + 1:06d}",
            stream=stream,
            start=stream.start + number * self._length,
            end=stream.end if is_last else stream.start + (number + 1) * self._length,
            margins=self._margins,
            gap=(before, stream.start) if before + self._length / 2 < stream.start else None,
        )
