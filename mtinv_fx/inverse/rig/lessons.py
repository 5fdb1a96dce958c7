"""What one record says about the sensors.

For record e, frequency f and channel c the data are d = R[f, c] a[e, f] G[f, c](x_e) m_e. With R
held, that is the usual fit of one event, and what it leaves says how R should change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.inverse.locate.arrivals import PickedPlace
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.problem import Fit, Problem, Setting
from mtinv_fx.inverse.signal.spectra import Spectra
from mtinv_fx.model.arrays import Complexes

_STEPS = 3  # of refinement in a round; the responses move anyway


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """A record under the present responses. All arrays are weighted.

    waves, residual: (F, C).
    freedoms: (F, C, n), orthonormal over the reals: how the waves change with place and mechanism.
    by_speed: (F, C), their change with the factor on the speeds that those cannot mimic.
    unexplained: the share of the signal's energy that is neither waves nor noise.
    speed: the factor on its lesson's speeds that was used.
    is_suspect: picked arrivals contradict its place.
    """

    waves: Complexes
    residual: Complexes
    freedoms: Complexes
    by_speed: Complexes
    unexplained: float
    speed: float
    is_suspect: bool = False

    @property
    def power(self) -> float:
        """The residual's mean square."""
        return float(np.linalg.norm(self.residual) ** 2 / (np.count_nonzero(self.waves) or 1))


@dataclass(kw_only=True, eq=False)
class Lesson:
    """A record's `spectra`, with the stated responses divided out. `speed` holds at its time."""

    spectra: Spectra
    setting: Setting
    model_error: float
    speed: float = 1.0

    def read(self, responses: Complexes, speed: float, *, afresh: bool = False) -> Reading:
        """With further `responses` (F, C) and a further factor on the speeds. `afresh` forgets
        where the source was found before."""
        raise NotImplementedError

    def _problem(self, responses: Complexes, speed: float) -> tuple[Spectra, Problem]:
        spectra = self.spectra.through(responses, self.setting.omega, self.model_error)
        return spectra, spectra.problem(self.setting, self.speed * speed)


@dataclass(kw_only=True, eq=False)
class EventLesson(Lesson):
    """One event, which `search` finds from spectra and a speed. `fit` is the latest."""

    search: Callable[[Spectra, float], Fit]
    picked: PickedPlace | None = None
    fit: Fit | None = field(default=None, repr=False)

    def read(self, responses: Complexes, speed: float, *, afresh: bool = False) -> Reading:
        spectra, problem = self._problem(responses, speed)
        start = self.search(spectra, problem.speed) if afresh or self.fit is None else self.fit
        found_speed = start.speed / self.speed if afresh else speed
        fit = Fit(problem, start.positions, start.directions, self.speed * found_speed)
        fit = refine(fit, tolerance=1e-3, steps=_STEPS)
        by_speed = self.setting.greens.any_speed
        self.fit = fit = fit.with_speed(fit.speed, free=by_speed)
        slopes = fit.project(fit.derivatives) * fit.scales
        freedoms = orthonormal(slopes[..., : slopes.shape[2] - by_speed])
        return Reading(
            waves=problem.muted(problem.data - fit.residual, -1),
            residual=problem.muted(fit.residual),
            freedoms=freedoms,
            by_speed=beyond(freedoms, slopes[..., -1] * float(by_speed and 1 / fit.scales[-1])),
            unexplained=_unexplained(spectra, problem, fit.misfit),
            speed=found_speed,
            is_suspect=bool(self.picked and self.picked.contradicts(fit.positions)),
        )


@dataclass(kw_only=True, eq=False)
class ShotLesson(Lesson):
    """A survey's shot, whose `waves` (F, C) are known but for the sender's spectrum."""

    waves: Complexes

    def read(self, responses: Complexes, speed: float, *, afresh: bool = False) -> Reading:
        spectra, problem = self._problem(responses, speed)
        column = problem.muted(self.waves * problem.weights)
        waves = column * (np.vecdot(column, problem.data) / np.vecdot(column, column))[:, None]
        residual = problem.data - waves
        return Reading(
            waves=problem.muted(waves, -1),
            residual=problem.muted(residual),
            freedoms=np.empty((*waves.shape, 0), dtype=complex),
            by_speed=np.zeros_like(waves),
            unexplained=_unexplained(spectra, problem, float(np.linalg.norm(residual) ** 2)),
            speed=speed,
        )


def clarity(spectra: Spectra) -> float:
    """The typical ratio of a record's power to its noise's; infinite if that is not known."""
    if spectra.noise is None:
        return np.inf
    used = spectra.weights.any(axis=0)
    ratios = abs(spectra.values[:, used]) ** 2 / (spectra.noise[:, used] + 1e-300)
    return float(np.median(ratios.mean(axis=0)))


def orthonormal(columns: Complexes) -> Complexes:
    """A basis (F, C, n) for the real combinations of `columns` (F, C, m)."""
    flat = columns.reshape(columns.shape[0] * columns.shape[1], -1)
    powers, mixes = np.linalg.eigh((flat.conj().T @ flat).real)
    kept = powers > 1e-9 * powers.max(initial=0.0)
    return columns @ (mixes[:, kept] / np.sqrt(powers[kept]))


def beyond(basis: Complexes, column: Complexes) -> Complexes:
    """What of `column` (F, C) is no real combination of the orthonormal `basis` (F, C, n)."""
    return column - basis @ np.einsum("fcn,fc->n", basis.conj(), column).real


def _unexplained(spectra: Spectra, problem: Problem, misfit: float) -> float:
    noise = 0.0 if spectra.noise is None else float((spectra.noise * spectra.weights**2).sum())
    noise = min(noise * (problem.dimensions - 1) / problem.channels, 0.9 * misfit)
    return (misfit - noise) / (problem.energy - noise)
