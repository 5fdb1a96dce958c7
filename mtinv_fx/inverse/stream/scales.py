"""The times and frequencies with which a case's streams are followed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from mtinv_fx.inverse.signal.window import crossing_time, longest_duration
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.material import each_material

_BEYOND = 0.1  # of the band, by which the filter reaches past each of its edges
_SLOPE = 0.25  # of the band, over which it rises
_LEAD = 12  # steps, over which the filter spreads a pulse to each side
_RINGING = 5.5  # times the decay time of the amplitude in the middle of the band
_MOST_RINGING = 400  # steps
_DECAY = 3.5  # α × the period of the synthesis
_STRETCH = 16  # times the ringing, at most


@dataclass(frozen=True, kw_only=True)
class Scales:
    """A stream is reduced to the frequencies from `low` to `high` in Hz, as complex samples.

    The others are numbers of those samples. crossing: of the body by the slowest wave.
    fitted: of an event's waves, that it is fitted to. ringing: that are subtracted.
    """

    low: float
    high: float
    slope: float
    crossing: int
    fitted: int
    ringing: int
    lead: int = _LEAD

    @classmethod
    def of(cls, case: Case) -> Scales:
        bottom, top = case.inversion.band
        width = top - bottom
        low, high = max(bottom - _BEYOND * width, bottom / 2), top + _BEYOND * width
        rate = high - low
        fitted = math.ceil(longest_duration(case) * rate)
        quality = max(each.q or math.inf for each in each_material(case.material))
        decay = quality / (math.pi * math.sqrt(bottom * top))
        ringing = min(_RINGING * decay * rate, _MOST_RINGING)
        if case.specimen.absorbing:
            ringing = min(ringing, 2 * fitted)
        return cls(
            low=low,
            high=high,
            slope=_SLOPE * width,
            crossing=max(math.ceil(crossing_time(case) * rate), 4),
            fitted=fitted,
            ringing=max(math.ceil(ringing), fitted),
        )

    @property
    def step(self) -> float:
        """Between the complex samples, in seconds."""
        return 1 / (self.high - self.low)

    @property
    def omega(self) -> Complexes:
        """ω − iα in rad/s from which the waves of an event are synthesised."""
        count = next_fast_len(self.ringing + 3 * self.lead)
        return self.frequencies(count, _DECAY / count)

    def frequencies(self, count: int, damping: float) -> Complexes:
        """ω − iα in rad/s of a transform of `count` samples, with α = `damping` per step."""
        return (2 * np.pi * (self.low + np.arange(count) / (count * self.step))) - (
            1j * damping / self.step
        )

    def passband(self, hertz: Floats) -> Floats:
        """The gain of the filter that reduces a stream."""
        inside = np.minimum(hertz - self.low, self.high - hertz) / self.slope
        return np.sin(np.pi / 2 * np.clip(inside, 0.0, 1.0)) ** 2

    def passband_at(self, omega: Complexes) -> Complexes:
        """The same at ω − iα in rad/s, from the filter's response in time."""
        hertz = np.linspace(self.low, self.high, 16 * self.lead, endpoint=False)
        lags = self.step * np.arange(-2 * self.lead, 2 * self.lead + 1)
        taps = np.exp(2j * np.pi * np.outer(lags, hertz)) @ self.passband(hertz) / len(hertz)
        return np.asarray(np.exp(-1j * np.outer(omega, lags)) @ taps, dtype=complex)

    @property
    def filled(self) -> float:
        """The share of the samples that are independent, as the filter does not fill their band."""
        return 1 - 1.25 * self.slope * self.step

    @property
    def margins(self) -> tuple[float, float]:
        """The seconds before and after a stretch whose events bear on those within it."""
        before, after = self.ringing, self.fitted + 2 * self.crossing
        return (before + 2 * self.lead) * self.step, (after + 2 * self.lead) * self.step

    @property
    def stretch(self) -> float:
        """Its length in seconds: 1, 2 or 5 times a power of ten."""
        longest = _STRETCH * (self.ringing + self.fitted) * self.step
        power = 10.0 ** math.floor(math.log10(longest))
        return max(factor * power for factor in (1, 2, 5) if factor * power <= longest)
