"""How often events of each size come: the b-value, and where the catalogue is complete."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from mtinv_fx.analysis.b_value import fit_size_law
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import BLUE, GREY, GRID, INK, SOFT, VERMILION, house_style, new_figure


@house_style()
def sizes(catalogue: Catalogue) -> Figure:
    magnitudes = catalogue.magnitudes
    events = [entry.event for entry in catalogue.entries if entry.event.reliable]
    values = magnitudes.of(magnitudes.sizes(events))
    values = np.sort(values[np.isfinite(values)])
    law = fit_size_law(values)
    figure = new_figure(4.2, 7.5)
    axes = figure.subplots()
    counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)) * 1.3, 5, 40)))
    widths, label = np.diff(edges), f"in bins of {edges[1] - edges[0]:.2g}"
    axes.bar(edges[:-1], counts, widths, align="edge", color=GRID, edgecolor="white", label=label)
    larger = np.arange(len(values), 0, -1)
    complete = values >= (-np.inf if isinstance(law, str) else law.complete)
    axes.plot(values[complete], larger[complete], "o", ms=3, color=BLUE, label="this size or more")
    if isinstance(law, str):
        axes.set_title(f"Reliable events. No b-value: {law}")
    else:
        axes.plot(values[~complete], larger[~complete], "o", ms=3, color=GREY)
        along = np.linspace(law.complete, law.top, 100)
        label = f"b = {law.b:.2f} ± {law.b_std:.2f}"
        axes.plot(along, law.at_least(along), color=VERMILION, lw=1.8, label=label)
        label = f"complete above {law.complete:.2f}".replace("-", "−")
        axes.axvline(law.complete, color=INK, lw=0.9, ls="--", label=label)
        limit = f"{magnitudes.size(law.complete):.3g} ({magnitudes.unit})"
        axes.set_title(
            f"{len(values):,} reliable events. {law.count:,} are above the limit of completeness,\n"
            f"a {magnitudes.quantity} of {limit}",
            color=SOFT,
        )
    axes.set(yscale="log", ylim=(0.7, 1.5 * len(values)))
    axes.set(xlabel=magnitudes.scale, ylabel="number of events")
    axes.legend(loc="upper right")
    return figure
