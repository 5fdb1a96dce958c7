"""The speeds, the anisotropy and Q that the surveys gave, against time."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from mtinv_fx.analysis.speeds import surveyed
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import BLUE, GREEN, GRID, INK, VERMILION, house_style, new_figure

_PANELS = {
    "P speed (m/s)": {"along the axis": "vp_along", "across it": "vp_across"},
    "S speed (m/s)": {"along the axis": "vs_along", "across it (SH)": "vs_across"},
    "Thomsen's anisotropy (%)": {"ε, of P": "epsilon", "γ, of S": "gamma", "δ": "delta"},
    "quality factor Q": {"Q": "q"},
}


@house_style()
def materials(catalogue: Catalogue) -> Figure:
    surveys = catalogue.result.materials
    times = np.array([survey.time for survey in surveys])
    figure = new_figure(5.4)
    panels = figure.subplots(2, 2, sharex=True)
    size = 5 if len(surveys) <= 20 else 3
    for axes, (label, lines) in zip(panels.flat, _PANELS.items(), strict=True):
        looks = zip((BLUE, VERMILION, GREEN) if len(lines) > 1 else (INK,), "os^", strict=False)
        for (name, formula), (colour, marker) in zip(lines.items(), looks, strict=False):
            values, doubts = np.array(surveyed(surveys, formula)) * (100 if "%" in label else 1)
            values[~np.isfinite(values)] = np.nan
            # A value without a bar must not look like the best known of all.
            known, line = np.isfinite(doubts), ":" if name == "δ" else "-"
            axes.plot(
                times, values, color=colour, marker=marker, ms=size, mfc="white", lw=1.0, ls=line
            )
            look = {"color": colour, "ms": size, "capsize": 0.6 * size, "elinewidth": 1.0}
            axes.errorbar(
                times[known], values[known], doubts[known], fmt=marker, label=name, **look
            )
        axes.set_ylabel(label)
        axes.grid(axis="y", color=GRID, lw=0.6)
        if len(lines) > 1:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    for axes in panels[1]:
        axes.set_xlabel("time of the survey (s)")
    figure.align_ylabels()
    return figure
