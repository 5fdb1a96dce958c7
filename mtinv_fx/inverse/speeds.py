"""What events say of the wave speeds: one at a time, and together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mtinv_fx.inverse.errors.sizes import ErrorSizes
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.model.arrays import Complexes

from .problem import Fit, real_products

WRONG_SPEED = 0.01  # of the speeds, which is worth a warning
_REFUTED = 0.9  # times the misfit at the stated speed


@dataclass(frozen=True)
class Estimate:
    """A value and its standard deviation."""

    value: float
    std: float

    def within(self, limits: tuple[float, float]) -> Estimate:
        return Estimate(float(np.clip(self.value, *limits)), self.std)

    def refutes(self, stated: float, least: float) -> bool:
        """Whether it is over three standard deviations, and over `least`, from `stated`."""
        return abs(self.value - stated) > max(least, 3 * self.std)


def change_along(fit: Fit, slope: Complexes, held: slice = slice(0)) -> Estimate:
    """The Gauss–Newton step of a further parameter, by which the waves have the `slope` (F, C).

    All parameters of `fit` are free too, but for those `held`.
    """
    free = np.delete(fit.derivatives * fit.scales, held, axis=2)
    columns = fit.project(np.concatenate([free, slope[..., None], fit.residual[..., None]], axis=2))
    gram = real_products(columns, columns)
    rest = gram[-2:, -2:] - gram[-2:, :-2] @ np.linalg.pinv(gram[:-2, :-2]) @ gram[:-2, -2:]
    information = rest[0, 0] + 1e-300
    variance = fit.misfit / fit.problem.channels / information
    return Estimate(float(rest[0, 1] / information), float(np.sqrt(abs(variance))))


def speed_of(fit: Fit) -> Estimate:
    """The factor on all speeds that a `fit` with slopes by speed asks for."""
    change = change_along(fit, fit.derivatives[..., -1], slice(-1, None))
    return Estimate(fit.speed + change.value, change.std)


def pooled(estimates: Sequence[Estimate]) -> Estimate:
    """Their weighted median, with a standard deviation from their scatter."""
    values, stds = np.array([(each.value, each.std) for each in estimates]).T
    # No record may outvote the others, however well it fits.
    weights, order = np.maximum(stds, np.median(stds)) ** -2.0 + 1e-300, np.argsort(values)
    votes = weights[order].cumsum()
    middle = float(values[order][np.searchsorted(votes, votes[-1] / 2)])
    if len(values) < 2:
        return Estimate(middle, np.inf)
    # Of a normal sample: 1.48 × the median deviation is σ, and its median errs by 1.25 σ/√n.
    scatter = 1.48 * np.median(np.sort(abs(values - middle))[1:])
    return Estimate(middle, float(1.25 * scatter / np.sqrt(len(values))))


def at_stated_speed_unless_refuted(fit: Fit, expected: ErrorSizes) -> Fit:
    """A speed that is clearly wrong would move the events by far more than noise does. But it is
    not taken from one record, if the records around it show no such error."""
    stated = fit.problem.speed
    free, held = fit.with_speed(fit.speed, free=True), fit.with_speed(stated, free=False)
    if fit.speed == stated and abs(speed_of(free).value / stated - 1) < WRONG_SPEED / 4:
        return held
    free = refine(free, tolerance=0.01)
    if (change := abs(free.speed / stated - 1)) < WRONG_SPEED:
        return held
    held = refine(held, tolerance=1e-3)
    if expected.total and change > 3 * np.hypot(expected.speed, WRONG_SPEED):
        return held
    return free if free.misfit < _REFUTED * held.misfit else held
