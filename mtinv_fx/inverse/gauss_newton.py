"""Damped Gauss–Newton (Levenberg–Marquardt), for every nonlinear least-squares fit."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mtinv_fx.model.arrays import Floats

type Steps = Callable[[float], tuple[Floats, float]]
"""For a damping: the step (parameters,), and the drop in cost that the linear model expects."""

# Marquardt's (1963) schedule: the damping starts small, and changes tenfold.
_FIRST, _AFTER_FAILURE, _MOST = 1e-3, 0.1, 1e3


def minimise[T](
    start: T,
    cost: Callable[[T], float],
    linearise: Callable[[T], Steps],
    move: Callable[[T, Floats], T | None],
    *,
    steps: int,
    tolerance: float = 0.0,
    enough: float = 0.0,
) -> T:
    """The nearest minimum of `cost`, after at most so many `steps`.

    `move` gives the state after a step, or None if there can be none. The loop ends when a step
    gains no more than `enough` plus the share `tolerance` of the cost.
    """
    state, present, damping = start, cost(start), _FIRST
    for _ in range(steps):
        step_for, least = linearise(state), enough + tolerance * present
        while True:
            step, expected = step_for(damping)
            if not expected > least or damping > _MOST:
                return state
            trial = move(state, step)
            if trial is not None and (lower := cost(trial)) < present:
                break
            damping = max(10 * damping, _AFTER_FAILURE)
        state, gain, present, damping = trial, present - lower, lower, damping / 10
        if gain < least:
            break
    return state


def dense_steps(
    normal: Floats, gradient: Floats, longest: float = math.inf, *, rescale: bool = False
) -> Steps:
    """For the normal equations JᵀJ step = Jᵀr, (n, n) and (n,).

    The parameters are of like scale, unless they are to be `rescale`d by their effect on the
    data. None moves by more than `longest`.
    """
    scales = np.ones(len(gradient))
    if rescale:
        scales = np.where(normal.diagonal() > 1e-300, normal.diagonal(), 1.0) ** -0.5
        normal, gradient = normal * np.outer(scales, scales), gradient * scales
    # The floor leaves alone what the data hardly depend on.
    metric = np.diag(normal.diagonal() + _FIRST * normal.diagonal().max(initial=0.0) + 1e-300)

    def step_for(damping: float) -> tuple[Floats, float]:
        step = np.linalg.solve(normal + damping * metric, gradient)
        expected, step = float(step @ gradient), step * scales
        return step / max(1.0, abs(step).max(initial=0.0) / longest), expected

    return step_for
