"""Recordings: traces on their own clocks, grouped into records."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol

import numpy as np

from .arrays import Floats
from .errors import InputError, choice, finite, interval, positive, settle
from .limits import MAX_RECORDS, MAX_SAMPLES

DERIVATIVES = {"displacement": 0, "velocity": 1, "acceleration": 2}


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel: `samples` (samples,), the first at time `start`, `interval` seconds apart."""

    samples: Floats = field(repr=False)
    start: float
    interval: float

    def __post_init__(self) -> None:
        if np.iscomplexobj(self.samples):
            raise InputError("the samples of a trace must be real")
        samples = np.asarray(self.samples, dtype=float)
        if samples.ndim != 1 or len(samples) > MAX_SAMPLES:
            raise InputError(f"a trace is one row of up to {MAX_SAMPLES:,} samples")
        settle(self, samples=samples, start=finite("start", self.start))
        settle(self, interval=positive("the sampling interval", self.interval))

    @property
    def times(self) -> Floats:
        return self.start + self.interval * np.arange(len(self.samples))

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.start + self.interval * (len(self.samples) - 1)


class RecordSource(Protocol):
    """A record that may still be on disk."""

    @property
    def name(self) -> str: ...

    def read(self) -> Record: ...

    def checksum(self) -> str:
        """SHA-256, in hex, of what the record is read from."""
        ...


@dataclass(frozen=True, eq=False)
class Record:
    """The traces of one trigger, by sensor name.

    A case's `window` counts from `trigger`, which is not 0 where the records of a container
    share one running clock. `warnings` are passed on to the result.
    """

    name: str
    traces: Mapping[str, Trace]
    _: KW_ONLY
    trigger: float = 0.0
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_array(
        cls, name: str, samples: Floats, sensors: Sequence[str], *, rate: float, start: float = 0.0
    ) -> Record:
        """From `samples` (sensors, samples) taken at `rate` in Hz from time `start` in seconds."""
        if np.ndim(samples) != 2 or len(samples) != len(sensors):
            raise InputError(
                f"samples must have shape ({len(sensors)}, samples), not {np.shape(samples)}"
            )
        step = 1 / positive("rate", rate)
        rows = zip(sensors, samples, strict=True)
        return cls(name, {sensor: Trace(row, start, step) for sensor, row in rows})

    def read(self) -> Record:
        return self

    def checksum(self) -> str:
        digest = hashlib.sha256(repr(self.trigger).encode())
        for name, trace in sorted(self.traces.items()):
            digest.update(repr((name, trace.start, trace.interval)).encode())
            digest.update(trace.samples.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class LeftOut:
    """The channel of `sensor` is not used in the named `records`, or else in those from `start`
    to `end`, in seconds on the records' clock. With none of the three it is never used."""

    sensor: str
    records: tuple[str, ...] = ()
    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        names = (self.records,) if isinstance(self.records, str) else tuple(self.records)
        settle(self, records=names)
        for key in ("start", "end"):
            if getattr(self, key) is not None:
                settle(self, **{key: finite(key, getattr(self, key))})
                if names:
                    raise InputError(f"sensor {self.sensor}: give records or times, not both")
        if self.start is not None and self.end is not None and self.end <= self.start:
            raise InputError(f"sensor {self.sensor}: end must come after start")


@dataclass(frozen=True, eq=False)
class Waveforms:
    """The records of a case.

    quantity: what the sensors measure: displacement, velocity or acceleration.
    window: the part of each record to use, in seconds; by default it follows the first arrival.
    calibrated: False where the values are not gain × motion in SI, such as raw volts. Moments
        are then labelled relative.
    continuous: each record is a stream with any number of events, at unknown times.
    """

    records: Sequence[RecordSource] = field(repr=False)
    quantity: str
    _: KW_ONLY
    window: tuple[float, float] | None = None
    calibrated: bool = True
    continuous: bool = False

    def __post_init__(self) -> None:
        choice("quantity", self.quantity, DERIVATIVES)
        if self.window is not None:
            settle(self, window=interval("window", self.window))
        if len(self.records) > MAX_RECORDS:
            raise InputError(f"{len(self.records):,} records are over the limit of {MAX_RECORDS:,}")
        seen: set[str] = set()
        for record in self.records:
            if record.name in seen:
                raise InputError(f"two records are named {record.name}; rename one of the files")
            seen.add(record.name)
