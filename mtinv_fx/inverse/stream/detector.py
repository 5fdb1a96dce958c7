"""One reduced stretch in, its events out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.assess.verdict import with_warnings
from mtinv_fx.inverse.errors.budget import ErrorBudget
from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.errors.sizes import ErrorSizes
from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS, refine
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.inverse.speeds import Estimate, pooled, speed_of
from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.records import DERIVATIVES
from mtinv_fx.model.results import Event

from .matching import Matcher, Templates
from .pursuit import LEAST_CONTRAST, MatchingPursuit
from .reduction import Reduced
from .residual import Residual
from .scales import Scales
from .spectra import is_mostly_unheard, spectra_of
from .waves import StreamEvent, Synthesiser

_CLEAR = 1.3 * LEAST_CONTRAST  # for an event to be reliable
_BEYOND_RINGING = 10.0  # a contrast that an event which only mimics ringing does not reach
_RISE = 2.0  # in power
_EVENTS_FOR_ERRORS = 9
_EVENTS_FOR_SPEED = 5
_SPEED_ROUNDS = 4
_SPEED_STEP = 0.02  # templates serve speeds within half of this
_OTHER_SPEEDS = np.array([0.0, -0.04, 0.04, -0.08, 0.08])
_SETTLED = 0.002
_WRONG_SPEED = 0.005  # which puts the end of a fitted window about a radian out of phase


@dataclass(frozen=True, eq=False)
class Detections:
    """The `events` of a stretch in order of time, and the `synthesiser` with what they leave.

    `speed_std` is None unless the synthesiser's factor on the speeds was fitted.
    """

    synthesiser: Synthesiser
    events: list[StreamEvent]
    speed_std: float | None

    @property
    def times(self) -> Floats:
        """Of the events, in seconds on the stream's clock."""
        return np.array([self.synthesiser.residual.time(each.step) for each in self.events])

    def unexplained(self) -> Floats:
        """The times at which waves begin that no event accounts for."""
        residual, steps = self.synthesiser.residual, np.array([each.step for each in self.events])
        reach = 2 * residual.scales.crossing
        # What is left also rises where the subtraction of some ringing ends.
        rises = residual.reduced.onsets(_RISE) + residual.pad
        lone = [
            step
            for step in residual.onsets()
            if (abs(rises - step) < reach).any() and not (abs(steps - step) < reach).any()
        ]
        return np.array([residual.time(step) for step in lone])


class Detector:
    """Holds what the stretches of a case share. The `inverter` describes their events."""

    def __init__(self, inverter: Inverter) -> None:
        self._inverter, self._case, self._setting = inverter, inverter.case, inverter.setting
        self.scales = Scales.of(self._case)
        sensors, omega = self._case.sensors, self.scales.omega
        self._transfer = sensor_transfer(sensors, self._setting.omega)
        self._ringing = sensor_transfer(sensors, omega) * self._to_motion(omega)[:, None]
        self._templates: tuple[Templates, Complexes] | None = None

    def detect(self, reduced: Reduced, speed: float = 1.0) -> Detections | None:
        """With the factor `speed` on the wave speeds, unless that is to be fitted or the clearest
        events refute it. None if the stretch is quiet."""
        if not reduced.active.any():
            return None
        start = self._best_start if self._case.inversion.fit_speed else self._pursuit
        synthesiser, pursuit = start(reduced, speed)
        asked = self._speed(synthesiser, pursuit)
        is_wanted = self._case.inversion.fit_speed and pursuit.events
        if not (is_wanted or asked.refutes(speed, _WRONG_SPEED)):
            return Detections(synthesiser, pursuit.all_events(), None)
        for _ in range(_SPEED_ROUNDS):
            synthesiser, pursuit = self._pursuit(reduced, asked.value)
            asked = self._speed(synthesiser, pursuit)
            if abs(asked.value - synthesiser.speed) < _SETTLED:
                break
        std = asked.std if asked.std < np.inf else _WRONG_SPEED
        return Detections(
            synthesiser, pursuit.all_events(), float(np.hypot(std, asked.value - synthesiser.speed))
        )

    def describe(self, detections: Detections, indices: Indices) -> list[Event]:
        """Those events, with error bars and a verdict."""
        if not len(indices):
            return []
        expected = self._error_sizes(detections)
        return [self._describe(detections, detections.events[index], expected) for index in indices]

    def _error_sizes(self, detections: Detections) -> ErrorSizes:
        """By the events that had the least ringing before them. The errors of the others are
        hidden among what their neighbours leave."""
        synthesiser, found = detections.synthesiser, detections.events
        clearest = sorted(found, key=lambda each: synthesiser.before(each.step) / each.energy)
        sizes = [
            ErrorBudget(*self._fit(synthesiser, event, found, ErrorSizes())).own
            for event in clearest[: min(len(found) // 3 + 1, _EVENTS_FOR_ERRORS)]
        ]
        return ErrorSizes(*np.median(sizes, axis=0))

    def _describe(self, detections: Detections, event: StreamEvent, expected: ErrorSizes) -> Event:
        """The stream's own fit is the better one, as its short pulse keeps out the neighbours'
        waves. The search of a triggered record then looks for rivals."""
        synthesiser, inverter, warnings = detections.synthesiser, self._inverter, []
        fit, errors = self._fit(synthesiser, event, detections.events, expected)
        found = replace(
            inverter.finder.search(errors, lambda: None, thorough=False, count=1), fit=fit
        )
        (described,), _ = inverter.describe(found)
        if is_mostly_unheard(synthesiser, event):
            warnings.append("its first waves were clipped or not recorded on most channels")
        contrast = synthesiser.strength(event, detections.events)[1]
        if contrast < _CLEAR:
            warnings.append("it hardly stands out from what is left of the stream")
        elif contrast < _BEYOND_RINGING and not synthesiser.before(event.step):
            warnings.append("nothing is known just before it, so it may be earlier ringing")
        return with_warnings(described.event, warnings)

    def _fit(
        self,
        synthesiser: Synthesiser,
        event: StreamEvent,
        found: list[StreamEvent],
        expected: ErrorSizes,
    ) -> tuple[Fit, ErrorModel]:
        reach = self.scales.ringing
        others = [e for e in found if e is not event and abs(e.step - event.step) < reach]
        to_motion, speed = self._to_motion(self._setting.omega), synthesiser.speed
        spectra = spectra_of(synthesiser, event, others, self._case, self._transfer, to_motion)
        errors = self._inverter.finder.errors(spectra, speed, expected)
        place, direction = event.position[None], event.direction[None]
        return Fit(errors.problem, place, direction, speed, by_speed=True), errors

    def _to_motion(self, omega: Complexes) -> Complexes:
        """From displacement per unit of source to the case's quantity per unit of its pulse."""
        order = DERIVATIVES[self._case.waveforms.quantity]
        order -= self._setting.constraint.source != "force"
        return (1j * omega / (2 * np.pi * self.scales.high)) ** order

    def _pursuit(self, reduced: Reduced, speed: float) -> tuple[Synthesiser, MatchingPursuit]:
        nearest = 1 + _SPEED_STEP * round((speed - 1) / _SPEED_STEP)
        if self._templates is None or self._templates[0].speed != nearest:
            self._templates = None  # so that two are never held
            templates = Templates(self._setting, self.scales, len(self._case.sensors), nearest)
            self._templates = templates, sensor_transfer(self._case.sensors, templates.omega)
        templates, transfer = self._templates
        residual = Residual(reduced)
        synthesiser = Synthesiser(self._setting, residual, self._ringing, speed)
        return synthesiser, MatchingPursuit(
            synthesiser, Matcher(templates, residual, transfer), templates.valid
        )

    def _best_start(self, reduced: Reduced, speed: float) -> tuple[Synthesiser, MatchingPursuit]:
        """At the speed nearest to `speed` that explains most of the clearest onsets. Templates
        match only within a few per cent."""
        trials = []
        for trial in dict.fromkeys(np.clip(speed + _OTHER_SPEEDS, *SPEED_LIMITS).tolist()):
            synthesiser, pursuit = self._pursuit(reduced, trial)
            wanted = min(len(synthesiser.residual.onsets()), _EVENTS_FOR_SPEED)
            found = pursuit.clearest(_EVENTS_FOR_SPEED)
            contrasts = [synthesiser.strength(each, found)[1] for each in found]
            if sum(contrast > _CLEAR for contrast in contrasts) >= wanted / 2:
                return synthesiser, pursuit
            trials.append((sum(contrasts), trial))
        return self._pursuit(reduced, max(trials)[1])

    def _speed(self, synthesiser: Synthesiser, pursuit: MatchingPursuit) -> Estimate:
        """The factor on the wave speeds that the clearest events ask for."""
        found = pursuit.clearest(_EVENTS_FOR_SPEED)
        fits = [self._fit(synthesiser, each, found, ErrorSizes())[0] for each in found]
        asked = [speed_of(refine(fit, tolerance=1e-2)) for fit in fits]
        return pooled(asked or [Estimate(synthesiser.speed, 1.0)]).within(SPEED_LIMITS)
