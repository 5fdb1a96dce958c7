"""A case file and all that it names, followed as they change. This runs on one rank."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.readers.paths import find_files
from mtinv_fx.io.results.learned_sensors import TABLE
from mtinv_fx.io.results.outputs import TABLE_FILE
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.catalogue.inputs import file_states
from mtinv_fx.workflow.inversion import read_case

from .arrivals import Arrivals
from .feed import Change, Feed

_FIRST_FILES = 256  # enough for the case to tell their unit and their clock
_RETRY = 0.5  # s between two readings of the case, at least
_EDIT_PAUSE, _SURVEY_PAUSE = 1.0, 3.0  # s without a change, after which each counts as complete


@dataclass(frozen=True, eq=False)
class News:
    """case: if it is new or has changed; it has no records.
    starts_again: the `change` is to an empty list, as the files are now read in another way.
    problem: why the case, as it is now, cannot be used.
    """

    case: Case | None
    change: Change | None
    starts_again: bool
    problem: str


@dataclass(frozen=True, eq=False)
class _Reading:
    case: Case
    folder: Path
    patterns: Sequence[str]


class Intake:
    """`out` is the folder of the results, whose tables are never taken for records."""

    def __init__(self, path: Path, out: Path) -> None:
        self._path, self._own = path, [out.absolute() / name for name in (TABLE, TABLE_FILE)]
        self._setup: Collection[Path] = [path]
        self._states: object = None
        self._waiting: _Reading | None = None
        self._feed: Feed | None = None
        self._feed_is_for: object = None
        self._problem, self._changed, self._next_reading = "", -math.inf, -math.inf
        self._is_sure = False  # the case was read when there was a complete record

    def look(self) -> News:
        feed = self._feed
        case = self._settled_case()
        change = self._feed.look() if self._feed else None
        if self._feed and (self._feed.earlier or (self._feed.records and not self._is_sure)):
            self._read()
            if self._waiting and self._suits(self._waiting) and not self._feed.earlier:
                case = self._adopt()
        problem = self._problem or (self._feed.problem if self._feed else "")
        return News(case, change, self._feed is not feed, problem)

    def _settled_case(self) -> Case | None:
        now = time.monotonic()
        if (states := file_states(self._setup)) != self._states:
            self._states, self._changed, self._waiting = states, now, None
            self._next_reading = min(self._next_reading, now + _RETRY)
        if self._waiting is None and now >= self._next_reading:
            self._read()
        if self._waiting is None:
            return None
        pause = _SURVEY_PAUSE if self._waiting.case.surveys else _EDIT_PAUSE * bool(self._feed)
        return self._adopt() if time.monotonic() >= self._changed + pause else None

    def _read(self) -> None:
        started, found = time.monotonic(), dict[str, Any]()
        earliest = self._feed and (self._feed.earlier or self._feed.anchor)

        def find(folder: Path, patterns: Sequence[str], *, skip: set[Path], **_: Any) -> list[Path]:
            found.update(folder=folder, patterns=patterns)
            if set(skip) != set(self._setup):
                self._setup, self._changed = list(skip), started
                self._states = file_states(self._setup)
            paths = find_files(folder, patterns, skip={*skip, *self._own})[:_FIRST_FILES]
            dated = [path for path in earliest.files if path not in skip] if earliest else []
            return list(dict.fromkeys([*paths, *filter(Path.exists, dated)]))

        self._is_sure = bool(self._feed and self._feed.records)
        try:
            case = read_case(self._path, find, need_records=True, progress=silent)
        except InputError as error:
            self._waiting, self._problem = None, str(error)
            self._next_reading = started + max(_RETRY, 5 * (time.monotonic() - started))
        else:
            self._waiting, self._problem = _Reading(case, **found), ""
            self._next_reading = math.inf

    def _suits(self, reading: _Reading) -> bool:
        return self._feed_is_for == _way_of_listing(reading)

    def _adopt(self) -> Case:
        assert self._waiting
        reading, case, self._waiting = self._waiting, self._waiting.case, None
        skip = [*self._setup, *self._own]
        if self._feed and not self._feed.earlier and self._suits(reading):
            self._feed.arrivals.skip.update(map(str, skip))
        else:
            arrivals = Arrivals(reading.folder, reading.patterns, skip)
            options, is_stream = _stored(case)[0].options, case.waveforms.continuous
            self._feed = Feed(arrivals, options, _anchor(case), is_stream)
            self._feed_is_for = _way_of_listing(reading)
        return replace(case, waveforms=replace(case.waveforms, records=()))


def _stored(case: Case) -> list[StoredRecord]:
    records = [*case.waveforms.records, *(case.surveys.records if case.surveys else ())]
    return [record for record in records if isinstance(record, StoredRecord)]


def _anchor(case: Case) -> StoredRecord | None:
    dated = (record for record in _stored(case) if record.date)
    return min(dated, key=lambda record: record.date, default=None)


def _way_of_listing(reading: _Reading) -> object:
    case, anchor = reading.case, _anchor(reading.case)
    options = {key: x for key, x in vars(_stored(case)[0].options).items() if key != "names"}
    return reading.patterns, options, case.waveforms.continuous, anchor and anchor.date
