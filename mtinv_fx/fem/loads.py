"""What drives the body. By reciprocity, a sensor's load is also how it reads the motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mtinv_fx.fem.mesh.shapes import is_plain
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.sources import Source
from mtinv_fx.model.specimen import Cylinder, Disc, Specimen
from mtinv_fx.model.tensors import to_components

_RINGS, _SPOKES = 3, 12  # enough for a disc two wavelengths across


@dataclass(frozen=True, eq=False)
class Load:
    """Forces in N or moment tensors in N·m, as `source` says, that act together.

    points: (points, dim) in m. strengths: (points, components).
    """

    points: Floats
    strengths: Numbers
    source: str = "force"


def source_loads(sources: Sequence[Source]) -> tuple[Load, ...]:
    """Each source at its static strength."""
    loads = []
    for each in sources:
        strength = each.strength if each.kind == "force" else to_components(each.strength)
        loads.append(Load(np.array([each.position]), strength[None], each.kind))
    return tuple(loads)


def sensor_loads(specimen: Specimen, sensors: Sequence[Sensor]) -> tuple[Load, ...]:
    """One newton along each sensor's direction, spread over its face. The sensors are placed."""
    surface = Surface(specimen) if any(sensor.diameter for sensor in sensors) else None
    loads = []
    for sensor in sensors:
        points = np.array([sensor.position])
        weights: Floats = np.ones(1)
        if surface is not None and sensor.diameter:
            points, weights = _face(surface, sensor, sensor.diameter / 2)
        loads.append(Load(points, np.outer(weights, np.array(sensor.direction))))
    return tuple(loads)


def _face(surface: Surface, sensor: Sensor, radius: float) -> tuple[Floats, Floats]:
    """Points (points, dim) on the sensor's face, and their weights, which sum to 1."""
    centre, specimen = np.array(sensor.position), surface.specimen
    normal = None if sensor.embedded else surface.nearest(centre)[1]
    normal = np.array(sensor.direction) if normal is None else normal
    offsets, weights = _unit_disc(specimen.dim)
    points = centre + radius * offsets @ _tangents(normal)
    if not is_plain(specimen):
        if isinstance(specimen, Cylinder) and specimen.is_round and not sensor.embedded:
            return _onto_round_body(specimen, points), weights
        moved = ~surface.cells.contains(points) | (not sensor.embedded)
        for index in np.flatnonzero(moved):
            points[index] = surface.nearest(points[index])[0]
        return points, weights
    if isinstance(specimen, Cylinder | Disc):
        distances = np.linalg.norm(points[:, :2], axis=1, keepdims=True)
        points[:, :2] *= specimen.radius / np.maximum(distances, specimen.radius)
    return np.clip(points, *specimen.body_bounds), weights


def _onto_round_body(body: Cylinder, points: Floats) -> Floats:
    """The points of its surface that are nearest to `points` (points, 3): exactly, and far sooner
    than on a mesh. Its outline is a polygon in r + iz."""
    inner, outer, *ends = np.array(body.rings).T
    up, down = ((side + 1j * np.array(ends)).T.ravel() for side in (outer, inner))
    starts = np.concatenate([up, down[::-1]])
    edges = np.roll(starts, -1) - starts
    real = (edges != 0) & (2 * starts.real + edges.real > 0)  # the axis is no part of it
    starts, edges, turned = starts[real], edges[real], points[:, 0] + 1j * points[:, 1]
    places = (abs(turned) + 1j * points[:, 2])[:, None]
    feet = starts + edges * ((places - starts) / edges).real.clip(0, 1)
    feet = feet[np.arange(len(feet)), abs(feet - places).argmin(axis=1)]
    turned = feet.real * np.exp(1j * np.angle(turned))
    return np.column_stack([turned.real, turned.imag, feet.imag])


def _tangents(normal: Floats) -> Floats:
    """(dim − 1, dim). They turn with a sensor about z, so that like sensors have like loads."""
    if len(normal) == 2:
        return np.array([[-normal[1], normal[0]]])
    across = np.cross([0.0, 0.0, 1.0] if abs(normal[2]) < 0.9 else [1.0, 0.0, 0.0], normal)
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(normal, across)])


def _unit_disc(dim: int) -> tuple[Floats, Floats]:
    """A Gauss rule for the mean over the unit disc, or in 2D over [−1, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * _RINGS if dim == 2 else _RINGS)
    if dim == 2:
        return nodes[:, None], weights / 2
    turns = np.exp(2j * np.pi * (np.arange(_SPOKES) + 0.5) / _SPOKES)
    offsets = np.outer(np.sqrt((nodes + 1) / 2), turns).reshape(-1, 1)
    return np.hstack([offsets.real, offsets.imag]), np.repeat(weights / (2 * _SPOKES), _SPOKES)
