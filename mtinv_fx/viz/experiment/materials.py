"""The speeds, the anisotropy and Q that the surveys gave, against time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.surveys import SurveyedMaterial
from mtinv_fx.viz.catalogue import Catalogue
from mtinv_fx.viz.style import BLUE, GREEN, GRID, INK, VERMILION, house_style, new_figure

MEASURED = ("c11", "c13", "c33", "c44", "c66", "q")

type Formula = Callable[[dict[str, Floats]], Floats]


def _speed(modulus: str) -> Formula:
    return lambda m: np.sqrt(m[modulus] / m["density"])


def _delta(m: dict[str, Floats]) -> Floats:
    gap = m["c33"] - m["c44"]
    return ((m["c13"] + m["c44"]) ** 2 - gap**2) / (2 * m["c33"] * gap)


_PANELS: dict[str, dict[str, Formula]] = {
    "P speed (m/s)": {"along the axis": _speed("c33"), "across it": _speed("c11")},
    "S speed (m/s)": {"along the axis": _speed("c44"), "across it (SH)": _speed("c66")},
    "Thomsen's anisotropy (%)": {
        "ε, of P": lambda m: 50 * (m["c11"] / m["c33"] - 1),
        "γ, of S": lambda m: 50 * (m["c66"] / m["c44"] - 1),
        "δ": lambda m: 100 * _delta(m),
    },
    "quality factor Q": {"Q": lambda m: m["q"]},
}


def with_doubt(surveys: Sequence[SurveyedMaterial], formula: Formula) -> tuple[Floats, Floats]:
    """Values and standard deviations (surveys,), with the moduli's errors taken as independent."""

    def column(key: str) -> Floats:
        return np.array([getattr(survey, key) for survey in surveys], dtype=float)

    found = {key: column(key) for key in (*MEASURED, "density")}
    with np.errstate(all="ignore"):
        values, variances = formula(found), np.zeros(len(surveys))
        for key in MEASURED:
            step = 1e-6 * found["q" if key == "q" else "c33"]
            slope = (formula(found | {key: found[key] + step}) - values) / step
            variances += np.where(slope == 0, 0.0, slope * column(f"{key}_std")) ** 2
    return values, np.sqrt(variances)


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
            values, doubts = with_doubt(surveys, formula)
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
