"""A positive pulse fitted to a band of a rate spectrum. It fixes sign, size and origin time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq

from ..model.arrays import Complexes, Floats

_TAIL_MUST_LEAVE = 0.25  # of the Gaussian's misfit


@dataclass(frozen=True, kw_only=True, eq=False)
class Pulse:
    """A pulse of area `size`, which carries the sign, centred on `time` seconds.

    `shape` (F,) is its spectrum per unit area. `explained` is its share of the fitted spectrum.
    `influence` (F, 2) gives the changes of size and time as Re Σ conj(influence) δspectrum.
    """

    size: float
    time: float
    width: float
    shape: Complexes
    explained: float
    influence: Complexes


def fit_pulse(
    omega: Complexes, spectrum: Complexes, precision: Floats, earliest: float, latest: float
) -> Pulse:
    """A Gaussian, given Brune's exponential tail only if that fits far better.

    `spectrum` and its inverse variance `precision` are (F,), at `omega` in rad/s.
    """
    unit = abs(omega).max()
    z, roots = omega / unit, np.sqrt(precision)
    norm = float(np.linalg.norm(roots * spectrum)) or 1.0
    target, roots = roots * spectrum / norm, roots / np.linalg.norm(roots)
    scale = norm / np.sqrt(precision.sum())
    if len(omega) > 1:  # times that differ by 1/Δf look alike
        latest = min(latest, earliest + 2 * np.pi / (omega[1] - omega[0]).real)
    delays = np.exp(-1j * np.outer(np.arange(earliest * unit, latest * unit, 0.3), z))

    def model(parameters: Floats) -> tuple[Complexes, Complexes]:
        size, time, variance, tail = np.pad(parameters, (0, 4 - len(parameters)))
        shape = roots * _shape(z, time, variance, tail)
        by_tail = 2j * z * np.sign(tail) * (1 - 1 / (1 + 1j * z * abs(tail)))
        slopes = np.array([np.ones_like(z), -1j * z * size, -(z**2) / 2 * size, by_tail * size])
        return size * shape, (slopes * shape)[: len(parameters)].T

    def solve(starts: list[tuple[float, ...]], count: int) -> tuple[float, Floats]:
        """From the best of the starting shapes at all delays, adjust the first `count`."""
        shapes = roots * np.array([_shape(z, 0.0, *start) for start in starts])
        matches = ((shapes * target.conj()) @ delays.T).real
        powers = abs(shapes) ** 2 @ abs(delays.T) ** 2
        row, column = np.unravel_index((matches**2 / powers).argmax(), matches.shape)
        size, time = matches[row, column] / powers[row, column], earliest * unit + 0.3 * column
        best = np.array([size, time, *starts[row]])[: min(count, 2 * len(z))]
        with np.errstate(all="ignore"):
            best = leastsq(
                lambda p: (model(p)[0] - target).view(float),
                best,
                Dfun=lambda p: _stacked(model(p)[1]),
                full_output=True,
                maxfev=60,
            )[0]
        return float(np.linalg.norm(model(best)[0] - target) ** 2), best

    misfit, best = solve([(variance, 0.0) for variance in (0.1, 1.0, 3.0, 8.0, 20.0)], 3)
    if len(best) > 2 and best[2] < 0:  # a spectrum that rises is a pulse too short to resolve
        misfit, best = solve([(0.0, 0.0)], 2)
    if len(z) > 4:
        tailed = solve([(v, tail) for v in (0.0, 1.0) for tail in (0.5, 1.0, 2.0, 4.0)], 4)
        if tailed[0] < _TAIL_MUST_LEAVE * misfit and tailed[1][2] > -0.3:
            misfit, best = tailed
    size, time, variance, tail = np.pad(best, (0, 4 - len(best)))
    slopes = model(best)[1]
    influence = slopes @ np.linalg.pinv((slopes.conj().T @ slopes).real) * roots[:, None]
    return Pulse(
        size=size * scale,
        time=time / unit,
        width=float(np.sqrt(2 * (max(variance, 0.0) + 2 * tail**2))) / unit,
        shape=_shape(z, time, variance, tail),
        explained=1 - misfit,
        influence=influence[:, :2] * [1.0, 1 / (unit * scale)],
    )


def _shape(z: Complexes, time: float, variance: float, tail: float) -> Complexes:
    """A Gaussian convolved with t e^(−t/tail), of unit area and with its centroid at `time`."""
    tail = abs(tail)
    return np.exp(-1j * z * (time - 2 * tail) - variance * z**2 / 2) / (1 + 1j * z * tail) ** 2


def _stacked(columns: Complexes) -> Floats:
    return np.stack([columns.real, columns.imag], axis=1).reshape(-1, columns.shape[1])
