"""Where the sensors and the events are, in plan and elevation."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import Outline
from mtinv_fx.model.sensors import Sensor

from .beachballs import draw_beachball
from .catalogue import Catalogue
from .style import BODY, INK, KINDS, MM, STEEL, WIDTH, house_style, literal, new_figure

type View = tuple[int, int]

VIEWS: dict[int, tuple[View, ...]] = {2: ((0, 1),), 3: ((0, 1), (0, 2), (1, 2))}
_MOST_GLYPHS = 40
_MOST_ELLIPSES = 60
_MOST_VECTORS = 2000  # markers, before a PDF grows slow to open
_CREASE = np.cos(np.radians(30))
_EDGE = "#7b8794"


def lay_out(box: Floats, tallest: float = 4.8) -> tuple[Figure, dict[View, Axes]]:
    """A panel for each view of `box` (2, dim) in mm, with equal axes and about one scale.

    A body that is long in x has its plan above its elevation. Otherwise the views form a row.
    """
    sides, views = box[1] - box[0], VIEWS[box.shape[1]]
    widths = [sides[first] for first, _ in views]
    if len(views) == 3 and sides[0] > 2.2 * sides[1] and sides[0] > 1.3 * sides[2]:
        scale = min((WIDTH - 1.8) / (sides[0] + sides[1]), tallest / (sides[1] + sides[2]))
        figure = new_figure(scale * (sides[1] + sides[2]) + 1.9)
        grid = figure.add_gridspec(2, 2, width_ratios=sides[:2], height_ratios=sides[1:])
        places = [grid[0, 0], grid[1, 0], grid[1, 1]]
    else:
        scale = min((WIDTH - 0.8 * len(views)) / sum(widths), tallest / sides[1:].max())
        width = max(scale * sum(widths) + 0.8 * len(views), 7.0)
        figure = new_figure(scale * sides[1:].max() + 1.3, width)
        grid = figure.add_gridspec(1, len(views), width_ratios=widths)
        places = [grid[index] for index in range(len(views))]
    panels = {view: figure.add_subplot(place) for view, place in zip(views, places, strict=True)}
    for (first, second), axes in panels.items():
        axes.set(xlabel=f"{'xyz'[first]} (mm)", ylabel=f"{'xyz'[second]} (mm)", aspect="equal")
        axes.set(xlim=box[:, first], ylim=box[:, second], autoscale_on=False)
    return figure, panels


def visible_edges(outline: Outline, views: Sequence[View]) -> Floats:
    """The creases, and the silhouettes in the `views`, as segments (edges, 2, dim) in mm."""
    points = MM * outline.points
    if points.shape[1] == 2:
        return points[outline.facets]
    # Each row is an edge, then the third corner of a triangle that it belongs to.
    turns = np.concatenate([np.roll(outline.facets, shift, axis=1) for shift in range(3)])
    turns[:, :2].sort(axis=1)
    turns = turns[np.lexsort((turns[:, 1], turns[:, 0]))]
    shared = np.flatnonzero((turns[1:, :2] == turns[:-1, :2]).all(axis=1))
    ends = points[turns[shared, :2]]
    normals = np.cross(ends[:, 1] - ends[:, 0], points[turns[[shared, shared + 1], 2]] - ends[:, 0])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True).clip(min=1e-300)
    creased = (normals[0] * normals[1]).sum(axis=1) > -_CREASE
    sides = np.sign(normals[..., [3 - sum(view) for view in views]].round(6))
    folded = ((sides[0] * sides[1] >= 0) & sides.any(axis=0)).any(axis=1)
    return ends[creased | folded]


def cut_outline(outline: Outline, point: Floats, normal: Floats) -> Floats:
    """Where the plane through `point` (3,) in m meets the boundary: segments (edges, 2, 3) in mm.

    In 2D the one plane is the body's own.
    """
    corners = MM * outline.points[outline.facets]
    if corners.shape[-1] == 2:
        return corners
    heights = (corners - MM * point) @ normal
    crossing = (heights > 0) != np.roll(heights > 0, 1, axis=1)
    before, drop = np.roll(corners, 1, axis=1), heights - np.roll(heights, 1, axis=1)
    shares = heights[crossing] / drop[crossing]
    return (corners[crossing] + shares[:, None] * (before - corners)[crossing]).reshape(-1, 2, 3)


def draw_segments(axes: Axes, segments: Floats) -> None:
    """A body's edges (edges, 2, 2)."""
    axes.add_collection(LineCollection(list(segments), color=_EDGE, lw=1.0))
    axes.autoscale_view()


def platens(outline: Outline, view: View) -> Floats:
    """The corners (platens, 4, 2) in mm of the platens in an elevation; none in the plan."""
    if outline.between_platens is None or view[1] != 2:
        return np.zeros((0, 4, 2))
    flat, (low, high), corners = outline.points[:, view], outline.between_platens, []
    for end, own in ((low, flat[flat[:, 1] < low - 1e-9]), (high, flat[flat[:, 1] > high + 1e-9])):
        left, right, far = own[:, 0].min(), own[:, 0].max(), own[abs(own[:, 1] - end).argmax(), 1]
        corners.append([(left, end), (right, end), (right, far), (left, far)])
    return MM * np.array(corners)


def draw_body(axes: Axes, outline: Outline, view: View, *, filled: bool = True) -> None:
    if filled and outline.points.shape[1] == 3:
        triangles = MM * outline.points[:, view][outline.facets]
        axes.add_collection(PolyCollection(list(triangles), color=BODY, lw=0, antialiased=False))
    if len(corners := platens(outline, view)):
        face = STEEL if filled else "none"
        axes.add_collection(PolyCollection(list(corners), facecolor=face, edgecolor=_EDGE, lw=1.0))
    draw_segments(axes, visible_edges(outline, [view])[..., view])


def shared_names(sensors: Sequence[Sensor], places: Floats, apart: float) -> dict[int, str]:
    """One label for all sensors at `places` (sensors, n) within `apart`, by the first's index."""
    groups = defaultdict(list)
    for sensor, place in zip(sensors, places, strict=True):
        first = int((np.linalg.norm(places - place, axis=1) <= apart).argmax())
        groups[first].append(literal(sensor.name))
    return {
        first: ", ".join(names) if len(names) < 3 else f"{names[0]} +{len(names) - 1}"
        for first, names in groups.items()
    }


def kind_keys(catalogue: Catalogue) -> list[Line2D]:
    return [
        Line2D([], [], linestyle="", color=KINDS[kind][0], marker=KINDS[kind][1], label=kind)
        for kind in catalogue.present_kinds()
    ]


def scatter_kinds(
    axes: Axes, catalogue: Catalogue, x: Floats, y: Floats, *, sized: bool = True
) -> None:
    """A marker for each event at `x` and `y` (events,), with the unreliable ones underneath."""
    radii = catalogue.radii() if sized else np.full(len(catalogue), 0.7)
    areas = radii**2 * np.clip(500 / np.sqrt(len(catalogue) + 1), 22, 90)
    # In a crowd the kinds take turns, or the last would hide the others and seem to be all.
    turns = 12 if len(catalogue) > 500 else 1
    for turn, kind in itertools.product(range(turns), reversed(catalogue.present_kinds())):
        (colour, marker), own = KINDS[kind], np.flatnonzero(catalogue.kinds == kind)[turn::turns]
        width, layer = (1.0, 2.9) if kind == "unreliable" else (0.0, 3.0)
        axes.scatter(
            x[own], y[own], areas[own], colour, marker=marker, lw=width, alpha=0.8, zorder=layer
        ).set_rasterized(len(catalogue) > _MOST_VECTORS)


@house_style()
def locations(catalogue: Catalogue) -> Figure:
    margin = 0.06 * np.ptp(catalogue.bounds, axis=0).max()
    box = catalogue.bounds + np.array([[-margin], [margin]])
    return _map(catalogue, box, glyphs=not catalogue.is_clustered())


@house_style()
def close_up(catalogue: Catalogue) -> Figure:
    return _map(catalogue, catalogue.surroundings(), glyphs=True)


def _map(catalogue: Catalogue, box: Floats, *, glyphs: bool) -> Figure:
    figure, panels = lay_out(box)
    span = float(np.ptp(box, axis=0).max())
    glyphs &= len(catalogue) <= _MOST_GLYPHS
    for view, axes in panels.items():
        catalogue.label_lengths(axes, *("xyz"[axis] for axis in view))
        draw_body(axes, catalogue.result.outline, view)
        # In an elevation the names lie across the body, where they would hide a crowd of events.
        named = view == (0, 1) or len(catalogue) <= _MOST_GLYPHS
        draw_sensors(axes, catalogue.result.sensors, view, span, named=named)
        if glyphs:
            _draw_glyphs(axes, catalogue, view, span * (0.04 if len(catalogue) <= 6 else 0.028))
        else:
            scatter_kinds(axes, catalogue, *catalogue.positions[:, view].T)
        if len(catalogue) <= _MOST_ELLIPSES:
            _draw_ellipses(axes, catalogue, view)
    keys = kind_keys(catalogue)
    for key in keys if glyphs else ():
        key.set_marker("o")
    if catalogue.result.outline.between_platens is not None:
        keys.append(Line2D([], [], linestyle="", color=STEEL, marker="s", ms=10, label="platen"))
    keys.append(Line2D([], [], linestyle="", color=INK, marker="s", ms=4, label="sensor"))
    if 0 < len(catalogue) <= _MOST_ELLIPSES:
        keys.append(Line2D([], [], color=INK, linewidth=0.6, label="95% error ellipse"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def draw_sensors(
    axes: Axes, sensors: Sequence[Sensor], view: View, span: float, *, named: bool = True
) -> None:
    places = MM * np.array([sensor.position for sensor in sensors])[:, view]
    dim = len(sensors[0].position)
    directions = np.array([sensor.direction or (0.0,) * dim for sensor in sensors])[:, view]
    axes.plot(*places.T, "s", color=INK, markersize=4)
    ticks = np.stack([places, places + 0.025 * span * directions], axis=1)
    axes.add_collection(LineCollection(list(ticks), color=INK, linewidth=0.9))
    halo = [withStroke(linewidth=2, foreground="white")]
    names = shared_names(sensors, places * [0.5, 1], 0.025 * span) if named else {}
    for index, name in names.items():
        # Ticks point along a sensor's direction, so its name goes on another side.
        upright = abs(directions[index, 1]) > 0.7
        offset = (4, 3 if directions[index, 1] > 0 else -9) if upright else (0, 5)
        align = "left" if upright else "center"
        note = axes.annotate(name, places[index], offset, textcoords="offset points", ha=align)
        note.set(size=7.5, color="#52606d", in_layout=False, path_effects=halo)


def _draw_glyphs(axes: Axes, catalogue: Catalogue, view: View, largest: float) -> None:
    colours, radii = catalogue.colours("class"), largest * catalogue.radii()
    labelled = catalogue.labelled(catalogue.positions[:, view], 1.6 * largest)
    for index in np.lexsort((-radii, catalogue.reliable)):
        entry, centre = catalogue.entries[index], catalogue.positions[index, view]
        event, radius, colour = entry.event, radii[index], colours[index]
        corner = centre + 0.8 * radius
        if event.moment_tensor is not None:
            draw_beachball(axes, event, centre, radius, colour, view=view)
        elif event.impulse is not None:
            arrow = 0.9 * radius * event.impulse[list(view)] / (catalogue.sizes[index] or 1.0)
            axes.plot(*centre, "o", color=colour, markersize=6, zorder=3)
            if np.linalg.norm(arrow) > 0.2 * radius:
                shape = {"width": 0.1 * radius, "head_width": 0.35 * radius, "clip_on": False}
                axes.arrow(*centre, *arrow, color=colour, zorder=3, **shape)
            corner = centre + 0.25 * radius
        if index in labelled:
            axes.annotate(entry.tag, corner, weight="bold", zorder=6).set_in_layout(False)


def _draw_ellipses(axes: Axes, catalogue: Catalogue, view: View) -> None:
    """The shadows of the error ellipsoids."""
    turn = np.linspace(0, 2 * np.pi, 41)
    directions, lengths, _ = np.linalg.svd(catalogue.error_axes()[:, view], full_matrices=False)
    rings = (directions * lengths[:, None]) @ np.array([np.cos(turn), np.sin(turn)])
    rings = rings.swapaxes(1, 2) + catalogue.positions[:, None, view]
    lines = ["-" if reliable else ":" for reliable in catalogue.reliable] or ["-"]
    axes.add_collection(LineCollection(list(rings), color=INK, lw=0.5, ls=lines, alpha=0.4))
