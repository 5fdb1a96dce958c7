"""Clipped samples, restored from those around them (Janssen, Veldhuis and Vries 1986).

The trace is taken for an autoregressive process with the prediction-error filter a. The unknown
samples u then minimise ‖a ∗ x‖², which is the banded system Q u = b, and their covariance is
σ² Q⁻¹ for innovations of variance σ². Filter and samples are found by turns.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_toeplitz
from scipy.signal import correlate

from mtinv_fx.model.arrays import Floats

_ROUNDS = 5
# Clipping picks out the swings that exceed the process's variance. On simulated events clipped at
# 5 to 8 times full scale, the spectra's squared errors were up to 3 times those predicted.
_UNDERSTATED = 3.0


def restored(
    samples: Floats, sides: Floats, period: float, readouts: Floats
) -> tuple[Floats, Floats]:
    """`samples` (samples,) about their zero, with those restored that `sides` marks as cut off
    above (1) or below (−1), and the variance (n,) of the error in `samples @ readouts`.

    `period` is that at the top of the band, in samples. `readouts` has shape (samples, n).
    """
    order = int(min(max(2 * period, 8), 256, len(samples) // 3))
    unknown, scale = np.flatnonzero(sides), abs(samples).max()
    values, beyond = samples / scale, sides[unknown]
    limits = beyond * values[unknown]
    # The loud part shows the spectrum furthest above the noise.
    steps = np.arange(len(values))
    inside = np.minimum(steps - unknown[0], unknown[-1] - steps) + 2 * order
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(inside, steps[::-1]) / (2 * order), 0, 1)) ** 2
    below = np.arange(len(unknown)) + np.arange(min(order + 1, len(unknown)))[:, None]
    lags = np.minimum(unknown.take(below, mode="clip") - unknown, order + 1)
    for _ in range(_ROUNDS):
        loud = values * taper
        moments = correlate(np.pad(loud, (0, order)), loud, "valid")
        moments[0] += 1e-9 * moments[0] + 1e-12  # a simulation may have no noise
        taps = np.append(1.0, -solve_toeplitz(moments[:-1], moments[1:]))
        precision = np.correlate(taps, taps, "full")
        factor = cholesky_banded(np.append(precision[order:], 0.0)[lags], lower=True), True
        values[unknown] -= cho_solve_banded(factor, np.convolve(values, precision, "same")[unknown])
        values[unknown] = beyond * np.maximum(beyond * values[unknown], limits)
    innovations = np.convolve(values, taps)[: len(values)]
    near = np.convolve(abs(sides), np.ones(order // 2 + 1))[: len(values)] > 0
    variance = _UNDERSTATED * np.sum(innovations[near] ** 2) / max(near.sum() - len(unknown), 1)
    spread = np.sum(readouts[unknown] * cho_solve_banded(factor, readouts[unknown]), axis=0)
    return values * scale, variance * scale**2 * spread
