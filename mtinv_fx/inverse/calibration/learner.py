"""The sensors' responses, up to what they share, by turns with the sources of many records."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.speeds import Estimate, pooled
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.sharing import each_of

from .examples import EventExample, Example, ExampleFit, ShotExample
from .update import Update, record_weights

CLEARLY_BETTER = 0.7  # times the share of held-out records that was unexplained before
_HELD_OUT = 4  # one event in so many
_ROUNDS = 16
_SEARCHES = (0, 2, 4)  # the rounds in which every source is sought afresh
_SECOND_CHANCES = (7, 11)  # and those in which it is if its record fits badly
_SETTLED = 0.004  # of the unexplained share


@dataclass(frozen=True, eq=False)
class State:
    """`responses` (F, C) beyond the stated ones, a common factor `speed`, and the latest `fits`
    by the example's index."""

    responses: Complexes
    speed: float = 1.0
    fits: Mapping[int, ExampleFit] = field(default_factory=dict)

    def of(self, indices: Sequence[int]) -> list[ExampleFit]:
        return [self.fits[index] for index in indices]

    def unexplained(self, indices: Sequence[int], rows: slice = slice(None)) -> float:
        """The share that is typical of the better half. The rest may be of a time at which the
        model is poor, or hold two events."""
        return float(np.quantile([each.share(rows) for each in self.of(indices)], 0.25))

    def well_fitted(self, indices: Sequence[int]) -> list[int]:
        """Those that count in the learning, the best first."""
        good = np.array(indices)[record_weights(self.of(indices)) > 0].tolist()
        return sorted(good, key=lambda index: self.fits[index].share())

    def asked_speed(self, indices: Sequence[int]) -> Estimate | None:
        asked = [each.speed for each in self.of(self.well_fitted(indices)) if each.speed]
        return pooled(asked).within(SPEED_LIMITS) if asked else None

    def update(self, indices: Sequence[int]) -> Update:
        return Update(self.of(indices), record_weights(self.of(indices)))

    def changed(self, step: Complexes | Floats) -> State:
        """With the responses times 1 + `step`. None vanishes, as the data are divided by them."""
        responses = self.responses * (1 + step)
        responses = responses / np.median(abs(responses), axis=1, keepdims=True)
        return replace(self, responses=np.where(abs(responses) > 1e-3, responses, 1e-3))


@dataclass(frozen=True, eq=False)
class Learner:
    """Each step takes a `State` and returns the next. All methods are collective over `comm`:
    every rank has all examples, fits its share, and gets the same state."""

    events: Sequence[EventExample]
    shots: Sequence[ShotExample]
    comm: Any
    fit_speed: bool = False

    @property
    def examples(self) -> list[Example]:
        return [*self.events, *self.shots]

    @property
    def everything(self) -> list[int]:
        return list(range(len(self.examples)))

    @property
    def all_events(self) -> list[int]:
        return list(range(len(self.events)))

    @property
    def held_out(self) -> list[int]:
        return self.all_events[_HELD_OUT - 2 :: _HELD_OUT]

    @property
    def training(self) -> list[int]:
        return sorted({*self.everything} - {*self.held_out})

    @property
    def training_events(self) -> list[int]:
        return sorted({*self.all_events} - {*self.held_out})

    def without(self, channels: Sequence[int]) -> Learner:
        def less[T: Example](example: T) -> T:
            weights = example.spectra.weights.copy()
            weights[:, channels] = 0.0
            return replace(example, spectra=replace(example.spectra, weights=weights))

        return replace(self, events=[*map(less, self.events)], shots=[*map(less, self.shots)])

    def stated(self) -> State:
        return State(np.ones(self.examples[0].spectra.values.shape, dtype=complex))

    def levelled(self) -> State:
        """A start: over many records, every sensor should hear about as much."""
        spectra = [self.examples[index].spectra for index in self.training]
        powers = np.array([abs(each.values) ** 2 for each in spectra])
        powers = gaussian_filter1d(powers, powers.shape[1] / 8, axis=1, mode="nearest")
        used = np.array([each.weights > 0 for each in spectra])
        logs = np.ma.log(np.ma.masked_array(powers, ~used))
        typical = np.ma.median(logs - np.ma.median(logs, axis=2, keepdims=True), axis=0)
        return State(np.exp(typical.filled(0.0) / 2) + 0j)

    def refit(self, state: State, indices: Sequence[int], afresh: Collection[int] = ()) -> State:
        """With those examples fitted under the state's responses."""
        examples = self.examples

        def fitted(index: int) -> ExampleFit:
            start = None if index in afresh else state.fits.get(index)
            return examples[index].fitted(state.responses, state.speed, start)

        fits = zip(indices, each_of(indices, fitted, self.comm), strict=True)
        return replace(state, fits={**state.fits, **dict(fits)})

    def stepped(
        self, state: State, indices: Sequence[int], rounds: int, damping: float = 0.03
    ) -> State:
        """After so many rounds in which no source is sought afresh, and with current fits."""
        for _ in range(rounds):
            state = self._improved(self.refit(state, indices), indices, damping)
        return self.refit(state, indices)

    def learn(
        self,
        state: State,
        indices: Sequence[int],
        progress: Progress = silent,
        *,
        afresh: bool = True,
    ) -> State:
        """Go on until the records at `indices` fit no better."""
        last = np.inf
        for turn in range(0 if afresh else _SEARCHES[-1] + 1, _ROUNDS):
            progress("Learning the sensors", turn / _ROUNDS)
            lost = _worst(state, indices) if turn in _SECOND_CHANCES else []
            state = self.refit(state, indices, indices if turn in _SEARCHES else lost)
            # While the sources may be wrong, their freedoms are no guide.
            state = self._improved(state, indices, coupled=turn > _SEARCHES[-1])
            share = float(np.median([each.share() for each in state.of(indices)]))
            if turn > _SECOND_CHANCES[0] and abs(last - share) < _SETTLED * (share + 0.05):
                break
            last = share
        return self.refit(state, indices)

    def _improved(
        self, state: State, indices: Sequence[int], damping: float = 0.03, *, coupled: bool = True
    ) -> State:
        """The speed and the responses that the current fits ask for."""
        if self.fit_speed and (asked := state.asked_speed(indices)):
            state = replace(state, speed=asked.value)
        return state.changed(state.update(indices).step(damping, coupled=coupled))

    def each_fit[T](
        self, state: State, indices: Sequence[int], work: Callable[[Fit, ErrorModel], T]
    ) -> list[T]:
        """`work` for the whole fit of each of those events."""

        def one(index: int) -> T:
            example = self.events[index]
            errors = example.errors(state.responses, state.speed)
            return work(example.fit_at(errors, state.fits[index]), errors)

        return each_of(indices, one, self.comm)


def _worst(state: State, indices: Sequence[int]) -> list[int]:
    fits = dict(zip(indices, state.of(indices), strict=True))
    limit = 1.5 * np.median([each.share() for each in fits.values()])
    return [index for index, each in fits.items() if each.share() > limit or each.is_suspect]
