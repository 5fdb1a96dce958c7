"""The errors of one record's data, and the tests that follow from them.

The residual is noise, whose variance is known from before the event, plus model error. Noise is
independent from sample to sample. Model error is much the same throughout a channel, so a channel
holds only one complex sample of it. `budget` splits it further, for the error bars.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import betainc, fdtrc, gammaln

from mtinv_fx.inverse.problem import Fit, Problem, Setting
from mtinv_fx.inverse.signal.spectra import Spectra
from mtinv_fx.model.arrays import Floats

from .mesh import MeshError
from .sizes import ErrorSizes

FALSE_ALARM = 0.003  # three standard deviations
_OVER_MODEL_ERROR = 1.5  # times the misfit that noise does not account for
_ROUGH, MOST_UNEXPLAINED = 0.12, 0.4  # of the data's energy; the latter for a reliable event
_DECISIVE = 30.0  # in the logarithm of the likelihood: six picks that are all ten σ off
_BEYOND_MODEL_ERROR = 0.1  # of the data's energy


class ErrorModel:
    """For the `spectra` of a record in a `setting`, at the factor `speed` on the wave speeds.

    `least` is the share of the amplitude that the model is never trusted to explain, and
    `expected` are the errors of the records around this one.
    """

    def __init__(
        self,
        spectra: Spectra,
        setting: Setting,
        speed: float,
        *,
        least: float,
        mesh: MeshError,
        expected: ErrorSizes,
    ) -> None:
        self.spectra, self.mesh, self.expected, self.least = spectra, mesh, expected, least
        self.problem: Problem = spectra.problem(setting, speed)
        self._columns = 1 if setting.synchronous else setting.constraint.size
        known = 0.0 if spectra.noise is None else spectra.noise
        self.noise: Floats = (known * spectra.weights**2).sum(axis=1) / self.problem.channels
        """(F,) its weighted variance in a channel; 0 if it is not known."""

    def unexplained(self, misfit: float, count: int) -> float:
        """The part of the misfit of `count` events that noise does not account for."""
        channels = self.problem.dimensions - self._columns * count
        return max(misfit - float(self.noise.sum()) * channels, 0.0)

    def share(self, fit: Fit) -> float:
        """Of the data's energy, what is neither the events of `fit` nor noise."""
        return self.unexplained(fit.misfit, len(fit)) / self.problem.energy

    def is_rough(self, fit: Fit) -> bool:
        """Whether so much is unexplained that the fit may have skipped a cycle."""
        return self.share(fit) > _ROUGH

    def log_likelihood(self, misfit: float) -> float:
        """Up to a constant, where the misfit is model error of an unknown size."""
        return -self.problem.channels * math.log(misfit + self.least**2 * self.problem.energy)

    def outweighs_picks(self, fit: Fit) -> bool:
        """Whether no picks could make another place likelier than that of `fit`."""
        energy = self.problem.energy
        lead = self.log_likelihood(self.share(fit) * energy) - self.log_likelihood(energy)
        return lead > _DECISIVE and not self.is_rough(fit)

    def chance(self, before: float, after: float, count: int) -> float:
        """The probability that noise lets event number `count` lower the misfit this much.

        The noise's level is taken from the residual, and from before the event if that is known.
        """
        if after >= before:
            return 1.0
        samples, shape, tries = self._search
        rest = samples * (self.problem.dimensions - self._columns * (count - 1)) - shape
        chances = [betainc(rest, shape, after / before) if rest > 0 else 1.0]
        if self.noise.any():
            ratio = (before - after) / shape / (self.noise.sum() / samples)
            # Of the samples before the event, about a quarter speak of the band.
            chances.append(fdtrc(2 * shape, self.spectra.noise_freedom / 4, ratio))
        return float(min(1.0, len(chances) * tries * min(chances)))

    def beats_noise(self, before: float, after: float, count: int) -> bool:
        return self.chance(before, after, count) < FALSE_ALARM

    def beats_model_error(self, before: float, fit: Fit, event: int) -> bool:
        """For `event` of `fit`, without which the misfit is `before`."""
        energy, others = self.problem.energy, np.delete(fit.positions, event, axis=0)
        mimicked = max(
            _OVER_MODEL_ERROR * self.share(fit),
            self.mesh.mimicked(fit.positions[event], others) * (1 - before / energy),
        )
        return before - fit.misfit > energy * max(self.least**2, min(mimicked, _BEYOND_MODEL_ERROR))

    def nothing_left(self, misfit: float, count: int) -> bool:
        """Whether no further event could pass both tests."""
        floor = self.least**2 * self.problem.energy
        return misfit <= floor or not self.beats_noise(misfit, 0.0, count + 1)

    @cached_property
    def _search(self) -> tuple[float, float, float]:
        """A channel's independent complex samples, and `_tube` for one event."""
        setting = self.problem.setting
        power = self.noise if self.noise.any() else np.ones(len(setting.omega))
        samples = float(power.sum() ** 2 / (power @ _correlation(setting.omega.tobytes()) @ power))
        return samples, *_tube(setting, 2 * samples * self._columns)


@lru_cache(maxsize=4)
def _correlation(frequencies: bytes) -> Floats:
    """(F, F) the squared correlation of white noise's spectrum under the exponential window."""
    omega = np.frombuffer(frequencies, dtype=complex)
    return 1 / (1 + ((omega[:, None] - omega).real / (2 * omega[0].imag)) ** 2)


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
