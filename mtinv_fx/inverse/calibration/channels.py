"""Faults of single channels: dead, wired to another sensor, misplaced, or changing in a test.

A channel is judged by its coherence with the waves that the events send to some place: the share
of its signal that those waves explain through any one response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from mtinv_fx.model.arrays import Complexes, Flags, Floats

from .examples import ExampleFit
from .update import record_weights

_DEAD = 0.3  # times the typical coherence
_ODD = 2.0, 0.1  # a channel may leave so many times the typical share, plus so much
_CHANGE = 0.4  # of a response: about 3.5 dB, or 23°
_FEWEST = 3  # records on either side of a change


def dead_channels(fits: Sequence[ExampleFit]) -> Flags:
    """The channels (C,) that do not follow the waves, whatever their response."""
    roots = np.sqrt(record_weights(fits))[:, None, None]
    waves = roots * np.array([each.waves for each in fits])
    data = waves + roots * np.array([each.residual for each in fits])
    cross = abs((waves.conj() * data).sum(axis=0)) ** 2
    powers = (abs(waves) ** 2).sum(axis=0) * (abs(data) ** 2).sum(axis=0)
    coherence = (cross / (powers + 1e-300)).mean(axis=0)
    return np.asarray(coherence <= _DEAD * np.median(coherence))


@dataclass(frozen=True, eq=False)
class Recorded:
    """The `data` (events, F, C), 0 where a channel is not used, and the variance of their `noise`.
    Responses are fitted to the events that are not `held_out` (events,)."""

    data: Complexes
    noise: Floats
    held_out: Flags

    def unexplained(self, channel: int, waves: Complexes) -> Floats:
        """(places,) the share of the channel's held-out signal that the `waves` (events, F,
        places) do not explain. It is 0 for a channel with no signal, which says nothing."""
        data, noise = (each[:, : waves.shape[1], channel, None] for each in (self.data, self.noise))
        waves, test = waves * (data != 0), self.held_out
        cross, power = (waves.conj() * data)[~test].sum(axis=0), abs(waves[~test]) ** 2
        left = abs(data - cross / (power.sum(axis=0) + 1e-300) * waves)[test] ** 2 - noise[test]
        # Each frequency counts as far as the channel hears it, whatever its resonance.
        level = (abs(data) ** 2 + 10 * noise).mean(axis=0) + 1e-300
        signal = ((abs(data) ** 2 - noise)[test] / level).sum()
        if signal <= (noise[test] / level).sum():
            return np.zeros(waves.shape[2])
        return (left / level).sum(axis=(0, 1)) / signal

    def table(self, waves: Complexes) -> Floats:
        """`unexplained` for each channel: (C, places)."""
        return np.array([self.unexplained(c, waves) for c in range(self.data.shape[2])])


def usual_limit(table: Floats) -> float:
    """The most that a channel leaves unexplained at its right place, from a `table` (C, C)."""
    return float(_ODD[0] * np.median(table.diagonal().clip(min=0)) + _ODD[1])


def odd_channels(table: Floats) -> list[int]:
    return np.flatnonzero(table.diagonal() > usual_limit(table)).tolist()


def swapped_channels(table: Floats) -> dict[int, int]:
    """The sensor that each miswired channel really records, from a `table` (C, C)."""
    limit, odd = usual_limit(table), np.array(odd_channels(table), dtype=int)
    costs = np.where(table[np.ix_(odd, odd)] < limit, table[np.ix_(odd, odd)], 1e3)
    np.fill_diagonal(costs, 1.0 + limit)
    pairs = zip(odd, odd[linear_sum_assignment(costs)[1]], strict=True)
    return {int(channel): int(sensor) for channel, sensor in pairs if channel != sensor}


@dataclass(frozen=True)
class Change:
    """From record number `first` on, the amplitude of `channel` is `ratio` times what it was."""

    channel: int
    first: int
    ratio: float


def changed_channels(fits: Sequence[ExampleFit]) -> list[Change]:
    """Those whose response jumps, far more than the others', among `fits` in order of time."""
    if len(fits) < 2 * _FEWEST:
        return []
    waves, residuals = (np.array([getattr(f, key) for f in fits]) for key in ("waves", "residual"))
    sizes = np.linalg.norm(waves, axis=(1, 2), keepdims=True)
    waves, data = waves / sizes, (waves + residuals) / sizes
    cross, power = (waves.conj() * data).cumsum(axis=0), (abs(waves) ** 2).cumsum(axis=0)
    splits = slice(_FEWEST - 1, -_FEWEST)
    earlier, later = power[splits] + 1e-300, power[-1] - power[splits] + 1e-300
    before, after = cross[splits] / earlier, (cross[-1] - cross[splits]) / later
    # Two responses lower the misfit by the difference's square times this.
    weights = earlier * later / (earlier + later)
    gains, old, new = ((weights * abs(r) ** 2).sum(axis=1) for r in (after - before, before, after))
    jumps = np.sqrt(2 * gains / (old + new + 1e-300))
    energies = (abs(data) ** 2).sum(axis=(0, 1)) + 1e-300
    left = energies - (abs(cross[-1]) ** 2 / (power[-1] + 1e-300)).sum(axis=0)
    # By chance a second response takes up as much as one record's share. Events that move through
    # the body carry their model error along, and can mimic a jump of that size too.
    least = np.maximum(_FEWEST / len(fits) * left, np.median(left / energies) * energies)
    changes = []
    for channel, split in enumerate(gains.argmax(axis=0).tolist()):
        is_large = jumps[split, channel] > max(_CHANGE, 3 * np.median(jumps[split]))
        if is_large and gains[split, channel] > least[channel] and energies[channel] > 1e-200:
            ratio = np.sqrt(new[split, channel] / old[split, channel])
            changes.append(Change(channel, split + _FEWEST, float(ratio)))
    return changes
