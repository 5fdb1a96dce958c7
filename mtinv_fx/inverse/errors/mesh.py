"""What the error of the Green's functions can do to an event, and where it can pose as one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats

_NEAREST = 0.1  # wavelengths
_BESIDE = 0.6  # wavelengths; so near, two points may share a cell


@dataclass(frozen=True, eq=False)
class MeshError:
    """The `predicted` relative error at the top of the band, whose `wavelength` is in metres, as
    are the places (channels, dim) of the `sensors` in use."""

    predicted: float
    wavelength: float
    sensors: Floats

    def to_nearest_sensor(self, position: Floats) -> float:
        return float(np.linalg.norm(self.sensors - position, axis=1).min())

    def beside(self, points: Floats, positions: Floats) -> Flags:
        """Which `points` (n, dim) are so near one of `positions` (events, dim) that the mesh
        misses the near field between them."""
        distances = np.linalg.norm(points[:, None] - positions, axis=2)
        return np.asarray((distances < _BESIDE * self.wavelength).any(axis=1))

    def at(self, position: Floats) -> float:
        """Cells are about a wavelength across, and those at a sensor miss its near field."""
        distance = self.to_nearest_sensor(position) / self.wavelength
        return self.predicted / float(np.clip(distance, _NEAREST, 1.0))

    def mimicked(self, position: Floats, others: Floats) -> float:
        """The share of the energy of the events at `others` (n, dim) that one at `position` could
        explain by mending their waves. For that it must be beside one of them or a sensor."""
        neighbours = np.concatenate([others, self.sensors])
        if not self.beside(neighbours, position[None]).any():
            return 0.0
        return max((self.at(other) ** 2 for other in others), default=0.0)
