"""How a run is cut up: its channels into groups, and its samples into lots that fit in memory."""

from __future__ import annotations

import math

import numpy as np

from mtinv_fx.model.arrays import Indices

_RECORD = 16  # the floats of a node that are stepped together: one line of cache
_SPARE_FLOATS = 2**26
_QUANTISED = 2**27  # numbers
_QUANTISED_ERROR = 1e-3


def channel_groups(channels: int, dim: int, teams: int) -> list[list[slice]]:
    """For each of `teams` its groups of channels, in turn. The first team has the most."""
    return [
        [slice(int(group[0]), int(group[-1]) + 1) for group in _groups(share, dim)]
        for share in np.array_split(np.arange(channels), teams)
    ]


def _groups(channels: Indices, dim: int) -> list[Indices]:
    """Equal groups or full ones, whichever move fewer fours of floats. The widest is first."""
    most = _RECORD // dim
    equal = np.array_split(channels, math.ceil(len(channels) / most))
    full = np.split(channels, range(most, len(channels), most))
    return min(equal, full, key=lambda groups: sum(math.ceil(dim * len(g) / 4) for g in groups))


def held_samples(samples: float, vectors: int, floats: float) -> int:
    """How many samples of `floats` numbers each are held before they are folded into `vectors`."""
    most = max(_SPARE_FLOATS / max(floats, 1), vectors / 2, 8)
    return math.ceil(samples / math.ceil(samples / most))


def is_quantised(numbers: float, tolerance: float) -> bool:
    """Whether fields of so many `numbers` are kept in 16 bits, which halves them."""
    return numbers > _QUANTISED and tolerance >= _QUANTISED_ERROR
