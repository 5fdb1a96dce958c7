"""Sensors and their frequency responses.

Each sensor is one channel: it measures motion along one direction at one place.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cache

import numpy as np
from scipy.special import erfc

from .arrays import Complexes, Floats
from .errors import InputError, finite, positive, settle, unit_vector, vector
from .limits import MAX_CHANNELS


@dataclass(frozen=True, eq=False)
class PolesZeros:
    """H = scale Π(s − zero) / Π(s − pole) with s = iω. Poles and zeros are in rad/s."""

    poles: tuple[complex, ...] = ()
    zeros: tuple[complex, ...] = ()
    scale: float = 1.0

    def __post_init__(self) -> None:
        for key in ("poles", "zeros"):
            roots = np.array(getattr(self, key), dtype=complex)
            if roots.ndim != 1 or not np.isfinite(roots).all():
                raise InputError(f"{key} must be a list of finite numbers")
            if not np.allclose(np.sort_complex(roots), np.sort_complex(roots.conj())):
                raise InputError(f"complex {key} must come in conjugate pairs")
            settle(self, **{key: tuple(complex(root) for root in roots)})
        if any(pole.real > 0 for pole in self.poles):
            raise InputError("a pole with a positive real part makes the sensor unstable")
        if finite("scale", self.scale) == 0:
            raise InputError("the scale of a response cannot be 0")

    def __call__(self, omega: Complexes) -> Complexes:
        """The response at ω − iα, shape (frequencies,) in rad/s."""
        s = 1j * omega[:, None]
        above, below = s - np.array(self.zeros), s - np.array(self.poles)
        return self.scale * above.prod(axis=1) / below.prod(axis=1)


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Complex `values` at ascending `frequencies` in Hz. A lag is a negative phase."""

    frequencies: Floats = field(repr=False)
    values: Complexes = field(repr=False)

    def __post_init__(self) -> None:
        frequencies = np.asarray(self.frequencies, dtype=float)
        values = np.asarray(self.values, dtype=complex)
        if frequencies.ndim != 1 or frequencies.shape != values.shape or len(values) < 2:
            raise InputError("a response table needs two or more frequencies, each with a value")
        if not (np.isfinite(frequencies).all() and np.isfinite(values).all() and values.any()):
            raise InputError("a response table must be finite, and not zero throughout")
        if frequencies[0] < 0 or (np.diff(frequencies) <= 0).any():
            raise InputError("the frequencies of a response table must ascend from 0 or more")
        settle(self, frequencies=frequencies, values=values)

    def __call__(self, omega: Complexes) -> Complexes:
        """The response at ω − iα, shape (frequencies,) in rad/s, with one α > 0 for all.

        H(ω − iα) transforms h(t) e^(−αt). The sensor is causal, so the exponential may be rolled
        off before t = 0, and that makes the result a local average of the table.
        """
        damping = -omega[0].imag
        offsets, kernel = _averaging_kernel()
        nearby = (omega.real[:, None] + damping * offsets) / (2 * np.pi)
        size = np.interp(abs(nearby), self.frequencies, abs(self.values))
        phase = np.interp(abs(nearby), self.frequencies, np.unwrap(np.angle(self.values)))
        return (size * np.exp(1j * np.sign(nearby) * phase)) @ kernel


@cache
def _averaging_kernel() -> tuple[Floats, Complexes]:
    """Offsets in units of α, and the weight of each."""
    times, offsets = np.linspace(-3, 12, 1501), np.linspace(-25, 25, 401)
    window = np.exp(-times) * erfc(-(times + 1.2) / 0.4) / 2
    kernel = np.exp(1j * np.outer(offsets, times)) @ window
    return offsets, kernel / kernel.sum()


@dataclass(frozen=True)
class Sensor:
    """Recorded value = polarity × gain × response × motion, `delay` seconds late.

    `position` is in metres, and is moved to the nearest point of the surface unless the sensor is
    `embedded`. Without a `direction` the sensor measures along the outward normal. With a
    `diameter` in metres it averages over a disc, or in 2D over a line. A `relative` gain is right
    only beside those of the other sensors, so moments are then relative. A `dead` sensor's
    channel is left out. In a result, `stated_position` is the position that the case gave.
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
    stated_position: tuple[float, ...] | None = None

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
