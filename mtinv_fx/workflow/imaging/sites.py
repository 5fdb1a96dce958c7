"""The sensors' places as unknowns: shifts along the surface from the stated ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.sensors import Sensor

_PRIOR = 0.01  # of the specimen's diagonal: how well a sensor is glued where it should be
_STEP = 0.05  # of that, for derivatives
_MESH_ERROR = 0.025  # of it: what is left on exact data, as in the tests' slab
_ALONG_NORMAL = 0.999


class Sites:
    """Channels at one place share a site. Each site has dim − 1 shifts, in units of `unit` metres,
    and `shifts` (channels, dim − 1) counts them. Embedded sensors, and those on edges, stay."""

    def __init__(self, surface: Surface, sensors: Sequence[Sensor]) -> None:
        self._surface, self._sensors, dim = surface, tuple(sensors), surface.specimen.dim
        self.unit = _PRIOR * float(np.linalg.norm(surface.specimen.extent))
        positions = np.array([sensor.position for sensor in sensors])
        self._stated, self._site = np.unique(positions, axis=0, return_inverse=True)
        self.count = len(self._stated) * (dim - 1)
        self.shifts = np.arange(self.count).reshape(-1, dim - 1)[self._site]
        embedded = self._site[[sensor.embedded for sensor in sensors]]
        self._normals = np.zeros_like(self._stated)
        self._tangents = np.zeros((len(self._stated), dim - 1, dim))
        for site, point in enumerate(self._stated):
            if site not in embedded and (normal := surface.nearest(point)[1]) is not None:
                self._normals[site], self._tangents[site] = normal, null_space(normal[None]).T

    def sensors(self, shifts: Floats) -> tuple[Sensor, ...]:
        """After the `shifts` (count,). One that reads along the normal goes on doing so."""
        if not shifts.any():
            return self._sensors
        return tuple(
            replace(sensor, position=tuple(position), direction=tuple(direction))
            for sensor, position, direction in zip(self._sensors, *self._moved(shifts), strict=True)
        )

    def slopes(self, shifts: Floats) -> tuple[Floats, Floats]:
        """The derivatives (channels, dim − 1, dim) of the positions and of the directions."""
        steps = np.tile(_STEP * np.eye(self.shifts.shape[1]), len(self._stated))
        here = np.array(self._moved(shifts))
        moves, turns = np.stack([self._moved(shifts + step) - here for step in steps], 2) / _STEP
        return moves, turns

    def confined(self, points: Floats) -> Floats:
        """`points` (points, dim) in m, with those outside the body moved to just within it."""
        points = points.copy()
        # Another mesh's surface is not quite this one's, so a margin must be inside too.
        dim, cells = points.shape[1], self._surface.cells
        margins = _STEP * self.unit * np.vstack([np.eye(dim), -np.eye(dim)])
        inside = cells.contains(np.concatenate(points[:, None] + margins)).reshape(len(points), -1)
        for index in np.flatnonzero(~inside.all(axis=1)):
            foot, normal = self._surface.nearest(points[index])
            points[index] = foot if normal is None else foot - _STEP * self.unit * normal
        return points

    def stds(self, covariance: Floats) -> Floats:
        """(channels,) in m along each tangent, as a root mean square, from that of the shifts."""
        movable = self._tangents.any(axis=(1, 2))[self._site]
        variances = covariance.diagonal()[self.shifts].mean(axis=1) + _MESH_ERROR**2
        return self.unit * np.sqrt(variances) * movable

    def _moved(self, shifts: Floats) -> tuple[Floats, Floats]:
        """Positions and directions, (channels, dim) each."""
        offsets = np.einsum("st,std->sd", shifts.reshape(len(self._stated), -1), self._tangents)
        points, normals = self._stated + self.unit * offsets, self._normals.copy()
        for site in np.flatnonzero(offsets.any(axis=1)):
            points[site], normal = self._surface.nearest(points[site])
            if normal is not None:
                normals[site] = normal
        directions = np.array([sensor.direction for sensor in self._sensors])
        along = np.sum(directions * self._normals[self._site], axis=1, keepdims=True)
        turned = directions + along * (normals - self._normals)[self._site]
        return points[self._site], np.where(abs(along) > _ALONG_NORMAL, turned, directions)
