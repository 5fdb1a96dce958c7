"""From a fit to events: signed size, origin time, error bars and the verdict on each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.window import DECAY, Window
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.material import Material, slowest_speed
from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.records import DERIVATIVES
from mtinv_fx.model.results import Event
from mtinv_fx.model.sensors import Sensor

from .counting import Judge
from .mesh_error import MeshError
from .pulse import Pulse, fit_pulse
from .uncertainty import Sandwich

_LEAST_VARIANCE_REDUCTION = 0.6
_WIDEST_ANGLE = 25.0  # degrees
_WIDEST_POSITION = 0.25  # shortest wavelengths
_RIVAL = 1.1  # times the misfit
_LEAST_PULSE = 0.5
_GOOD_PULSE = 0.9
_OTHER_SIGN = 1.3  # times the pulse's misfit
_ONE_CHANNEL = 0.9
_LATE = 0.75  # of the window, where the exponential leaves 2%


@dataclass(frozen=True, eq=False)
class Described:
    """An event, the spectra (F,) of its scalar rate and (F, components) of all its rates, and
    the fit of the `others` without it."""

    event: Event
    rate: Complexes
    strengths: Complexes
    others: Fit


@dataclass(frozen=True, kw_only=True, eq=False)
class Interpreter:
    """`rivals` are other minima that the search met."""

    case: Case
    window: Window
    fit: Fit
    sandwich: Sandwich
    judge: Judge
    rivals: list[Fit]
    mesh_error: MeshError
    material_at: Callable[[Floats], Material]

    def events(self) -> list[Described]:
        """In order of origin time."""
        found = [self._describe(index, self.fit.without(index)) for index in range(len(self.fit))]
        return sorted(found, key=lambda each: each.event.origin_time)

    def _describe(self, index: int, others: Fit) -> Described:
        fit, setting = self.fit, self.fit.problem.setting
        constraint, is_force = setting.constraint, setting.constraint.source == "force"
        to_rate = (1j * setting.omega) ** (
            int(not is_force) - DERIVATIVES[self.case.waveforms.quantity]
        )
        rates = fit.strengths[:, index] * to_rate[:, None]
        # What the data can tell of each component, once the other events have had their share.
        columns = others.project(fit.greens[:, :, index, 0]) / to_rate[:, None, None]
        direction = self._direction(index, rates, columns)
        precision = np.linalg.norm(columns @ direction, axis=1) ** 2 + 1e-300
        position = fit.positions[index]
        earliest = self._earliest_origin(position)
        first = min(earliest, _alias_of_late_times(setting.omega))
        length = self.window.end - self.window.start
        pulse = fit_pulse(setting.omega, rates @ direction, precision, first, length)

        readout = _readout(pulse, direction, precision) * to_rate.conj()[:, None, None]
        covariance = self.sandwich.covariance(self.sandwich.of_strengths(index, readout))
        strength_covariance, across = covariance[:-1, :-1], _across(direction)
        unseen = self.mesh_error.change(position) * pulse.size
        strength_covariance += unseen**2 * np.eye(constraint.size)
        turning = np.sqrt(max(np.trace(across @ strength_covariance), 0.0))
        angle_std = float(np.degrees(np.arctan2(turning, abs(pulse.size))))
        units = constraint.physical(np.eye(constraint.size))
        variances = np.einsum("k...,kl,l...->...", units, strength_covariance, units)
        std, strength = np.sqrt(abs(variances)), constraint.physical(pulse.size * direction)

        place = self.sandwich.parameters[..., index * len(position) : (index + 1) * len(position)]
        shifts = self.mesh_error.shift(position) * setting.free_axes
        position_covariance = self.sandwich.covariance(place) + np.diag(shifts**2)
        unresolved = self._unresolved(columns * (rates @ direction)[:, None, None])
        doubts = [
            *self._doubts_of_fit(index, others),
            *self._doubts_of_place(position, position_covariance),
            *_doubts_of_mechanism(angle_std, pulse, len(unresolved)),
            *_doubts_of_time(setting.omega, pulse, earliest),
        ]
        notes = []
        if _LEAST_PULSE <= pulse.explained < _GOOD_PULSE:
            notes.append(f"a pulse fits {pulse.explained:.0%} of its history, so its size is rough")
        mechanism = None
        if not is_force:
            calibrated = self.case.waveforms.calibrated
            mechanism = decompose(strength, self.material_at(position), calibrated=calibrated)
        event = Event(
            position=position,
            position_covariance=position_covariance,
            origin_time=self.window.start + pulse.time,
            origin_time_std=float(np.sqrt(covariance[-1, -1])),
            pulse_width=pulse.width,
            moment_tensor=None if is_force else strength,
            moment_tensor_std=None if is_force else std,
            impulse=strength if is_force else None,
            impulse_std=std if is_force else None,
            angle_std=angle_std,
            unresolved=constraint.physical(unresolved),
            mechanism=mechanism,
            share=(others.misfit - fit.misfit) / fit.problem.energy,
            reliable=not doubts,
            warnings=(*doubts, *notes),
        )
        rate = rates @ direction * np.sign(pulse.size) / (1.0 if is_force else np.sqrt(2))
        return Described(event, rate, rates @ constraint.basis.T, others)

    def _earliest_origin(self, position: Floats) -> float:
        """From the window's start. An earlier event would have passed a sensor by then."""
        case, distance = self.case, self.mesh_error.to_nearest_sensor(position)
        omega = self.fit.problem.setting.omega
        lag = max(_lag(s, omega) for s in case.sensors if s.name in self.window.traces)
        return -distance / slowest_speed(case.material) - lag - 1 / case.inversion.band[1]

    def _direction(self, index: int, rates: Complexes, columns: Complexes) -> Floats:
        """The event's one mechanism or, where each frequency has its own, their principal one."""
        if self.fit.problem.setting.synchronous:
            return self.fit.directions[index]
        weighted = rates * np.linalg.norm(columns, axis=(1, 2))[:, None]
        return np.linalg.eigh((weighted.conj().T @ weighted).real)[1][:, -1]

    def _unresolved(self, responses: Complexes) -> Floats:
        """Unit sources (n, K) whose waves are lost in the model error of the best seen one."""
        flat = responses.reshape(-1, responses.shape[2])
        powers, sources = np.linalg.eigh((flat.conj().T @ flat).real)
        return sources.T[powers < self.case.inversion.model_error**2 * powers[-1]]

    def _doubts_of_fit(self, index: int, others: Fit) -> list[str]:
        fit, doubts = self.fit, []
        if not self.judge.beats_noise(others.misfit, fit.misfit, len(fit)):
            doubts.append("it explains no more than noise could")
        elif not self.judge.beats_model_error(others.misfit, fit, index):
            doubts.append("it explains no more than model error could")
        explained = 1 - fit.misfit / fit.problem.energy
        if self.judge.unexplained(fit.misfit, len(fit)) > (
            (1 - _LEAST_VARIANCE_REDUCTION) * fit.problem.energy
        ):
            doubts.append(f"the fit explains only {explained:.0%} of the data")
        own = (abs(others.residual - fit.residual) ** 2).sum(axis=0)
        if own.max() > _ONE_CHANNEL * own.sum():
            doubts.append(f"only sensor {self.case.sensors[int(own.argmax())].name} sees it")
        for rival in self.rivals:
            distance = np.linalg.norm(rival.positions - fit.positions[index], axis=1).min()
            if rival.misfit < _RIVAL * fit.misfit and distance > fit.problem.setting.wavelength / 2:
                return [*doubts, f"a place {distance * 1e3:.3g} mm away fits almost as well"]
        return doubts

    def _doubts_of_place(self, position: Floats, covariance: Floats) -> list[str]:
        setting, doubts = self.fit.problem.setting, []
        spread = np.sqrt(abs(np.linalg.eigvalsh(covariance)[-1]))
        if spread > _WIDEST_POSITION * setting.wavelength:
            doubts.append(f"its position is uncertain by {spread * 1e3:.3g} mm")
        margin = 0.01 * setting.wavelength
        inner = abs(setting.region - self.case.specimen.bounds) > margin
        if ((abs(position - setting.region) < margin) & inner & setting.free_axes).any():
            doubts.append("it is on the edge of the region, and may lie beyond it")
        return doubts


def _doubts_of_mechanism(angle_std: float, pulse: Pulse, hidden: int) -> list[str]:
    doubts = []
    if hidden:
        doubts.append(f"{hidden} source combinations are hidden from this array")
    if angle_std > _WIDEST_ANGLE:
        doubts.append(f"its mechanism is uncertain by {angle_std:.0f}°")
    if pulse.explained < _LEAST_PULSE:
        doubts.append(
            "its time history is not one pulse, so sign, size and origin time are in doubt; "
            "are the sensors' responses stated?"
        )
    elif 1 - pulse.opposite < _OTHER_SIGN * (1 - pulse.explained):
        doubts.append("a pulse of the opposite sign fits almost as well, so its sign is in doubt")
    return doubts


def _doubts_of_time(omega: Complexes, pulse: Pulse, earliest: float) -> list[str]:
    if not earliest <= pulse.time <= _LATE * DECAY / -omega[0].imag:
        return ["its waves begin before the window or late in it, so its size is in doubt"]
    period = _period(omega)
    if period and pulse.time + period > -0.75 / omega[0].imag:  # else the alias is early too
        return []
    return ["the frequencies are too few to fix its origin time, and so its sign and size"]


def _period(omega: Complexes) -> float:
    """Times that differ by so many seconds look alike."""
    return float(2 * np.pi / (omega[1] - omega[0]).real) if len(omega) > 1 else 0.0


def _alias_of_late_times(omega: Complexes) -> float:
    """An event is likelier to be this far before the window than as late as its alias."""
    duration = DECAY / -omega[0].imag
    return float(_LATE * duration - min(_period(omega), duration))


def _lag(sensor: Sensor, omega: Complexes) -> float:
    """Seconds from the motion to the sensor's output."""
    if sensor.response is None or len(omega) < 2:
        return sensor.delay
    phase = np.unwrap(np.angle(sensor.response(omega)))
    return sensor.delay + max(float((phase[0] - phase[-1]) / (omega[-1] - omega[0]).real), 0.0)


def _across(direction: Floats) -> Floats:
    return np.eye(len(direction)) - np.outer(direction, direction)


def _readout(pulse: Pulse, direction: Floats, precision: Floats) -> Complexes:
    """(F, K, K + 1): how the static source, and lastly the origin time, follow from the rates."""
    matched = precision * pulse.shape / (precision @ abs(pulse.shape) ** 2)
    along = pulse.influence[:, None] * direction[:, None]
    static = along[..., :1] * direction + matched[:, None, None] * _across(direction)
    return np.concatenate([static, along[..., 1:]], axis=2)
