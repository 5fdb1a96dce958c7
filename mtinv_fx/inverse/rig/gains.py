"""Sensor gains from sources at known places."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.locate.grid import Grid
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.problem import Fit, Problem
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError

_ROUNDS = 300
_SETTLED = 1e-5


def fit_gains(problems: Sequence[Problem], places: Floats) -> tuple[Floats, list[Fit]]:
    """Factors (C,) on the channels' gains, and each record's fit with them.

    Each problem has one source, at its row of `places` (records, dim), with a free spectrum and
    mechanism. These leave a common factor open, so the geometric mean is 1 and most are positive.
    A channel that no record has gets NaN.
    """
    fits = []
    for problem, place in zip(problems, places, strict=True):
        setting = replace(problem.setting, region=np.array([place, place]), synchronous=True)
        pinned = Problem(setting, problem.data, problem.weights)
        fits.append(Pursuit(pinned, Grid(setting), by_speed=False).best(1))
    seen = np.any([problem.weights.any(axis=0) for problem in problems], axis=0)
    if seen.sum() < 2:
        raise InputError("calibration needs two or more usable channels")
    gains = np.ones(len(seen))
    for _ in range(_ROUNDS):
        models = np.concatenate([fit.problem.data - fit.residual for fit in fits])[:, seen]
        data = np.concatenate([problem.data for problem in problems])[:, seen]
        change = (models.conj() * data).real.sum(axis=0) / (abs(models) ** 2).sum(axis=0)
        change /= np.exp(np.log(abs(change)).mean())
        gains[seen] *= change
        gains[seen] *= np.sign(np.sign(gains[seen]).sum() + 0.5)
        for index, (fit, problem) in enumerate(zip(fits, problems, strict=True)):
            scaled = Problem(fit.problem.setting, problem.data, problem.weights * gains)
            fits[index] = refine(Fit(scaled, fit.positions, fit.directions), steps=2)
        if abs(change - 1).max() < _SETTLED:
            break
    return np.where(seen, gains, np.nan), fits
