"""Spectra of the positive pulses that a source's rate may have.

Each has unit area, its centroid at time 0 and a standard deviation of 1, so a pulse of standard
deviation σ has the spectrum S(ωσ). Together they run from round to square, and from symmetric
to a sharp rise with a long tail.
"""

from __future__ import annotations

import numpy as np
from scipy.special import polygamma, rgamma

from mtinv_fx.model.arrays import Complexes

# Convolutions, by each part's share of the variance: a Gaussian, two boxcars, two exponentials.
_CONVOLUTIONS = np.array(
    [
        [1.0, 0.0, 0.0, 0.0, 0.0],  # Gaussian
        [0.0, 1.0, 0.0, 0.0, 0.0],  # boxcar
        [0.0, 0.9, 0.1, 0.0, 0.0],  # trapezoid
        [0.0, 0.5, 0.5, 0.0, 0.0],  # triangle
        [0.0, 0.0, 0.0, 0.5, 0.5],  # Brune's
        [0.0, 0.0, 0.0, 0.9, 0.1],
        [0.0, 0.0, 0.0, 1.0, 0.0],  # a jump and a decay
        [0.15, 0.0, 0.0, 0.425, 0.425],
        [0.5, 0.0, 0.0, 0.25, 0.25],
        [0.85, 0.0, 0.0, 0.075, 0.075],
        [0.03, 0.0, 0.0, 0.97, 0.0],
        [0.3, 0.0, 0.0, 0.7, 0.0],
        [0.0, 0.6, 0.0, 0.4, 0.0],
    ]
)
_ARCH_POWERS = np.array([1.0, 1.5, 2.0])  # of one arch of a cosine; 1.5 is Hertz's impact
_RISES = np.array([0.1, 0.3, 0.7])  # of a triangle's length

COUNT = len(_CONVOLUTIONS) + len(_ARCH_POWERS) + len(_RISES)
UNLIKE = [0, 1, 6]  # the roundest, the squarest and the most skewed


def spectra(x: Complexes) -> Complexes:
    """S(x) for `x` (..., COUNT, F), with one shape to each row."""
    parts = np.split(x, np.cumsum([len(_CONVOLUTIONS), len(_ARCH_POWERS)]), axis=-2)
    families = _convolutions, _arches, _triangles
    return np.concatenate([f(part) for f, part in zip(families, parts, strict=True)], axis=-2)


def _convolutions(x: Complexes) -> Complexes:
    round_, *boxes, slow, fast = np.sqrt(_CONVOLUTIONS.T[..., None])
    shape = np.exp(1j * x * (slow + fast) - (round_ * x) ** 2 / 2)
    shape /= (1 + 1j * x * slow) * (1 + 1j * x * fast)
    for box in boxes:
        rows = np.flatnonzero(box)
        shape[..., rows, :] *= _sinc(np.sqrt(3) * box[rows] * x[..., rows, :])
    return shape


_MIDDLES = 1 + _ARCH_POWERS[:, None] / 2
_CYCLES = 1 / np.sqrt(2 * polygamma(1, _MIDDLES))  # over the arch's length, for x = 1


def _arches(x: Complexes) -> Complexes:
    return rgamma(_MIDDLES + _CYCLES * x) * rgamma(_MIDDLES - _CYCLES * x) / rgamma(_MIDDLES) ** 2


def _triangles(x: Complexes) -> Complexes:
    """The slope is one boxcar less another."""
    rise = _RISES[:, None]
    half = x * np.sqrt(4.5 / (1 - rise + rise**2))
    up = np.exp(-1j * half * rise) * _sinc(half * rise)
    down = np.exp(-1j * half * (1 + rise)) * _sinc(half * (1 - rise))
    return (up - down) / (1j * half) * np.exp(2j * half * (1 + rise) / 3)


def _sinc(x: Complexes) -> Complexes:
    return np.sin(x) / x
