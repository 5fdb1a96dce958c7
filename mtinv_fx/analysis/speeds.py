"""Wave speeds and Thomsen's parameters from the moduli that the surveys gave."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.surveys import SurveyedMaterial

MEASURED = ("c11", "c13", "c33", "c44", "c66", "q")

type Formula = Callable[[Mapping[str, Floats]], Floats]


def speed(modulus: str) -> Formula:
    return lambda m: np.sqrt(m[modulus] / m["density"])


def _delta(m: Mapping[str, Floats]) -> Floats:
    gap = m["c33"] - m["c44"]
    return ((m["c13"] + m["c44"]) ** 2 - gap**2) / (2 * m["c33"] * gap)


FORMULAS: dict[str, Formula] = {
    "vp_along": speed("c33"),
    "vp_across": speed("c11"),
    "vs_along": speed("c44"),
    "vs_across": speed("c66"),
    "epsilon": lambda m: (m["c11"] / m["c33"] - 1) / 2,
    "gamma": lambda m: (m["c66"] / m["c44"] - 1) / 2,
    "delta": _delta,
    "q": lambda m: m["q"],
}


def surveyed(surveys: Sequence[SurveyedMaterial], name: str) -> tuple[Floats, Floats]:
    """Values and standard deviations (surveys,) of one of `FORMULAS`, in SI. The moduli's errors
    are taken as independent."""

    def column(key: str) -> Floats:
        return np.array([getattr(survey, key) for survey in surveys], dtype=float)

    formula, found = FORMULAS[name], {key: column(key) for key in (*MEASURED, "density")}
    with np.errstate(all="ignore"):
        values, variances = formula(found), np.zeros(len(surveys))
        for key in MEASURED:
            step = 1e-6 * found["q" if key == "q" else "c33"]
            slope = (formula(found | {key: found[key] + step}) - values) / step
            variances += np.where(slope == 0, 0.0, slope * column(f"{key}_std")) ** 2
    return values, np.sqrt(variances)
