"""The records of a case, as its files arrive and grow."""

from __future__ import annotations

import bisect
import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mtinv_fx.io.readers.dates import on_one_clock
from mtinv_fx.io.readers.formats import FORMATS, format_of
from mtinv_fx.io.readers.listing import StoredRecord, list_records
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.paths import Paths, group_files
from mtinv_fx.io.streams.files import each_source, list_stream_files
from mtinv_fx.io.streams.parts import Part
from mtinv_fx.model.arrays import Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Waveforms

from .arrivals import SETTLED, Arrivals

# Seconds for which a writer may pause in a record that is unreadable so far, or shorter than the
# last ones. If it goes on later still, the record is inverted again.
_UNREADABLE, _SHORT = 15.0, 8.0
_COMPARED = 50  # records
_MAY_CHANGE = 4  # the last records of a file that grows


@dataclass(frozen=True, eq=False)
class Change:
    """`before` (records,) is each record's index in the last list, or -1 for the next of `new`.

    parts: for a stream, those of each new record, or why it cannot be read.
    is_rewritten: a stream's samples may have changed, and not only been added to.
    """

    before: Indices
    new: list[StoredRecord]
    parts: dict[str, list[Part] | InputError] = field(default_factory=dict)
    is_rewritten: bool = False

    def applied(self, records: Sequence[StoredRecord]) -> list[StoredRecord]:
        new = iter(self.new)
        return [next(new) if index < 0 else records[index] for index in self.before.tolist()]


class Feed:
    """Its `records` are those that loading the case would give, but for the incomplete ones.

    anchor: the earliest dated record of the case, on whose clock the others are. If an `earlier`
        one arrives, this feed gives no more.
    """

    def __init__(
        self, arrivals: Arrivals, options: Options, anchor: StoredRecord | None, is_stream: bool
    ) -> None:
        self.arrivals, self.options, self.anchor = arrivals, options, anchor
        self.records: list[StoredRecord] = []
        self.earlier: StoredRecord | None = None
        self.problem = ""
        self._is_stream, self._are_hits = is_stream, False
        self._groups: dict[str, dict[str, None]] = {}  # the files that are listed together
        self._sizes: deque[int] = deque(maxlen=_COMPARED)
        self._databases: dict[str, Any] = {}
        self._first_checksums: dict[tuple[str, ...], str] = {}

    def look(self) -> Change | None:
        offered, gone = self.arrivals.look()
        if not (offered or gone):
            return None
        paths = self._with_their_groups([each.path for each in offered], gone)
        affected = {*paths, *gone}
        listed = self._list(paths)
        if self.earlier:
            return None
        old: dict[str, list[int]] = {}
        if gone or len(paths) > sum(each.is_new for each in offered):
            for index, record in enumerate(self.records):
                if record.paths[0] in affected:
                    old.setdefault(record.paths[0], []).append(index)
        waiting, taken = dict(self.arrivals.waiting), {each.path: each for each in offered}
        parts = self._parts(listed) if self._is_stream else {}
        blocks, held = [], set[str]()
        latest = {record.paths for record in listed[-_COMPARED:]}
        for files, group in itertools.groupby(listed, lambda record: record.paths):
            records, arrivals = list(group), [waiting[path] for path in files if path in waiting]
            quiet = min((each.quiet for each in arrivals), default=np.inf)
            if quiet < (patience := self._patience(records[0], quiet, parts, files in latest)):
                held.update(files)
                for each in arrivals:
                    self.arrivals.put_off(each, patience + each.quiet - quiet)
            else:
                taken |= {each.path: each for each in arrivals}
                earlier = [index for path in files for index in old.get(path, ())]
                blocks.append(self._matched(records, earlier, bool(arrivals), quiet))
        is_rewritten = False
        for path in taken.keys() - held:
            is_rewritten |= not (taken[path].is_new or taken[path].has_grown)
            self.arrivals.take(taken[path])
        leaving = [index for path in old.keys() - held for index in old[path]]
        return self._change(leaving, blocks, parts, is_rewritten)

    def _with_their_groups(self, paths: list[str], gone: list[str]) -> list[str]:
        if not (self.options.file_pattern or self._are_hits):
            return paths
        touched: dict[str, dict[str, None]] = {}
        for path in [*paths, *gone]:
            name = "" if self._are_hits else self._group_of(path)
            touched[name] = self._groups.setdefault(name, {})
            touched[name][path] = None
        for group in touched.values():
            for path in group.keys() & gone:
                del group[path]
        return sorted(itertools.chain(*touched.values()), key=self.arrivals.order)

    def _group_of(self, path: str) -> str:
        try:
            return next(iter(group_files([Path(path)], self.options)[0]))[0]
        except InputError:  # it does not fit the pattern
            return path

    def _list(self, paths: list[str]) -> list[StoredRecord]:
        options, records, self.problem = self.options, [], ""
        databases = [] if self._is_stream else list(filter(self._is_database, paths))
        for path in databases:
            records += self._events_in(path)
        others = Paths([path for path in paths if path not in databases])
        try:
            records += (list_stream_files if self._is_stream else list_records)(others, options)
            has_hits = not options.file_pattern and any(map(_is_of_hits, records))
            records = self._dated(records)
        except InputError as error:
            has_hits, self.problem = "min_channels" in str(error), str(error)
        if has_hits and not self._are_hits:  # their events are numbered through the whole test
            self._are_hits = True
            self._groups = {"": dict.fromkeys(p for each in self.records for p in each.paths)}
            self._groups[""] |= dict.fromkeys(paths)
        return records

    def _is_database(self, path: str) -> bool:
        return format_of(Path(path), self.options.format) is FORMATS["vallen"]

    def _events_in(self, path: str) -> list[StoredRecord]:
        try:
            FORMATS["vallen"].check_library()
            from .vallen import GrowingDatabase

            database = self._databases.setdefault(path, GrowingDatabase(path, self.options))
            records: list[StoredRecord] = database.records()
        except InputError:  # it is locked, or has no tables yet: a record that fails when read
            return [StoredRecord(Path(path).stem, (path,), None, self.options)]
        return records

    def _dated(self, records: list[StoredRecord]) -> list[StoredRecord]:
        dated = [record for record in records if record.date]
        if not dated:
            return records
        first = min(dated, key=lambda record: record.date)
        if self.anchor is None or first.date < self.anchor.date:
            self.earlier = first
            return []
        both = Waveforms([replace(self.anchor, name=""), *records], self.options.quantity)
        return [each for each in on_one_clock(both, None)[0].records if each.name]  # type: ignore[misc]

    def _parts(self, records: list[StoredRecord]) -> dict[str, list[Part] | InputError]:
        # The other files say how to read one of a few samples.
        return dict(itertools.islice(each_source([*records, *self.records]), len(records)))

    def _patience(
        self,
        first: StoredRecord,
        quiet: float,
        parts: dict[str, list[Part] | InputError],
        is_latest: bool,
    ) -> float:
        """For how long the files of a record must have been left alone. Of many that come at
        once, only the latest are read for this."""
        if quiet >= _UNREADABLE:
            return 0.0
        if self._is_stream:
            return _UNREADABLE if isinstance(parts[first.name], InputError) else 0.0
        if not first.whole:
            return 0.0
        if quiet < SETTLED:
            return SETTLED
        if not is_latest:
            return 0.0
        if not (size := _size_of(first)):
            return _UNREADABLE
        if not self._sizes and self.records:
            self._sizes.extend(filter(None, map(_size_of, self.records[-1:])))
        if self._sizes:
            is_short = size < min(self._sizes) and not self._are_hits
        else:
            by_channel = "{channel}" in (self.options.file_pattern or "")
            is_short = by_channel and len(first.paths) < len(self.options.sensors)
        if is_short and quiet < _SHORT:
            return _SHORT
        self._sizes.append(size)
        return 0.0

    def _matched(
        self, records: list[StoredRecord], old: list[int], has_changed: bool, quiet: float
    ) -> list[tuple[StoredRecord, int]]:
        """The records of one file, each with its index in the last list if it is the same."""
        first, same = records[0], 0 if has_changed else len(old)
        if not first.whole and not self._is_stream:
            if quiet < SETTLED and len(records) > len(old):
                records = records[:-1]  # its other channels may still come
            if first.paths[0] in self._databases:
                pairs = zip(records, itertools.chain(old, itertools.repeat(-1)), strict=False)
                return [(r, n if n >= 0 and self.records[n] is r else -1) for r, n in pairs]
            before, checksum = self._first_checksums.get(first.paths), first.checksum()
            self._first_checksums[first.paths] = checksum
            same = len(old) - _MAY_CHANGE if before == checksum and len(records) >= len(old) else 0
        return [
            (record, old[n] if n < same and _is_same(self.records[old[n]], record) else -1)
            for n, record in enumerate(records)
        ]

    def _change(
        self,
        leaving: list[int],
        blocks: list[list[tuple[StoredRecord, int]]],
        parts: dict[str, list[Part] | InputError],
        is_rewritten: bool,
    ) -> Change | None:
        last = self.records
        before = np.delete(np.arange(len(last)), leaving).tolist()
        records = [last[index] for index in before]
        for block in filter(None, blocks):
            key, place = self._order(block[0][0]), len(records)
            if records and key < self._order(records[-1]):
                place = bisect.bisect(records, key, key=self._order)
            records[place:place], before[place:place] = zip(*block, strict=True)
        if before == list(range(len(last))):
            return None
        new = [record for record, index in zip(records, before, strict=True) if index < 0]
        parts = {record.name: parts[record.name] for record in new if parts}
        change = Change(np.array(before, np.int64), new, parts, is_rewritten)
        self.records = change.applied(last)
        return change

    def _order(self, record: StoredRecord) -> tuple[Any, ...]:
        if self._are_hits:
            return (record.name,)
        return not record.date, record.date, *self.arrivals.order(record.paths[0])


def _size_of(source: StoredRecord) -> int:
    """Its samples; 0 if it cannot be read."""
    try:
        return sum(len(trace.samples) for trace in source.read().traces.values())
    except InputError:
        return 0


def _is_same(first: StoredRecord, second: StoredRecord) -> bool:
    return (first.name, first.paths) == (second.name, second.paths)


def _is_of_hits(record: StoredRecord) -> bool:
    """Whether it is made of text files that each hold one channel's hit."""
    return record.whole and record.reader is not None and record.name != record.files[0].stem
