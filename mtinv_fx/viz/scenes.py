"""The specimen, its sensors and its events as a pyvista scene, in millimetres."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyvista as pv

from mtinv_fx.analysis.selection import Selection
from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.errors import InputError, choice, positive
from mtinv_fx.model.results import Result

from . import glyphs
from .catalogue import COLOURINGS, Catalogue
from .experiment import sections
from .maps import shared_names
from .style import INK, KINDS, MM, TIME_COLOURS, literal, pale

GLYPHS = ("beachball", "crack")
_IMAGES = ("vp", "vs")

_NO_DISPLAY = (
    "there is no display to open a window on. Save a picture with --screenshot FILE.png, or copy "
    "the result's folder to a machine with a screen"
)
_MOST_RINGS, _MOST_ELLIPSOIDS = 60, 1000
_SURFACE = {"ambient": 0.45, "diffuse": 0.6, "specular": 0.1}


def scene(
    result: Result,
    *,
    glyph: str = "beachball",
    colour: str = "class",
    size: float = 1.0,
    zoom: bool = False,
    slider: bool = True,
    selection: Selection | None = None,
    image: str | None = "vs",
    **plotter_options: Any,
) -> pv.Plotter:
    """A `pyvista.Plotter` to `show()`, to `screenshot()` or to add to. Its lengths are in mm.

    glyph: "beachball", or "crack" for a disc with its slip. Forces are always arrows.
    colour: by crack "class" or by "time". Unreliable events are grey and translucent.
    size: a factor on all glyphs. zoom: frame the events, not the specimen.
    slider: give events of several records, or of a stream, a time slider.
    selection: which events to show. Of many, by default the reliable ones.
    image: "vp" or "vs" for a section through the tomographic image, if there is one; or None.
    Other options, such as `off_screen` and `window_size`, go to the `Plotter`.
    """
    choice("glyph", glyph, GLYPHS)
    choice("colour", colour, COLOURINGS)
    positive("size", size)
    choice("image", image or "vs", _IMAGES)
    catalogue = Catalogue(result, selection).foremost
    box = glyphs.in_space(catalogue.surroundings() if zoom else catalogue.bounds)
    diagonal = float(np.linalg.norm(box[1] - box[0]))
    crowding = 0.2 if catalogue.is_clustered() and not zoom else max(len(catalogue) / 4, 1) ** -0.25
    radii = 0.04 * size * crowding * diagonal * catalogue.radii()

    plotter = pv.Plotter(**{"window_size": (1200, 900), "title": "mtinv-fx", **plotter_options})
    plotter.set_background("white")
    _add_body(plotter, catalogue, filled=not zoom)
    _add_sensors(plotter, catalogue, diagonal)
    followers = []
    if image and sections.first_image(result.materials):
        followers.append(_Section(plotter, catalogue, _IMAGES.index(image)).show_until)
    if len(catalogue):
        events = _Events(plotter, catalogue, glyph, colour, radii)
        _add_key(plotter, catalogue, glyph, colour)
        if slider and catalogue.is_series:
            _add_slider(plotter, catalogue, [events.show_until, *followers])
    _frame(plotter, box, catalogue, facing=bool(followers))
    return plotter


def show(result: Result, **options: Any) -> None:
    """Open the `scene` in a window, until the user closes it."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(_NO_DISPLAY)
    with pv.vtk_verbosity("error"):
        plotter = scene(result, off_screen=False, **options)
    # Where the display does not answer, VTK falls back to a window that nobody can see or close.
    if any(name in plotter.render_window.GetClassName() for name in ("EGL", "OSOpenGL")):
        plotter.close()
        raise InputError(_NO_DISPLAY)
    plotter.show()


class _Events:
    """The events' actors, which can be cut off at a time."""

    def __init__(
        self, plotter: pv.Plotter, catalogue: Catalogue, glyph: str, colour: str, radii: Floats
    ) -> None:
        self._plotter, self._catalogue, self._radii = plotter, catalogue, radii
        self._actors = []
        colours = catalogue.colours(colour)
        # Ellipsoids that overlap must not add up to a fog.
        faint = {"errors": max(0.15 / len(catalogue), 0.02), "rings": 0.4}
        for reliable in np.unique(catalogue.reliable):
            chosen = np.flatnonzero(catalogue.reliable == reliable)
            for name, mesh in self._meshes(chosen, glyph):
                if not mesh.n_cells:
                    continue
                tints = pale(colours) if name == "inward" else colours
                mesh.cell_data["colour"] = (255 * tints[mesh["event"]]).astype(np.uint8)
                if name != "rings":
                    mesh = mesh.compute_normals(cell_normals=False, split_vertices=True)
                mesh.set_active_scalars("colour")
                opacity = faint.get(name, 1.0) * (1.0 if reliable else 0.5)
                look = {"scalars": "colour", "rgb": True, "opacity": opacity, **_SURFACE}
                actor = plotter.add_mesh(mesh, name=name + " (unreliable)" * (not reliable), **look)
                actor.prop.interpolation = "gouraud"
                self._actors.append((actor, mesh))
        self._label(np.ones(len(catalogue), dtype=bool))

    def show_until(self, time: float) -> None:
        past = self._catalogue.times <= time
        for actor, mesh in self._actors:
            cells = np.flatnonzero(past[mesh["event"]])
            actor.visibility = len(cells) > 0
            if len(cells):
                actor.mapper.SetInputData(mesh.extract_cells(cells))
        self._label(past)

    def _meshes(self, chosen: Indices, glyph: str) -> Iterator[tuple[str, pv.PolyData]]:
        catalogue, radii = self._catalogue, self._radii
        events = [catalogue.entries[index].event for index in chosen]
        if len(catalogue) <= _MOST_ELLIPSOIDS:
            yield "errors", glyphs.ellipsoids(catalogue, chosen)
        if len(catalogue) <= _MOST_RINGS:
            yield "rings", glyphs.error_rings(catalogue, chosen)
        if catalogue.is_force:
            impulses = np.array([event.impulse for event in events])
            yield "forces", glyphs.arrows(catalogue, chosen, 1.7 * radii, impulses)
            yield "points", glyphs.spheres(catalogue, chosen, 0.22 * radii)
        elif glyph == "beachball":
            yield from zip(
                ("outward", "inward"), glyphs.beachballs(catalogue, chosen, radii), strict=True
            )
        else:
            flat = np.array([bool(e.mechanism and e.mechanism.normal) for e in events])
            cracks = [e.mechanism for e in events if e.mechanism and e.mechanism.normal]
            if cracks:
                normals, slips = np.array([(c.normal, c.slip) for c in cracks]).swapaxes(0, 1)
                yield "discs", glyphs.discs(catalogue, chosen[flat], radii, normals)
                yield "slips", glyphs.arrows(catalogue, chosen[flat], 1.8 * radii, slips)
            if not flat.all():
                yield "points", glyphs.spheres(catalogue, chosen[~flat], 0.7 * radii)

    def _label(self, past: Flags) -> None:
        catalogue = self._catalogue
        self._plotter.remove_actor("events-labels", render=False)
        apart = 2.5 * float(self._radii.max())
        shown = [index for index in catalogue.labelled(catalogue.positions, apart) if past[index]]
        if shown:
            places = glyphs.in_space(catalogue.positions[shown])
            places[:, catalogue.dim - 1] += (1.8 if catalogue.is_force else 1.15) * self._radii[
                shown
            ]
            tags = [catalogue.entries[index].tag for index in shown]
            _add_labels(self._plotter, places, tags, name="events", font_size=19, bold=True)


class _Section:
    """Through the image of the latest survey, without the parts that are not resolved."""

    def __init__(self, plotter: pv.Plotter, catalogue: Catalogue, wave: int) -> None:
        grid = sections.main_section(catalogue).grid(catalogue)[2][::2, ::2]
        self._points, self._wave = grid.reshape(-1, catalogue.dim), wave
        self._materials = sections.stages(catalogue, len(catalogue.result.materials))
        image = sections.first_image(catalogue.result.materials)
        assert image is not None
        self._inside = sections.filled_at(image, self._points) >= 0.5
        self._mesh = pv.StructuredGrid()
        self._mesh.points = MM * glyphs.in_space(self._points)
        self._mesh.dimensions = (*grid.shape[1::-1], 1)
        every = [sections.speeds_at(m, self._points[self._inside])[wave] for m in self._materials]
        self.show_until(np.inf)
        place = {"position_x": 0.04, "position_y": 0.5, "width": 0.05, "height": 0.4, "fmt": "%.0f"}
        fonts = {"title_font_size": 16, "label_font_size": 14, "color": INK, "vertical": True}
        plotter.add_mesh(
            self._mesh,
            name="image",
            scalars="speed",
            cmap="magma",
            clim=(np.min(every), np.max(every)),
            nan_opacity=0.0,
            opacity=0.85,
            lighting=False,
            scalar_bar_args={"title": f"{_IMAGES[wave]} (m/s)\n", **place, **fonts},
        )

    def show_until(self, time: float) -> None:
        past = [material for material in self._materials if material.time <= time]
        material = past[-1] if past else self._materials[0]
        seen = self._inside & (sections.resolution_at(material, self._points) >= sections.RESOLVED)
        speeds = sections.speeds_at(material, self._points)[self._wave]
        self._mesh["speed"] = np.where(seen, speeds, np.nan)


def _add_body(plotter: pv.Plotter, catalogue: Catalogue, *, filled: bool) -> None:
    outline = catalogue.result.outline
    body = glyphs.body(outline)
    if catalogue.dim == 3:
        body = body.compute_normals(consistent_normals=True)  # or every edge may look sharp
        specimen, platens = glyphs.split_body(body, outline.between_platens)
        smooth = {"smooth_shading": True, "split_sharp_edges": True, **_SURFACE}
        if filled:
            plotter.add_mesh(specimen, name="specimen", color="#8fb8e0", opacity=0.12, **smooth)
        body = body.extract_feature_edges(30, non_manifold_edges=False, manifold_edges=False)
        if platens.n_cells:
            body += specimen.extract_feature_edges(
                feature_edges=False, non_manifold_edges=False, manifold_edges=False
            )
            if filled:
                plotter.add_mesh(platens, name="platens", color="#7b8794", opacity=0.4, **smooth)
    if body.n_cells:
        plotter.add_mesh(body, name="edges", color="#52606d", line_width=2, lighting=False)


def _add_sensors(plotter: pv.Plotter, catalogue: Catalogue, diagonal: float) -> None:
    sensors = catalogue.result.sensors
    places = MM * glyphs.in_space(np.array([sensor.position for sensor in sensors]))
    points = pv.PolyData(places)
    points["direction"] = glyphs.in_space(
        np.array([sensor.direction or (0.0,) * catalogue.dim for sensor in sensors])
    )
    # A cone stands on the sensor's place, and points the way that it measures.
    cone = pv.Cone(center=(0.5, 0, 0), height=1.0, radius=0.36, resolution=24)
    cones = points.glyph(orient="direction", scale=False, factor=0.02 * diagonal, geom=cone)
    plotter.add_mesh(cones, name="sensors", color="#616e7c", **_SURFACE)
    names = shared_names(sensors, places, 1e-3 * diagonal)
    tips = places + 0.02 * diagonal * points["direction"]
    upward = points["direction"][:, catalogue.dim - 1]
    tips[:, catalogue.dim - 1] += np.where(upward < -0.7, -0.028, 0.012) * diagonal
    _add_labels(plotter, tips[list(names)], list(names.values()), name="names", font_size=15)


def _add_labels(plotter: pv.Plotter, places: Floats, texts: list[str], **look: Any) -> None:
    plain = {"shape": None, "show_points": False, "always_visible": True, "bold": False}
    where = {"justification_horizontal": "center", "render": False, "reset_camera": False}
    actor = plotter.add_point_labels(places, texts, text_color=INK, **(plain | where | look))
    actor.GetMapper().SetPlaceAllLabels(True)  # a name left out would seem to be its neighbour's


def _add_key(plotter: pv.Plotter, catalogue: Catalogue, glyph: str, colour: str) -> None:
    kinds = [k for k in catalogue.present_kinds() if colour == "class" or k == "unreliable"]
    for row, kind in enumerate(reversed(kinds)):
        text = plotter.add_text(
            kind, position=(18, 40 + 26 * row), font_size=10, color=KINDS[kind][0]
        )
        text.prop.bold = True
    meaning = {
        "beachball": "Full colour: outward first motion.",
        "crack": "Disc and slip arrow may be swapped.",
    }
    note = "Arrows: impulse." if catalogue.is_force else meaning[glyph]
    note += f" Full size: {catalogue.largest:.3g} {catalogue.size_unit}."
    note += " Ellipsoids: 95%." * (len(catalogue) <= _MOST_ELLIPSOIDS)
    plotter.add_text(note, position=(18, 10), font_size=8, color="#52606d")
    if colour == "time":
        scale = catalogue.time_scale()
        mapper = pv.DataSetMapper()
        mapper.lookup_table = pv.LookupTable(TIME_COLOURS, scalar_range=(scale.vmin, scale.vmax))
        place = {"position_x": 0.88, "position_y": 0.1, "width": 0.05, "height": 0.4}
        fonts = {"title_font_size": 16, "label_font_size": 14, "color": INK, "fmt": "%.5g"}
        title = f"{literal(catalogue.time_label)}\n"
        plotter.add_scalar_bar(title, mapper=mapper, vertical=True, **place, **fonts)


def _add_slider(
    plotter: pv.Plotter, catalogue: Catalogue, followers: list[Callable[[float], None]]
) -> None:
    def show_until(time: float) -> None:
        for follower in followers:
            follower(time)

    first, last = catalogue.times.min(), catalogue.times.max()
    plotter.add_slider_widget(
        show_until,
        (first, last),
        value=last,
        title=f"up to {catalogue.time_label}",
        pointa=(0.62, 0.93),
        pointb=(0.95, 0.93),
        color=INK,
        fmt="%.0f" if catalogue.time_unit == "record" else "%.3f" if last - first > 0.5 else "%.5f",
        title_height=0.02,
        slider_width=0.02,
        tube_width=0.004,
        interaction_event="always" if len(catalogue) <= 500 else "end",
    )


def _frame(plotter: pv.Plotter, box: Floats, catalogue: Catalogue, *, facing: bool) -> None:
    """Axes round `box` (2, 3) in mm, and a camera that has it in view, or `facing` the section."""
    dim, factor = catalogue.dim, catalogue.units.per_metre / MM
    bounds = tuple(box.T.ravel().round(6) + 0.0)
    sides = box[1] - box[0]
    counts = np.clip(np.round(6 * sides / sides.max()), 2, 5).astype(int)
    for axis in np.flatnonzero(counts == 5):  # round labels, if a count near this gives them
        fitting = (n for n in (5, 7, 6, 4) if round(sides[axis] / (n - 1), 3) % 5 == 0)
        counts[axis] = next(fitting, 5)
    plotter.enable_parallel_projection()
    plotter.enable_anti_aliasing("ssaa")
    towards, up = ((0, 0, 1), (0, 1, 0)) if dim == 2 else ((0.45, -1.0, 0.36), (0, 0, 1))
    if facing and dim == 3:
        section = sections.main_section(catalogue)
        towards = tuple(section.normal + np.array([0.25, 0.25]) @ section.axes)
    plotter.view_vector(towards, up, render=False)
    axes = plotter.show_bounds(
        bounds=bounds,
        axes_ranges=tuple(factor * bound for bound in bounds),
        location="outer",
        ticks="outside",
        color="#52606d",
        font_size=14,
        bold=False,
        use_3d_text=False,
        show_zaxis=dim == 3,
        fmt="%.0f" if factor * sides[:dim].min() > 8 else "%.1f",
        **{f"{axis}title": f"{axis} ({catalogue.units.length})" for axis in "xyz"},
        **{f"n_{axis}labels": int(count) for axis, count in zip("xyz", counts, strict=True)},
    )
    axes.SetUseBounds(False)
    plotter.reset_camera(bounds=bounds, render=False)
    right = np.cross(up, towards) / np.linalg.norm(np.cross(up, towards))
    above = np.cross(towards, right) / np.linalg.norm(towards)
    width, height = plotter.window_size
    plotter.camera.parallel_scale = 0.65 * max(
        abs(above) @ sides, abs(right) @ sides * height / width
    )
    plotter.renderer.ResetCameraClippingRange()
    plotter.camera_set = True
