"""A source's corner frequency and radius, from the spectrum of its moment rate (Brune 1970)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mtinv_fx.model.results import Evidence, Result

_BRUNE = 2.34 / (2 * math.pi)  # radius × corner frequency / shear speed
_REACH = 8.0  # corners are tried from so many times below the band to as far above it
_TRIALS = 300
_FEWEST = 6  # frequencies
_WIDEST = 0.25  # the relative error of a corner that counts as fixed


@dataclass(frozen=True, kw_only=True)
class Corner:
    """`frequency` in Hz and `radius` in m. The errors take Brune's model as true."""

    frequency: float
    frequency_std: float
    radius: float | None
    radius_std: float | None


def why_no_corners(result: Result) -> str | None:
    """What keeps the sensors from fixing any source's spectrum."""
    if result.responses:
        return (
            "the sensors' responses were learned, so a spectrum that all sources share cannot be "
            "told from one that all sensors share"
        )
    if not result.calibrated and not all(s.response or s.dead for s in result.sensors):
        return "the sensors are not calibrated, and their responses are not stated"
    return None


def shear_speed(result: Result, time: float) -> float | None:
    """In m/s at `time` in s: from the surveys, or else the case's if it has one material."""
    if surveys := result.materials:
        speeds = [math.sqrt(each.c44 / each.density) for each in surveys]
        return float(np.interp(time, [each.time for each in surveys], speeds))
    stated = result.provenance.get("case", {}).get("material", {}).get("vs")
    return float(stated) if isinstance(stated, int | float) else None


def fit_corner(evidence: Evidence, event: int, vs: float | None) -> Corner | str:
    """The corner of the record's event with that index, or why the band does not fix it.

    The amplitude at ω − iα is Ω₀ / |1 + (α + iω)/ω_c|². It is fitted in logarithms, each frequency
    weighted by the energy of the fitted waves over the noise's.
    """
    amplitudes = abs(evidence.rates[:, event])
    weights = (abs(evidence.weights * evidence.fitted) ** 2).sum(axis=1) * (amplitudes > 0)
    if (weights > 0).sum() < _FEWEST:
        return "too few frequencies"
    weights /= weights.sum()
    low, high = evidence.frequencies[[0, -1]]
    corners = np.geomspace(max(low, high / 100) / _REACH, high * _REACH, _TRIALS)
    ratios = (evidence.damping / (2 * np.pi) + 1j * evidence.frequencies) / corners[:, None]
    rests = np.log(amplitudes + 1e-300) + 2 * np.log(abs(1 + ratios))
    rests -= (rests @ weights)[:, None]
    best = int((rests**2 @ weights).argmin())
    if not low <= corners[best] <= high:
        return "below the band" if corners[best] < low else "above the band"
    slopes = 2 * (ratios[best] / (1 + ratios[best])).real
    slopes -= slopes @ weights
    influence = weights * slopes / (weights @ slopes**2)
    frequency = float(corners[best] * math.exp(influence @ rests[best]))
    # The window and errors of the model tie neighbouring frequencies together.
    scaled = np.sqrt(weights) * rests[best]
    tie = float(np.clip(scaled[1:] @ scaled[:-1] / (scaled @ scaled + 1e-300), 0.0, 0.9))
    freedom = max((weights > 0).sum() * (1 - tie) / (1 + tie) - 2, 2.0)
    share = math.sqrt(scaled @ scaled / freedom / (weights @ slopes**2))
    share *= stdtrit(freedom, 0.975) / 1.96
    if share > _WIDEST:
        return f"uncertain by over {_WIDEST:.0%}"
    radius = vs and _BRUNE * vs / frequency
    return Corner(
        frequency=frequency,
        frequency_std=share * frequency,
        radius=radius,
        radius_std=radius and share * radius,
    )
