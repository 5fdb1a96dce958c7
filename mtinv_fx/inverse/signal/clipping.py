"""Clipped samples, restored from those around them.

The trace is taken for an autoregressive process with the prediction-error filter a and innovations
of variance σ². The unknown samples are then normal with the banded precision Q = (a ⋆ a) / σ², and
filter and samples are found by turns (Janssen, Veldhuis and Vries 1986). That each lies beyond the
clip level is added by expectation propagation (Minka 2001), which replaces the bound by a normal
factor with the same effect on its mean and variance.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_toeplitz
from scipy.special import erfcx

from mtinv_fx.model.arrays import Floats
from mtinv_fx.runtime.compiled import compiled

_ROUNDS = 8
_STEP = 0.7  # of each change in the factors; all change at once, and would overshoot
# Waves are loudest where they clip, and the process is steady. On simulated events at 5 to 15 times
# full scale, the spectra's squared errors were typically 1 to 3 times those predicted.
_UNDERSTATED = 3.0


def restored(
    samples: Floats, sides: Floats, period: float, readouts: Floats
) -> tuple[Floats, Floats]:
    """`samples` (samples,) about their zero, with those restored that `sides` marks as cut off
    above (1) or below (−1), and the variance (n,) of the error in `samples @ readouts`.

    `period` is that at the top of the band, in samples. `readouts` has shape (samples, n).
    """
    order = int(min(max(2 * period, 8), 128, len(samples) // 3))
    unknown, scale = np.flatnonzero(sides), abs(samples).max()
    values, beyond = samples / scale, sides[unknown]
    recorded, limits = values * (sides == 0), beyond * values[unknown]
    # The loud part shows the spectrum furthest above the noise.
    steps = np.arange(len(values))
    inside = np.minimum(steps - unknown[0], unknown[-1] - steps) + 2 * order
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(inside, steps[::-1]) / (2 * order), 0, 1)) ** 2
    near = np.convolve(abs(sides), np.ones(order // 2 + 1))[: len(values)] > 0
    below = np.arange(len(unknown)) + np.arange(min(order + 1, len(unknown)))[:, None]
    lags = np.minimum(unknown.take(below, mode="clip") - unknown, order + 1)
    factors = np.zeros((2, len(unknown)))  # each bound's precision, and that times its mean
    for _ in range(_ROUNDS):
        loud = values * taper
        moments = np.correlate(np.append(loud, np.zeros(order)), loud)
        moments[0] += 1e-9 * moments[0] + 1e-12  # a simulation may have no noise
        taps = np.append(1.0, -solve_toeplitz(moments[:-1], moments[1:], check_finite=False))
        innovations = np.convolve(values, taps)[: len(values)][near]
        variance = innovations @ innovations / max(len(innovations) - len(unknown), 1)
        precision = np.correlate(taps, taps, "full") / variance
        bands = np.append(precision[order:], 0.0)[lags]
        bands[0] += factors[0]
        root = cholesky_banded(bands, lower=True, check_finite=False), True
        pull = factors[1] - np.convolve(recorded, precision, "same")[unknown]
        means = cho_solve_banded(root, pull, check_finite=False)
        _invert_banded(root[0], bands)
        others = np.array([1 / bands[0], means / bands[0]]) - factors
        others[0] = np.maximum(others[0], 1e-9)
        mean, spread = _beyond(beyond * others[1] / others[0], 1 / others[0], limits)
        values[unknown] = beyond * mean
        factors += _STEP * (np.array([1 / spread, values[unknown] / spread]) - others - factors)
    errors = np.sum(readouts[unknown] * cho_solve_banded(root, readouts[unknown]), axis=0)
    return values * scale, _UNDERSTATED * scale**2 * errors


def _beyond(mean: Floats, variance: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of normal variables, given that they exceed their `limit`."""
    score = (limit - mean) / np.sqrt(variance)
    hazard = np.sqrt(2 / np.pi) / erfcx(score / np.sqrt(2))
    share = np.clip(1 - hazard * (hazard - score), 1e-6, 1.0)
    return mean + np.sqrt(variance) * hazard, variance * share


@compiled
def _invert_banded(root: Floats, inverse: Floats) -> None:
    """The bands (bands, n) of (L Lᵀ)⁻¹ from those of L, by Takahashi's recurrence."""
    bands, size = root.shape
    for column in range(size - 1, -1, -1):
        reach = min(bands, size - column)
        while root[reach - 1, column] == 0:  # runs that lie far apart do not meet
            reach -= 1
        for row in range(min(bands, size - column) - 1, -1, -1):
            total = 1 / root[0, column] if row == 0 else 0.0
            for other in range(1, reach):
                total -= root[other, column] * inverse[abs(row - other), column + min(row, other)]
            inverse[row, column] = total / root[0, column]
