"""Activity and b-value through the test, against time or against a column of the load's log."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtinv_fx.analysis.history import Window
from mtinv_fx.analysis.logs import LoadLog
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import choice
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import BLUE, GREY, INK, VERMILION, house_style, literal, new_figure

_LONGEST_HEADING = 40


def leading_column(log: LoadLog) -> str:
    """The first that is a load by its name, or else the first that is not a time."""

    def rank(name: str) -> tuple[bool, bool]:
        is_load = any(word in name.lower() for word in ("stress", "load", "force", "kraft"))
        column = log.columns[name]
        is_time = np.ptp(column) > 0 and np.corrcoef(column, log.times)[0, 1] > 1 - 1e-12
        return not is_load, bool(is_time)

    return min(log.columns, key=rank)


@house_style()
def loading(catalogue: Catalogue, against: str | None = None) -> Figure:
    found, log = catalogue.analysis, catalogue.log
    if against is not None:
        choice("the log's column", against, log.columns if log else ())
    laws = [window for window in found.b_values if window.law]
    figure = new_figure(6.0 if laws else 4.4, 7.5)
    panels = figure.subplots(3 if laws else 2, sharex=True)

    def middles(windows: Sequence[Window]) -> Floats:
        return np.array([w.log[against] if against else (w.start + w.end) / 2 for w in windows])

    rates, errors = np.array([(window.rate, window.rate_std) for window in found.history]).T
    panels[0].errorbar(middles(found.history), rates, errors, fmt="o", ms=3, lw=0.8, color=BLUE)
    panels[0].set(ylabel="events per second", yscale="log" if np.nanmax(rates) > 0 else "linear")
    places = [e.log[against] if against else e.origin_time for e in found.events]
    sums = np.cumsum([event.size for event in found.events])
    panels[1].plot(places, sums, color=INK, drawstyle="default" if against else "steps-post")
    name = "impulse" if catalogue.is_force else "moment"
    panels[1].set_ylabel(f"cumulative {name}\n({found.size_unit})")
    if log and not against:
        _draw_load(panels[0], log)
    if laws:
        b, b_std, complete = np.array(
            [(w.law.b, w.law.b_std, w.law.complete) for w in laws if w.law]
        ).T
        panels[2].errorbar(middles(laws), b, b_std, fmt="o", ms=4, lw=1, color=BLUE, capsize=2)
        panels[2].set_ylabel("b-value", color=BLUE)
        twin = _twin(panels[2], "magnitude of\ncompleteness", GREY)
        twin.plot(middles(laws), complete, "x", color=GREY, ms=4)
    panels[-1].set_xlabel(literal(against, _LONGEST_HEADING) if against else "time (s)")
    figure.align_ylabels(panels)
    return figure


def _draw_load(axes: Axes, log: LoadLog) -> None:
    name = leading_column(log)
    known = np.isfinite(log.columns[name])
    twin = _twin(axes, literal(name, _LONGEST_HEADING), VERMILION)
    twin.plot(log.times[known], log.columns[name][known], color=VERMILION)


def _twin(axes: Axes, label: str, colour: str) -> Axes:
    twin = axes.twinx()
    twin.set_ylabel(label, color=colour)
    twin.spines["right"].set_visible(True)
    return twin
