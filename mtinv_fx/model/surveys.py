"""Ultrasonic surveys, in which one sensor is pulsed and the others record, and what they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from .errors import InputError, finite, settle, suggestion
from .records import RecordSource


@dataclass(frozen=True)
class Shot:
    """Sensor `sender` was pulsed at `time`, in seconds on the clock of the record `record`."""

    record: str
    sender: str
    time: float

    def __post_init__(self) -> None:
        settle(self, time=finite(f"the time of shot {self.record}", self.time))


@dataclass(frozen=True, eq=False)
class Surveys:
    """The `records` of all surveys, and one of the `shots` for each."""

    records: Sequence[RecordSource] = field(repr=False)
    shots: Sequence[Shot] = field(repr=False)

    def __post_init__(self) -> None:
        settle(self, shots=tuple(sorted(self.shots, key=lambda shot: shot.time)))
        if not self.shots:
            raise InputError("there are no shots")
        names, seen = {record.name for record in self.records}, set()
        for shot in self.shots:
            if shot.record in seen:
                raise InputError(f"record {shot.record} has two shots")
            if shot.record not in names:
                hint = suggestion(shot.record, sorted(names)[:20])
                raise InputError(f"there is no record '{shot.record}' for its shot; {hint}")
            seen.add(shot.record)
        if unlisted := names - seen:
            raise InputError(f"record {min(unlisted)} has no shot in the table")


@dataclass(frozen=True, kw_only=True)
class SurveyedMaterial:
    """The material at `time` in seconds: moduli in Pa and Q, each with one standard deviation.

    variance_reduction: the share of the survey's waveforms that this material explains.
    """

    time: float
    c11: float
    c13: float
    c33: float
    c44: float
    c66: float
    q: float
    c11_std: float
    c13_std: float
    c33_std: float
    c44_std: float
    c66_std: float
    q_std: float
    density: float
    variance_reduction: float
