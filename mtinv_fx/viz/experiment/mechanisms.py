"""How the mechanisms of the reliable events change as a test goes on."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from mtinv_fx.analysis.source_types import on_net
from mtinv_fx.model.arrays import Indices
from mtinv_fx.model.mechanism import CRACK_CLASSES
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import GRID, INK, KINDS, ORANGE, SOFT, house_style, new_figure

FEWEST = 20
_MOST_STAGES = 6
_MOST_AXES = 150  # on one net


def classified(catalogue: Catalogue) -> Indices:
    """The reliable events that have a mechanism, in order of time."""
    found = np.flatnonzero(np.isin(catalogue.kinds, CRACK_CLASSES))
    return found[np.argsort(catalogue.times[found], kind="stable")]


def stages(catalogue: Catalogue) -> list[Indices]:
    """Those events, from survey to survey if these are few, or else in equal numbers."""
    events = classified(catalogue)
    cuts = np.searchsorted(catalogue.times[events], [m.time for m in catalogue.result.materials])
    parts = [part for part in np.split(events, cuts) if len(part)]
    if 2 <= len(parts) <= _MOST_STAGES:
        return parts
    return np.array_split(events, int(np.clip(len(events) // 25, 2, 5)))


@house_style()
def mechanisms(catalogue: Catalogue) -> Figure:
    """A column for each stage: the change of volume, the classes' shares and the principal axes."""
    parts = stages(catalogue)
    heights = [2.2, 0.32, 1.9] if catalogue.dim == 3 else [2.2, 0.32]
    figure = new_figure(sum(heights) + 1.4)
    panels = figure.subplots(len(heights), len(parts), height_ratios=heights)
    for part, column in zip(parts, panels.T, strict=True):
        _draw_volumes(column[0], catalogue, part)
        _draw_shares(column[1], catalogue.kinds[part])
        if catalogue.dim == 3:
            _draw_axes(column[2], catalogue, part)
    for axes in panels[0, 1:]:
        axes.tick_params(left=False, labelleft=False)
        axes.spines["left"].set_visible(False)
    panels[0, 0].set_ylabel("isotropic share (%)\n← closing     opening →")
    panels[1, 0].set_ylabel("classes (%)", rotation=0, ha="right", va="center")
    keys = [
        Line2D([], [], ls="", color=KINDS[kind][0], marker=KINDS[kind][1], label=kind)
        for kind in CRACK_CLASSES
        if kind in catalogue.kinds
    ]
    keys.append(Line2D([], [], color=INK, label="mean"))
    if catalogue.dim == 3:
        keys.append(Line2D([], [], ls="", color=INK, marker="o", ms=4, label="pressure axis"))
        keys.append(Line2D([], [], ls="", color=ORANGE, marker="D", ms=4, label="tension axis"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def _draw_volumes(axes: Axes, catalogue: Catalogue, part: Indices) -> None:
    found = (catalogue.entries[index].event.mechanism for index in part)
    shares = np.array([100 * each.iso for each in found if each])
    area = float(np.clip(200 / np.sqrt(len(part)), 3, 28))
    for kind in CRACK_CLASSES:
        (colour, marker), own = KINDS[kind], np.flatnonzero(catalogue.kinds[part] == kind)
        axes.scatter(own, shares[own], area, colour, marker=marker, lw=0, alpha=0.85)
    axes.axhline(float(shares.mean()), color=INK)
    axes.set(ylim=(-105, 105), yticks=range(-100, 101, 50), xticks=[])
    axes.grid(axis="y", color=GRID, lw=0.6)
    axes.set_axisbelow(True)
    axes.spines["bottom"].set_visible(False)
    first, last = catalogue.times[part[[0, -1]]]
    if catalogue.time_unit == "record":
        span = f"records {first:.0f} to {last:.0f}"
    else:
        digits = int(np.clip(1 - np.floor(np.log10(last - first or 1e-3)), 0, 7))
        span = f"{first:.{digits}f} to {last:.{digits}f} {catalogue.time_unit}"
    if len(span) > 24:
        span = span.replace(" to ", " to\n")
    axes.set_title(f"{span}\n{len(part):,} event{'s' * (len(part) > 1)}, in order", size=9)


def _draw_shares(axes: Axes, kinds: np.ndarray) -> None:
    left = 0.0
    for kind in CRACK_CLASSES:
        share = 100 * float(np.mean(kinds == kind))
        axes.barh(0, share, 1, left, color=KINDS[kind][0], edgecolor="white")
        if share >= 11:
            label = axes.text(left + share / 2, 0, f"{share:.0f}", ha="center", va="center")
            label.set(color="white", weight="bold", size=8.5)
        left += share
    axes.set(xlim=(0, 100), xticks=[], yticks=[], frame_on=False)


def _draw_axes(axes: Axes, catalogue: Catalogue, part: Indices) -> None:
    shown = part[np.argsort(-catalogue.sizes[part])[:_MOST_AXES]]
    tensors = np.array([catalogue.entries[index].event.moment_tensor for index in shown])
    directions, kinds = np.linalg.eigh(tensors)[1], catalogue.kinds[shown]
    area = float(np.clip(90 / np.sqrt(len(shown)), 6, 16))
    # An opening crack has no pressure axis, and a closing one no tension axis.
    pressure = on_net(directions[kinds != "tensile", :, 0])
    tension = on_net(directions[kinds != "closing", :, 2])
    axes.scatter(pressure[:, 0], pressure[:, 1], area, INK, lw=0, zorder=3)
    axes.scatter(tension[:, 0], tension[:, 1], area, ORANGE, marker="D", lw=0, zorder=2)
    draw_net(axes)


def draw_net(axes: Axes) -> None:
    axes.add_artist(Circle((0, 0), 1, fill=False, color=SOFT, lw=0.9))
    axes.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color=GRID, lw=0.6, zorder=0)
    axes.text(1.06, 0, "x", va="center", color=SOFT)
    axes.text(0, 1.08, "y", ha="center", color=SOFT)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.08, 1.2), aspect="equal")
    axes.set_axis_off()
