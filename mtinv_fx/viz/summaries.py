"""Figures of all events together: what kind of source they are, and when they came."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mtinv_fx.analysis.source_types import hudson
from mtinv_fx.model.arrays import Floats

from .catalogue import Catalogue
from .maps import kind_keys, scatter_kinds
from .style import GRID, INK, KINDS, SOFT, house_style, new_figure

_MOST_BURSTS, _FEWEST_IN_A_BURST = 5, 10
# Longitude, latitude, and where the name goes. The cracks are those of a Poisson's ratio of 1/4.
_LANDMARKS = {
    "explosion": (0.0, 90.0, (0, 8), "center"),
    "implosion": (0.0, -90.0, (0, -9), "center"),
    "DC": (0.0, 0.0, (0, -9), "center"),
    "+CLVD": (-30.0, 0.0, (-7, 0), "right"),
    "−CLVD": (30.0, 0.0, (7, 0), "left"),
    "opening crack": (-30.0, 60.5, (-8, 0), "right"),
    "closing crack": (30.0, -60.5, (8, 0), "left"),
}
# Eigenvalues, and where the name goes.
_HUDSONS = {
    "explosion": ((1, 1, 1), (0, 7), "center"),
    "implosion": ((-1, -1, -1), (0, -8), "center"),
    "+CLVD": ((-1, -1, 2), (-5, 3), "right"),
    "−CLVD": ((-2, 1, 1), (5, -3), "left"),
    "opening crack": ((1, 1, 3), (-5, 3), "right"),
    "closing crack": ((-3, -1, -1), (5, -3), "left"),
    "+dipole": ((0, 0, 1), (-5, 3), "right"),
    "−dipole": ((-1, 0, 0), (5, -3), "left"),
}


def hammer(longitude: Floats | float, latitude: Floats | float) -> tuple[Floats, Floats]:
    """Hammer's equal-area projection of angles in degrees."""
    half, up = np.radians(longitude) / 2, np.radians(latitude)
    scale = np.sqrt(2 / (1 + np.cos(up) * np.cos(half)))
    return 2 * scale * np.cos(up) * np.sin(half), scale * np.sin(up)


@house_style()
def source_types(catalogue: Catalogue) -> Figure:
    figure = new_figure(4.6, 4.0)
    axes = figure.subplots()
    mechanisms = [entry.event.mechanism for entry in catalogue.entries]
    if catalogue.dim == 3:
        angles = np.array([(each and each.lune) or (np.nan, np.nan) for each in mechanisms])
        x, y = hammer(*angles.T)
        _draw_lune(axes)
    else:
        x, y = (
            np.array([100 * each.iso if each else np.nan for each in mechanisms]),
            catalogue.sizes,
        )
        axes.set(xlim=(-108, 108), xlabel="isotropic share (%)")
        size_axis(axes, catalogue)
        axes.axvline(0, color=GRID, zorder=0)
        axes.secondary_xaxis("top").set_ticks([-100, 0, 100], ["implosion", "shear", "explosion"])
    scatter_kinds(axes, catalogue, x, y)
    on_page = axes.transData.transform(np.column_stack([x, y]))
    for index in catalogue.labelled(on_page, 0.3 * figure.dpi):
        tag = catalogue.entries[index].tag
        axes.annotate(tag, (x[index], y[index]), (5, 5), textcoords="offset points", weight="bold")
    figure.legend(handles=kind_keys(catalogue), loc="outside lower center", ncols=3)
    return figure


def hudson_frame() -> Floats:
    """The plot's rim and its two axes, as one line (points, 2) with gaps."""
    rim = hudson(np.array([(1, 1, 1), (-1, 1, 1), (-1, -1, -1), (-1, -1, 1), (1, 1, 1)], float))
    gap = (np.nan, np.nan)
    return np.vstack([rim, [gap, (-1, 0), (1, 0), gap, (0, -1), (0, 1)]])


def hudson_landmarks() -> dict[str, Floats]:
    return {name: hudson(np.array(values, float)) for name, (values, *_) in _HUDSONS.items()}


def hudson_places(catalogue: Catalogue) -> Floats:
    """(events, 2), of tensors in 3D."""
    tensors = np.reshape([entry.event.moment_tensor for entry in catalogue.entries], (-1, 3, 3))
    return hudson(np.linalg.eigvalsh(tensors))


@house_style()
def hudson_plot(catalogue: Catalogue) -> Figure:
    figure = new_figure(4.0, 4.8)
    axes = figure.subplots()
    axes.plot(*hudson_frame().T, color=SOFT, linewidth=0.7, zorder=1)
    for name, (u, v) in hudson_landmarks().items():
        _, offset, align = _HUDSONS[name]
        axes.plot(u, v, "+", color=INK, markersize=5, zorder=4)
        axes.annotate(name, (u, v), offset, textcoords="offset points", ha=align, va="center")
    scatter_kinds(axes, catalogue, *hudson_places(catalogue).T)
    axes.set(aspect="equal", xlim=(-1.45, 1.45), ylim=(-1.15, 1.15))
    axes.set_axis_off()
    figure.legend(
        handles=kind_keys(catalogue), loc="outside lower center", ncols=4, handletextpad=0
    )
    return figure


@house_style()
def history(catalogue: Catalogue) -> Figure:
    """A column for each burst of events, so that long pauses neither squeeze nor dilute them."""
    figure, bursts = new_figure(6.0), _bursts(catalogue)
    panels = figure.subplots(3, len(bursts), sharex="col", sharey="row", squeeze=False)
    for column, times in zip(panels.T, bursts, strict=True):
        _draw_history(column, catalogue, _bins(catalogue, times))
    rate, shares, sizes = panels[:, 0]
    rate.set_ylabel(f"events per {catalogue.time_unit}")
    shares.set(ylabel="share of events (%)", ylim=(0, 100))
    size_axis(sizes, catalogue)
    if catalogue.time_unit == "record":
        sizes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.align_ylabels()
    keys = kind_keys(catalogue)
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def _draw_history(column: Sequence[Axes], catalogue: Catalogue, edges: Floats) -> None:
    rate, shares, sizes = column
    kinds = catalogue.present_kinds()
    counts = np.array(
        [np.histogram(catalogue.times[catalogue.kinds == k], edges)[0] for k in kinds]
    )
    width = edges[1] - edges[0]
    for axes, heights in ((rate, counts / width), (shares, 100 * counts / counts.sum(0).clip(1))):
        for kind, height, top in zip(kinds, heights, heights.cumsum(axis=0), strict=True):
            look: dict[str, Any] = {"color": KINDS[kind][0], "edgecolor": "white", "linewidth": 1.0}
            hatch = "///" if kind == "unreliable" else None
            axes.bar(edges[:-1], height, width, top - height, align="edge", hatch=hatch, **look)
    scatter_kinds(sizes, catalogue, catalogue.times, catalogue.sizes)
    margin = 0.04 * (edges[-1] - edges[0])
    sizes.set(xlabel=catalogue.time_label, xlim=(edges[0] - margin, edges[-1] + margin))


def _bursts(catalogue: Catalogue) -> list[Floats]:
    """The events' times, cut at a few long pauses if these take most of the test."""
    times = np.sort(catalogue.times)
    gaps = np.diff(times)
    pauses = np.flatnonzero(gaps > np.ptp(times) / 20)
    bursts = np.split(times, pauses + 1)
    is_sparse = catalogue.time_unit == "s" and gaps[pauses].sum() > 0.8 * np.ptp(times)
    if is_sparse and len(bursts) <= _MOST_BURSTS and min(map(len, bursts)) >= _FEWEST_IN_A_BURST:
        return bursts
    return [times]


def _bins(catalogue: Catalogue, times: Floats) -> Floats:
    count = int(np.clip(np.sqrt(len(times)) * 1.3, 4, 40))
    if catalogue.time_unit != "record":
        return np.histogram_bin_edges(times, count)
    # Equal bins of whole records, if any size near the wanted one gives them.
    records = len(catalogue.result.records)
    wanted = math.ceil(records / max(count, 12))
    step = min(range(wanted, 2 * wanted), key=lambda size: -records % size / size)
    return 0.5 + step * np.arange(math.ceil(records / step) + 1.0)


def size_axis(axes: Axes, catalogue: Catalogue) -> None:
    axes.set_ylabel(catalogue.size_label)
    if catalogue.sizes.max() > 10 * catalogue.sizes.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.15 * catalogue.sizes.max() or 1.0)


def _draw_lune(axes: Axes) -> None:
    along = np.linspace(-1, 1, 91)
    for longitude in range(-30, 31, 10):
        colour = INK if abs(longitude) == 30 else GRID
        axes.plot(*hammer(longitude, 90 * along), color=colour, linewidth=0.8)
    for latitude in range(-60, 61, 30):
        axes.plot(*hammer(30 * along, latitude), color=GRID, linewidth=0.8, zorder=1)
    for name, (across, up, offset, align) in _LANDMARKS.items():
        x, y = map(float, hammer(across, up))
        axes.plot(x, y, "+", color=INK, markersize=5)
        axes.annotate(
            name, (x, y), offset, textcoords="offset points", ha=align, va="center", size=8
        )
    axes.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.6, 1.6))
    axes.set_title("Source type on the lune\ngrid: 10° across, 30° up")
    axes.set_axis_off()
