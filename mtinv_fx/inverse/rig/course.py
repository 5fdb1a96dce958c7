"""Learning from a sample of records: the rounds, the test on others, and what sensors share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtinv_fx.inverse.assess.events import History
from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.inverse.locate.arrivals import Arrivals, consistent_place
from mtinv_fx.inverse.locate.grid import Grid
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.spectra import Spectra, sensor_transfer
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.runtime.progress import Progress

from .common import common_response
from .first_motions import first_swings, p_waves
from .learner import Learner
from .lessons import EventLesson, ShotLesson
from .rig import Rig
from .update import record_weights

FEWEST_RECORDS = 8
FEWEST_SHOTS = 4
ADVICE = "Add records of events from other places, or [surveys], or state the sensors' responses"
_HELD_OUT = 4  # one record in so many
_ONE_PLACE = 0.25  # shortest wavelengths
_PICKED_EARLY = 0.4  # periods at the top of the band
_TWINS = 0.95  # the correlation of two responses that must swing alike
_MOST_UNEXPLAINED = 0.4


@dataclass(frozen=True, kw_only=True, eq=False)
class Example:
    """A `record` of one event, the `inverter` for its time, and its `place` (dim,) if known."""

    record: Record
    inverter: Inverter
    spectra: Spectra
    speed: float = 1.0
    place: Floats | None = None

    def lesson(self) -> tuple[EventLesson, Arrivals, Floats | None]:
        """With its picks, and their place if they have one."""
        inverter, setting = self.inverter, self.inverter.setting
        arrivals = inverter.arrivals(self.record, self.spectra.window, self.speed)
        if self.place is not None:
            setting = replace(setting, region=np.array([self.place, self.place]))
        picked = consistent_place(arrivals, setting.region, setting.greens.contains)

        def search(spectra: Spectra, speed: float) -> Fit:
            if self.place is None:
                return inverter.finder.search(spectra, picked, speed=speed, thorough=False).fit
            return Pursuit(spectra.problem(setting, speed), Grid(setting), by_speed=False).best(1)

        lesson = EventLesson(
            spectra=self.spectra,
            setting=setting,
            model_error=inverter.case.inversion.model_error,
            speed=self.speed,
            search=search,
            picked=picked,
        )
        return lesson, arrivals, picked.position if picked else None


class Course:
    """Collective throughout. Every rank passes the same `examples` and `shots`, and gets all."""

    def __init__(
        self,
        examples: Sequence[Example],
        shots: Sequence[ShotLesson],
        *,
        fit_speed: bool,
        comm: Any,
        progress: Progress,
    ) -> None:
        self._examples, self._progress = list(examples), progress
        lessons, self._arrivals, self._picked = zip(*(e.lesson() for e in examples), strict=True)
        self.learner = Learner([*lessons, *shots], fit_speed=fit_speed, comm=comm)
        self._events = list(range(len(examples)))
        self._shots = list(range(len(examples), len(examples) + len(shots)))
        self._case, self._setting = examples[0].inverter.case, examples[0].inverter.setting
        self._held_out = self._events[_HELD_OUT - 2 :: _HELD_OUT]
        self._before = 1.0

    def begin(self) -> None:
        """Learn from nothing, without the records that are held out."""
        learner = self.learner
        self._check_spread([place for place in self._picked if place is not None])
        self._before = self._test()
        learner.level(self._training)
        if len(self._shots) >= FEWEST_SHOTS:  # they need no search, so they give a safe start
            learner.learn(self._shots, self._progress)
        learner.learn(self._training, self._progress)
        self._check_spread(self.each_fit(lambda fit: fit.positions[0]))

    def go_on(self, inverter: Inverter) -> None:
        """Learn further in another material, which is that of `inverter`."""
        self._examples = [replace(each, inverter=inverter) for each in self._examples]
        lessons, self._arrivals, _ = zip(*(e.lesson() for e in self._examples), strict=True)
        self.learner.lessons[: len(lessons)] = lessons
        self.learner.learn(self._training, self._progress, afresh=False)

    def well_fitted(self) -> list[int]:
        """The events that count in the learning, the best first."""
        known = [index for index in self._events if index in self.learner.readings]
        readings = [self.learner.readings[index] for index in known]
        good = np.array(known)[record_weights(readings) > 0].tolist()
        return sorted(good, key=lambda index: self.learner.readings[index].unexplained)

    def each_fit[T](self, work: Callable[[Fit], T]) -> list[T]:
        """`work` for the fit of each event that is `well_fitted`."""
        lessons: list[Any] = self.learner.lessons
        return self.learner.each(self.well_fitted(), lambda index: work(lessons[index].fit))

    def finish(self) -> Rig:
        """Judge what was learned, learn from all records, and fix what the sensors share."""
        learner, everything = self.learner, self._events + self._shots
        after = self._test()
        for _ in range(2):
            learner.read(everything)
            learner.change(learner.update(everything).step(0.03))
        learner.read(everything)
        dead = learner.dead(everything)
        common, swings = self.shared(dead)
        sensors, omega, is_signed = self._case.sensors, self._setting.omega, bool(swings.any())
        stated = _stated_signs(sensors)
        transfer = sensor_transfer(sensors, omega) * learner.responses * common[:, None]
        polarities = _polarities(transfer, swings, stated, dead)
        levels = np.linalg.norm(transfer[:, ~dead], axis=0) / np.sqrt(len(omega))
        notes, doubts = self._verdict(after, is_signed)
        for sensor, polarity, was, swing in zip(sensors, polarities, stated, swings, strict=True):
            if polarity != was:
                fault = "is wired in reverse" if swing else "is out of phase with the others"
                fault = fault if polarity else "hears no waves, so it is left out"
                notes.append(f"sensor {sensor.name} {fault}")
        return Rig(
            transfer=transfer / np.exp(np.log(levels).mean()),
            polarities=polarities,
            errors=learner.update(everything).errors(),
            speed=learner.speed,
            notes=tuple(notes),
            doubts=tuple(doubts),
        )

    @property
    def _training(self) -> list[int]:
        return [index for index in self._events + self._shots if index not in self._held_out]

    def _test(self) -> float:
        """The typical unexplained share of the records that are held out."""
        readings = self.learner.read(self._held_out, self._held_out)
        return float(np.median([each.unexplained for each in readings])) if readings else np.nan

    def _check_spread(self, places: Sequence[Any]) -> None:
        if len(self._shots) >= FEWEST_SHOTS or len(places) < len(self._training) / 2:
            return
        spread = np.median(np.linalg.norm(places - np.median(places, axis=0), axis=1))
        if spread < _ONE_PLACE * self._setting.wavelength:
            raise InputError(
                f"the sensors cannot be learned: the events are all in one place (half are within "
                f"{spread * 1e3:.2g} mm of it), so each sensor looks like its path. {ADVICE}"
            )

    def shared(self, dead: Flags | None = None) -> tuple[Complexes, Floats]:
        """The common response (F,), and each sensor's first swing (C,) under it. Most swing as is
        stated for them. All swings are 0 if they do not settle the sign."""
        learner, good, omega = self.learner, self.well_fitted(), self._setting.omega
        sensors, band = self._case.sensors, self._case.inversion.band
        quantity = self._case.waveforms.quantity
        histories = self.each_fit(lambda fit: History.of(fit, 0, Fit.empty(fit.problem), quantity))
        common = common_response(
            omega,
            np.array([each.spectrum for each in histories]),
            np.array([each.precision for each in histories]),
        )
        places = self.each_fit(lambda fit: fit.positions[0])
        delay = self._delay(good, places, common.times)
        response = common.response * np.exp(1j * omega * delay)
        if self._case.inversion.force_direction and common.signs.sum() < 0:
            common, response = replace(common, signs=-common.signs), -response
        stacks = []
        for index, place, history, sign, time in zip(
            good, places, histories, common.signs, common.times + delay, strict=True
        ):
            example = self._examples[index]
            rays = replace(self._arrivals[index], sensors=np.array([s.position for s in sensors]))
            onsets = rays.travel_times(place[None])[0] / learner.speed + [s.delay for s in sensors]
            source = self._setting.constraint.physical(sign * history.direction)
            onsets += example.spectra.window.start + time
            stacks.append(p_waves(example.record, sensors, band, source, place, onsets))
        swings, late = first_swings(np.sum(stacks, axis=0))
        if late > _PICKED_EARLY:
            response = response * np.exp(1j * omega * late / band[1])
        swings *= 1 if dead is None else ~dead
        votes = swings @ _stated_signs(sensors)
        if abs(votes) < max(2.0, 0.25 * float(abs(swings).sum())):
            return response, 0 * swings
        return np.sign(votes) * response, np.sign(votes) * swings

    def _delay(self, good: list[int], places: list[Floats], times: Floats) -> float:
        """What to add to `times`, from the windows' starts, so that waves arrive when picked."""
        lags, fallback = [], []
        sensors = np.array([sensor.position for sensor in self._case.sensors])
        for index, place, time in zip(good, places, times, strict=True):
            arrivals = self._arrivals[index]
            if len(arrivals.times):
                travel = arrivals.travel_times(place[None])[0] / self.learner.speed
                lags += (arrivals.times - travel - time).tolist()
            nearest = replace(arrivals, sensors=sensors).travel_times(place[None]).min()
            fallback.append(1 / self._case.inversion.band[1] - nearest - time)
        # Picks are late rather than early. A window starts about a period before the first.
        return float(np.quantile(lags, 0.25) if len(lags) > len(good) else np.median(fallback))

    def _verdict(self, after: float, is_signed: bool) -> tuple[list[str], list[str]]:
        shots = f" and {len(self._shots)} shots" if self._shots else ""
        notes = [f"the sensors were learned from {len(self._events)} records{shots}"]
        doubts = []
        if self._held_out:
            notes[0] += (
                f": on {len(self._held_out)} that were held out, that left {after:.0%} of the "
                f"signal unexplained, against {self._before:.0%} before"
            )
        if after > _MOST_UNEXPLAINED or after > 1.5 * self._before + 0.05:
            doubts.append("the learned responses do not explain records that were held out")
        if not is_signed and self._case.inversion.force_direction:
            notes.append("no first motion is clear, so most forces are taken along force_direction")
        elif not is_signed:
            doubts.append("the first motions are not clear, so all signs may be reversed")
        return notes, doubts


def _stated_signs(sensors: Sequence[Sensor]) -> Floats:
    return np.array([sensor.polarity * np.sign(sensor.gain) for sensor in sensors])


def _polarities(transfer: Complexes, swings: Floats, stated: Floats, dead: Flags) -> Floats:
    """A sensor's first swing or, where that is not clear, its likeness to the others."""
    units = transfer / np.linalg.norm(transfer, axis=0)
    alike = (units.conj().T @ units).real
    swings = np.sign(np.sign(alike) * (abs(alike) > _TWINS) @ swings)  # a faint one may be misread
    phases = np.exp(1j * np.angle(transfer))
    known = np.where(swings != 0, swings, 0.0 if swings.any() else stated) * ~dead
    likeness = (phases.conj().T @ (phases @ known)).real
    return np.where(dead, 0.0, np.where(swings != 0, swings, np.where(likeness < 0, -1.0, 1.0)))
