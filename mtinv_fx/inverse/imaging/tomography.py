"""Waveform tomography at one time: Gauss–Newton steps, in one band after another."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from mtinv_fx.inverse.gauss_newton import Steps, minimise
from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material

from .bands import Band
from .born import sensitivities
from .factors import fit_factors, freedom, robust_weights
from .normal import Normal, PathRows, Solution, shortened
from .parameters import UNIFORM, UNIFORM_STDS, Blocks, Parameters
from .spectra import SurveySpectra
from .waves import Forward, Run, Waves

# Two traces share each path's error, and the window's damping ties neighbouring frequencies.
_CORRELATED = 3.0  # values for each independent one
_TRUSTED = 0.3  # a step that should remove less of the misfit is taken unchecked, and ends a band
_MOST_STEPS = 5  # in one band
_FLOOR = 1e-4  # of the data's energy: no mesh here is better than 1%


@dataclass(frozen=True, kw_only=True, eq=False)
class Places:
    """What is known of the sensors' shifts: their `mean` (shifts,) and its `precision`."""

    mean: Floats
    precision: Floats

    @classmethod
    def stated(cls, shifts: int) -> Places:
        return cls(mean=np.zeros(shifts), precision=np.eye(shifts))

    def discounted(self) -> Places:
        """As the prior for another survey, which shares this one's errors: its data count half."""
        precision = (self.precision + np.eye(len(self.mean))) / 2
        return Places(
            mean=np.linalg.solve(precision, self.precision @ self.mean / 2), precision=precision
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """Of the sources' spectra S and the responses R to one body's waves. The `data` and the `model`
    are weighted, and `factors` are the `weights` times S R. All are (F, shots, channels)."""

    weights: Floats
    data: Complexes
    factors: Complexes
    model: Complexes

    @property
    def misfit(self) -> float:
        return float(np.sum(abs(self.data - self.model) ** 2))

    @property
    def energy(self) -> float:
        return float(np.sum(abs(self.data) ** 2))


@dataclass(eq=False)
class Trial:
    """One run at the parameters `values`. Linearising it frees the `run`, and keeps the `normal`
    equations and the waves' `slopes` (this rank's frequencies, paths, parameters)."""

    values: Floats
    band: Band
    material: Material
    run: Run | None
    waves: Waves
    fit: Fit
    normal: Normal | None = None
    slopes: Complexes = field(default_factory=lambda: np.empty(0, dtype=complex))


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """The parameters `values`, one small step from the last `trial`; `solution` holds their
    covariance. They should give the `waves` (F, paths), with the derivatives `by_uniform`
    (F, paths, 6) by the uniform logarithms."""

    values: Floats
    trial: Trial
    solution: Solution
    waves: Complexes
    by_uniform: Complexes


@dataclass(frozen=True, kw_only=True, eq=False)
class Tomograph:
    """All methods are collective, and give every rank the same.

    omega: (F,) those of the `spectra`, of which each band takes the first.
    pairs: (paths, 2) of a load and a channel. paths: (senders, channels), each trace's number.
    responses: (F, channels), held if they are given.
    """

    parameters: Parameters
    forward: Forward
    spectra: SurveySpectra
    omega: Complexes
    pairs: Indices
    paths: Indices
    places: Places
    responses: Complexes | None
    comm: MPI.Intracomm

    def start(self, values: Floats, blocks: Blocks, band: Band) -> Trial:
        """With less weight on the traces that fit far worse than most."""
        weights = self.spectra.weights[: band.frequencies]
        trial = self._try(values, self.parameters.material(values, blocks), band, weights)
        trust = robust_weights(trial.fit.data - trial.fit.model, trial.fit.data)[0]
        return replace(trial, fit=self._fit(trial.waves.values, weights * trust))

    def held_out(self, trial: Trial, blocks: Blocks) -> float:
        """The share of the data that a linear step in these `blocks` would leave unexplained, on
        paths that were held out."""
        drop = self._linearised(trial).held_out_drop(self._solve(trial, blocks))
        return self.comm.bcast((trial.fit.misfit - drop) / trial.fit.energy)

    def descend(self, start: Trial, blocks: Blocks) -> Estimate:
        """Within the band of the `start`."""
        count = self._independent(start.fit)
        solutions: dict[Trial, Solution] = {}

        def cost(trial: Trial) -> float:
            """−2 log of the posterior, at the variance that fits the residual best."""
            offset, first = self._offset(trial.values), len(self._precision)
            prior = offset[:first] @ self._precision @ offset[:first] + np.sum(offset[first:] ** 2)
            return self.comm.bcast(count * math.log(trial.fit.misfit + 1e-300) + prior)

        def linearise(trial: Trial) -> Steps:
            solutions.clear()
            solutions[trial] = self._solve(trial, blocks)
            step_for = shortened(solutions[trial].step, count * self._drop(trial, solutions[trial]))
            # A step that was worth a run is worth another at half its length.
            return lambda damping: (step_for(damping)[0], step_for(damping / 10)[1])

        def move(trial: Trial, step: Floats) -> Trial | None:
            values = _moved(trial.values, step)
            if (material := self._possible(values, blocks)) is None:
                return None
            return self._try(values, material, trial.band, trial.fit.weights)

        last = minimise(start, cost, linearise, move, steps=_MOST_STEPS, enough=count * _TRUSTED)
        solution = solutions.get(last) or self._solve(last, blocks)
        # Only a step that is small beside the misfit can go unchecked.
        step = solution.step * _TRUSTED / max(self._drop(last, solution), _TRUSTED)
        step *= self._possible(_moved(last.values, step), blocks) is not None
        change, by_uniform = (
            np.concatenate(self.comm.allgather(each))
            for each in (last.slopes @ step.astype(np.complex64), last.slopes[..., :UNIFORM])
        )
        return Estimate(
            values=_moved(last.values, step),
            trial=last,
            solution=solution,
            waves=last.waves.values + change,
            by_uniform=by_uniform / UNIFORM_STDS,
        )

    def _linearised(self, trial: Trial) -> Normal:
        """The ranks share the frequencies."""
        if trial.normal is not None:
            return trial.normal
        rows, residuals, kept = [], [], []
        own, slopes = self.slopes(trial)
        for index, slope in zip(own, slopes, strict=True):
            reduced = PathRows.of(
                trial.fit.factors[index],
                trial.fit.model[index],
                trial.fit.data[index] - trial.fit.model[index],
                self.paths[self.spectra.senders],
                len(self.pairs),
                self.responses is None,
            )
            reduced_rows = reduced.rows(slope)
            rows += [reduced_rows.real, reduced_rows.imag]
            residuals += [reduced.residual.real, reduced.residual.imag]
            kept += [reduced.kept] * 2
        size, paths = slopes.shape[2], len(self.pairs)
        trial.normal = Normal(
            np.stack(rows, axis=1) if rows else np.empty((paths, 0, size), dtype=np.float32),
            np.reshape(residuals, (-1, paths)).T,
            np.reshape(kept, (-1, paths)).T,
            offset=self._offset(trial.values)[:size],
            precision=self._precision,
            comm=self.comm,
        )
        trial.run, trial.slopes = None, slopes
        return trial.normal

    def slopes(self, trial: Trial) -> tuple[Indices, Complexes]:
        """This rank's frequencies, and the waves' derivatives (own, paths, parameters) there."""
        run, band, parameters = trial.run, trial.band, self.parameters
        assert run is not None
        own = np.array_split(np.arange(band.frequencies), self.comm.size)[self.comm.rank]
        by_mode = sensitivities(
            run.greens,
            trial.material,
            self.omega[own],
            run.loss[own],
            pairs=self.pairs,
            quadrature=band.quadrature,
            basis=parameters.basis,
            modes=band.modes,
            damping=parameters.damping_slope(trial.material, band.quadrature.points),
            shares=_beyond_sources(run, band),
        )
        slopes = np.empty((len(own), len(self.pairs), parameters.size(band.modes)), np.complex64)
        for index, modes, out in zip(own, by_mode, slopes, strict=True):
            constant = modes[:, :5, 0] / parameters.basis.amplitudes[0]
            uniform = np.column_stack([constant, trial.waves.by_loss[index]])
            out[:] = parameters.slopes(uniform, trial.waves.by_point[index], modes)
        return own, slopes

    def _try(self, values: Floats, material: Material, band: Band, weights: Floats) -> Trial:
        omega = self.omega[: band.frequencies]
        run = self.forward(material, values[self.parameters.points], omega)
        waves = Waves.of(run, omega, self.pairs)
        return Trial(values, band, material, run, waves, self._fit(waves.values, weights))

    def _fit(self, waves: Complexes, weights: Floats) -> Fit:
        count, unit = len(waves), abs(waves).max()
        data = weights * self.spectra.values[:count]
        traces = waves[:, self.paths[self.spectra.senders]]
        held = None if self.responses is None else self.responses[:count]
        factors = weights * fit_factors(data, weights * traces / unit, held) / unit
        return Fit(weights, data, factors, factors * traces)

    def _independent(self, fit: Fit) -> float:
        """The real values that the residual is worth."""
        return 2 * freedom(fit.weights, self.responses is None) / _CORRELATED

    def _solve(self, trial: Trial, blocks: Blocks) -> Solution:
        variance = max(trial.fit.misfit, _FLOOR * trial.fit.energy) / self._independent(trial.fit)
        free = self.parameters.free(blocks, trial.band.modes)
        return self._linearised(trial).solve(free, variance)

    def _drop(self, trial: Trial, solution: Solution) -> float:
        """The share of the misfit that its step should remove."""
        return self.comm.bcast(self._linearised(trial).drop(solution.step) / trial.fit.misfit)

    @property
    def _precision(self) -> Floats:
        precision = np.eye(self.parameters.places.stop)
        precision[UNIFORM:, UNIFORM:] = self.places.precision
        return precision

    def _offset(self, values: Floats) -> Floats:
        """From the prior's mean."""
        offset = values.copy()
        offset[self.parameters.places] -= self.places.mean
        return offset

    def _possible(self, values: Floats, blocks: Blocks) -> Material | None:
        with suppress(InputError):
            return self.parameters.material(values, blocks)
        return None


def _beyond_sources(run: Run, band: Band) -> Floats:
    """The share (loads, points) of each field that counts. An event's is too sharp to integrate
    close to it, where a change in the body only acts as one of its tensor."""
    points = band.quadrature.points
    shares = np.ones((len(run.faces.points), len(points)))
    if run.sources is None:
        return shares
    distances = np.linalg.norm(points - run.sources.positions[:, None], axis=2)
    return np.vstack([shares, -np.expm1(-((distances * band.wavenumber) ** 4))])


def _moved(values: Floats, step: Floats) -> Floats:
    """The `step` is of the first parameters.

    The waves are linear in 1/Q, so a long step up in its logarithm would overshoot by far.
    """
    step, loss, std = np.pad(step, (0, len(values) - len(step))), UNIFORM - 1, UNIFORM_STDS[-1]
    if step[loss] > 0:
        step[loss] = math.log1p(std * step[loss]) / std
    return values + step
