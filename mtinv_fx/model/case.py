"""A case: all that an inversion needs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from .errors import (
    InputError,
    choice,
    interval,
    positive,
    settle,
    suggestion,
    unit_vector,
    vector,
    whole,
)
from .limits import MAX_EVENTS, MAX_FREQUENCIES
from .material import Material, Materials, each_material
from .records import LeftOut, Waveforms
from .sensors import Sensor, check_sensors
from .specimen import Mesh, Specimen
from .surveys import Surveys

SOURCES = ("moment_tensor", "force")
MECHANISMS = ("full", "deviatoric", "double_couple", "shear_tensile")
METHODS = ("auto", "reduced", "direct", "azimuthal", "stepped")
_OPEN_BAND = (0.0, math.inf)


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """What to look for.

    band: the lowest and highest frequency, in Hz. By default it is chosen from the records.
    events: how many each record holds, or "auto" to choose from 0 to `max_events`.
    frequencies: how many in the band; by default one for each 1/window.
    region: two opposite corners of the box to search, in metres; it may be flat.
    synchronous: one real tensor and one spectrum per event. False frees it at each frequency.
    mechanism: a constraint on the tensor, from `MECHANISMS`.
    fit_speed: fit one factor on all wave speeds for each record, even where they fit as stated.
    model_error: the share of the amplitude that the model is not trusted to explain.
    """

    band: tuple[float, float] = _OPEN_BAND
    events: int | Literal["auto"] = 1
    max_events: int = 4
    frequencies: int | None = None
    region: tuple[tuple[float, ...], ...] | None = None
    synchronous: bool = True
    source: str = "moment_tensor"
    force_direction: tuple[float, ...] | None = None
    mechanism: str = "full"
    fit_speed: bool = False
    model_error: float = 0.05

    def __post_init__(self) -> None:
        if self.has_band:
            settle(self, band=interval("band", self.band))
            positive("the lower edge of the band", self.band[0])
        if isinstance(self.events, str):
            choice("events", self.events, ["auto"])
        else:
            settle(self, events=whole("events", self.events, 1, MAX_EVENTS))
        settle(self, max_events=whole("max_events", self.max_events, 1, MAX_EVENTS))
        if self.frequencies is not None:
            settle(self, frequencies=whole("frequencies", self.frequencies, 1, MAX_FREQUENCIES))
        if self.region is not None:
            if not isinstance(self.region, Sequence | np.ndarray) or len(self.region) != 2:
                raise InputError("region must be two opposite corners: [[x0, y0], [x1, y1]]")
            first = vector("region", self.region[0])
            corners = np.sort([first, vector("region", self.region[1], (len(first),))], axis=0)
            settle(self, region=tuple(map(tuple, corners.tolist())))
        choice("source", self.source, SOURCES)
        choice("mechanism", self.mechanism, MECHANISMS)
        if self.force_direction is not None:
            settle(self, force_direction=unit_vector("force_direction", self.force_direction))
            if self.source != "force":
                raise InputError('force_direction needs source = "force"')
        if self.mechanism != "full" and self.source == "force":
            raise InputError("mechanism constrains a moment tensor, but the source is a force")
        if self.mechanism in ("double_couple", "shear_tensile") and not self.synchronous:
            raise InputError(f"mechanism '{self.mechanism}' needs synchronous = true")
        if positive("model_error", self.model_error) >= 1:
            raise InputError("model_error is a share of the amplitude, so it must be below 1")

    @property
    def has_band(self) -> bool:
        return not (isinstance(self.band, tuple) and self.band == _OPEN_BAND)

    @property
    def most_events(self) -> int:
        return self.max_events if isinstance(self.events, str) else self.events


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How to compute the Green's functions.

    accuracy: the relative error to aim for at the top of the band, which sets mesh and degree;
        by default 0.5% in 2D, 7% in 3D and 2% on the azimuthal route.
    degree, cell_size: overrides for the element degree and, on built-in shapes, the cell's side.
    method: "reduced" factorises once for the band, "direct" once for each frequency.
        "azimuthal" splits a cylinder into 2D problems, and "stepped" steps in time.
    distribute: spread mesh and factorisation over the ranks; by default for large bodies.
    memory: the bytes that the job may use on one machine; by default what the machine has.
    """

    accuracy: float | None = None
    degree: int | None = None
    cell_size: float | None = None
    method: str = "auto"
    distribute: bool | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        if self.accuracy is not None and not 1e-6 <= positive("accuracy", self.accuracy) <= 0.3:
            raise InputError(f"accuracy is a relative error from 1e-6 to 0.3, not {self.accuracy}")
        if self.degree is not None:
            settle(self, degree=whole("degree", self.degree, 1, 8))
        for key in ("cell_size", "memory"):
            if getattr(self, key) is not None:
                settle(self, **{key: positive(key, getattr(self, key))})
        choice("method", self.method, METHODS)


@dataclass(frozen=True, eq=False)
class Case:
    """A specimen, its sensors, their recordings and what to look for in them.

    sensor_tolerance: how far from the surface a sensor may be stated, in metres; by default 4%
        of the specimen's smallest extent.
    learn: find the sensors' responses, gains and polarities from the recordings.
    surveys: shots between the sensors, which give the material as the test goes on.
    tomography, sensor_places: fit the moduli in space, and the sensors' places. By default each
        is fitted where it explains held-out data clearly better.
    left_out: channels that are not to be used, in some records or for some time.
    path, checksums: the case file, and the SHA-256 of it and of each set-up file that it names.
    reader_options: the keys with which its waveform files are read, as text.
    """

    specimen: Specimen
    material: Materials
    sensors: Sequence[Sensor]
    waveforms: Waveforms
    inversion: Inversion = field(default_factory=Inversion)
    _: KW_ONLY
    solver: Solver = field(default_factory=Solver)
    sensor_tolerance: float | None = None
    learn: bool = False
    surveys: Surveys | None = None
    tomography: bool | None = None
    sensor_places: bool | None = None
    left_out: Sequence[LeftOut] = ()
    path: Path | None = None
    checksums: Mapping[str, str] = field(default_factory=dict, repr=False)
    reader_options: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        dim = self.specimen.dim
        settle(self, sensors=tuple(self.sensors), left_out=tuple(self.left_out))
        check_sensors(self.sensors, dim)
        check_materials(self.specimen, self.material)
        if self.sensor_tolerance is not None:
            positive("the sensors' tolerance", self.sensor_tolerance)
        names = [sensor.name for sensor in self.sensors]
        for shot in self.surveys.shots if self.surveys else ():
            if shot.sender not in names:
                hint = suggestion(shot.sender, names)
                raise InputError(f"shot {shot.record}: there is no sensor '{shot.sender}'; {hint}")
        for each in self.left_out:
            if each.sensor not in names:
                hint = suggestion(each.sensor, names)
                raise InputError(f"left_out: there is no sensor '{each.sensor}'; {hint}")
        direction, region = self.inversion.force_direction, self.inversion.region
        if direction is not None and len(direction) != dim:
            raise InputError(f"force_direction must have {dim} numbers, as the specimen is {dim}D")
        if region is not None:
            if len(region[0]) != dim:
                raise InputError(f"region needs {dim} numbers a corner, as the specimen is {dim}D")
            low, high = self.specimen.bounds
            slack = 1e-9 * self.specimen.diameter
            if (region[0] > high + slack).any() or (region[1] < low - slack).any():
                raise InputError(
                    f"region lies outside the specimen, which spans {low.tolist()} to "
                    f"{high.tolist()} m. Bare numbers are in metres"
                )

    @property
    def calibrated(self) -> bool:
        """Whether moments are in N·m, and not relative."""
        relative = self.learn or any(sensor.relative for sensor in self.sensors)
        return self.waveforms.calibrated and not relative


def check_materials(specimen: Specimen, materials: Materials) -> None:
    if not isinstance(materials, Material):
        regions = specimen.regions if isinstance(specimen, Mesh) else {}
        for name in materials:
            if name not in regions:
                hint = suggestion(name, regions)
                raise InputError(f"material: the specimen has no region '{name}'; {hint}")
        if not materials or not isinstance(specimen, Mesh):
            raise InputError("the specimen needs a material")
        covered = np.concatenate([regions[name] for name in materials])
        counts = np.bincount(covered, minlength=len(specimen.cells))
        if counts.max() > 1:
            raise InputError("material: the regions overlap, so some cells have two materials")
        if counts.min() == 0:
            bare = [name for name, cells in regions.items() if not counts[cells].all()]
            where = f"region '{bare[0]}'" if bare else "cells outside the named regions"
            raise InputError(f"material: none is given for {where}")
    for material in each_material(materials):
        if material.variation is not None:
            material.variation.check_place(specimen.bounds)
        if specimen.dim == 2 and material.axis and 1e-9 < abs(material.axis[2]) < 1 - 1e-9:
            raise InputError("in plane strain the axis must lie in the plane or be normal to it")
