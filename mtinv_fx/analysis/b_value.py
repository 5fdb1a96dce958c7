"""Gutenberg and Richter's law, log₁₀ N(≥ M) = a − b M, fitted where a catalogue is complete."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc

from mtinv_fx.model.arrays import Floats

FEWEST = 50  # events above the limit of completeness
_NARROWEST = 0.3  # magnitudes: over less than this, the tail of any distribution would pass
_TRIALS = 80
# Anderson and Darling's statistic exceeds this for one exponential sample in ten.
_CRITICAL = 1.062
# The test is blind to the last of the roll-off, so this share of the events is also left out.
_MARGIN = 0.4
# Where the largest events pile up, as when a recorder clips, this share of them is only counted.
_SATURATED = 0.15
_BY_CHANCE = 0.05


@dataclass(frozen=True, kw_only=True)
class SizeLaw:
    """The law of the `count` events from magnitude `complete` up. `b_std` is one deviation.

    top: the magnitude up to which sizes were fitted. `beyond` more events are larger than that.
    """

    b: float
    b_std: float
    complete: float
    top: float
    count: int
    beyond: int

    def at_least(self, magnitudes: Floats) -> Floats:
        """How many events the law expects at or above `magnitudes` (n,), up to `top`."""
        share = 10 ** (-self.b * (np.append(magnitudes, self.top) - self.complete))
        return self.beyond + (self.count - self.beyond) * (share[:-1] - share[-1]) / (1 - share[-1])


def fit_size_law(magnitudes: Floats) -> SizeLaw | str:
    """The law of `magnitudes` (events,), which are not binned, or the reason why there is none.

    Small events are missed, so the lowest limit is sought above which the law holds.
    """
    ordered = np.sort(magnitudes[np.isfinite(magnitudes)])
    if len(ordered) < FEWEST:
        return f"it takes {FEWEST} events, and there are {len(ordered)}"
    lawful, saturated = 0 if _piles_up(ordered) else _most_that_obey(ordered, 0.0), 0.0
    if (more := _most_that_obey(ordered, _SATURATED)) > 1.5 * lawful:
        lawful, saturated = more, _SATURATED
    if not lawful:
        return f"above no size do {FEWEST} or more events follow a power law"
    count = max(FEWEST, round((1 - _MARGIN) * lawful))
    fitted, beyond = _split(ordered[-count:], saturated)
    span = float(fitted[-1] - fitted[0])
    rate, doubt = _decay(_between(fitted), beyond) if span >= _NARROWEST else (0.0, math.inf)
    if rate < 2 * doubt:
        return "the sizes above the limit of completeness span too little to fix it"
    b, b_std = rate / (span * math.log(10)), doubt / (span * math.log(10))
    return SizeLaw(b=b, b_std=b_std, complete=fitted[0], top=fitted[-1], count=count, beyond=beyond)


def _piles_up(ordered: Floats) -> bool:
    """Whether the top tenth of the range holds more events than any falling law would put there,
    beside the three tenths below it."""
    depths = (ordered[-1] - ordered[:-1]) / (np.ptp(ordered) or 1.0)
    top, near = int((depths < 0.1).sum()), int((depths < 0.4).sum())
    return bool(bdtrc(top - 1, near, 0.25) < _BY_CHANCE)


def _most_that_obey(ordered: Floats, saturated: float) -> int:
    counts = np.unique(np.geomspace(FEWEST, len(ordered), _TRIALS).round().astype(int))[::-1]
    return next((int(n) for n in counts if _obeys_the_law(*_split(ordered[-n:], saturated))), 0)


def _split(ordered: Floats, saturated: float) -> tuple[Floats, int]:
    beyond = round(saturated * len(ordered))
    return ordered[: len(ordered) - beyond], beyond


def _between(ordered: Floats) -> Floats:
    """The inner ones (n,) of ascending values (n + 2,), from 0 at the first to 1 at the last."""
    return (ordered[1:-1] - ordered[0]) / (ordered[-1] - ordered[0])


def _decay(places: Floats, beyond: int) -> tuple[float, float]:
    """The likeliest k of a density ∝ exp(−k x) for `places` (n,) in [0, 1], and its deviation.

    A specimen cuts the law off, which Aki's k = 1 / mean would not allow for. Between the smallest
    and the largest event it holds with or without a cut:

        mean = 1/k − 1/(eᵏ − 1),    1/σ² = n [1/k² − 1/(2 sinh(k/2))²]

    With events `beyond` 1, of unknown size, k = n / (Σ x + beyond + 1) and σ = k / √n.
    """
    count, mean = len(places), float(places.mean())
    if not 0.002 < mean < 0.499:
        return 0.0, math.inf
    if beyond:
        rate = count / (count * mean + beyond + 1)
        return rate, rate / math.sqrt(count)
    rate = brentq(lambda k: 1 / k - 1 / math.expm1(k) - mean, 0.01, 600)
    return rate, (count * (rate**-2 - (2 * math.sinh(rate / 2)) ** -2)) ** -0.5


def _obeys_the_law(ordered: Floats, beyond: int) -> bool:
    """Anderson and Darling's test of ascending values, against the fitted distribution F:

    A² = −n − Σ (2i − 1) [ln F(xᵢ) + ln(1 − F(xₙ₊₁₋ᵢ))] / n
    """
    if ordered[-1] == ordered[0]:
        return False
    places = _between(ordered)
    count, (rate, _) = len(places), _decay(places, beyond)
    if not rate:
        return False
    below = (np.expm1(-rate * places) / math.expm1(-rate)).clip(0.01 / count, 1 - 0.01 / count)
    logs = np.log(below) + np.log1p(-below[::-1])
    statistic = -count - np.arange(1, 2 * count, 2) @ logs / count
    return bool(statistic * (1 + 0.6 / count) < _CRITICAL)
