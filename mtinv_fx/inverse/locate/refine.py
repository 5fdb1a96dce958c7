"""Off the grid: Levenberg–Marquardt on places, mechanisms and speed, with spectra projected out."""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.gauss_newton import Steps, dense_steps, minimise
from mtinv_fx.inverse.problem import Fit, Problem, real_products
from mtinv_fx.model.arrays import Flags, Floats

SPEED_LIMITS = (0.9, 1.1)
_LONGEST_STEP = 1.5  # radians of phase
_WIDENING = 2.2  # of the top of the band, from one stage to the next


def refine(fit: Fit, *, tolerance: float = 1e-6, steps: int = 60) -> Fit:
    """The nearest minimum. It stops when a step would gain less than `tolerance` of the misfit."""
    rounding = 1e-22 * fit.problem.energy
    return minimise(
        fit, misfit_of, _linearised, _moved, steps=steps, tolerance=tolerance, enough=rounding
    )


def misfit_of(fit: Fit) -> float:
    return fit.misfit


def _linearised(fit: Fit) -> Steps:
    jacobian = fit.project(fit.derivatives) * fit.scales
    gradient = real_products(jacobian, fit.residual[..., None])[:, 0]
    movable = ~_blocked(fit, gradient)
    normal = real_products(jacobian, jacobian) * np.outer(movable, movable)
    return dense_steps(normal, gradient * movable, _LONGEST_STEP)


def refine_upwards(fit: Fit, whole: Problem) -> Fit:
    """From a `fit` of the lower frequencies to a start for the `whole` problem.

    The band widens in stages, each from the minimum of the one before, so that no cycle is skipped.
    """
    frequencies = whole.setting.omega.real
    while (top := fit.problem.setting.omega[-1].real) < frequencies[-1]:
        fit = refine(fit, tolerance=0.02, steps=6)
        reached = max(np.searchsorted(frequencies, _WIDENING * top), (frequencies <= top).sum() + 1)
        fit = fit.of(whole.within(np.arange(reached)))
    return fit.of(whole)


def _blocked(fit: Fit, gradient: Floats) -> Flags:
    """The parameters that the gradient presses against a bound."""
    low, high = fit.problem.setting.region
    pull = gradient[: fit.positions.size].reshape(fit.positions.shape)
    blocked = np.zeros(len(gradient), dtype=bool)
    pressed = np.where(pull < 0, fit.positions <= low, fit.positions >= high)
    blocked[: fit.positions.size] = pressed.ravel()
    if fit.by_speed:
        blocked[-1] = fit.speed == SPEED_LIMITS[int(gradient[-1] > 0)]
    return blocked


def _moved(fit: Fit, step: Floats) -> Fit:
    setting, step = fit.problem.setting, step * fit.scales
    positions: Floats = fit.positions + step[: fit.positions.size].reshape(fit.positions.shape)
    positions = setting.greens.confine(np.clip(positions, *setting.region))
    directions = fit.directions.copy()
    if setting.synchronous:
        for event, (tangents, turn) in enumerate(zip(fit.tangents, fit.turns, strict=True)):
            turned = directions[event] + tangents @ step[turn]
            directions[event] = setting.constraint.nearest(
                turned, positions[event], setting.stiffness_at
            )
    speed = float(np.clip(fit.speed + step[-1], *SPEED_LIMITS)) if fit.by_speed else fit.speed
    return Fit(fit.problem, positions, directions, speed, by_speed=fit.by_speed)
