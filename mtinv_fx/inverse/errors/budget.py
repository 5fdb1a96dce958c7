"""The covariance of a fit's estimates, under errors whose sizes are read from its residual.

The data's errors e (F, C) have the covariance

    Σ = D + Σ_k σ_k² U_k U_kᵀ.

D is noise and scattering, which are independent in time and between channels. The columns of each
U_k are what a unit error of one kind does to the waves: a sensor's gain, phase or delay, or the
body's speed or loss. An estimate errs by Re Σ conj(h) e, where h is its influence, and so has the
variance hᵀ Σ h. The σ_k follow from the residual by the method of moments (Henderson 1953).
"""

from __future__ import annotations

import numpy as np
from scipy.fft import ifft
from scipy.optimize import nnls

from mtinv_fx.inverse.problem import Fit, real_products
from mtinv_fx.model.arrays import Complexes, Floats, Indices

from .model import ErrorModel
from .sizes import ErrorSizes

_MOST_LEVERAGE = 0.6  # of one sample; beyond it the residual says nothing of its error


class ErrorBudget:
    """For a `fit` at or near its minimum, best with slopes `by_speed`.

    `responses` (n, F, C) are relative errors that learned responses may have, whose effects add
    in squares. `own` are the sizes that this record shows, and `sizes` those that count.
    """

    def __init__(
        self,
        fit: Fit,
        model: ErrorModel,
        *,
        speed_is_fitted: bool = False,
        responses: Complexes | None = None,
    ) -> None:
        self._fit, problem = fit, fit.problem
        scales = fit.scales.copy()
        scales[-1] *= speed_is_fitted or not fit.by_speed
        jacobian = fit.project(fit.derivatives) * scales
        normal = real_products(jacobian, jacobian)
        normal += (1e-13 * normal.trace() + 1e-300) * np.eye(len(normal))
        dual = jacobian @ np.linalg.inv(normal)
        self.parameters: Complexes = np.multiply(dual, scales)
        """The influence (F, C, parameters) of the parameters of `Fit.derivatives`."""

        waves = problem.muted(problem.data - fit.residual, -1)
        effects, kinds = _effects(fit, waves)
        left = fit.project(np.concatenate([effects, fit.residual[..., None]], axis=2))
        taken_up = jacobian @ real_products(dual, left)
        left -= taken_up
        residual = left[..., -1]
        power = abs(_in_time(residual)) ** 2
        variances, independent = _variance_components(left[..., :-1], kinds, residual, power)

        def amplitude(misfit: float) -> float:
            return float(np.sqrt(model.unexplained(misfit, len(fit)) / problem.energy))

        misfit = float(power.sum())
        shares = amplitude(independent * misfit), amplitude(misfit)
        self.own = ErrorSizes._make([*np.sqrt(variances).tolist(), *shares])
        self.sizes = self.own.at_least(model.expected)
        self._power = independent * _unbiased(power, fit, jacobian, dual)
        # A fit that is not at this minimum, as a stream's, may be off by the step towards it.
        effects = effects * np.maximum(np.array(self.sizes)[kinds], _beside(fit, model, left))
        self._effects = np.concatenate([effects, taken_up[..., -1:]], axis=2)
        if responses is not None:
            learned = problem.muted(np.moveaxis(responses * waves, 0, 2))
            self._effects = np.concatenate([self._effects, learned], axis=2)

    def of_strengths(self, event: int, readout: Complexes) -> Complexes:
        """The influence (F, C, n) of Re Σ conj(readout) × strengths of `event`, for `readout`
        (F, K, n)."""
        fit = self._fit
        direct = np.zeros((fit.derivatives.shape[2], readout.shape[2]))
        if fit.problem.setting.synchronous:
            turning = np.einsum("fkn,f->kn", readout.conj(), fit.amplitudes[:, event]).real
            direct[fit.turns[event]] = fit.tangents[event].T @ turning
            rows, readout = fit.inverse[:, event, None], fit.directions[event, None] @ readout
        else:
            size = readout.shape[1]
            rows = fit.inverse[:, event * size : (event + 1) * size]
        at_fixed_parameters = rows.conj().transpose(0, 2, 1) @ readout
        through = real_products(fit.derivatives, at_fixed_parameters)
        return at_fixed_parameters + self.parameters @ (direct - through)

    def covariance(self, influence: Complexes) -> Floats:
        """(n, n) for `influence` (F, C, n)."""
        weighted = _in_time(influence) * np.sqrt(self._power)[..., None]
        moves = real_products(influence, self._effects)
        return real_products(weighted, weighted) + moves @ moves.T


def _effects(fit: Fit, waves: Complexes) -> tuple[Complexes, Indices]:
    """The columns (F, C, n) of all U_k for the unmuted `waves` (F, C), and the place (n,) of each
    one's kind in `ErrorSizes`."""
    count, channels = waves.shape
    each = waves[..., None] * np.eye(channels)
    across = np.linspace(-1, 1, count)[:, None, None] * (count > 1)
    sensors = fit.problem.muted(np.concatenate([each, 1j * each, 1j * across * each], axis=2))
    speed = fit.derivatives[..., -1:] * fit.by_speed
    kinds = np.repeat(np.arange(5), [channels, channels, channels, 1, 1])
    return np.concatenate([sensors, speed, 1j * speed], axis=2), kinds


def _beside(fit: Fit, model: ErrorModel, left: Complexes) -> Floats:
    """The size (n,) of each effect that a sensor beside an event shows itself, and 0 for the
    rest: the mesh misses its near field, so it errs unlike the others.

    `left` (F, C, n + 1) are the effects as the residual shows them, and then the residual.
    """
    near = np.zeros(left.shape[1], dtype=bool)
    near[fit.problem.weights.any(axis=0)] = model.mesh.beside(model.mesh.sensors, fit.positions)
    if not near.any():
        return np.zeros(left.shape[2] - 1)
    norms = (abs(left[..., :-1]) ** 2).sum(axis=(0, 1))
    own = abs(real_products(left[..., :-1], left[..., -1:])[:, 0]) / (norms + 1e-300)
    return np.minimum(own, 1.0) * np.append(np.tile(near, 3), [False, False])


def _variance_components(
    columns: Complexes, kinds: Indices, residual: Complexes, power: Floats
) -> tuple[Floats, float]:
    """Each σ_k² (5,), and the share of the `residual` (F, C) that is independent.

    `columns` (F, C, n) are the effects as the residual shows them, and `power` (2F, C) is its own
    in time. Its energy, and its part along each kind's columns, are set to what they are expected
    to be.
    """
    misfit, gram = power.sum() + 1e-300, real_products(columns, columns)
    norms = gram.diagonal()
    # What the fit takes up wholly, such as a speed that it is free to change, shows only rounding.
    members = (kinds == np.arange(5)[:, None]) * (norms > 1e-12 * norms.max())
    averaging = members / (norms + 1e-300)
    along = real_products(columns, residual[..., None])[:, 0] ** 2 / misfit
    spread = _separable(power) / misfit
    single = (columns / np.sqrt(norms.max() + 1e-300)).astype(np.complex64)
    chance = np.tensordot(spread, abs(_in_time(single)) ** 2, 2) * norms.max()
    energies = members @ norms + 1e-300
    expected = np.ones((6, 6))
    expected[:5, :5] = averaging @ gram**2 @ members.T / energies
    expected[:5, 5] = averaging @ chance
    expected[5, :5] = members.any(axis=1)
    shares = nnls(expected, np.append(averaging @ along, 1.0))[0]
    return shares[:5] * misfit / energies, float(min(shares[5], 1.0))


def _unbiased(power: Floats, fit: Fit, jacobian: Complexes, dual: Complexes) -> Floats:
    """The errors' variance (2F, C) by time and channel, from the residual's `power`.

    A fit draws each residual towards zero by its leverage, which is undone here (MacKinnon and
    White 1985). A few samples carry most of an estimate, and theirs may be small by chance.
    """
    shared = (abs(fit.span) ** 2).sum(axis=2).mean(axis=0)
    leverage = np.vecdot(_in_time(jacobian), _in_time(dual)).real
    own = power / (1 - np.minimum(shared, 0.9)) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    return (own + _separable(own)) / 2


def _separable(power: Floats) -> Floats:
    """An envelope in time, times a level for each channel."""
    return np.outer(power.sum(axis=1), power.sum(axis=0)) / (power.sum() + 1e-300)


def _in_time(spectra: Complexes) -> Complexes:
    """The window correlates neighbouring frequencies, but not times. Twice oversampled, which
    cancels the half that a complex error puts in its real part."""
    return ifft(spectra, n=2 * len(spectra), axis=0, norm="ortho")
