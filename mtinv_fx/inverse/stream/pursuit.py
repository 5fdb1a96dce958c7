"""The events of a stretch, taken off one by one with the clearest first."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from mtinv_fx.model.arrays import Flags, Floats

from .matching import FINER, Match, Matcher
from .waves import Emitter, Radiator

# In units of the noise's variance. The best match to noise scores about 20, and gains 30 if fitted.
_LEAST_SCORE = 18.0
_LEAST_GAIN = 50.0
_WORTH_TWO_TERMS = 25.0
# Ringing is made of the body's own modes, so some event always explains a fair part of what a wrong
# model leaves. To be real, an event must outweigh that while its waves first cross the body.
LEAST_CONTRAST = 1.15
# Or, where a stronger neighbour masks its first waves, half of that and much of the later ones.
_MASKED, _MASKED_GAIN = 0.5, 3.0  # the gain is a multiple of the samples in two crossings
_AFTER_QUIET = 0.3  # the contrast that will do where nothing rang before
_WORTH_A_FIT = 0.15  # of the samples that are scanned in two crossings, as a score
_LEAST_RISE = 1.0  # in power, without which a fit could not reach that contrast
_ON_TRIAL = 0.35  # of these bars, while its neighbours may not all have been found
_MENDING = 0.25  # of the energy of an event at the same place and time
_MOST_TOGETHER = 4
_TRIES = 4  # at one time
_ROUNDS = 3
_BLOCKS_AT_ONCE = 4


class Peeler:
    """`emitters` are those found so far, and all are subtracted from the radiator's residual."""

    def __init__(self, radiator: Radiator, matcher: Matcher, block: int) -> None:
        self._radiator, self._matcher, self._block = radiator, matcher, block
        self.emitters: list[Emitter] = []
        residual, scales = radiator.residual, radiator.scales
        self._crossing = scales.crossing
        samples = residual.usable.any(axis=1).sum() * 2 * scales.crossing * scales.filled
        self._least_score = max(_LEAST_SCORE, _WORTH_A_FIT * samples * matcher.share)
        self._masked_gain = _MASKED_GAIN * samples
        self._onsets = residual.onsets()
        blocks = residual.values.shape[1] // block
        # An origin comes before the waves that it sends, and a weak event may hide after them.
        reduced = residual.reduced
        active = np.pad(reduced.active, residual.pad)
        recorded = np.pad((reduced.usable | reduced.clipped).any(axis=0), residual.pad)
        self._recorded = np.repeat(recorded[: blocks * block], FINER)
        possible = maximum_filter1d(active, 4 * scales.crossing + 1)[: blocks * block]
        self._possible = np.repeat(possible, FINER) & self._recorded
        self._wanted = self._possible.reshape(blocks, -1).any(axis=1)
        self._stale: Flags = self._wanted.copy()
        self._scores = np.zeros(len(self._possible))
        self._points = np.zeros(len(self._possible), dtype=int)
        self._sums = np.zeros((len(self._possible), radiator.setting.constraint.size), complex)
        self._tries = np.zeros(len(self._possible), dtype=int)
        self._refused = np.zeros(len(self._possible), dtype=bool)

    def clearest(self, count: int) -> list[Emitter]:
        """Up to so many, and no search for the rest."""
        while len(self.emitters) < count and (index := self._best()) is not None:
            self._try(index)
        return self.emitters

    def peel(self) -> list[Emitter]:
        """All that stand out from what is left, in order of time."""
        settled: set[Emitter] = set()
        for _ in range(_ROUNDS):
            self._exhaust()
            fresh = [each.step for each in self.emitters if each not in settled]
            if not fresh:
                break
            self._revise(np.array(fresh))
            settled = set(self.emitters)
        for each in sorted(self.emitters, key=lambda each: each.energy):
            if not self._stands_out(each):
                self._drop(each)
        return sorted(self.emitters, key=lambda each: each.step)

    def _exhaust(self) -> None:
        while True:
            while (index := self._best()) is not None:
                self._try(index)
            if not self._radiator.residual.lower_floor():
                return
            self._stale[:], self._refused[:] = self._wanted, False

    def _best(self) -> int | None:
        """The trial time with the highest score, if it is worth a fit."""
        size = FINER * self._block
        while True:
            open_ = self._possible & ~self._refused & (self._tries < _TRIES)
            scores = np.where(open_, self._scores, 0.0)
            index = int(scores.argmax())
            if scores[index] < self._least_score:
                stale = np.flatnonzero(self._stale)
                if not len(stale):
                    return None
            else:
                # What looks best may be the ringing of an event that has only now come to light.
                first = max(index // size - 1, 0)
                if not self._stale[first : index // size + 1].any():
                    return index
                stale = first + np.flatnonzero(self._stale[first : first + _BLOCKS_AT_ONCE])
            for block, found in zip(stale, self._matcher.scan(stale * self._block), strict=True):
                times = slice(block * size, (block + 1) * size)
                self._scores[times], self._points[times], self._sums[times] = found
                self._stale[block] = False

    def _try(self, index: int) -> None:
        near = slice(index - FINER, index + FINER + 1)
        self._tries[near] += 1
        if not self._radiator.rises(index / FINER, _LEAST_RISE) or not self._admit(
            self._matcher.match(index / FINER, int(self._points[index]), self._sums[index])
        ):
            self._refused[near] = True

    def _admit(self, match: Match) -> bool:
        radiator = self._radiator
        emitter = self._fitted(match)
        if not self._stands_out(emitter, _ON_TRIAL):
            self._drop(emitter)
            return False
        self.emitters.append(emitter)
        for each in self._refit(emitter):
            self._changed(each)
        radiator.reweigh([emitter])
        return True

    def _fitted(self, match: Match) -> Emitter:
        """Subtracted, but not yet one of `emitters`."""
        radiator = self._radiator
        group = radiator.fit([radiator.start(match)], rounds=4, enough=1.0)
        radiator.reweigh(group)
        return group[0]

    def _refit(self, emitter: Emitter) -> list[Emitter]:
        """It and its nearest neighbours in time, together. It comes first."""
        radiator = self._radiator
        near = [e for e in self.emitters if abs(e.step - emitter.step) < 1.5 * self._crossing]
        near.sort(key=lambda each: (each is not emitter, abs(each.step - emitter.step)))
        near = near[:_MOST_TOGETHER]
        group = radiator.fit(near)
        # A long pulse can mimic the few modes that ring longest.
        contrast = radiator.strength(group[0], self.emitters)[1]
        if self._is_first(group[0]) or contrast > 2 * LEAST_CONTRAST:
            group[0] = radiator.lengthened(group[0], _WORTH_TWO_TERMS)
        radiator.reweigh(group)
        self.emitters = [each for each in self.emitters if each not in near] + group
        return group

    def _stands_out(self, emitter: Emitter, share: float = 1.0) -> bool:
        gain, contrast = self._radiator.strength(emitter, self.emitters)
        rivals = [
            each
            for each in self.emitters
            if abs(each.step - emitter.step) < 2 * self._crossing and each.energy > emitter.energy
        ]
        reach = self._radiator.setting.wavelength / 2
        for each in rivals:
            close = np.linalg.norm(each.position - emitter.position) < reach
            if (
                close
                and abs(each.step - emitter.step) < 2
                and emitter.energy < _MENDING * each.energy
            ):
                return False
        least = LEAST_CONTRAST * min(share, _MASKED if gain > self._masked_gain else 1.0)
        if self._is_first(emitter) and not rivals:
            least = _AFTER_QUIET
        return gain > share * _LEAST_GAIN and contrast > least

    def _is_first(self, emitter: Emitter) -> bool:
        """Whether the stream was far quieter before it."""
        return bool((abs(self._onsets - emitter.step) < self._crossing).any())

    def _drop(self, emitter: Emitter) -> None:
        self._radiator.subtract([emitter], -1)
        self._radiator.reweigh([emitter])
        self.emitters = [each for each in self.emitters if each is not emitter]

    def _changed(self, emitter: Emitter) -> None:
        step, fitted = round(emitter.step), self._radiator.scales.fitted
        # In a burst that never lets up, an event need not be louder than the rest.
        around = slice(FINER * (step - fitted // 2), FINER * (step + 2 * fitted))
        self._possible[around] = self._recorded[around]
        self._wanted = self._possible.reshape(len(self._wanted), -1).any(axis=1)
        first = min(step - self._block, step - fitted // 2)
        blocks = slice(first // self._block, (step + 2 * fitted) // self._block + 1)
        self._stale[blocks] = self._wanted[blocks]
        self._refused[FINER * (step - fitted // 2) : FINER * (step + fitted)] = False

    def _revise(self, fresh: Floats) -> None:
        """Fit again, in order of time, all that overlap the events at the steps `fresh`."""
        fitted = self._radiator.scales.fitted
        for step in sorted(each.step for each in self.emitters):
            if abs(fresh - step).min() > fitted or not self.emitters:
                continue
            emitter = min(self.emitters, key=lambda each: abs(each.step - step))
            emitter = self._refit(emitter)[0]
            if not self._stands_out(emitter):
                self._drop(emitter)
                self._changed(emitter)
                self._refused[FINER * round(step - 1) : FINER * round(step + 1) + 1] = True
