"""Five moduli and Q of a uniform specimen, from one survey's waveforms."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.gauss_newton import Steps, minimise
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material
from mtinv_fx.model.surveys import with_moduli

from .factors import beyond_factors, fit_factors, freedom, robust_weights
from .normal import shortened
from .spectra import SurveySpectra

type Transmission = Callable[[Material, Complexes, bool], Complexes]
"""For a material, ω (F,) and whether slopes are wanted: (1 or 7, F, channels, channels), the
waves from each sensor to each other and their derivatives by the five moduli and by 1/Q."""

_SPEEDS = np.exp(np.linspace(-0.24, 0.18, 8))  # the factors on the first guess that are tried
USUAL_Q = 60.0
_LEAST_LOSS, _MOST_LOSS = 1e-4, 0.5  # 1/Q
# What is believed before a survey: one standard deviation about the first guess.
_COMMON_DOUBT, _OWN_DOUBT, _LOSS_DOUBT = 0.5, 0.25, 0.1
_MODEL_DOUBT = 0.002  # of each modulus, for the mesh and the reduced basis
_LONGEST_STEP, _LONGEST_LOSS_STEP = 0.12, 0.02  # of a modulus, and of 1/Q
_SETTLED = 1.0  # standard deviations in a step, were all errors independent
_MOST_STEPS = 15
_CONTRADICTION = 3.5  # standard deviations


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyFit:
    """stds: (6,) of the five moduli in Pa, and of Q. used: (shots,) False for bad ones.
    explained: the share of the used shots' weighted energy, beyond what S and R alone would fit.
    unfixed: (5,) the moduli that are known little better than before.
    contradicted: whether the first arrivals alone give another material."""

    material: Material
    stds: Floats
    used: Flags
    variance_reduction: float
    explained: float
    unfixed: Flags
    contradicted: bool = False

    def checked_against(self, early: SurveyFit) -> SurveyFit:
        """With bars that also hold what the `early` waves' own bars cannot explain of their
        difference. A wrong body, such as one without its platens, can fit echoes well with wrong
        moduli, and no scatter between sensors shows that."""
        own, other = np.array([[*m.moduli.values(), m.q] for m in (self.material, early.material)])
        changes = own - other
        excess = np.sqrt(np.maximum(changes**2 - early.stds**2, 0.0))
        contradicted = bool((abs(changes) > _CONTRADICTION * early.stds)[:5].any())
        return replace(self, stds=np.hypot(self.stds, excess), contradicted=contradicted)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The weighted `model` and `residual` (F, shots, channels) at the `parameters` (6,), and the
    derivatives (6, F, shots, channels) of the model."""

    parameters: Floats
    model: Complexes
    residual: Complexes
    slopes: Complexes

    @property
    def misfit(self) -> float:
        return float(np.sum(abs(self.residual) ** 2))


class SurveyFitter:
    """The parameters are the moduli over those of the first `guess`, c13 over its c33, and 1/Q.

    `responses` (F, channels) are held if they are given.
    """

    def __init__(
        self,
        spectra: SurveySpectra,
        omega: Complexes,
        transmission: Transmission,
        guess: Material,
        responses: Complexes | None = None,
    ) -> None:
        self._spectra, self._omega, self._transmission = spectra, omega, transmission
        self._guess, self._responses = replace(guess, q=guess.q or USUAL_Q), responses
        moduli = guess.moduli
        self._units = np.array([*(moduli | {"c13": moduli["c33"]}).values(), 1.0])
        self._prior = self._parameters(self._guess)
        common = _COMMON_DOUBT * np.append(self._prior[:5], 0.0)
        doubt = np.diag([*[_OWN_DOUBT**2] * 5, _LOSS_DOUBT**2]) + np.outer(common, common)
        self._precision = np.linalg.inv(doubt)
        self._weights = spectra.weights

    def search(self) -> SurveyFit:
        """From the best common factor on the first guess's speeds, and from long waves to short."""
        self._weights, low = self._spectra.weights, max(len(self._omega) // 2, 2)
        starts = [self._prior * np.append(np.full(5, speed**2), 1.0) for speed in _SPEEDS]
        best = min(starts, key=lambda start: self._try(start, low, slopes=False).misfit)
        return self.refine(self._material(self._descend(self._try(best, low), 4).parameters))

    def refine(self, start: Material) -> SurveyFit:
        """From a material that is within a few per cent."""
        self._weights = weights = self._spectra.weights
        trial = self._descend(self._try(self._parameters(start), None), 3)
        trust, used = robust_weights(trial.residual, weights * self._spectra.values)
        self._weights = weights * trust
        trial = self._descend(self._try(trial.parameters, None), _MOST_STEPS)
        data = self._weights * self._spectra.values
        left = trial.misfit / np.sum(abs(data) ** 2)
        covariance = self._covariance(trial)
        stds = np.sqrt(np.diag(covariance))
        unfixed = stds[:5] > _OWN_DOUBT / 2
        stds[:5] = np.hypot(stds[:5], _MODEL_DOUBT * trial.parameters[[0, 2, 2, 3, 4]])
        stds[5] = np.hypot(stds[5], 10 * _MODEL_DOUBT * trial.parameters[5])
        return SurveyFit(
            material=self._material(trial.parameters),
            stds=stds * self._units / np.append(np.ones(5), trial.parameters[5] ** 2),
            used=used,
            variance_reduction=float(1 - left),
            explained=float(1 - left * np.count_nonzero(self._weights) / self._freedom(trial)),
            unfixed=unfixed,
        )

    def _parameters(self, material: Material) -> Floats:
        return np.array([*material.moduli.values(), 1 / (material.q or USUAL_Q)]) / self._units

    def _material(self, parameters: Floats) -> Material:
        return with_moduli(self._guess, (parameters * self._units)[:5], q=float(1 / parameters[5]))

    def _try(self, parameters: Floats, count: int | None, *, slopes: bool = True) -> _Trial:
        """At the first `count` frequencies."""
        waves = self._transmission(self._material(parameters), self._omega[:count], slopes)
        weights = self._weights[:count]
        waves = waves[:, :, self._spectra.senders] * weights / abs(waves[0]).max()
        data = weights * self._spectra.values[:count]
        held = None if self._responses is None else self._responses[:count]
        waves *= fit_factors(data, waves[0], held)
        rates = waves[1:] * self._units[: len(waves) - 1, None, None, None]
        if slopes:
            rates = beyond_factors(rates, waves[0], held is None)
        return _Trial(parameters, waves[0], data - waves[0], rates)

    def _freedom(self, trial: _Trial) -> float:
        return freedom(self._weights[: len(trial.model)], self._responses is None)

    def _normal(self, trial: _Trial) -> tuple[Floats, float]:
        """The posterior's precision (6, 6), and the variance of one real value."""
        slopes = trial.slopes.reshape(6, -1)
        variance = max(trial.misfit / self._freedom(trial) / 2, 1e-12)
        return (slopes.conj() @ slopes.T).real / variance + self._precision, variance

    def _descend(self, start: _Trial, steps: int) -> _Trial:
        """The cost is −2 log of the posterior, at the variance that fits the residual best."""
        values = 2 * self._freedom(start)

        def cost(trial: _Trial) -> float:
            offset = trial.parameters - self._prior
            prior = float(offset @ self._precision @ offset)
            return values * math.log(trial.misfit + 1e-300) + prior

        def linearise(trial: _Trial) -> Steps:
            normal, variance = self._normal(trial)
            pull = (trial.slopes.reshape(6, -1).conj() @ trial.residual.ravel()).real / variance
            pull -= self._precision @ (trial.parameters - self._prior)
            step = np.linalg.solve(normal, pull)
            longest = max(abs(step[:5]).max() / _LONGEST_STEP, abs(step[5]) / _LONGEST_LOSS_STEP)
            return shortened(step / max(1.0, longest), float(step @ pull))

        def move(trial: _Trial, step: Floats) -> _Trial | None:
            parameters = trial.parameters + step
            parameters[5] = np.clip(parameters[5], _LEAST_LOSS, _MOST_LOSS)
            with suppress(InputError):  # an impossible material
                return self._try(parameters, len(trial.model))
            return None

        return minimise(start, cost, linearise, move, steps=steps, enough=_SETTLED**2)

    def _covariance(self, trial: _Trial) -> Floats:
        """Errors of the model are shared by all paths to and from a sensor, at all frequencies.
        So the pulls are summed by sensor, and their scatter is used where it exceeds that of
        independent errors (the sandwich estimate of Liang and Zeger 1986)."""
        normal, variance = self._normal(trial)
        pulls = (trial.slopes.conj() * trial.residual).real.sum(axis=1) / variance
        by_sensor = pulls.sum(axis=1)
        np.add.at(by_sensor.T, self._spectra.senders, pulls.sum(axis=2).T)
        count = int(self._weights.any(axis=(0, 1)).sum())
        plain = np.linalg.inv(normal)
        shared = plain @ by_sensor @ by_sensor.T @ plain * count / max(count - 3, 1)
        return np.maximum(plain, shared + plain @ self._precision @ plain)
