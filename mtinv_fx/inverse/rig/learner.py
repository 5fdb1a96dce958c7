"""The sensors' responses, up to what they share, by turns with the sources of many records."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.runtime.progress import Progress

from .lessons import Lesson, Reading
from .update import Update, record_weights

_ROUNDS = 16
_SEARCHES = (0, 2, 4)  # the rounds in which every source is sought afresh
_SECOND_CHANCES = (7, 11)  # and those in which it is if its record fits badly
_SETTLED = 0.004  # of the unexplained share
_SMALLEST = 1e-3  # of the typical response
_DEAD = 0.3  # times the typical coherence of a channel with its waves


class Learner:
    """Holds `responses` (F, C), beyond the stated ones, and a common factor `speed`.

    Every rank of `comm` has all `lessons`, and fits its share of them. All methods are collective,
    and every rank has the same state after them.
    """

    def __init__(self, lessons: Sequence[Lesson], *, fit_speed: bool, comm: Any) -> None:
        self.lessons, self._fit_speed, self._comm = list(lessons), fit_speed, comm
        self.responses: Complexes = np.ones(lessons[0].spectra.values.shape, dtype=complex)
        self.speed = 1.0
        self.readings: dict[int, Reading] = {}

    def each[T](self, indices: Sequence[int], work: Callable[[int], T]) -> list[T]:
        """`work` for each lesson, on the rank that holds its fit."""
        comm = self._comm
        mine = {index: work(index) for index in indices if index % comm.size == comm.rank}
        done = {index: result for part in comm.allgather(mine) for index, result in part.items()}
        return [done[index] for index in indices]

    def read(self, indices: Sequence[int], afresh: Sequence[int] = ()) -> list[Reading]:
        readings = self.each(
            indices, lambda i: self.lessons[i].read(self.responses, self.speed, afresh=i in afresh)
        )
        self.readings |= dict(zip(indices, readings, strict=True))
        return readings

    def level(self, indices: Sequence[int]) -> None:
        """A start: over many records, every sensor should hear about as much."""
        spectra = [self.lessons[index].spectra for index in indices]
        powers = np.array([abs(each.values) ** 2 for each in spectra])
        powers = gaussian_filter1d(powers, powers.shape[1] / 8, axis=1, mode="nearest")
        used = np.array([each.weights > 0 for each in spectra])
        logs = np.ma.log(np.ma.masked_array(powers, ~used))
        typical = np.ma.median(logs - np.ma.median(logs, axis=2, keepdims=True), axis=0)
        self.responses = np.exp(typical.filled(0.0) / 2) + 0j

    def learn(self, indices: Sequence[int], progress: Progress, *, afresh: bool = True) -> None:
        """Go on until the records at `indices` fit no better."""
        first = 0 if afresh else _SEARCHES[-1] + 1
        last = np.inf
        for turn in range(first, _ROUNDS):
            progress("Learning the sensors", turn / _ROUNDS)
            lost = self._worst(indices) if turn in _SECOND_CHANCES else []
            readings = self.read(indices, indices if turn in _SEARCHES else lost)
            weights = record_weights(readings)
            if self._fit_speed:
                self._correct_speed(readings, weights)
            # While the sources may be wrong, their freedoms are no guide.
            step = Update(readings, weights).step(0.03, coupled=turn > _SEARCHES[-1])
            self.change(step)
            share = float(np.median([each.unexplained for each in readings]))
            if turn > _SECOND_CHANCES[0] and abs(last - share) < _SETTLED * (share + 0.05):
                break
            last = share
        self.read(indices)

    def change(self, step: Complexes | Floats) -> None:
        responses = self.responses * (1 + step)
        sizes = abs(responses)
        typical = np.median(sizes, axis=1, keepdims=True)
        self.responses = np.where(sizes > _SMALLEST * typical, responses / typical, _SMALLEST)

    def update(self, indices: Sequence[int], *, trusting: bool = False) -> Update:
        """If `trusting`, records that fit badly count like the others."""
        readings = [self.readings[index] for index in indices]
        return Update(readings, np.ones(len(readings)) if trusting else record_weights(readings))

    def dead(self, indices: Sequence[int]) -> Flags:
        """The channels (C,) that do not follow the waves, whatever their response."""
        readings = [self.readings[index] for index in indices]
        weights = record_weights(readings)[:, None, None]
        waves = np.array([each.waves for each in readings])
        data = waves + np.array([each.residual for each in readings])
        cross = abs((weights * waves.conj() * data).sum(axis=0)) ** 2
        powers = (weights * abs(waves) ** 2).sum(axis=0) * (weights * abs(data) ** 2).sum(axis=0)
        coherence = (cross / (powers + 1e-300)).mean(axis=0)
        return np.asarray(coherence <= _DEAD * np.median(coherence))

    def _worst(self, indices: Sequence[int]) -> list[int]:
        shares = np.array([self.readings[index].unexplained for index in indices])
        limit, readings = 1.5 * np.median(shares), self.readings
        return [i for i in indices if readings[i].unexplained > limit or readings[i].is_suspect]

    def _correct_speed(self, readings: Sequence[Reading], weights: Floats) -> None:
        """To the weighted median of what each record would choose."""
        known = np.array([np.linalg.norm(each.by_speed) ** 2 for each in readings])
        pulls = np.array([np.vdot(each.by_speed, each.residual).real for each in readings])
        wishes = np.array([each.speed for each in readings]) + pulls / (known + 1e-300)
        order = np.argsort(wishes)
        votes = (weights * known)[order].cumsum()
        if votes[-1] > 0:
            chosen = wishes[order][np.searchsorted(votes, votes[-1] / 2)]
            self.speed = float(np.clip(chosen, *SPEED_LIMITS))
