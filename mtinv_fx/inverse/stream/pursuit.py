"""Matching pursuit: the events of a stretch, subtracted one by one with the clearest first."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Floats

from .candidates import Candidates
from .matching import Match, Matcher
from .waves import StreamEvent, Synthesiser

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
_ROUNDS = 3


class MatchingPursuit:
    """`events` are those found so far, and all are subtracted from the synthesiser's residual."""

    def __init__(self, synthesiser: Synthesiser, matcher: Matcher, block: int) -> None:
        self._synthesiser = synthesiser
        self.events: list[StreamEvent] = []
        residual, scales = synthesiser.residual, synthesiser.scales
        self._crossing, self._onsets = scales.crossing, residual.onsets()
        samples = residual.usable.any(axis=1).sum() * 2 * scales.crossing * scales.filled
        self._masked_gain = _MASKED_GAIN * samples
        least = max(_LEAST_SCORE, _WORTH_A_FIT * samples * matcher.share)
        self._candidates = Candidates(residual, matcher, block, least)

    def clearest(self, count: int) -> list[StreamEvent]:
        """Up to so many, and no search for the rest."""
        while len(self.events) < count and (step := self._candidates.best()) is not None:
            self._try(step)
        return self.events

    def all_events(self) -> list[StreamEvent]:
        """All that stand out from what is left, in order of time."""
        settled: set[StreamEvent] = set()
        for _ in range(_ROUNDS):
            self._exhaust()
            fresh = [each.step for each in self.events if each not in settled]
            if not fresh:
                break
            self._revise(np.array(fresh))
            settled = set(self.events)
        for each in sorted(self.events, key=lambda each: each.energy):
            if not self._stands_out(each):
                self._drop(each)
        return sorted(self.events, key=lambda each: each.step)

    def _exhaust(self) -> None:
        while True:
            while (step := self._candidates.best()) is not None:
                self._try(step)
            if not self._synthesiser.residual.lower_floor():
                return
            self._candidates.reset()

    def _try(self, step: float) -> None:
        rises = self._synthesiser.rises(step, _LEAST_RISE)
        if not (rises and self._admit(self._candidates.match(step))):
            self._candidates.refuse(step)

    def _admit(self, match: Match) -> bool:
        synthesiser = self._synthesiser
        event = self._fitted(match)
        if not self._stands_out(event, _ON_TRIAL):
            self._drop(event)
            return False
        self.events.append(event)
        for each in self._refit(event):
            self._changed(each)
        synthesiser.reweigh([event])
        return True

    def _fitted(self, match: Match) -> StreamEvent:
        """Subtracted, but not yet one of `events`."""
        synthesiser = self._synthesiser
        group = synthesiser.fit([synthesiser.start(match)], rounds=4, enough=1.0)
        synthesiser.reweigh(group)
        return group[0]

    def _refit(self, event: StreamEvent) -> list[StreamEvent]:
        """It and its nearest neighbours in time, together. It comes first."""
        synthesiser = self._synthesiser
        near = [e for e in self.events if abs(e.step - event.step) < 1.5 * self._crossing]
        near.sort(key=lambda each: (each is not event, abs(each.step - event.step)))
        near = near[:_MOST_TOGETHER]
        group = synthesiser.fit(near)
        # A long pulse can mimic the few modes that ring longest.
        contrast = synthesiser.strength(group[0], self.events)[1]
        if self._is_first(group[0]) or contrast > 2 * LEAST_CONTRAST:
            group[0] = synthesiser.lengthened(group[0], _WORTH_TWO_TERMS)
        synthesiser.reweigh(group)
        self.events = [each for each in self.events if each not in near] + group
        return group

    def _stands_out(self, event: StreamEvent, share: float = 1.0) -> bool:
        gain, contrast = self._synthesiser.strength(event, self.events)
        rivals = [
            each
            for each in self.events
            if abs(each.step - event.step) < 2 * self._crossing and each.energy > event.energy
        ]
        reach = self._synthesiser.setting.wavelength / 2
        for each in rivals:
            close = np.linalg.norm(each.position - event.position) < reach
            if close and abs(each.step - event.step) < 2 and event.energy < _MENDING * each.energy:
                return False
        least = LEAST_CONTRAST * min(share, _MASKED if gain > self._masked_gain else 1.0)
        if self._is_first(event) and not rivals:
            least = _AFTER_QUIET
        return gain > share * _LEAST_GAIN and contrast > least

    def _is_first(self, event: StreamEvent) -> bool:
        """Whether the stream was far quieter before it."""
        return bool((abs(self._onsets - event.step) < self._crossing).any())

    def _drop(self, event: StreamEvent) -> None:
        self._synthesiser.subtract([event], -1)
        self._synthesiser.reweigh([event])
        self.events = [each for each in self.events if each is not event]

    def _changed(self, event: StreamEvent) -> None:
        self._candidates.changed(round(event.step), self._synthesiser.scales.fitted)

    def _revise(self, fresh: Floats) -> None:
        """Fit again, in order of time, all that overlap the events at the steps `fresh`."""
        fitted = self._synthesiser.scales.fitted
        for step in sorted(each.step for each in self.events):
            if abs(fresh - step).min() > fitted or not self.events:
                continue
            event = min(self.events, key=lambda each: abs(each.step - step))
            event = self._refit(event)[0]
            if not self._stands_out(event):
                self._drop(event)
                self._changed(event)
                self._candidates.refuse(round(step))
