"""A result's events in one list, and the choice among them that all tables and pictures share."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.errors import InputError, choice, finite, settle, vector
from mtinv_fx.model.mechanism import CRACK_CLASSES
from mtinv_fx.model.results import Event, RecordResult, Result

QUALITIES = ("all", "located", "reliable")
_USUAL_DURATION = 1e-3  # seconds, of a record that does not state its own


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which events to use. An event must meet every condition that is given.

    start, end: origin times in seconds on the records' clock, both included.
    only: "all" events, those "located" reliably whatever their mechanism, or the "reliable" ones.
        By default tables hold all, and a picture of many shows the reliable ones.
    classes: any of "shear", "mixed", "tensile" and "closing".
    region: the lowest and the highest corner of a box, in metres.
    """

    start: float | None = None
    end: float | None = None
    only: str | None = None
    classes: tuple[str, ...] = ()
    region: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        for key in ("start", "end"):
            if getattr(self, key) is not None:
                settle(self, **{key: finite(f"the selection's {key}", getattr(self, key))})
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError(f"the selection starts at {self.start} s, after its end, {self.end} s")
        choice("only", "all" if self.only is None else self.only, QUALITIES)
        classes = (self.classes,) if isinstance(self.classes, str) else tuple(self.classes)
        for name in classes:
            choice("a crack class", name, CRACK_CLASSES)
        settle(self, classes=classes)
        if self.region is not None:
            corners = tuple(vector("a corner of the region", corner) for corner in self.region)
            is_box = len(corners) == 2 and len(corners[0]) == len(corners[1])
            if not is_box or (np.diff(corners, axis=0) < 0).any():
                raise InputError("the region must be its lowest corner and then its highest")
            settle(self, region=corners)

    def admits(self, event: Event) -> bool:
        quality = {"all": True, "located": event.place_is_reliable, "reliable": event.reliable}
        crack_class = event.mechanism and event.mechanism.crack_class
        return bool(
            quality[self.only or "all"]
            and (self.start is None or event.origin_time >= self.start)
            and (self.end is None or event.origin_time <= self.end)
            and (not self.classes or crack_class in self.classes)
            and (
                self.region is None
                or ((self.region[0] <= event.position) & (event.position <= self.region[1])).all()
            )
        )

    def __str__(self) -> str:
        words = [self.only or "all", " or ".join(self.classes), "events"]
        if self.start is not None:
            words.append(f"from {self.start:.12g} s")
        if self.end is not None:
            words.append(f"up to {self.end:.12g} s")
        if self.region is not None:
            low, high = (", ".join(f"{1e3 * x:g}" for x in corner) for corner in self.region)
            words.append(f"between ({low}) and ({high}) mm")
        return " ".join(filter(None, words))


@dataclass(frozen=True, eq=False)
class Entry:
    """Event `number`, from 1, of record `index`, from 0. Its `label` is "2", or of many "7.2"."""

    event: Event
    record: RecordResult
    index: int
    number: int
    label: str

    @property
    def kind(self) -> str:
        """Its crack class, or "force", "unclassified" or "unreliable"."""
        if not self.event.reliable:
            return "unreliable"
        if self.event.mechanism is not None:
            return self.event.mechanism.crack_class
        return "unclassified" if self.event.impulse is None else "force"

    @property
    def tag(self) -> str:
        return self.label + ("" if self.event.reliable else "?")


def select(result: Result, selection: Selection | None = None) -> list[Entry]:
    """The chosen events in the result's order. Their labels do not depend on the choice."""
    dim, many = result.outline.points.shape[1], len(result.records) > 1
    if selection and selection.region and len(selection.region[0]) != dim:
        raise InputError(f"the specimen is {dim}D, so each corner of the region has {dim} numbers")
    return [
        Entry(event, record, index, number, f"{index + 1}.{number}" if many else str(number))
        for index, record in enumerate(result.records)
        for number, event in enumerate(record.events, start=1)
        if selection is None or selection.admits(event)
    ]


def has_one_clock(result: Result) -> bool:
    """Whether origin times can be compared. Records timed from their own triggers overlap."""
    stretches = sorted((r.stream for r in result.records if r.stream), key=lambda s: s.start)
    if stretches:
        # A stretch's last bin need not be full.
        return all(
            later.start >= first.start + first.step * (len(first.observed) - 1.5)
            for first, later in itertools.pairwise(stretches)
        )
    eventful = sum(bool(record.events) for record in result.records)
    if result.materials or eventful <= 1:  # surveys need every record on their clock
        return True
    duration = result.provenance.get("solver", {}).get("duration", _USUAL_DURATION)
    return bool(np.ptp([event.origin_time for event in result.events]) > duration * eventful)
