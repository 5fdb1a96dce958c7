"""From the fitted spectra back to time. Whatever is compared goes through one synthesis."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.results import Evidence

# Undoing all of the exponential window would blow up late noise and the band's ringing.
_GREATEST_GAIN = 5.0
_SLOPE = 0.2  # of the band, at each end of the taper
_RINGING = 3.0  # how long the band-pass rings, in reciprocal bandwidths
_SAMPLES_PER_PERIOD = 16


def spacing(evidence: Evidence) -> float:
    """Between frequencies, in Hz. Signals repeat after its reciprocal."""
    if len(evidence.frequencies) == 1:
        return 1 / (evidence.window[1] - evidence.window[0])
    return float(evidence.frequencies[1] - evidence.frequencies[0])


def ringing(evidence: Evidence) -> float:
    """The seconds by which the band-pass spreads a pulse to either side."""
    return min(_RINGING / len(evidence.frequencies), 0.4) / spacing(evidence)


def even_times(evidence: Evidence, first: float, last: float) -> Floats:
    """Enough times from `first` to `last`, in seconds, to draw the top of the band smoothly."""
    count = _SAMPLES_PER_PERIOD * evidence.frequencies[-1] * (last - first)
    return np.linspace(first, last, int(np.clip(count, 200, 4000)))


def taper(evidence: Evidence) -> Floats:
    """The band-pass (F,), from 0 to 1."""
    place = np.linspace(0, 1, len(evidence.frequencies) + 2)[1:-1]
    return np.sin(np.pi / 2 * np.clip(np.minimum(place, 1 - place) / _SLOPE, 0, 1)) ** 2


def in_time(evidence: Evidence, spectra: Complexes, times: Floats) -> Floats:
    """The band-passed signals (times, n) of `spectra` (F, n), at `times` in seconds from their 0.

    After `fading_time` they decay with the exponential window.
    """
    waves = np.exp(2j * np.pi * np.outer(times, evidence.frequencies))
    gain = np.exp(evidence.damping * np.minimum(times, fading_time(evidence)))[:, None]
    return 2 * spacing(evidence) * gain * ((waves * taper(evidence)) @ spectra).real


def fading_time(evidence: Evidence) -> float:
    """Seconds into the window, from which the damping is no longer undone."""
    return float(np.log(_GREATEST_GAIN) / evidence.damping) if evidence.damping > 0 else np.inf


def last_time(evidence: Evidence) -> float:
    """Seconds into the window, after which the first arrival's ringing may come round again."""
    return min(evidence.window[1] - evidence.window[0], 1 / spacing(evidence) - ringing(evidence))


def waveforms(evidence: Evidence) -> tuple[Floats, Floats, Floats]:
    """Seconds into the window (times,), and the recorded and fitted motion (times, channels)."""
    times = even_times(evidence, 0.0, last_time(evidence))
    recorded, fitted = (in_time(evidence, x, times) for x in (evidence.observed, evidence.fitted))
    return times, recorded, fitted


def first_shown(times: Floats) -> float:
    """Where an axis of `times` (times,) after the origin starts: just before it, not in the quiet
    time that may precede it."""
    return min(0.0, max(float(times[0]), -0.05 * float(times[-1])))


def channel_fits(evidence: Evidence) -> Floats:
    """Each channel's variance reduction (channels,), in the fitted norm."""
    energy = (abs(evidence.weights * evidence.observed) ** 2).sum(axis=0)
    misfit = (abs(evidence.weights * (evidence.observed - evidence.fitted)) ** 2).sum(axis=0)
    return 1 - misfit / np.where(energy > 0, energy, np.nan)
