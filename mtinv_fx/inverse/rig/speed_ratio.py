"""Whether the records want another vp beside vs, which no common factor can give them."""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.problem import Fit
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.fields import GreensFunctions

from .lessons import beyond, orthonormal

PROBE = 0.01  # the change of vp between the two sets of Green's functions
_SIGNIFICANT = 4.0  # standard deviations
_LEAST, _MOST = 0.008, 0.12


def wish(fit: Fit, count: int, usual: GreensFunctions, faster: GreensFunctions) -> float:
    """The relative change of vp that one event's `fit` asks for at its first `count` frequencies,
    with its place, mechanism and the common factor on the speeds free."""
    fit = fit.of(fit.problem.within(np.arange(count)))
    problem, setting = fit.problem, fit.problem.setting
    source = setting.constraint.basis @ fit.directions[0]
    slow, fast = (
        each.at(fit.positions, setting.omega, source=setting.constraint.source, speed=fit.speed)
        for each in (usual, faster)
    )
    slope = ((fast - slow)[:, :, 0] @ source) * fit.amplitudes * problem.weights / PROBE
    slope = fit.project(problem.muted(slope)[..., None])[..., 0]
    slope = beyond(orthonormal(fit.project(fit.derivatives) * fit.scales), slope)
    return float(np.vdot(slope, fit.residual).real / np.vdot(slope, slope).real)


def agreed_change(wishes: Floats) -> float:
    """Their median, or 0 if it is slight or they do not agree on it."""
    middle = float(np.median(wishes))
    error = 1.86 * np.median(abs(wishes - middle)) / np.sqrt(len(wishes))
    is_clear = abs(middle) > max(_LEAST, _SIGNIFICANT * error)
    return float(np.clip(middle, -_MOST, _MOST)) if is_clear else 0.0
