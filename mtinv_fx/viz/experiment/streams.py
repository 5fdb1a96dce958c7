"""A continuous recording: what it held, its events, and what is left without them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.results import StreamSummary
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.maps import kind_keys, scatter_kinds
from mtinv_fx.viz.style import GREEN, GREY, INK, ORANGE, PURPLE, house_style, new_figure
from mtinv_fx.viz.summaries import size_axis

_COLUMNS = 1000  # about the picture's pixels
_RECORDED = "#9cc3e4"
_PASSED_OVER = {"gap": GREY, "clipped": ORANGE, "survey": PURPLE}


def stretches(catalogue: Catalogue) -> list[StreamSummary]:
    return [record.stream for record in catalogue.streams if record.stream]


def share_left(streams: Sequence[StreamSummary]) -> float | None:
    """The part of the recorded energy that the events do not explain, noise included."""
    recorded = sum(each.step * float(np.nansum(each.observed**2)) for each in streams)
    left = sum(each.step * float(np.nansum(each.left**2)) for each in streams)
    return left / recorded if recorded else None


def envelopes(streams: Sequence[StreamSummary], starts: Floats) -> tuple[Floats, Floats]:
    """Edges (columns + 1,) in s, and the RMS (2, columns) of what was recorded and what is left.

    starts: (streams,) where each stretch is put. A column in which nothing was used is NaN.
    """
    steps, counts = np.array([(each.step, len(each.observed)) for each in streams]).T
    first, last = starts.min(), (starts + steps * counts).max()
    columns = int(np.clip(np.round((last - first) / steps.min()), 1, _COLUMNS))
    edges = np.linspace(first, max(last, first + steps.min()), columns + 1)
    # The time that was used and the two energies, each integrated up to every edge.
    sums = np.zeros((3, columns))
    for each, start in zip(streams, starts, strict=True):
        own = start + each.step * np.arange(len(each.observed) + 1)
        powers = np.nan_to_num([each.observed > 0, each.observed**2, each.left**2])
        for total, power in zip(sums, powers, strict=True):
            total += each.step * np.diff(np.interp(edges, own, np.append(0, power.cumsum())))
    used = np.where(sums[0] > 1e-3 * steps.min(), sums[0], np.nan)
    return edges, np.sqrt(sums[1:].clip(min=0) / used)


@house_style()
def stream(catalogue: Catalogue) -> Figure:
    streams = stretches(catalogue)
    starts = np.array([each.start for each in streams])
    lengths = np.array([each.step * len(each.observed) for each in streams])
    has_clock = catalogue.time_unit == "s"
    zero = starts.min()
    places = starts - zero if has_clock else lengths.cumsum() - lengths
    edges, (recorded, left) = envelopes(streams, places)
    factor, unit = (1e3, "ms") if edges[-1] < 2 else (1.0, "s")
    shifts = {id(each): shift for each, shift in zip(streams, places - starts, strict=True)}
    times = np.array(
        [e.event.origin_time + shifts.get(id(e.record.stream), np.nan) for e in catalogue.entries]
    )

    figure = new_figure(6.6 if len(catalogue) else 3.2)
    heights = [1.5, 1, 1] if len(catalogue) else [1]
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    keys = _draw_envelopes(panels[0], factor * edges, recorded, left)
    keys += _draw_passed_over(panels[0], streams, places - starts, factor)
    if (share := share_left(streams)) is not None:
        panels[0].set_title(f"{share:.1%} of the energy is left, noise included", loc="right")
    panels[0].legend(
        handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0
    )
    if len(catalogue):
        scatter_kinds(panels[1], catalogue, factor * times, catalogue.sizes, sized=False)
        size_axis(panels[1], catalogue)
        _draw_rate(panels[2], factor * times, factor * edges, np.isfinite(recorded), unit)
        kinds = kind_keys(catalogue)
        figure.legend(handles=kinds, loc="outside lower center", ncols=len(kinds))
    since = f"time after {zero:.6f}".rstrip("0").rstrip(".") + " s" if zero else "time"
    label = since if has_clock else "time, with the streams laid end to end"
    panels[-1].set(xlabel=f"{label} ({unit})", xlim=factor * edges[[0, -1]])
    figure.align_ylabels()
    return figure


def _draw_envelopes(axes: Axes, edges: Floats, recorded: Floats, left: Floats) -> list[Artist]:
    axes.set_ylabel("RMS in the band\n(the recording's unit)")
    if not np.isfinite(recorded).any():
        return []
    top = float(np.nanmax(recorded))
    floor = 0.6 * max(float(np.nanmin(np.fmin(recorded, left))), 1e-6 * top)
    axes.set(yscale="log", ylim=(floor, 1.3 * max(top, float(np.nanmax(left)))))
    return [
        axes.stairs(recorded, edges, baseline=floor, fill=True, color=_RECORDED, label="recorded"),
        axes.stairs(left, edges, baseline=None, color=INK, lw=0.7, label="left without the events"),
    ]


def _draw_passed_over(
    axes: Axes, streams: Sequence[StreamSummary], shifts: Floats, factor: float
) -> list[Artist]:
    spans: dict[str, list[tuple[float, float]]] = {}
    for each, shift in zip(streams, shifts, strict=True):
        for part in each.passed_over:
            span = factor * (part.start + shift), factor * (part.end - part.start)
            spans.setdefault(part.reason, []).append(span)
    keys: list[Artist] = []
    for reason, own in spans.items():
        # With an edge, so that the shortest one still shows.
        colour, where = _PASSED_OVER.get(reason, GREEN), axes.get_xaxis_transform()
        axes.broken_barh(own, (0, 1), transform=where, color=colour, alpha=0.35, lw=0.8)
        keys.append(Patch(color=colour, alpha=0.35, label=f"passed over: {reason}"))
    return keys


def _draw_rate(axes: Axes, times: Floats, edges: Floats, used: np.ndarray, unit: str) -> None:
    """Events for each unit of time that was used, so that a gap does not look like a lull."""
    count = int(min(np.clip(2 * np.sqrt(len(times)), 4, 80), len(used)))
    cuts = np.linspace(0, len(used), count + 1).round().astype(int)
    watched = np.add.reduceat(used * np.diff(edges), cuts[:-1])
    counts = np.histogram(times[np.isfinite(times)], edges[cuts])[0]
    rates = counts / np.where(watched > 0.3 * np.diff(edges[cuts]), watched, np.nan)
    widths = np.diff(edges[cuts])
    axes.bar(edges[cuts[:-1]], rates, widths, align="edge", color="#7b8794", ec="white", lw=0.6)
    axes.set_ylabel(f"events per {unit}")
