"""The specimen's surface: where sensors sit, which way it faces, and its outline for pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import basix
import numpy as np
from scipy.spatial import Delaunay

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import Outline
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.specimen import Block, CylinderCut, Machined, Mesh, Solid, Specimen

from .cad.tetrahedra import outline_size
from .cells import Cells, clamp
from .parts import outer_facets
from .shapes import needs_tetrahedra, structured_mesh

_TOLERANCE = 0.04  # of the smallest extent
_INTO_A_CUT = 0.125  # of its width
_CANDIDATES = 32
_SHARP_EDGE = np.cos(np.radians(25))  # between a facet's normal and the mean one


class Surface:
    """The boundary facets of a specimen's own mesh, or of a coarse one of a built-in shape."""

    def __init__(self, specimen: Specimen) -> None:
        self.specimen = specimen
        if isinstance(specimen, Mesh):
            mesh = specimen
        elif needs_tetrahedra(specimen):
            mesh = structured_mesh(specimen, outline_size(specimen))
        else:
            upright = (isinstance(specimen, Solid) and specimen.shape) or specimen
            size = specimen.diameter if isinstance(upright, Block) else upright.extent[0] / 5
            mesh = structured_mesh(specimen, max(size, specimen.diameter / 200))
        self.cells = Cells.of(mesh)
        kind, dim = basix.CellType[mesh.cell_type], mesh.dim
        sides = np.array(basix.topology(kind)[dim - 1])
        self._owners, side = np.nonzero(outer_facets(mesh))
        # A facet is origin + parameters @ spans, in its cell's reference coordinates.
        corners = basix.geometry(kind)[sides[side]]
        self._origins, self._spans = corners[:, 0], corners[:, 1:dim] - corners[:, :1]
        self._outward = np.asarray(basix.cell.facet_outward_normals(kind))[side]

    def nearest(self, point: Floats) -> tuple[Floats, Floats | None]:
        """The nearest point of the surface, and the outward normal there: None on a sharp edge."""
        cells = self.cells
        beyond = abs(point - cells.centres[self._owners]) - cells.reach[self._owners]
        facets = np.argsort(beyond.max(axis=1), kind="stable")[:_CANDIDATES]
        spans = self._spans[facets]
        parameters: Floats = np.full(spans.shape[:2], 1 / 3)
        for _ in range(12):
            reference = self._origins[facets] + np.einsum("fp,fpd->fd", parameters, spans)
            feet, jacobians = cells.map(self._owners[facets], reference)
            tangents = jacobians @ spans.transpose(0, 2, 1)
            step = (np.linalg.pinv(tangents) @ (point - feet)[..., None])[..., 0]
            parameters = clamp(parameters + step, cells.is_simplex)
        foot = feet[np.linalg.norm(feet - point, axis=1).argmin()]
        touching = np.linalg.norm(feet - foot, axis=1) <= 1e-6 * self.specimen.extent.min()
        normals: Floats = np.linalg.solve(
            jacobians.transpose(0, 2, 1), self._outward[facets][..., None]
        )
        normals = _unit(normals[touching, :, 0])
        normal = _unit(normals.mean(axis=0))
        return foot, normal if (normals @ normal).min() > _SHARP_EDGE else None

    def place(
        self, sensors: Sequence[Sensor], tolerance: float | None = None
    ) -> tuple[tuple[Sensor, ...], Floats]:
        """The sensors on the surface, each with a direction, and how far each moved in metres."""
        specimen = self.specimen
        stated = np.array([sensor.position for sensor in sensors])
        spread = float(np.linalg.norm(np.ptp(stated, axis=0)))
        if 0 < spread < 2e-3 * specimen.diameter:
            raise InputError(
                f"all sensors lie within {spread * 1e3:.3g} mm of each other, on a specimen "
                f"{specimen.diameter * 1e3:.4g} mm across. Are mm and m mixed up?"
            )
        placed = tuple(self._place(sensor, tolerance) for sensor in sensors)
        return placed, np.linalg.norm(stated - [sensor.position for sensor in placed], axis=1)

    def _place(self, sensor: Sensor, stated: float | None) -> Sensor:
        tolerance = stated or _TOLERANCE * float(self.specimen.extent.min())
        point = np.array(sensor.position)
        if sensor.diameter and sensor.diameter > np.sort(self.specimen.extent)[-2]:
            raise InputError(
                f"sensor {sensor.name} is {sensor.diameter * 1e3:.4g} mm across, which is wider "
                "than the specimen. Are mm and m mixed up?"
            )
        if sensor.embedded and self.cells.contains(point[None])[0]:
            return sensor
        foot, normal = self.nearest(point)
        distance = float(np.linalg.norm(foot - point))
        self._check_cuts(sensor, distance, stated)
        if distance > tolerance:
            low, high = (_millimetres(corner) for corner in self.specimen.body_bounds)
            raise InputError(
                f"sensor {sensor.name} at {_millimetres(point)} mm is {distance * 1e3:.4g} mm off "
                f"the surface of the specimen, which spans {low} to {high} mm (tolerance "
                f"{tolerance * 1e3:.3g} mm). Are mm and m mixed up?"
            )
        if sensor.direction is not None:
            return replace(sensor, position=tuple(foot))
        if normal is None:
            raise InputError(
                f"sensor {sensor.name} is on an edge of the specimen, which has no one normal: "
                "give its direction"
            )
        return replace(sensor, position=tuple(foot), direction=tuple(normal))

    def _check_cuts(self, sensor: Sensor, distance: float, tolerance: float | None) -> None:
        """Refuse a sensor, `distance` from the surface, that hangs in a cut or over its mouth."""
        specimen, point = self.specimen, np.array(sensor.position)
        if not isinstance(specimen, Machined) or not specimen.cuts or specimen.distance(point) < 0:
            return
        number, cut = min(enumerate(specimen.cuts, 1), key=lambda pair: pair[1].distance(point))
        width = 2 * cut.radius if isinstance(cut, CylinderCut) else min(cut.size)
        allowed = tolerance or min(_TOLERANCE * float(specimen.extent.min()), _INTO_A_CUT * width)
        if distance - max(float(specimen.uncut_distance(point)), 0.0) > allowed:
            raise InputError(
                f"sensor {sensor.name} at {_millimetres(point)} mm is in cut {number}, "
                f"{distance * 1e3:.3g} mm from the nearest wall. A sensor in a hole or a notch is "
                "stated where it touches the wall"
            )

    def outline(self) -> Outline:
        dim, count = self.cells.dim, len(self._owners)
        # A small hole has only four cells round it.
        pieces = 1 if self.cells.order == 1 else 5 if self.specimen.cuts else 3
        lattice = np.indices((pieces + 1,) * (dim - 1)).reshape(dim - 1, -1).T / pieces
        if self.cells.is_simplex:
            lattice = lattice[lattice.sum(axis=1) <= 1 + 1e-9]
        local = Delaunay(lattice).simplices if dim == 3 else np.arange(pieces)[:, None] + [0, 1]
        reference = (self._origins[:, None] + lattice @ self._spans).reshape(-1, dim)
        points = self.cells.map(np.repeat(self._owners, len(lattice)), reference)[0]
        facets = (len(lattice) * np.arange(count)[:, None, None] + local).reshape(-1, dim)
        keys = np.round((points - points[0]) / self.specimen.diameter * 1e7 + 0.123)
        _, firsts, labels = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        span = tuple(self.specimen.bounds[:, 2].tolist()) if self.specimen.platens else None
        return Outline(points[firsts], labels[facets], span)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _millimetres(point: Floats) -> str:
    return "(" + ", ".join(f"{1e3 * value:.6g}" for value in point) + ")"
