"""The record before the first arrival, as an autoregressive process.

The model does two jobs. Its spectrum gives the weights by channel and frequency. Its forecast,
the ringing that earlier events leave behind, is taken out of the window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri

from mtinv_fx.model.arrays import Complexes, Floats, Indices

_FEWEST_STEPS = 5
_MOST_STEPS = 2000
_HIGHEST_ORDER = 8


@dataclass(frozen=True, eq=False)
class Noise:
    """x[t] = offsets + coefficients · (x[t − 1], x[t − 2], ...) + innovation, `step` s apart.

    `variances` (channels,) are the innovations', from `freedom` samples in all. `recent`
    (channels, order) are the last samples, latest first.
    """

    coefficients: Floats
    offsets: Floats
    variances: Floats
    freedom: float
    recent: Floats
    step: float

    def forecast(self, steps: int) -> Floats:
        """The expected continuation, shape (channels, steps)."""
        order = len(self.coefficients)
        values = np.zeros((len(self.offsets), order + steps))
        values[:, :order], values[:, order:] = self.recent[:, ::-1], self.offsets[:, None]
        for index in range(steps if order else 0):
            values[:, order + index] += values[:, index : order + index] @ self.coefficients[::-1]
        return values[:, order:]

    def density(self, omega: Complexes) -> Floats:
        """The two-sided spectral density (F, channels) of what the forecast leaves."""
        lags = self.step * np.arange(1, len(self.coefficients) + 1)
        whitening = 1 - np.exp(-1j * np.outer(omega, lags)) @ self.coefficients
        return np.outer(self.step / abs(whitening) ** 2, self.variances)


def fit_noise(quiet: Floats, step: float) -> Noise | None:
    """From `quiet` (channels, steps), NaN where unrecorded. None if there is too little of it."""
    quiet = quiet[:, -_MOST_STEPS:]
    known = np.isfinite(quiet)
    if np.median(known.sum(axis=1)) < _FEWEST_STEPS:
        return None
    highest = min(_HIGHEST_ORDER, int(np.median(known.sum(axis=1))) // 3)
    # All orders are compared on the same samples, by Schwarz's criterion.
    rows, counts = _centred(quiet, highest)[:2]
    spread = np.sqrt((rows[..., 0] ** 2).sum(axis=1) / np.maximum(counts, 1))
    scales = 1 / np.maximum(spread, max(float(np.median(spread)), 1e-300))
    flat = (rows * scales[:, None, None]).reshape(-1, highest + 1)
    samples = max(int(counts.sum()) - len(counts), 1)

    def criterion(order: int) -> float:
        rest = flat[:, 0] - flat[:, 1 : order + 1] @ _regression(flat, order)
        return samples * np.log(rest @ rest + 1e-12 * samples) + 2 * order * np.log(samples)

    order = min(range(highest + 1), key=criterion)
    rows, counts, means = _centred(quiet, order)
    coefficients = _stable(
        _regression((rows * scales[:, None, None]).reshape(-1, order + 1), order)
    )
    taps = np.concatenate([[1.0], -coefficients])
    freedom = np.maximum(counts - 1, 1)
    variances = _pooled(((rows @ taps) ** 2).sum(axis=1) / freedom, freedom)
    recent = np.where(known, quiet, means[:, :1])[:, ::-1][:, :order]
    return Noise(coefficients, means @ taps, variances, float(freedom.sum()), recent, step)


def _centred(quiet: Floats, order: int) -> tuple[Floats, Indices, Floats]:
    """Each sample and the `order` before it, less their means; zero where one is unknown."""
    rows = sliding_window_view(quiet, order + 1, axis=1)[..., ::-1]
    whole = np.isfinite(rows).all(axis=2, keepdims=True)
    counts = whole.sum(axis=(1, 2))
    means = np.where(whole, rows, 0.0).sum(axis=1) / np.maximum(counts, 1)[:, None]
    return np.where(whole, rows - means[:, None], 0.0), counts, means


def _regression(rows: Floats, order: int) -> Floats:
    return np.linalg.lstsq(rows[:, 1 : order + 1], rows[:, 0])[0]


def _stable(coefficients: Floats) -> Floats:
    """A forecast must not grow."""
    if not coefficients.any():
        return coefficients
    roots = np.roots(np.concatenate([[1.0], -coefficients]))
    return -np.poly(roots / np.maximum(abs(roots), 1.0))[1:].real


def _pooled(variances: Floats, freedom: Floats) -> Floats:
    """Channels share the typical variance unless chance cannot explain that theirs is higher."""
    typical = np.median(variances * freedom / chdtri(freedom, 0.5))
    return np.where(variances * freedom > typical * chdtri(freedom, 0.005), variances, typical)
