"""From a fit to events: signed size, origin time, error bars and the verdict on each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtinv_fx.inverse.locate.arrivals import PickedPlace
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.window import DECAY, Window
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.material import Material, slowest_speed
from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.records import DERIVATIVES
from mtinv_fx.model.results import Event
from mtinv_fx.model.sensors import Sensor

from . import verdict
from .counting import Judge
from .pulse import Pulse, alias_period, fit_pulse
from .uncertainty import Sandwich

_GOOD_PULSE = 0.9
_LONGEST_RISE = 3.0  # pulse widths
# The static size is resolved if the band holds this much of it, and the shapes agree this well.
_LEAST_IN_BAND = 0.5
_WIDEST_SIZE = 0.2
# An uneven or misstated body scatters the waves, and part of that mimics another source. For a
# scattered share s of the amplitude it moves an event by so many times s radians of phase, changes
# its size by so many times s, and each component by so many times s and s².
_UNSEEN_SHIFT = {2: 1.0, 3: 0.72}  # by dimension: in 2D less of it averages out
_UNSEEN_SIZE = 0.45
_UNSEEN_CHANGE = {2: (0.06, 0.45), 3: (0.18, 0.45)}


@dataclass(frozen=True, eq=False)
class Described:
    """An event, the spectra (F,) of its scalar rate and (F, components) of all its rates, and
    the fit of the `others` without it."""

    event: Event
    rate: Complexes
    strengths: Complexes
    others: Fit


@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    """One event's `rates` (F, K) in the constraint's coordinates, and their unit `direction`.

    `columns` (F, C, K) are what the data can tell of each rate, once the other events have had
    their share. `to_rate` (F,) turns the fitted strengths into rates.
    """

    rates: Complexes
    direction: Floats
    columns: Complexes
    to_rate: Complexes

    @classmethod
    def of(cls, fit: Fit, index: int, others: Fit, quantity: str) -> History:
        setting = fit.problem.setting
        order = int(setting.constraint.source != "force") - DERIVATIVES[quantity]
        to_rate = (1j * setting.omega) ** order
        rates = fit.strengths[:, index] * to_rate[:, None]
        columns = others.project(fit.greens[:, :, index, 0]) / to_rate[:, None, None]
        direction = fit.directions[index]
        if not setting.synchronous:  # each frequency has its own, so take their principal one
            weighted = rates * np.linalg.norm(columns, axis=(1, 2))[:, None]
            direction = np.linalg.eigh((weighted.conj().T @ weighted).real)[1][:, -1]
        return cls(rates=rates, direction=direction, columns=columns, to_rate=to_rate)

    @property
    def spectrum(self) -> Complexes:
        return self.rates @ self.direction

    @property
    def precision(self) -> Floats:
        """The inverse variance (F,) of `spectrum`."""
        return np.linalg.norm(self.columns @ self.direction, axis=1) ** 2 + 1e-300


@dataclass(frozen=True, kw_only=True, eq=False)
class Interpreter:
    """`rivals` are other minima that the search met, and `doubts` hold for every event.
    `least_scattered` is what clearer events of the same body have shown."""

    case: Case
    window: Window
    fit: Fit
    sandwich: Sandwich
    judge: Judge
    rivals: list[Fit]
    material_at: Callable[[Floats], Material]
    picked: PickedPlace | None = None
    doubts: tuple[str, ...] = ()
    least_scattered: float = 0.0

    def events(self) -> list[Described]:
        """In order of origin time."""
        found = [self.describe(index) for index in range(len(self.fit))]
        times = np.array([each.event.origin_time for each in found]) - self.window.start
        starts = times - _LONGEST_RISE * np.array([each.event.pulse_width for each in found])
        if self.picked and self._contradicted(self.picked, times, starts):
            first = int(times.argmin())
            apart = 1e3 * np.linalg.norm(self.fit.positions[first] - self.picked.position)
            doubt = f"its first arrivals and its waveforms put it at places {apart:.3g} mm apart"
            event = found[first].event
            event = replace(event, reliable=False, warnings=(doubt, *event.warnings))
            found[first] = replace(found[first], event=event)
        return sorted(found, key=lambda each: each.event.origin_time)

    def _contradicted(self, picked: PickedPlace, times: Floats, starts: Floats) -> bool:
        """Waveforms that fit well have skipped no cycle, so late picks are no case against them."""
        positions = self.fit.positions
        is_a_case = self.judge.is_rough(self.fit) or picked.come_before(positions, starts)
        return is_a_case and picked.contradicts(positions, times)

    def describe(self, index: int) -> Described:
        fit, case, setting = self.fit, self.case, self.fit.problem.setting
        constraint, is_force = setting.constraint, setting.constraint.source == "force"
        others, position = fit.without(index), fit.positions[index]
        history = History.of(fit, index, others, case.waveforms.quantity)
        earliest = self._earliest_origin(position)
        first = min(earliest, _alias_of_late_times(setting.omega))
        length = self.window.end - self.window.start
        spectrum, precision = history.spectrum, history.precision
        each = fit.misfit / max(fit.problem.dimensions - len(fit), 1)
        noise = each / float(precision @ abs(spectrum) ** 2 + 1e-300)
        pulse = fit_pulse(setting.omega, spectrum, precision, first, length, noise)

        covariance, time_std, band_std = self._strength_errors(index, history, pulse)
        turning = np.sqrt(max(np.trace(_across(history.direction) @ covariance), 0.0))
        angle_std = float(np.degrees(np.arctan2(turning, abs(pulse.size))))
        units = constraint.physical(np.eye(constraint.size))
        std = np.sqrt(abs(np.einsum("k...,kl,l...->...", units, covariance, units)))
        strength = constraint.physical(pulse.size * history.direction)
        position_covariance = self._position_errors(index)
        if self.picked and len(fit) == 1 and self.judge.is_rough(fit):
            position, position_covariance = self.picked.blended(position, position_covariance)
            position = setting.greens.confine(np.clip(position, *setting.region)[None])[0]
        unresolved = self._unresolved(history)
        doubts = [
            *self.doubts,
            *verdict.doubts_of_fit(case, fit, index, others, self.judge),
            *verdict.doubts_of_rivals(fit, index, self.rivals, self.picked),
            *verdict.doubts_of_place(case, setting, position, position_covariance),
            *verdict.doubts_of_mechanism(angle_std, pulse, len(unresolved)),
            *verdict.doubts_of_time(setting.omega, pulse, earliest),
        ]
        mechanism, scalar = None, 1.0 if is_force else np.sqrt(0.5)
        if not is_force:
            mechanism = decompose(strength, self.material_at(position), calibrated=case.calibrated)
        event = Event(
            position=position,
            position_covariance=position_covariance,
            origin_time=self.window.start + pulse.time,
            origin_time_std=time_std,
            pulse_width=pulse.width,
            moment_tensor=None if is_force else strength,
            moment_tensor_std=None if is_force else std,
            impulse=strength if is_force else None,
            impulse_std=std if is_force else None,
            angle_std=angle_std,
            unresolved=constraint.physical(unresolved),
            mechanism=mechanism,
            band_moment=float(scalar * abs(pulse.size) * pulse.in_band),
            band_moment_std=float(scalar * band_std * pulse.in_band),
            static_is_resolved=_is_resolved(pulse),
            share=(others.misfit - fit.misfit) / fit.problem.energy,
            reliable=not doubts,
            warnings=(*doubts, *_notes(pulse)),
        )
        rate = history.spectrum * np.sign(pulse.size) * scalar
        return Described(event, rate, history.rates @ constraint.basis.T, others)

    @cached_property
    def _scattered(self) -> float:
        return max(scattered(self.fit, self.sandwich, self.judge), self.least_scattered)

    @cached_property
    def _left_by_sensors(self) -> float:
        """The share of the energy that wrong gains and phases leave. They shrink the size by as
        much, since the weights favour the channels that are too weak."""
        left = self.judge.unexplained(self.sandwich.misfit, len(self.fit)) / self.fit.problem.energy
        return max(left - self._scattered**2, 0.0)

    @cached_property
    def _unseen_delay(self) -> float:
        """In seconds, at the frequencies that carry the fit."""
        problem = self.fit.problem
        powers = (abs(problem.data - self.fit.residual) ** 2).sum(axis=1) + 1e-300
        omega = np.sqrt(np.average(problem.setting.omega.real**2, weights=powers))
        return float(_UNSEEN_SHIFT[self.case.specimen.dim] * self._scattered / omega)

    def _position_errors(self, index: int) -> Floats:
        setting, position = self.fit.problem.setting, self.fit.positions[index]
        place = self.sandwich.parameters[..., index * len(position) : (index + 1) * len(position)]
        unseen = self._unseen_delay * setting.wavelength * self.case.inversion.band[1]
        shifts = np.hypot(self.judge.mesh_error.shift(position), unseen) * setting.free_axes
        return self.sandwich.covariance(place) + np.diag(shifts**2)

    def _strength_errors(
        self, index: int, history: History, pulse: Pulse
    ) -> tuple[Floats, float, float]:
        """The static source's covariance (K, K), and the standard deviations of the origin time
        and of the size for a pulse of known shape."""
        direction, count = history.direction, len(history.direction)
        readout = _readout(pulse, history) * history.to_rate.conj()[:, None, None]
        influence = self.sandwich.of_strengths(index, readout)
        strength, time, band = map(
            self.sandwich.covariance, np.split(influence, [count, -1], axis=2)
        )
        seen = np.array([direction @ strength @ direction, time.item()])
        size, late = np.maximum(pulse.misfit_variance - seen, 0) + pulse.shape_variance
        if not _is_resolved(pulse):  # the part below the band may be anything
            size = max(size, ((1 - pulse.at_lower_edge) * pulse.size / 2) ** 2)
        mesh = self.judge.mesh_error.change(self.fit.positions[index])
        s, (first, second) = self._scattered, _UNSEEN_CHANGE[self.case.specimen.dim]
        each = (mesh**2 + (first * s) ** 2 + (second * s**2) ** 2) * pulse.size**2
        along = ((_UNSEEN_SIZE * s) ** 2 + self._left_by_sensors**2) * pulse.size**2
        return (
            strength + (size + along) * np.outer(direction, direction) + each * np.eye(count),
            float(np.sqrt(time.item() + late + self._unseen_delay**2)),
            float(np.sqrt(band.item() + along + each)),
        )

    def _earliest_origin(self, position: Floats) -> float:
        """From the window's start. An earlier event would have passed a sensor by then."""
        case, distance = self.case, self.judge.mesh_error.to_nearest_sensor(position)
        omega = self.fit.problem.setting.omega
        lag = max(_lag(s, omega) for s in case.sensors if s.name in self.window.traces)
        return -distance / slowest_speed(case.material) - lag - 1 / case.inversion.band[1]

    def _unresolved(self, history: History) -> Floats:
        """Unit sources (n, K) whose waves are lost in the model error of the best seen one."""
        responses = history.columns * history.spectrum[:, None, None]
        flat = responses.reshape(-1, responses.shape[2])
        powers, sources = np.linalg.eigh((flat.conj().T @ flat).real)
        return sources.T[powers < self.case.inversion.model_error**2 * powers[-1]]


def scattered(fit: Fit, sandwich: Sandwich, judge: Judge) -> float:
    """The share of the amplitude that is left by neither noise, sensors, speed nor Q."""
    return float(np.sqrt(judge.unexplained(sandwich.scatter, len(fit)) / fit.problem.energy))


def _is_resolved(pulse: Pulse) -> bool:
    agreed = pulse.shape_variance[0] + pulse.misfit_variance[0] < (_WIDEST_SIZE * pulse.size) ** 2
    return bool(agreed and pulse.at_lower_edge > _LEAST_IN_BAND)


def _notes(pulse: Pulse) -> list[str]:
    if pulse.explained < verdict.LEAST_PULSE:
        return []
    if not _is_resolved(pulse):
        return ["the band cannot fix its static size: band_moment is the size within the band"]
    if pulse.explained < _GOOD_PULSE:
        return [f"a pulse fits {pulse.explained:.0%} of its history, so its size is rough"]
    return []


def _alias_of_late_times(omega: Complexes) -> float:
    """An event is likelier to be this far before the window than as late as its alias."""
    duration = DECAY / -omega[0].imag
    return float(verdict.LATE * duration - min(alias_period(omega), duration))


def _lag(sensor: Sensor, omega: Complexes) -> float:
    """Seconds from the motion to the sensor's output."""
    if sensor.response is None or len(omega) < 2:
        return sensor.delay
    phase = np.unwrap(np.angle(sensor.response(omega)))
    return sensor.delay + max(float((phase[0] - phase[-1]) / (omega[-1] - omega[0]).real), 0.0)


def _across(direction: Floats) -> Floats:
    return np.eye(len(direction)) - np.outer(direction, direction)


def _readout(pulse: Pulse, history: History) -> Complexes:
    """(F, K, K + 2): how the static source, the origin time, and the size for a pulse of known
    shape follow from the rates."""
    direction, precision = history.direction, history.precision
    matched = precision * pulse.shape / (precision @ abs(pulse.shape) ** 2)
    along = np.column_stack([pulse.influence, matched])[:, None] * direction[:, None]
    static = along[..., :1] * direction + matched[:, None, None] * _across(direction)
    return np.concatenate([static, along[..., 1:]], axis=2)
