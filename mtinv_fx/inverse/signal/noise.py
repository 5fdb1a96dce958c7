"""The record before the first arrival, as an autoregressive process.

The model does two jobs. Its spectrum gives the weights by channel and frequency. Its forecast,
the ringing that earlier events leave behind, is taken out of the window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import hankel
from scipy.signal import lfilter
from scipy.special import chdtrc

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.runtime.compiled import kernel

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
        order, constant = len(self.coefficients), np.repeat(self.offsets[:, None], steps, axis=1)
        if not order:
            return constant
        state = self.recent @ hankel(self.coefficients)
        return lfilter([1.0], np.append(1.0, -self.coefficients), constant, zi=state)[0]

    def density(self, omega: Complexes) -> Floats:
        """The two-sided spectral density (F, channels) of what the forecast leaves."""
        lags = self.step * np.arange(1, len(self.coefficients) + 1)
        whitening = 1 - np.exp(-1j * np.outer(omega, lags)) @ self.coefficients
        return np.outer(self.step / abs(whitening) ** 2, self.variances)


def fit_noise(quiet: Floats, step: float) -> Noise | None:
    """From `quiet` (channels, steps), NaN where unrecorded. None if there is too little of it."""
    quiet = quiet[:, -_MOST_STEPS:]
    known = np.isfinite(quiet)
    typical = int(np.sort(known.sum(axis=1))[(len(quiet) - 1) // 2])
    if typical < _FEWEST_STEPS:
        return None
    # All orders are compared on the same samples, by Schwarz's criterion.
    products, counts, _ = _lagged_products(quiet, min(_HIGHEST_ORDER, typical // 3))
    powers = products[:, 0, 0] / np.maximum(counts, 1)
    weights = 1 / np.maximum(powers, max(np.sort(powers)[len(powers) // 2], 1e-300))
    samples = max(int(counts.sum()) - len(counts), 1)
    pooled = np.tensordot(weights, products, 1) + 1e-12 * samples * np.eye(products.shape[1])
    # With the present sample last, Cholesky's last row holds what each further lag explains.
    shares = np.linalg.cholesky(np.roll(pooled, (-1, -1), (0, 1)))[-1] ** 2
    rests = shares[::-1].cumsum()[::-1]
    order = int(np.argmin(samples * np.log(rests) + 2 * np.arange(len(rests)) * np.log(samples)))

    products, counts, means = _lagged_products(quiet, order)
    pooled = np.tensordot(weights, products, 1) + 1e-12 * samples * np.eye(order + 1)
    coefficients = _stable(np.linalg.solve(pooled[1:, 1:], pooled[1:, 0]))
    taps, freedom = np.append(1.0, -coefficients), np.maximum(counts - 1, 1)
    variances = _pooled(np.maximum(products @ taps @ taps, 0.0) / freedom, freedom)
    recent = np.where(known, quiet, means[:, :1])[:, ::-1][:, :order]
    return Noise(coefficients, means @ taps, variances, float(freedom.sum()), recent, step)


def _lagged_products(quiet: Floats, order: int) -> tuple[Floats, Floats, Floats]:
    """Over the samples that are known with the `order` before them: the sums of their products
    (channels, lags, lags) about their means, their count (channels,), and those means."""
    products = np.empty((len(quiet), order + 1, order + 1))
    counts, means = np.empty(len(quiet)), np.empty(products.shape[:2])
    _sum_products(np.ascontiguousarray(quiet), products, counts, means)
    return products, counts, means


@kernel(fastmath={"reassoc", "contract"})
def _sum_products(quiet: Floats, products: Floats, counts: Floats, means: Floats) -> None:
    lags, steps = means.shape[1], quiet.shape[1] - means.shape[1] + 1
    rows, whole = np.empty((lags, steps)), np.empty(steps)
    for channel in range(len(quiet)):
        known = count = 0
        for step in range(quiet.shape[1]):
            known = known + 1 if np.isfinite(quiet[channel, step]) else 0
            if step >= lags - 1:
                whole[step - lags + 1] = known >= lags
                count += known >= lags
        counts[channel] = count
        for i in range(lags):
            given, row, total = quiet[channel, lags - 1 - i :], rows[i], 0.0
            for step in range(steps):
                row[step] = given[step] if whole[step] else 0.0
                total += row[step]
            means[channel, i] = mean = total / max(count, 1)
            for step in range(steps):
                row[step] -= mean * whole[step]
            for j in range(i + 1):
                total = 0.0
                for step in range(steps):
                    total += row[step] * rows[j, step]
                products[channel, i, j] = products[channel, j, i] = total


def _stable(coefficients: Floats) -> Floats:
    """A forecast must not grow."""
    if abs(coefficients).sum() < 1:
        return coefficients
    roots = np.roots(np.concatenate([[1.0], -coefficients]))
    return -np.poly(roots / np.maximum(abs(roots), 1.0))[1:].real


def _pooled(variances: Floats, freedom: Floats) -> Floats:
    """Channels share the typical variance unless chance cannot explain that theirs is higher."""
    typical = np.median(variances / (1 - 2 / (9 * freedom)) ** 3)  # χ²'s median over its mean
    return np.where(
        chdtrc(freedom, variances * freedom / (typical + 1e-300)) < 0.005, variances, typical
    )
