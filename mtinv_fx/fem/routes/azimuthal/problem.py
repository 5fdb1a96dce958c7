"""A request as the azimuthal route sees it, and the size of each part. Nothing here assembles."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtinv_fx.fem.mesh.resolution import Discretisation, discretise
from mtinv_fx.fem.reduction.shift import spread_shifts
from mtinv_fx.fem.routes.seam import Request
from mtinv_fx.fem.system import Units
from mtinv_fx.model.arrays import Complexes
from mtinv_fx.model.material import Material, each_material, slowest_speed
from mtinv_fx.model.specimen import Cylinder, body_materials

from .orders import SURFACE_WAVE, Part, split
from .section import Section

DEFAULT_ACCURACY = 0.02
_DEGREES = (5, 6, 7)
_LEEWAY = 1.25  # on the accuracy
_FEWEST_RINGS = 3  # in a low band, where the sensors' near fields set the error


def resolution(request: Request) -> tuple[Discretisation, float]:
    """The cells, and the tolerance of all else that is approximate."""
    specimen, solver = request.specimen, request.solver
    accuracy = solver.accuracy or DEFAULT_ACCURACY
    assert isinstance(specimen, Cylinder)

    def option(degree: int, cell_size: float | None) -> Discretisation:
        stated = replace(solver, accuracy=accuracy, degree=degree, cell_size=cell_size)
        return discretise(specimen, request.material, request.resolved, stated)

    def badness(chosen: Discretisation) -> tuple[float, float]:
        nodes = Section.of(specimen, chosen.degree, chosen.cell_size or specimen.radius).solid_nodes
        return max(chosen.error, _LEEWAY * accuracy), nodes.sum() * math.sqrt(chosen.degree)

    options = []
    for degree in [solver.degree] if solver.degree else _DEGREES:
        if solver.cell_size:
            options.append(option(degree, solver.cell_size))
            continue
        # Rings are few, so one less is worth a little error.
        size = min(option(degree, None).cell_size or math.inf, specimen.radius / _FEWEST_RINGS)
        rings = math.floor(specimen.radius / size)
        options += [option(degree, size), option(degree, specimen.radius / rings)]
    return min(options, key=badness), min(accuracy / 10, 2e-3)


@dataclass(frozen=True, eq=False)
class Problem:
    """The `request` is for a cylinder."""

    request: Request
    discretisation: Discretisation
    tolerance: float

    @cached_property
    def section(self) -> Section:
        specimen, chosen = self.request.specimen, self.discretisation
        assert isinstance(specimen, Cylinder)
        return Section.of(specimen, chosen.degree, chosen.cell_size or specimen.radius)

    @cached_property
    def media(self) -> tuple[Material, ...]:
        """The specimen's material, and then the platens'."""
        return each_material(body_materials(self.request.specimen, self.request.material))

    @property
    def has_dashpots(self) -> bool:
        """Then the modes' poles are frequencies, and otherwise their squares."""
        return bool(self.request.specimen.absorbing) or self.request.specimen.fluid is not None

    @cached_property
    def units(self) -> Units:
        return Units(self.section.radius, self.media[0].density, self.media[0].vs)

    @cached_property
    def wavenumber(self) -> float:
        """Of the slowest body wave at the top of the band, in radians per radius."""
        slowest = slowest_speed(body_materials(self.request.specimen, self.request.material))
        return self.request.band[1] * self.section.radius / slowest

    @cached_property
    def parts(self) -> list[Part]:
        clamped, loads = self.request.specimen.clamped, self.request.loads
        parts = split(self.section, clamped, loads, self.wavenumber, self.tolerance)
        return [part for part in parts if part.first_ring < self.kept.rings]

    @cached_property
    def kept_layers(self) -> range:
        """Those of the section that the request's region meets."""
        section, (low, high) = self.section, self.request.region[:, 2]
        heights = np.array([low, high, np.clip(section.height / 2, low, high)])
        layers = section.layers_at(section.fold(heights)[0])
        return range(layers.min(), layers.max() + 1)

    @cached_property
    def kept(self) -> Section:
        """The `kept_layers`, out to their last solid ring."""
        section, first, stop = self.section, self.kept_layers.start, self.kept_layers.stop
        rings = section.spans[1, first:stop].max()
        return replace(
            section,
            radii=section.radii[: rings + 1],
            edges=section.edges[first : stop + 1],
            solid=section.solid[first:stop, :rings],
        )

    def unknowns(self, part: Part) -> int:
        return 3 * int(self.section.solid_nodes[:, part.first_ring * self.section.degree :].sum())

    def shifts(self, part: Part) -> tuple[Complexes, int]:
        """Where to factorise, in rad/s, and the vectors to expect."""
        (low, high), section = self.request.band, self.section
        # Each layer's length and outer radius, in radians.
        lengths = np.diff(section.edges) / section.radius * self.wavenumber
        widths = section.radii[section.spans[1]] / section.radius * self.wavenumber
        turning = np.minimum(part.order / widths, 1.0)  # the share inside which no wave goes
        # Weyl's law for two shear waves and a pressure wave, and the waves along the rim.
        areas = np.sqrt(1 - turning**2) - turning * np.arccos(turning)
        rims = np.sqrt(np.maximum(1 - (SURFACE_WAVE * part.order / widths) ** 2, 0.0))
        modes = lengths @ (2.3 * widths * areas * np.sqrt(1 - turning) / 4 + rims) / math.pi
        first = max(low, min(SURFACE_WAVE * turning.min(), 0.8) * high)
        loss = min(1 / (each.q or math.inf) for each in self.media)
        damping = self.request.damping + loss * (first + high) / 4
        return spread_shifts((first, high), damping, len(part.mix), modes, self.tolerance)
