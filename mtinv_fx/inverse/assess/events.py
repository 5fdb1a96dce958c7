"""From a fit to events: signed size, origin time, error bars and the verdict on each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtinv_fx.inverse.errors.budget import ErrorBudget
from mtinv_fx.inverse.errors.empirical import FACTORS, Factors
from mtinv_fx.inverse.finding import Found
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.material import Material, slowest_speed
from mtinv_fx.model.mechanism import decompose
from mtinv_fx.model.results import Event

from . import verdict
from .history import History
from .pulse import Pulse, alias_period, fit_pulse

_LONGEST_RISE = 3.0  # pulse widths, where a Gaussian is down to 10⁻⁴
# The static size is resolved if the band holds this much of it, and the shapes agree this well.
_LEAST_IN_BAND, _WIDEST_SIZE = 0.5, 0.2


@dataclass(frozen=True, eq=False)
class Described:
    """An event, the spectra (F,) of its scalar rate and (F, components) of all its rates, the
    fit of the `others` without it, and its `pulse`."""

    event: Event
    rate: Complexes
    strengths: Complexes
    others: Fit
    pulse: Pulse


@dataclass(frozen=True, kw_only=True, eq=False)
class Interpreter:
    """Of what was `found`. The `sign_warnings` hold for every event. `lags` (C,) are the seconds
    from each sensor's motion to its output."""

    case: Case
    found: Found
    budget: ErrorBudget
    material_at: Callable[[Floats], Material]
    lags: Floats
    sign_warnings: tuple[str, ...] = ()

    def events(self) -> list[Described]:
        """In order of origin time."""
        events = [self.describe(index) for index in range(len(self.found.fit))]
        times = np.array([each.pulse.time for each in events])
        starts = times - _LONGEST_RISE * np.array([each.pulse.width for each in events])
        for warning in verdict.of_picks(self.found, times, starts):
            first = int(times.argmin())
            events[first] = replace(
                events[first], event=verdict.with_warnings(events[first].event, [warning])
            )
        return sorted(events, key=lambda each: each.event.origin_time)

    def describe(self, index: int) -> Described:
        found, case = self.found, self.case
        fit, window = found.fit, found.errors.spectra.window
        setting, others, position = fit.problem.setting, fit.without(index), fit.positions[index]
        constraint, is_force = setting.constraint, setting.constraint.source == "force"
        history = History.of(fit, index, others, case.waveforms.quantity)
        earliest = self._earliest_origin(position)
        first = min(earliest, _alias_of_late_times(setting.omega))
        spectrum, precision = history.spectrum, history.precision
        each = fit.misfit / max(fit.problem.dimensions - len(fit), 1)
        noise = each / float(precision @ abs(spectrum) ** 2 + 1e-300)
        pulse = fit_pulse(
            setting.omega, spectrum, precision, first, window.end - window.start, noise
        )

        covariance, time_std, band_std = self._strength_errors(index, history, pulse)
        turning = np.sqrt(max(np.trace(_across(history.direction) @ covariance), 0.0))
        angle_std = float(np.degrees(np.arctan2(turning, abs(pulse.size))))
        units = constraint.physical(np.eye(constraint.size))
        std = np.sqrt(abs(np.einsum("k...,kl,l...->...", units, covariance, units)))
        strength = constraint.physical(pulse.size * history.direction)
        position_covariance = self._position_errors(index)
        if found.picked and len(fit) == 1 and found.errors.is_rough(fit):
            position, position_covariance = found.picked.blended(position, position_covariance)
            position = setting.greens.confine(np.clip(position, *setting.region)[None])[0]
        unresolved = self._unresolved(history)
        of_place = [
            *verdict.of_fit(case, found, index, others),
            *verdict.of_rivals(found, index),
            *verdict.of_region(case, setting, position),
        ]
        of_rest = [
            *self.sign_warnings,
            *verdict.of_precision(found, position, position_covariance, angle_std),
            *verdict.of_mechanism(pulse, len(unresolved)),
            *verdict.of_time(setting.omega, pulse, earliest),
        ]
        mechanism, scalar = None, 1.0 if is_force else np.sqrt(0.5)
        if not is_force:
            mechanism = decompose(strength, self.material_at(position), calibrated=case.calibrated)
        is_resolved = _is_resolved(pulse)
        event = Event(
            position=position,
            position_covariance=position_covariance,
            origin_time=window.start + pulse.time,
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
            static_is_resolved=is_resolved,
            share=(others.misfit - fit.misfit) / fit.problem.energy,
            reliable=not (of_place or of_rest),
            place_is_reliable=not of_place,
            warnings=(*of_place, *of_rest, *verdict.notes_on_size(pulse, is_resolved)),
        )
        rate = history.spectrum * np.sign(pulse.size) * scalar
        return Described(event, rate, history.rates @ constraint.basis.T, others, pulse)

    @property
    def _factors(self) -> Factors:
        return FACTORS[self.case.specimen.dim]

    @cached_property
    def _scatter(self) -> float:
        """The scattered amplitude over that which is left coherent."""
        scatter = self.budget.sizes.scatter
        return scatter / max(1 - scatter**2, 1e-6) ** 0.5

    @cached_property
    def _unseen_delay(self) -> float:
        """In seconds. A delay τ scatters the share ωτ of the amplitude at each frequency.
        It stays within a cycle, as the tests for rivals answer for more."""
        fit = self.found.fit
        powers = (abs(fit.residual) ** 2).sum(axis=1) + 1e-300
        period = np.sqrt(np.average(fit.problem.setting.omega.real**-2, weights=powers))
        return float(self._factors.scatter_shift * self.budget.sizes.scatter * period)

    def _position_errors(self, index: int) -> Floats:
        fit, dim = self.found.fit, self.case.specimen.dim
        setting, position = fit.problem.setting, fit.positions[index]
        place = self.budget.parameters[..., index * dim : (index + 1) * dim]
        scattered = self._unseen_delay * setting.wavelength * self.case.inversion.band[1]
        meshed = self._factors.mesh_shift * self.found.errors.mesh.at(position)
        shifts = np.hypot(meshed * setting.wavelength / (2 * np.pi), scattered) * setting.free_axes
        return self.budget.covariance(place) + np.diag(shifts**2)

    def _strength_errors(
        self, index: int, history: History, pulse: Pulse
    ) -> tuple[Floats, float, float]:
        """The static source's covariance (K, K), and the standard deviations of the origin time
        and of the size for a pulse of known shape."""
        direction, count, factors = history.direction, len(history.direction), self._factors
        readout = _readout(pulse, history) * history.to_rate.conj()[:, None, None]
        seen = self.budget.covariance(self.budget.of_strengths(index, readout))
        strength, time, band = seen[:count, :count], seen[-2, -2], seen[-1, -1]
        unseen = np.maximum(pulse.misfit_variance - [direction @ strength @ direction, time], 0)
        size, late = unseen + pulse.shape_variance
        if not _is_resolved(pulse):  # the part below the band may be anything
            size = max(size, ((1 - pulse.at_lower_edge) * pulse.size / 2) ** 2)
        meshed = factors.mesh_turn * self.found.errors.mesh.at(self.found.fit.positions[index])
        each = (meshed**2 + (factors.scatter_turn * self._scatter) ** 2) * pulse.size**2
        # Wrong gains and phases shrink the size, since weights favour channels that are too weak.
        lost = self.budget.sizes.gain**2 + self.budget.sizes.phase**2
        along = ((factors.scatter_size * self._scatter) ** 2 + lost**2) * pulse.size**2
        return (
            strength + (size + along) * np.outer(direction, direction) + each * np.eye(count),
            float(np.sqrt(time + late + self._unseen_delay**2)),
            float(np.sqrt(band + along + each)),
        )

    def _earliest_origin(self, position: Floats) -> float:
        """From the window's start. An earlier event would have passed a sensor by then."""
        case, errors = self.case, self.found.errors
        lag = self.lags[errors.problem.weights.any(axis=0)].max()
        travel = errors.mesh.to_nearest_sensor(position) / slowest_speed(case.material)
        return float(-travel - lag - 1 / case.inversion.band[1])

    def _unresolved(self, history: History) -> Floats:
        """Unit sources (n, K) whose waves are lost in the model error of the best seen one."""
        responses = history.columns * history.spectrum[:, None, None]
        flat = responses.reshape(-1, responses.shape[2])
        powers, sources = np.linalg.eigh((flat.conj().T @ flat).real)
        return sources.T[powers < self.found.errors.least**2 * powers[-1]]


def _is_resolved(pulse: Pulse) -> bool:
    agreed = pulse.shape_variance[0] + pulse.misfit_variance[0] < (_WIDEST_SIZE * pulse.size) ** 2
    return bool(agreed and pulse.at_lower_edge > _LEAST_IN_BAND)


def _alias_of_late_times(omega: Complexes) -> float:
    """An event is likelier to be this far before the window than as late as its alias."""
    duration = DECAY / -omega[0].imag
    return float(verdict.LATE * duration - min(alias_period(omega), duration))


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
