"""The plane on which the events gather, and the stress that drives the shear cracks."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtinv_fx.analysis.plane import plane_axes
from mtinv_fx.analysis.source_types import on_net
from mtinv_fx.model.arrays import Floats
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.maps import cut_outline, draw_segments
from mtinv_fx.viz.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MM,
    ORANGE,
    TIME_COLOURS,
    VERMILION,
    house_style,
    new_figure,
)

from .mechanisms import draw_net

_MOST_AXES = 400


@house_style()
def fault(catalogue: Catalogue) -> Figure:
    """Edge on in a section along the dip, face on, and its size against time."""
    plane, events = catalogue.analysis.plane, catalogue.analysis.events
    assert plane is not None
    outline, units = catalogue.result.outline, catalogue.units
    places = MM * (np.array([event.position for event in events]) - plane.point)
    on = np.array([event.on_plane for event in events], float) > 0.5
    times = (
        np.array([event.origin_time for event in events]) if plane.growth else np.arange(len(on))
    )
    if plane.onset is not None:
        on &= times >= plane.onset
    frame, area = plane_axes(plane.normal), float(np.clip(500 / np.sqrt(len(on)), 2, 24))
    section = np.eye(2)
    if catalogue.dim == 3:
        section = np.array([np.cross(frame[0], [0, 0, 1.0]), [0, 0, 1.0]])
    count = catalogue.dim - 1 + bool(plane.growth)
    figure = new_figure(4.4, 1.0 + 3.0 * count)
    panels = figure.subplots(1, count, squeeze=False)[0]

    # Heights stay the specimen's own.
    shift = MM * plane.point if catalogue.dim == 2 else np.array([0, MM * plane.point[2]])
    seen = places @ section.T + shift
    panels[0].scatter(*seen[~on].T, area / 2, GREY, lw=0, alpha=0.6, rasterized=len(on) > 2000)
    look = {"s": area, "c": times[on], "cmap": TIME_COLOURS, "lw": 0, "rasterized": len(on) > 2000}
    dots = panels[0].scatter(*seen[on].T, clip_on=False, **look)
    body = (cut_outline(outline, plane.point, frame[0]) - MM * plane.point) @ section.T + shift
    draw_segments(panels[0], body)
    down_dip = section @ frame[catalogue.dim - 2]
    panels[0].axline(shift, shift + down_dip, color=INK, lw=0.7, ls="--")
    names = ("x", "y") if catalogue.dim == 2 else ("across the strike", "z")
    catalogue.label_lengths(panels[0], *names)
    thickness = f"{units.per_metre * plane.thickness:.2g} {units.length} thick"
    panels[0].set_title(thickness if plane.dip is None else f"dip {plane.dip:.0f}°, {thickness}")
    if catalogue.dim == 3:
        panels[1].scatter(*(places[on] @ frame[:2].T).T, **look)
        cut = cut_outline(outline, plane.point, plane.normal) - MM * plane.point
        draw_segments(panels[1], cut @ frame[:2].T)
        catalogue.label_lengths(panels[1], "along the strike", "up the dip")
        panels[1].set_title(f"strike {plane.strike:.0f}°, {on.sum():,} events")
    label = "origin time (s)" if plane.growth else "event, in the records' order"
    figure.colorbar(dots, ax=panels[catalogue.dim - 2], label=label, shrink=0.7)
    if plane.growth:
        _draw_growth(panels[-1], catalogue)
    return figure


def _draw_growth(axes: Axes, catalogue: Catalogue) -> None:
    assert catalogue.analysis.plane is not None
    stages, units = catalogue.analysis.plane.growth, catalogue.units
    for name, colour, marker in (("length", BLUE, "o"), ("width", VERMILION, "s"))[
        : catalogue.dim - 1
    ]:
        values, errors = (
            units.per_metre * np.array([getattr(stage, name + end) for stage in stages])
            for end in ("", "_std")
        )
        times = [stage.time for stage in stages]
        axes.errorbar(times, values, errors, color=colour, marker=marker, ms=4, lw=1, label=name)
    axes.set(xlabel="time (s)", ylabel=f"extent of the events so far ({units.length})")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right")


@house_style()
def stress(catalogue: Catalogue) -> Figure:
    found = catalogue.analysis.stress
    assert found is not None
    shear = [event for event in catalogue.analysis.events if event.crack_class == "shear"]
    shown = sorted(shear, key=lambda event: -event.size)[:_MOST_AXES]
    figure = new_figure(4.6, 4.2)
    axes = figure.subplots()
    draw_net(axes)
    for name, colour, marker in (("p_axis", GREY, "o"), ("t_axis", ORANGE, "D")):
        places = on_net(np.array([getattr(event, name) for event in shown]))
        label = f"{name[0].upper()} axis"
        axes.scatter(
            places[:, 0], places[:, 1], 7, colour, marker=marker, lw=0, alpha=0.7, label=label
        )
    for index, (colour, marker) in enumerate(((VERMILION, "o"), (GREEN, "s"), (BLUE, "^"))):
        look: dict[str, Any] = {"color": colour, "ms": 9, "mec": "white", "zorder": 5}
        axes.plot(*on_net(found.axes[[index]]).T, marker, label=f"σ{'₁₂₃'[index]}", **look)
        if found.axes_error[index] < 90:
            axes.plot(*_cone(found.axes, index, found.axes_error[index]).T, color=colour, lw=1.2)
    low, high = found.shape_ratio_interval
    axes.set_title(
        f"R = {found.shape_ratio:.2f} ({low:.2f} to {high:.2f}), {found.count:,} shear events"
    )
    figure.legend(loc="outside lower center", ncols=5, columnspacing=0.8, handletextpad=0.1)
    return figure


def _cone(axes: Floats, index: int, degrees: float) -> Floats:
    """On the net (points, 2), broken where it leaves on one side and comes back on the other."""
    turn, angle = np.linspace(0, 2 * np.pi, 361), np.radians(degrees)
    ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ np.delete(axes, index, axis=0)
    places = on_net(np.cos(angle) * axes[index] + np.sin(angle) * ring)
    places[1:][np.linalg.norm(np.diff(places, axis=0), axis=1) > 1] = np.nan
    return places
