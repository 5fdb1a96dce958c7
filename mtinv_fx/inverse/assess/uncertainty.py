"""Covariances by the sandwich rule, with the errors' size read from the residual.

Each estimate is linearised as δ = Re Σ conj(h) r over the data errors r (F, C); h is its
influence. The window correlates the errors of neighbouring frequencies, and model error follows
the waves' envelope, but in time both are nearly independent. So the variance is summed over time
and channels. Each sample counts with its own squared residual, or with what is typical of its time
and channel if that is larger.
"""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.problem import Fit
from mtinv_fx.model.arrays import Complexes, Floats

_MOST_LEVERAGE = 0.6


class Sandwich:
    """For a `fit` at its minimum. If it has slopes `by_speed` but `speed_is_fitted` is false, the
    shift that a fitted speed would cause is added to every covariance."""

    def __init__(self, fit: Fit, *, speed_is_fitted: bool) -> None:
        self._fit = fit
        scales = fit.scales.copy()
        held = fit.by_speed and not speed_is_fitted
        scales[-1] *= not held
        projected = fit.project(fit.derivatives)
        jacobian = projected * scales
        flat = jacobian.reshape(fit.residual.size, -1)
        normal = (flat.conj().T @ flat).real
        normal += (1e-13 * normal.trace() + 1e-300) * np.eye(len(normal))
        scaled_influence = jacobian @ np.linalg.inv(normal)
        self.parameters = scaled_influence * scales
        """The influence (F, C, parameters) of the parameters of `Fit.derivatives`."""

        # A fit draws each residual towards zero by its leverage, which is undone here.
        shared = (abs(fit.span) ** 2).sum(axis=2).mean(axis=0)
        leverage = (_in_time(jacobian).conj() * _in_time(scaled_influence)).real.sum(axis=2)
        leverage = np.minimum(leverage, _MOST_LEVERAGE)
        remaining = (1 - np.minimum(shared, 0.9)) * (1 - leverage) ** 2
        own = abs(_in_time(fit.residual)) ** 2 / remaining
        # A few samples carry most of an estimate, and their residuals may be small by chance.
        typical = np.outer(own.sum(axis=1), own.sum(axis=0)) / (own.sum() + 1e-300)
        self._power = np.maximum(own, typical)

        self.speed_shift = 0.0
        """What a fit would add to the speed factor, if that is held."""
        if held:
            own = projected[..., -1] - projected @ _respond(self.parameters, projected[..., -1])
            self.speed_shift = float(np.vdot(own, fit.residual).real / np.vdot(own, own).real)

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
        through = np.einsum("fcp,fcn->pn", fit.derivatives, at_fixed_parameters.conj()).real
        return at_fixed_parameters + self.parameters @ (direct - through)

    def covariance(self, influence: Complexes) -> Floats:
        """(n, n) for `influence` (F, C, n)."""
        weighted = _in_time(influence) * np.sqrt(self._power)[..., None]
        weighted = weighted.reshape(-1, influence.shape[2])
        bias = self.speed_shift * _respond(influence, self._fit.derivatives[..., -1])
        return (weighted.conj().T @ weighted).real + np.outer(bias, bias)


def _in_time(spectra: Complexes) -> Complexes:
    """Twice oversampled, which cancels the half that a complex error puts in its real part."""
    return np.fft.ifft(spectra, n=2 * len(spectra), axis=0, norm="ortho")


def _respond(influence: Complexes, error: Complexes) -> Floats:
    return np.einsum("fcn,fc->n", influence.conj(), error).real
