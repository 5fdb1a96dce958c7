"""The response that all sensors share, which no record can tell from what all sources share.

The shortest sources are taken to be impulses, so that all others are pulses. That leaves a delay,
which picked arrivals fix, and a sign, which first motions do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtinv_fx.inverse.assess.pulse import alias_period
from mtinv_fx.model.arrays import Complexes, Floats

_ROUNDS = 4
_TIME_STEP = 0.1  # radians at the top of the band
_SHORTEST = 0.3  # of the sources


@dataclass(frozen=True, kw_only=True, eq=False)
class Common:
    """Each source's rate is about `signs` × a pulse at `times` in s × `response` (F,)."""

    response: Complexes
    signs: Floats
    times: Floats


def common_response(omega: Complexes, rates: Complexes, precisions: Floats) -> Common:
    """From the spectra `rates` (sources, F), the best-fitted first, and their inverse variances."""
    quality = abs(rates) ** 2 * precisions
    quality /= quality.sum(axis=1, keepdims=True)
    span = alias_period(omega) / 2
    lags = np.arange(-span, span, _TIME_STEP / omega[-1].real)
    turns = np.exp(1j * np.outer(omega.real, lags))
    sizes = np.exp((quality.mean(axis=0) * np.log(abs(rates) + 1e-300)).sum(axis=1, keepdims=True))
    typical = rates[0] / sizes[0]
    for _ in range(_ROUNDS):
        matches = ((quality * np.exp(1j * np.angle(rates / typical))) @ turns).real
        best = abs(matches).argmax(axis=1)
        signs, times = np.sign(matches[np.arange(len(rates)), best]), lags[best]
        aligned = signs[:, None] * rates / sizes * turns[:, best].T
        typical = np.average(aligned, axis=0, weights=quality + 1e-12)

    x = np.linspace(-1, 1, len(omega))
    slopes = np.polyfit(x, np.log(abs(aligned / typical)).T, 1, w=np.sqrt(quality.mean(axis=0)))[0]
    short = slopes >= np.quantile(slopes, 1 - _SHORTEST)
    ratio = np.average(aligned[short], axis=0, weights=quality[short] + 1e-12) / typical
    # Pulses differ smoothly, and the shortest sources are the weakest and so the noisiest.
    smooth = np.polyval(np.polyfit(x, ratio, min(3, len(x) - 1)), x)
    return Common(response=typical * smooth, signs=signs, times=times)
