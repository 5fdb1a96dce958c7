"""The material at each record's time: the stated one, or what the surveys gave."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtinv_fx.inverse.imaging.timeline import Timeline
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, Materials, with_speeds
from mtinv_fx.model.records import Record
from mtinv_fx.model.surveys import SurveyedMaterial, own_material, with_own

_OWN_CLOCK = 2  # lengths of a record; one that starts so near 0 counts from its trigger
_FARTHEST = 2  # lengths of the test, before the first survey or after the last


@dataclass(frozen=True)
class Epoch:
    """The material is number `state` of the few that are solved, with a factor on its speeds."""

    state: int = 0
    speed: float = 1.0


@dataclass(frozen=True, eq=False)
class Epochs:
    """`states` are the materials for which Green's functions are computed, and `times` those of
    the surveys in seconds. Without a `timeline` there is one state, with the factor `speed`."""

    states: tuple[Materials, ...]
    times: tuple[float, ...] = ()
    timeline: Timeline | None = None
    speed: float = 1.0

    @classmethod
    def of_case(cls, case: Case, surveyed: tuple[SurveyedMaterial, ...]) -> Epochs:
        """The states do not depend on the records, so the store serves when some are added."""
        if not surveyed:
            return cls((case.material,))
        timeline = Timeline(surveyed, own_material(case.specimen, case.material))
        states = tuple(with_own(case.specimen, case.material, each) for each in timeline.states)
        return cls(states, tuple(each.time for each in surveyed), timeline)

    def corrected(self, speed: float, vp_factor: float) -> Epochs:
        """With what the events say of the stated material."""
        if self.timeline is not None or not isinstance(material := self.states[0], Material):
            return replace(self, speed=speed)
        return Epochs((with_speeds(material, vp=vp_factor),), speed=speed)

    def at(self, time: float) -> Epoch:
        return Epoch(*self.timeline.at(time)) if self.timeline else Epoch(0, self.speed)

    def of(self, source: Any) -> Epoch:
        """For a record's source or a stretch of a stream. An error if it has no usable time."""
        if len(self.times) < 2:
            return self.at(sum(self.times))
        time, first, last = _time_of(source), self.times[0], self.times[-1]
        if not first - _FARTHEST * (last - first) <= time <= last + _FARTHEST * (last - first):
            raise InputError(
                f"record {source.name} is at {time:g} s, but the surveys run from {first:g} to "
                f"{last:g} s: put the records and the table of shots on one clock"
            )
        return self.at(time)


def evenly[T](items: Sequence[T], most: int) -> list[T]:
    """Up to `most` of the `items`, from all through them."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places.tolist()]


def _time_of(source: Any) -> float:
    if isinstance(source, Stretch):
        return (source.start + source.end) / 2
    record: Record = source.read()
    start = min(trace.start for trace in record.traces.values())
    length = max(trace.end for trace in record.traces.values()) - start
    if abs(start) <= _OWN_CLOCK * length:
        raise InputError(
            f"record {record.name} has no usable time: its clock starts at {start:g} s, as if "
            "from its own trigger. With [surveys], records must be on the clock of the shots"
        )
    return start
