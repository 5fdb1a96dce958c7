"""Another program's locations beside a catalogue's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, as_points, settle

from .selection import Entry

_SAME_TIME = 1e-3  # seconds: other programs may give the trigger's time, or round to this


@dataclass(frozen=True, eq=False)
class Locations:
    """`positions` (rows, dim) in m, known by the names of their `records`, by their `times`
    (rows,) in seconds on the records' clock, or by both."""

    positions: Floats = field(repr=False)
    records: Sequence[str] | None = field(default=None, repr=False)
    times: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        dim = 2 if np.shape(self.positions)[-1:] == (2,) else 3
        settle(self, positions=as_points("the locations' positions", self.positions, dim))
        if self.times is not None:
            settle(self, times=np.asarray(self.times, dtype=float))
        keys = [key for key in (self.records, self.times) if key is not None]
        if not keys or any(len(key) != len(self.positions) for key in keys):
            raise InputError("each location needs the name of its record, or its time")


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Of `rows` locations, `matched` belong to an event. Offsets are theirs minus ours, in m.

    matched_by: "record" or "time".
    mean_offset, scatter: (dim,) the mean and the standard deviation of the offsets.
    mirrored: an axis whose reversal would halve the median distance, as a frame of the other hand
        does.
    """

    rows: int
    matched: int
    matched_by: str
    median_distance: float
    median_distance_std: float
    mean_offset: Floats
    mean_offset_std: Floats
    scatter: Floats
    mirrored: str | None


def compare(entries: Sequence[Entry], others: Locations) -> tuple[Comparison, Floats] | str:
    """The summary and each event's offset (events, dim), NaN if it has no row; or why not."""
    ours = np.array([entry.event.position for entry in entries])
    if len(ours) and ours.shape[1] != others.positions.shape[1]:
        raise InputError(
            f"the specimen is {ours.shape[1]}D, but the locations to compare have "
            f"{others.positions.shape[1]} coordinates"
        )
    matched_by, pairs = "record", _by_record(entries, others)
    if len(timed := _by_time(entries, others)) > len(pairs):
        matched_by, pairs = "time", timed
    if not pairs:
        return f"no row names the record of an event, or has its time within {_SAME_TIME:g} s"
    own, rows = np.array(list(pairs.items())).T
    offsets = np.full(ours.shape, np.nan)
    found = offsets[own] = others.positions[rows] - ours[own]
    distances, count = np.linalg.norm(found, axis=1), len(found)
    # The median's rank is binomial, with a standard deviation of √n / 2.
    below, median, above = np.quantile(distances, 0.5 + np.array([-0.5, 0, 0.5]) / count**0.5)
    scatter = found.std(axis=0, ddof=1) if count > 1 else np.full(ours.shape[1], np.nan)
    comparison = Comparison(
        rows=len(others.positions),
        matched=count,
        matched_by=matched_by,
        median_distance=float(median),
        median_distance_std=float(above - below) / 2 if count > 1 else np.nan,
        mean_offset=found.mean(axis=0),
        mean_offset_std=scatter / count**0.5,
        scatter=scatter,
        mirrored=_mirrored(ours[own], others.positions[rows]),
    )
    return comparison, offsets


def _by_record(entries: Sequence[Entry], others: Locations) -> dict[int, int]:
    """Rows by event. Within a record, the nearest in time are paired first, or else in place."""
    events: dict[str, list[int]] = defaultdict(list)
    for index, entry in enumerate(entries):
        events[entry.record.name.casefold()].append(index)
    candidates = []
    for row, name in enumerate(() if others.records is None else others.records):
        name = str(name).casefold()
        for index in events.get(name) or events.get(PureWindowsPath(name).stem, []):
            event = entries[index].event
            gap = np.nan if others.times is None else abs(others.times[row] - event.origin_time)
            distance = np.linalg.norm(others.positions[row] - event.position)
            candidates.append((gap if gap <= _SAME_TIME else np.inf, distance, index, row))
    return _paired([candidate[2:] for candidate in sorted(candidates)])


def _by_time(entries: Sequence[Entry], others: Locations) -> dict[int, int]:
    if others.times is None or not entries:
        return {}
    times = np.array([entry.event.origin_time for entry in entries])
    order = np.argsort(times)
    after = np.searchsorted(times[order], others.times)
    neighbours = order[np.clip([after - 1, after], 0, len(order) - 1)]
    gaps = abs(times[neighbours] - others.times)
    nearest, gaps = np.choose(gaps.argmin(axis=0), neighbours), gaps.min(axis=0)
    rows = [int(row) for row in np.argsort(gaps) if gaps[row] <= _SAME_TIME]
    return _paired([(int(nearest[row]), row) for row in rows])


def _paired(candidates: Sequence[tuple[int, int]]) -> dict[int, int]:
    """Each event and each row once, in the order of preference."""
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for event, row in candidates:
        if event not in pairs and row not in taken:
            pairs[event] = row
            taken.add(row)
    return pairs


def _mirrored(ours: Floats, theirs: Floats) -> str | None:
    def distance(signs: Floats) -> float:
        offsets = signs * theirs - ours
        return float(np.median(np.linalg.norm(offsets - np.median(offsets, axis=0), axis=1)))

    dim = ours.shape[1]
    reversed_ = [distance(signs) for signs in 1 - 2 * np.eye(dim)]
    is_clear = len(ours) > 2 * dim and min(reversed_) < distance(np.ones(dim)) / 2
    return "xyz"[int(np.argmin(reversed_))] if is_clear else None
