"""How often events of each size come: the b-value, and where the catalogue is complete."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from mtinv_fx.model.arrays import Floats
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import BLUE, GREY, GRID, INK, SOFT, VERMILION, house_style, new_figure

from .b_value import SizeLaw, fit_size_law

_MOST_UNRESOLVED = 0.1  # of the events, before their sizes within the band are used


class Magnitudes:
    """values: (events,) of the reliable events, ascending. law: theirs, or why there is none.

    A magnitude is ⅔ log₁₀ of the moment, so b is 1.5 times the exponent of the moments' power law.
    Only static moments in N·m give the moment magnitude; other scales have an arbitrary zero.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        events = [entry.event for entry in catalogue.entries if entry.event.reliable]
        unresolved = sum(not event.static_is_resolved for event in events)
        in_band = unresolved > _MOST_UNRESOLVED * len(events) and all(
            event.band_moment is not None for event in events
        )
        sizes = np.array([e.band_moment if in_band else e.scalar_moment for e in events], float)
        self.unit = catalogue.size_unit
        self.quantity = "moment within the band" if in_band else "scalar moment"
        self._zero = 9.1 if self.unit == "N·m" and not in_band else 0.0
        self.values: Floats = np.sort(np.log10(sizes[sizes > 0]) - self._zero) / 1.5
        self.law: SizeLaw | str = fit_size_law(self.values)

    @property
    def scale(self) -> str:
        if self._zero:
            return "moment magnitude, ⅔ (log₁₀ M₀ − 9.1) with M₀ in N·m"
        return f"relative magnitude, ⅔ log₁₀ of the {self.quantity} ({self.unit})"

    def size(self, magnitude: float) -> float:
        return 10 ** (1.5 * magnitude + self._zero)


@house_style()
def sizes(catalogue: Catalogue) -> Figure:
    magnitudes = Magnitudes(catalogue)
    values, law = magnitudes.values, magnitudes.law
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
