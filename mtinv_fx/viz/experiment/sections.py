"""Sections through the specimen: the density of its events, and its tomographic images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.surveys import Image, SurveyedMaterial
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.maps import cut_outline, draw_segments
from mtinv_fx.viz.style import MM, house_style, new_figure

SPEEDS = {"vp along the axis": 2, "vs along the axis": 3, "vp across it": 0, "vs across it": 4}
RESOLVED = 0.5
_PIXELS = 160  # along the specimen's longest side
_MOST_STAGES = 5
_SLAB = 0.2  # of a section's width: events nearer than this are drawn on it


@dataclass(frozen=True, eq=False)
class Section:
    """The plane through `point` (dim,) in m, with the unit rows `axes` (2, dim) right and up.

    The right axis counts from `zero` in m, and has the `names` with the other.
    """

    point: Floats
    axes: Floats
    names: tuple[str, str]
    zero: float = 0.0

    @property
    def normal(self) -> Floats:
        return np.cross(*self.axes) if len(self.point) == 3 else np.zeros(2)

    def flat(self, places: Floats) -> Floats:
        """(..., dim) → (..., 2), in mm."""
        return places @ self.axes.T - [MM * self.zero, 0]

    def grid(self, catalogue: Catalogue) -> tuple[Floats, Floats, Floats]:
        """Values right (n,) and up (m,) in mm over the specimen, and points (m, n, dim) in m."""
        corners = self.flat(MM * catalogue.result.outline.points)
        low, high = corners.min(axis=0), corners.max(axis=0)
        if (ends := catalogue.result.outline.between_platens) and self.names[1] == "z":
            low[1], high[1] = MM * np.array(ends)
        counts = (_PIXELS * (high - low) / (high - low).max()).round().astype(int).clip(8)
        right, up = map(np.linspace, low, high, counts)
        offsets = np.stack(np.meshgrid(right, up), axis=-1) - self.flat(MM * self.point)
        return right, up, self.point + offsets @ self.axes / MM

    def outline(self, catalogue: Catalogue) -> Floats:
        return self.flat(cut_outline(catalogue.result.outline, self.point, self.normal))


def axial_sections(point: Floats) -> list[Section]:
    """Along the coordinates, through `point` (dim,) in m."""
    pairs = [(0, 1)] if len(point) == 2 else [(0, 2), (1, 2), (0, 1)]
    return [Section(point, np.eye(len(point))[[a, b]], ("xyz"[a], "xyz"[b])) for a, b in pairs]


def main_section(catalogue: Catalogue) -> Section:
    """Upright through the specimen's middle, and across the fault's strike if there is one."""
    middle, plane = catalogue.bounds.mean(axis=0) / MM, catalogue.analysis.plane
    if plane is None or catalogue.dim == 2 or np.hypot(*plane.normal[:2]) < 1e-6:
        return axial_sections(middle)[0]
    right = np.append(plane.normal[:2], 0) / np.hypot(*plane.normal[:2])
    axes = np.array([right, [0, 0, 1]])
    return Section(middle, axes, ("across the strike", "z"), zero=float(right @ middle))


@house_style()
def density(catalogue: Catalogue) -> Figure:
    """Each event is spread as a Gaussian. The sections pass through the events' median place."""
    places, units = catalogue.positions, catalogue.units
    sections = axial_sections(np.median(places, axis=0) / MM)
    if catalogue.dim == 3 and catalogue.analysis.plane:
        sections[1] = main_section(catalogue)
    # Half the distance to the fifth neighbour follows a thin zone, as the cloud's size would not.
    neighbours = KDTree(places).query(places[:: 1 + len(places) // 2000], 6)[0][:, -1]
    blur = max(float(np.median(neighbours)) / 2, np.ptp(catalogue.bounds, axis=0).max() / _PIXELS)
    grids, maps = [section.grid(catalogue) for section in sections], []
    for section, (right, up, _) in zip(sections, grids, strict=True):
        across = (places - MM * section.point) @ section.normal / blur
        weights = np.exp(-(across**2) / 2) / (np.sqrt(2 * np.pi) * blur) ** (catalogue.dim - 2)
        steps = np.array([up[1] - up[0], right[1] - right[0]])
        edges = [np.append(x, x[-1] + h) - h / 2 for x, h in zip((up, right), steps, strict=True)]
        counts = np.histogramdd(section.flat(places)[:, ::-1], edges, weights=weights)[0]
        per_mm = gaussian_filter(counts, blur / steps, mode="constant") / steps.prod()
        maps.append(per_mm * (MM / units.per_metre) ** catalogue.dim)
    figure, panels = section_row(grids)
    for axes, section, (right, up, _), values in zip(panels, sections, grids, maps, strict=True):
        look = {"cmap": "magma_r", "vmin": 0, "vmax": max(each.max() for each in maps)}
        mesh = axes.pcolormesh(right, up, values, rasterized=True, **look)
        draw_segments(axes, section.outline(catalogue))
        catalogue.label_lengths(axes, *section.names)
        axes.set_title(place_of(section, catalogue))
    label = f"events per {units.length}{'²³'[catalogue.dim - 2]}"
    smoothing = f"{blur / MM * units.per_metre:.2g} {units.length}"
    figure.colorbar(mesh, ax=panels, label=f"{label}, smoothed over {smoothing}", shrink=0.75)
    return figure


def place_of(section: Section, catalogue: Catalogue) -> str:
    if catalogue.dim == 2:
        return ""
    if section.names[0] not in "xy":
        return f"{np.degrees(np.arctan2(*section.axes[0, 1::-1])) % 360:.0f}° from x"
    axis, units = int(abs(section.normal).argmax()), catalogue.units
    level = round(units.per_metre * section.point[axis], 1) + 0.0
    return f"{'xyz'[axis]} = {level:g} {units.length}".replace("-", "−")


def section_row(grids: Sequence[tuple[Floats, Floats, Floats]]) -> tuple[Figure, np.ndarray]:
    """A panel for each of the sections' grids, at one scale. Long ones stand above each other."""
    widths, heights = np.array([(np.ptp(right), np.ptp(up)) for right, up, _ in grids]).T
    if widths.max() > 2.2 * heights.max():
        figure = new_figure(7 * heights.sum() / widths.max() + 0.8 * len(grids), 9.0)
        return figure, figure.subplots(len(grids), height_ratios=heights, squeeze=False)[:, 0]
    scale = min(7.0 / widths.sum(), 3.8 / heights.max())
    figure = new_figure(scale * heights.max() + 1.2, scale * widths.sum() + 0.7 * len(grids) + 1)
    return figure, figure.subplots(1, len(grids), width_ratios=widths, squeeze=False)[0]


def first_image(materials: Sequence[SurveyedMaterial]) -> Image | None:
    return next((material.image for material in materials if material.image), None)


def speeds_at(material: SurveyedMaterial, points: Floats) -> Floats:
    """(4, points): the `SPEEDS` in m/s at `points` (points, dim) in m."""
    return np.sqrt(material.moduli_at(points)[:, list(SPEEDS.values())] / material.density).T


def resolution_at(material: SurveyedMaterial, points: Floats) -> Floats:
    """(points,). A uniform material was chosen over an image, so it is not hidden."""
    return material.resolution_at(points) if material.image else np.ones(len(points))


def filled_at(image: Image, points: Floats) -> Floats:
    return image.variation.weights(points) @ image.filled.ravel()


def stages(catalogue: Catalogue, most: int) -> list[SurveyedMaterial]:
    """At `most` so many surveys, evenly from those that the selection's span of time needs."""
    materials, selection = catalogue.result.materials, catalogue.selection
    times = [material.time for material in materials]
    start = -np.inf if selection.start is None else selection.start
    end = np.inf if selection.end is None else selection.end
    first, last = (np.searchsorted(times, [start, end], "right") - 1).clip(0)
    return [materials[k] for k in np.unique(np.linspace(first, last, most).round().astype(int))]


@house_style()
def tomography(catalogue: Catalogue) -> Figure:
    """P above S, and a column for each survey, with the events from it up to the next."""
    image, section = first_image(catalogue.result.materials), main_section(catalogue)
    assert image is not None
    shown, (right, up, grid) = stages(catalogue, _MOST_STAGES), section.grid(catalogue)
    points, shape = grid.reshape(-1, catalogue.dim), grid.shape[:2]
    outside = filled_at(image, points) < 0.4
    speeds = np.where(outside, np.nan, [speeds_at(each, points)[:2] for each in shown]) / 1e3
    near = abs((catalogue.positions - MM * section.point) @ section.normal) <= _SLAB * np.ptp(right)
    stage_of = np.searchsorted([each.time for each in shown[1:]], catalogue.times, "right")
    aspect = float(np.ptp(up) / np.ptp(right))
    width = min(8.0 / len(shown), 3.0 / aspect)
    figure = new_figure(2 * width * aspect + 1.0, len(shown) * width + 1.9)
    panels = figure.subplots(2, len(shown), sharex=True, sharey=True, squeeze=False)
    for wave, (name, row) in enumerate(zip(SPEEDS, panels, strict=False)):
        limits = {"vmin": np.nanmin(speeds[:, wave]), "vmax": np.nanmax(speeds[:, wave])}
        for stage, (material, axes) in enumerate(zip(shown, row, strict=True)):
            values = speeds[stage, wave].reshape(shape)
            mesh = axes.pcolormesh(right, up, values, cmap="magma", rasterized=True, **limits)
            resolution = np.where(outside, 1, resolution_at(material, points)).reshape(shape)
            if resolution.min() < RESOLVED:
                axes.contourf(right, up, resolution, [-1, RESOLVED], colors="white", alpha=0.6)
            dots = section.flat(catalogue.positions[near & (stage_of == stage)])
            area = float(np.clip(90 / np.sqrt(len(dots) + 1), 1, 14))
            axes.scatter(*dots.T, area, "white", edgecolors="black", lw=0.03 * area + 0.1)
            catalogue.label_lengths(axes, *section.names)
            axes.set(xlim=right[[0, -1]], ylim=up[[0, -1]])
            axes.set_title("" if wave else f"{material.time:.0f} s")
            axes.label_outer()
        figure.colorbar(mesh, ax=row, label=f"{name} (km/s)", shrink=0.85)
    return figure
