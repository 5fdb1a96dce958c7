"""Signal that a record holds outside its window, other than the ringing of what lies within."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .onset import Overview

_LAG = 4  # steps: half a period at the top of the band, over which a difference ignores drift
_SHORTEST_BLOCK = 32  # steps
_HISTORY = 4  # blocks: two crossings, within which an echo repeats itself
_CLEAR = 8.0  # in power, over the noise
_RISE = 3.0  # in power, over what rang before, with many channels
_FAINTEST = 1e-4  # of the window's power; a simulation may have no noise at all
_LATE = 0.75  # of the window, after which an event cannot be fitted


def signal_outside(view: Overview, start: float, end: float, crossing: float) -> float | None:
    """The first time at which there is clear signal before `start`, or at which new waves begin
    around `end` or later; None if there is none. `crossing` is that of the body. All in seconds.

    Ringing only dies away, so new waves are those that outdo the two crossings before them.
    """
    crossing = min(crossing, end - start)
    size = max(round(crossing / 2 / view.step), _SHORTEST_BLOCK)
    power = np.fmax((view.values[:, _LAG:] - view.values[:, :-_LAG]) ** 2, 0.0)
    count = power.shape[1] // size
    if count < 3:
        return None
    # Channels count alike, whatever their gains; medians pass over spikes.
    power = 1 / (power.sum(axis=1) + 1e-300) @ power
    levels = np.sort(power[: count * size].reshape(count, size))[:, size // 2]
    times, length = view.times[: count * size : size], size * view.step
    within = (times + length > start) & (times < end)
    if not levels[within].any():
        return None
    noise = np.sort(levels[levels > 0])[np.count_nonzero(levels) // 10]
    clear = levels > _FAINTEST * levels[within].max()
    early = (times + length < start - crossing) & (levels > _CLEAR * noise)

    # The block just before is left out, as the waves may have begun in it.
    padded = np.append(np.full(_HISTORY + 1, np.inf), levels)
    before = sliding_window_view(padded, _HISTORY).max(axis=1)[:count]
    rise = _RISE + 6 / len(view.values)
    late = times > max(start + _LATE * (end - start) + length, start + 2 * crossing)
    late &= (levels > rise * before) & (before > 0)
    outside = clear & (early | late)
    return float(times[outside.argmax()]) if outside.any() else None
