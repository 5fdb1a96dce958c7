"""How many events a record holds: each must be more than noise, and more than model error."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betainc, fdtrc, gammaln

from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.problem import Fit, Problem, Setting
from mtinv_fx.inverse.signal.spectra import Spectra

from .mesh_error import MeshError

FALSE_ALARM = 0.003
BEYOND_CHANCE = 1e-6  # for an event to be reliable
_OVER_MODEL_ERROR = 1.5  # times the misfit that noise does not account for
_ROUGH = 0.12  # of the data's energy
_BEYOND_DOUBT = 0.1  # of the data's energy


class Judge:
    """Tests of a drop in misfit, for one record."""

    def __init__(
        self, problem: Problem, spectra: Spectra, model_error: float, mesh_error: MeshError
    ) -> None:
        self.mesh_error = mesh_error
        self._problem, self._floor = problem, model_error**2 * problem.energy
        setting, omega = problem.setting, problem.setting.omega
        self._noise, self._noise_freedom = None, spectra.noise_freedom
        power = np.ones(len(omega))
        if spectra.noise is not None and spectra.noise.any():
            power = (spectra.noise * problem.weights**2).sum(axis=1)
            self._noise = float(power.sum()) / problem.channels
        # The window correlates neighbouring frequencies, so a channel has fewer than F samples.
        lags = (omega[:, None] - omega).real / (2 * omega[0].imag)
        self._samples = power.sum() ** 2 / (power @ (1 / (1 + lags**2)) @ power)
        self._columns = 1 if setting.synchronous else setting.constraint.size

        self._shape, self._tries = _tube(setting, 2 * self._samples * self._columns)

    def chance(self, before: float, after: float, count: int) -> float:
        """The probability that noise lets event number `count` lower the misfit this much.

        The noise's level is taken from the residual, and from before the event if that is known.
        """
        if after >= before:
            return 1.0
        rest = self._samples * (self._problem.dimensions - self._columns * (count - 1))
        rest -= self._shape
        chances = [betainc(rest, self._shape, after / before) if rest > 0 else 1.0]
        if self._noise is not None:
            ratio = (before - after) / self._shape / (self._noise / self._samples)
            # Of the samples before the event, about a quarter speak of the band.
            chances.append(fdtrc(2 * self._shape, self._noise_freedom / 4, ratio))
        return float(min(1.0, len(chances) * self._tries * min(chances)))

    def beats_noise(self, before: float, after: float, count: int) -> bool:
        return self.chance(before, after, count) < FALSE_ALARM

    def unexplained(self, misfit: float, count: int) -> float:
        """The part of the misfit of `count` events that noise does not account for."""
        channels = self._problem.dimensions - self._columns * count
        return max(misfit - (self._noise or 0.0) * channels, 0.0)

    def is_rough(self, fit: Fit) -> bool:
        """Whether so much is unexplained that the fit may have skipped a cycle."""
        return self.unexplained(fit.misfit, len(fit)) > _ROUGH * self._problem.energy

    def beats_model_error(self, before: float, fit: Fit, event: int) -> bool:
        """For `event` of `fit`, without which the misfit is `before`."""
        energy, others = self._problem.energy, np.delete(fit.positions, event, axis=0)
        doubt = max(
            _OVER_MODEL_ERROR * self.unexplained(fit.misfit, len(fit)),
            self.mesh_error.mimicked(fit.positions[event], others) * (energy - before),
        )
        return before - fit.misfit > max(self._floor, min(doubt, _BEYOND_DOUBT * energy))

    def nothing_left(self, misfit: float, count: int) -> bool:
        """Whether no further event could pass both tests."""
        return misfit <= self._floor or not self.beats_noise(misfit, 0.0, count + 1)


def choose_count(pursuit: Pursuit, judge: Judge, most: int) -> int:
    """The largest number of events whose last one passes both tests."""
    failures = 0
    for count in range(1, most + 1):
        if judge.nothing_left(pursuit.best(count - 1).misfit, count - 1):
            break
        after = pursuit.best(count).misfit
        passed = judge.beats_noise(pursuit.best(count - 1).misfit, after, count)
        failures = 0 if passed else failures + 1
        # Among several events of one size the first explains little, so look one further.
        if failures == 2 or (failures and judge.unexplained(after, count) < after / 2):
            break
    for count in range(len(pursuit.fits) - 1, 0, -1):
        before, fit = pursuit.fits[count - 1].misfit, pursuit.fits[count]
        if judge.beats_noise(before, fit.misfit, count):
            weakest = int(np.argmin([fit.without(event).misfit for event in range(count)]))
            if judge.beats_model_error(before, fit, weakest):
                return count
    return 0


def _tube(setting: Setting, spectrum: float) -> tuple[float, float]:
    """Half the dimension d of all unit signals that one event can make, and the tries that a
    search among them has at the noise, by Hotelling's (1939) tube formula:

        tries = V / S(d),    V = S(`spectrum`) × S(turns + 1) / 2 × Π (π + k L / √dim).

    V is their volume on the unit sphere of data, and S(n) the area of that sphere in n dimensions.
    Its factors are for the event's `spectrum` real numbers, the `turns` of its mechanism, and each
    side L of the region at the mean wavenumber k.
    """
    turns = setting.constraint.size - 1 if setting.synchronous else 0
    sides = (setting.region[1] - setting.region[0])[setting.free_axes]
    wavenumber = 2 * np.pi / setting.wavelength * abs(setting.omega).mean() / abs(setting.omega[-1])
    places = np.log(np.pi + sides * wavenumber / math.sqrt(setting.region.shape[1])).sum()
    volume = _log_sphere(spectrum) + _log_sphere(turns + 1) - math.log(2) + places
    dimension = spectrum + turns + len(sides)
    return dimension / 2, max(math.exp(volume - _log_sphere(dimension)), 1.0)


def _log_sphere(dim: float) -> float:
    """The logarithm of the area of the unit sphere in `dim` dimensions."""
    return math.log(2) + dim / 2 * math.log(math.pi) - float(gammaln(dim / 2))
