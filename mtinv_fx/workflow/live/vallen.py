"""The events of a Vallen database that grows, without going through all its rows each time."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

from mtinv_fx.io.readers.instruments.hits import Hit, hit_groups, read_hits
from mtinv_fx.io.readers.instruments.vallen import load_hits, opened, ticks_per_second
from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import event_label
from mtinv_fx.io.text import located

_OPEN_EVENTS = 256  # the latest ones, which hits that are stored late may still join
_QUERY = "SELECT Time, Chan, SetID, Samples FROM tr_data WHERE SetID >= ? ORDER BY SetID"


class GrowingDatabase:
    """Its `records` are those that `list_records` gives. One that has not changed stays the same
    object."""

    def __init__(self, path: str, options: Options) -> None:
        self._path, self._options = Path(path), options
        self._paths, self._load = (path,), partial(load_hits, self._path, options)
        self._start_again()

    def _start_again(self) -> None:
        self._last: Hit | None = None
        self._count = 0  # of the events before the open ones, also of those with too few channels
        self._open: list[list[Hit]] = []
        self._closed: list[StoredRecord] = []
        self._made: dict[tuple[int, tuple[Hit, ...]], StoredRecord] = {}

    def records(self) -> list[StoredRecord]:
        with located(self._path), opened(self._path) as database:
            ticks = ticks_per_second(database)
            rows = database.execute(_QUERY, (self._last.key[0] if self._last else 0,))
            hits = [Hit(time / ticks, int(chan), (row, size)) for time, chan, row, size in rows]
        if self._last:
            is_late = self._count and any(hit.time < self._open[0][0].time for hit in hits[1:])
            if hits[:1] != [self._last] or is_late:
                self._start_again()
                return self.records()
            del hits[0]
        self._last = hits[-1] if hits else self._last
        hits += [hit for group in self._open for hit in group]
        self._open = [
            group for _, group in hit_groups(hits, replace(self._options, min_channels=1))
        ]
        known, self._made = self._made, {}
        for place, group in enumerate(self._open):
            if len({hit.channel for hit in group}) >= self._options.min_channels:
                key = self._count + place + 1, tuple(group)
                record = known.get(key) or self._record(*key)
                if place < len(self._open) - _OPEN_EVENTS:
                    self._closed.append(record)
                else:
                    self._made[key] = record
        self._count += len(self._open[:-_OPEN_EVENTS])
        del self._open[:-_OPEN_EVENTS]
        return [*self._closed, *self._made.values()]

    def _record(self, number: int, hits: tuple[Hit, ...]) -> StoredRecord:
        name, read = (
            f"{self._path.stem}_{event_label(number)}",
            partial(read_hits, hits, self._load),
        )
        return StoredRecord(name, self._paths, read, self._options, whole=False)
