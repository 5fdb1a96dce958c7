"""What every reader returns, and how it becomes a record."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

import numpy as np

from mtinv_fx.io.text import located
from mtinv_fx.io.units import in_si
from mtinv_fx.model.arrays import Numbers
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.limits import MAX_CHANNELS, MAX_RECORD_SAMPLES, MAX_SAMPLES
from mtinv_fx.model.records import Record, Trace

from .names import unit_of_values
from .options import Options


@dataclass(frozen=True, eq=False)
class Channel:
    """`samples` (samples,) in `unit`, `interval` s apart, the first `start` s after `epoch`.

    labels: the names that it may go by, best first; none if only its order is known.
    epoch: in seconds, for files that carry dates. The earliest in a record is its time 0.
    counted: the samples were integers before their gaps were filled.
    warnings: for the record, if the channel is used.
    """

    labels: tuple[str, ...]
    samples: Numbers
    start: float
    interval: float
    _: KW_ONLY
    unit: str = ""
    epoch: Fraction | int = 0
    counted: bool = False
    warnings: tuple[str, ...] = ()

    def scale(self, options: Options) -> tuple[float, bool]:
        """The size of its unit, and whether that is raw. Integers without a unit are counts."""
        counts = "counts" if self.counted or self.samples.dtype.kind in "iu" else ""
        return unit_of_values(self.unit or options.unit or counts, options.quantity)


@dataclass(frozen=True, eq=False)
class Recording:
    """The channels of one record, as its file has them."""

    channels: Sequence[Channel]
    _: KW_ONLY
    trigger: float = 0.0
    warnings: tuple[str, ...] = ()

    def checksum(self) -> str:
        digest = hashlib.sha256(repr((self.trigger, self.warnings)).encode())
        for c in self.channels:
            digest.update(repr((c.labels, c.start, c.interval, c.unit, c.epoch)).encode())
            digest.update(c.samples.tobytes())
        return digest.hexdigest()

    def is_raw(self, options: Options) -> bool:
        """Whether any of the sensors' channels holds volts or counts."""
        pairs = zip(self.channels, _match(self.channels, options)[0], strict=True)
        return any(channel.scale(options)[1] for channel, sensor in pairs if sensor)

    def record(self, name: str, options: Options) -> Record:
        """In SI, by sensor name."""
        check_size([len(channel.samples) for channel in self.channels])
        sensors, warnings = _match(self.channels, options)
        used = {s: c for s, c in zip(sensors, self.channels, strict=True) if s}
        zero = min(channel.epoch for channel in used.values())
        warnings += dict.fromkeys(text for channel in used.values() for text in channel.warnings)
        traces, any_raw = {}, False
        for sensor, channel in used.items():
            with located(f"channel {sensor}"), np.errstate(all="ignore"):
                size, raw = channel.scale(options)
                samples = in_si(np.asarray(channel.samples, dtype=float), size)
                start = channel.start + float(channel.epoch - zero)
                traces[sensor], any_raw = Trace(samples, start, channel.interval), any_raw or raw
        if any_raw and options.expects_motion:
            warnings.append(
                "this record holds volts or counts, unlike the first, so its moments are relative"
            )
        return Record(name, traces, trigger=self.trigger, warnings=(*self.warnings, *warnings))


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
    if not any(sensors) and (listed := names.in_order(shown)):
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
