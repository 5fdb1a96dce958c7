"""What every reader returns, and how it becomes a record."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

import numpy as np

from mtinv_fx.io.units import in_si
from mtinv_fx.model.arrays import Numbers
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CHANNELS, MAX_RECORD_SAMPLES, MAX_SAMPLES
from mtinv_fx.model.records import Record, Trace

from .names import unit_of_values
from .options import Options

type Date = Fraction | int
DATE_RESOLUTION = 1e-6  # s: that of most formats, and about that of a date in double precision


@dataclass(frozen=True, eq=False)
class Channel:
    """`samples` (samples,) in `unit`, `interval` s apart, the first `start` s after `epoch`.

    labels: the names that it may go by, best first; none if only its order is known.
    epoch: a date in seconds since 1970, or 0. The earliest in a record is its own time 0.
    counted: the samples were integers before their gaps were filled.
    warnings: for the record, if the channel is used.
    """

    labels: tuple[str, ...]
    samples: Numbers
    start: float
    interval: float
    _: KW_ONLY
    unit: str = ""
    epoch: Date = 0
    counted: bool = False
    warnings: tuple[str, ...] = ()

    def scale(self, options: Options, *, whole: bool) -> tuple[float, bool]:
        """The size of its unit, and whether that is raw. Integers without a unit are counts, and
        so are the samples of a record that has only `whole` numbers."""
        counts = "counts" if whole or self.counted or self.samples.dtype.kind in "iu" else ""
        return unit_of_values(self.unit or options.unit or counts, options.quantity)


@dataclass(frozen=True, eq=False)
class Recording:
    """The channels of one record, as its file has them.

    date: that of time 0 in seconds since 1970, or 0; for channels without epochs of their own.
    resolution: the seconds to which the file rounds its dates.
    """

    channels: Sequence[Channel]
    _: KW_ONLY
    trigger: float = 0.0
    date: Date = 0
    resolution: float = DATE_RESOLUTION
    warnings: tuple[str, ...] = ()

    def checksum(self) -> str:
        digest = hashlib.sha256(repr((self.trigger, self.warnings)).encode())
        for c in self.channels:
            digest.update(repr((c.labels, c.start, c.interval, c.unit, c.epoch)).encode())
            digest.update(c.samples.tobytes())
        return digest.hexdigest()

    def is_raw(self, options: Options) -> bool:
        """Whether any of the sensors' channels holds volts or counts."""
        used = self._used(options)[0].values()
        whole = _are_whole(used, options)
        return any(channel.scale(options, whole=whole)[1] for channel in used)

    def began(self, options: Options) -> Date:
        """The date of the record's own time 0, or 0 if it has none."""
        return earliest(channel.epoch for channel in self._used(options)[0].values()) or self.date

    def _used(self, options: Options) -> tuple[dict[str, Channel], list[str]]:
        sensors, warnings = _match(self.channels, options)
        return {s: c for s, c in zip(sensors, self.channels, strict=True) if s}, warnings

    def record(self, name: str, options: Options, zero: Date = 0) -> Record:
        """In SI, by sensor name. If it is dated, its times count from the date `zero`, if any."""
        check_size([len(channel.samples) for channel in self.channels])
        used, warnings = self._used(options)
        began = earliest(channel.epoch for channel in used.values()) or self.date
        zero, whole = (began and zero) or began, _are_whole(used.values(), options)
        warnings += dict.fromkeys(text for channel in used.values() for text in channel.warnings)
        traces, any_raw = {}, False
        with np.errstate(all="ignore"):
            for sensor, channel in used.items():
                try:
                    size, raw = channel.scale(options, whole=whole)
                    samples = in_si(np.asarray(channel.samples, dtype=float), size)
                    start = channel.start + float((channel.epoch or began) - zero)
                    traces[sensor], any_raw = (
                        Trace(samples, start, channel.interval),
                        any_raw or raw,
                    )
                except InputError as error:
                    raise InputError(f"channel {sensor}: {error}") from error
        if any_raw and options.expects_motion:
            warnings.append(
                "this record holds volts or counts, unlike the first, so its moments are relative"
            )
        trigger = self.trigger + float(began - zero)
        return Record(name, traces, trigger=trigger, warnings=(*self.warnings, *warnings))


def stated_date(seconds: Fraction) -> Fraction:
    """For a date that a file does state. Libraries start relative clocks at 1970 itself, which
    must not pass for no date."""
    return seconds or Fraction(1, 10**30)


def earliest(dates: Iterable[Date]) -> Date:
    """Of those that are stated; 0 if none is."""
    return min(filter(None, dates), default=0)


def _are_whole(channels: Iterable[Channel], options: Options) -> bool:
    """Whether those without a unit hold whole numbers, as no motion in SI does.

    Flat channels and unit impulses are no evidence of it.
    """
    rows = [] if options.unit else [channel.samples for channel in channels if not channel.unit]
    with np.errstate(invalid="ignore"):
        if any(row.dtype.kind == "f" and (abs(row - np.rint(row)) > 0).any() for row in rows):
            return False
        return any((abs(row) > 1).any() for row in rows)


type Event = tuple[str, Callable[[], Recording]]
"""One record of a container: what follows the file's stem in its name, and how to read it."""


def event_label(number: int) -> str:
    return f"{number:06d}"


def check_size(lengths: Sequence[int]) -> None:
    """Refuse a record whose channels have these many samples, before it is read."""
    for what, count, limit in (
        ("channels", len(lengths), MAX_CHANNELS),
        ("samples in a channel", max(lengths, default=0), MAX_SAMPLES),
        ("samples in a record", sum(lengths), MAX_RECORD_SAMPLES),
    ):
        if count > limit:
            advice = "" if what == "channels" else ". For a stream, set continuous = true"
            raise InputError(f"{count:,} {what} are over the limit of {limit:,}{advice}")


def _match(channels: Sequence[Channel], options: Options) -> tuple[list[str | None], list[str]]:
    """The sensor of each channel, and what to warn of."""
    names, warnings = options.names, []
    if not channels:
        raise InputError("there are no waveforms")
    labels = [channel.labels or (str(number),) for number, channel in enumerate(channels, start=1)]
    shown = [label[0] for label in labels]
    if not names.mapped and not any(channel.labels for channel in channels):
        if len(channels) != len(names.sensors):
            raise InputError(
                f"its {len(channels)} channels have no names, and there are {len(names.sensors)} "
                'sensors. List the sensor of each in [waveforms]: channels = ["S01", ...], '
                "or give a file_pattern if each file is one channel"
            )
        return list(names.sensors), []
    sensors = [
        next((found for found in map(names.sensor, label) if found is not None), None)
        for label in labels
    ]
    # Among named channels, one without a name must not be the only one to find its sensor.
    named = [sensor for sensor, channel in zip(sensors, channels, strict=True) if channel.labels]
    places = [c.labels[0] if c.labels else "" for c in channels]
    if named and not any(named) and (listed := names.in_order(places)):
        sensors = listed
    elif not any(sensors):
        sensors = names.by_number(shown)
        pair = next(((c, s) for c, s in zip(shown, sensors, strict=True) if s), None)
        if pair is None:
            raise InputError(
                f"no channel ({listing(shown)}) is named after a sensor ({listing(names.sensors)})"
                f'. Map them in [waveforms]: channels = {{ "{shown[0]}" = "{names.sensors[0]}" }}'
                ", or give a file_pattern if each file is one channel"
            )
        warnings.append(
            f"channels were matched to sensors by number, {pair[0]} to {pair[1]} and so on; "
            "set [waveforms] channels to confirm it"
        )
    for index, sensor in enumerate(sensors):
        if sensor and (first := sensors.index(sensor)) < index:
            raise InputError(f"two channels, {shown[first]} and {shown[index]}, are {sensor}'s")
    if unknown := [label for label, sensor in zip(shown, sensors, strict=True) if sensor is None]:
        warnings.append(f"left out, as they match no sensor: {listing(unknown)}")
    return sensors, warnings


def listing(words: Sequence[str], most: int = 12) -> str:
    return ", ".join(words[:most]) + (", …" if len(words) > most else "")
