"""Events that stand alone in a stretch, found from its loudness with no model of the waves."""

from __future__ import annotations

import math

import numpy as np

from .reduction import Reduced

_CLEAR = 15.0  # in power, over what came before
_ANOTHER = 2.5  # a rise in power that may be a further event
_HARMLESS = 0.05  # of the event's own power, under the fading with which records are fitted


def isolated_onsets(reduced: Reduced, lead: float, duration: float) -> list[tuple[float, float]]:
    """The times at which such events begin, each with its power over that of the `lead` seconds
    before it. Nothing is passed over, and no other event of note begins, for `duration` seconds."""
    scales, loudness, found = reduced.scales, reduced.loudness, []
    before, after = (math.ceil(time / scales.step) for time in (lead, duration))
    channels, rises = reduced.usable.sum(axis=0), reduced.onsets(_ANOTHER)
    for step in reduced.onsets(_CLEAR).tolist():
        first, stop = step - before - scales.crossing, step + after
        if first < 0 or stop > len(loudness) or channels[first:stop].min() < channels.max():
            continue
        peak = loudness[step : step + scales.crossing].max()
        clarity = peak / (loudness[first : step - scales.crossing].max() + 1e-300)
        fading = np.exp(-5 * np.arange(after) / after) * loudness[step:stop]
        later = rises[(rises > step) & (rises < stop)] - step
        # Its own waves die away from the first crossing on.
        again = [fading[2 * scales.crossing :].max(initial=0.0) / 10]
        again += [fading[at : at + scales.crossing].max() for at in later]
        if clarity > _CLEAR and max(again) < _HARMLESS * peak:
            found.append((reduced.time(step), float(clarity)))
    return found
