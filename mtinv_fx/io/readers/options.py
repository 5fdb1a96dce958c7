"""What a case file can tell the readers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mtinv_fx.io import sections as keys
from mtinv_fx.model.errors import InputError, positive, whole
from mtinv_fx.model.limits import MAX_CHANNELS

from .formats import FORMATS
from .names import Names, unit_of_values

SHORTEST_HIT_WINDOW = 100e-6
AXES = ("event", "channel", "sample")


def _channels(value: Any) -> dict[str, str]:
    """From a table of channel = sensor, or a list of sensors for channels 1, 2 and so on."""
    pairs = enumerate(value, start=1) if isinstance(value, list) else keys.table(value).items()
    return {
        str(channel): keys.text(str(sensor) if type(sensor) is int else sensor) if sensor else ""
        for channel, sensor in pairs
    }


READER_KEYS: dict[str, keys.Converter] = {
    "format": keys.one_of(*FORMATS),
    "channels": _channels,
    "rate": keys.quantity("frequency"),
    "start": keys.quantity("time"),
    "time_unit": keys.unit("time"),
    "unit": keys.text,
    "file_pattern": keys.text,
    "hit_window": keys.quantity("time"),
    "min_channels": keys.count,
    **{f"{role}_variable": keys.text for role in ("data", "time", "rate", "names")},
    "axes": keys.listed(keys.one_of(*AXES)),
    "event_group": keys.text,
    **keys.TEXT_KEYS,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The sensors' names, the quantity, and the values of `READER_KEYS` in SI.

    expects_motion: the case counts as calibrated only because its first record holds no volts.
    """

    sensors: tuple[str, ...]
    quantity: str
    expects_motion: bool = False
    format: str | None = None
    channels: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    start: float = 0.0
    time_unit: float | None = None
    unit: str = ""
    file_pattern: str | None = None
    hit_window: float = SHORTEST_HIT_WINDOW
    min_channels: int = 1
    data_variable: str | None = None
    time_variable: str | None = None
    rate_variable: str | None = None
    names_variable: str | None = None
    axes: tuple[str, ...] | None = None
    event_group: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    names: Names = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", Names(self.sensors, self.channels))
        if self.rate is not None:
            positive("rate", self.rate)
        positive("hit_window", self.hit_window)
        whole("min_channels", self.min_channels, 1, MAX_CHANNELS)
        unit_of_values(self.unit, self.quantity)
        if self.axes is not None and sorted(self.axes) not in (sorted(AXES), sorted(AXES[1:])):
            raise InputError("axes must name channel, sample and any event axis, each once")
