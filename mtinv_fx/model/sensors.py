"""Sensors. Each is one channel: it measures motion along one direction at one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .arrays import Floats
from .errors import InputError, finite, positive, settle, unit_vector, vector
from .limits import MAX_CHANNELS
from .response import PolesZeros, ResponseTable


@dataclass(frozen=True)
class Sensor:
    """Recorded value = polarity × gain × response × motion, `delay` seconds late.

    `position` is in metres, and is moved to the nearest point of the surface unless the sensor is
    `embedded`. Without a `direction` the sensor measures along the outward normal. With a
    `diameter` in metres it averages over a disc, or in 2D over a line. A `relative` gain is right
    only beside those of the other sensors, so moments are then relative. A `dead` sensor's
    channel is left out.
    """

    name: str
    position: tuple[float, ...]
    direction: tuple[float, ...] | None = None
    _: KW_ONLY
    gain: float = 1.0
    polarity: int = 1
    delay: float = 0.0
    response: ResponseTable | PolesZeros | None = None
    embedded: bool = False
    diameter: float | None = None
    relative: bool = False
    dead: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a sensor needs a name, not {self.name!r}")
        label = f"sensor {self.name}"
        settle(self, position=vector(f"{label}: position", self.position))
        if self.direction is not None:
            sizes = (len(self.position),)
            settle(self, direction=unit_vector(f"{label}: direction", self.direction, sizes))
        elif self.embedded:
            raise InputError(f"{label} is embedded, so it needs a direction")
        settle(self, gain=finite(f"{label}: gain", self.gain))
        settle(self, delay=finite(f"{label}: delay", self.delay))
        if self.diameter is not None:
            settle(self, diameter=positive(f"{label}: diameter", self.diameter))
        if self.gain == 0:
            raise InputError(f"{label}: gain cannot be 0")
        if self.polarity not in (1, -1):
            raise InputError(f"{label}: polarity must be 1 or -1, not {self.polarity!r}")


def biaxial(points: Floats | Sequence[Sequence[float]]) -> tuple[Sensor, ...]:
    """A channel along each axis at each of `points` (points, dim): S1x, S1y, S2x and so on."""
    return tuple(
        Sensor(f"S{number}{'xyz'[axis]}", tuple(point), tuple(np.eye(len(point))[axis]))
        for number, point in enumerate(points, start=1)
        for axis in range(len(point))
    )


def check_sensors(sensors: Sequence[Sensor], dim: int) -> None:
    if not 1 <= len(sensors) <= MAX_CHANNELS:
        raise InputError(f"there must be from 1 to {MAX_CHANNELS} sensors, not {len(sensors)}")
    seen: set[str] = set()
    for sensor in sensors:
        if len(sensor.position) != dim:
            raise InputError(
                f"sensor {sensor.name} has {len(sensor.position)} coordinates, "
                f"but the specimen is {dim}D"
            )
        if sensor.name.casefold() in seen:
            raise InputError(f"two sensors are named {sensor.name}")
        seen.add(sensor.name.casefold())
