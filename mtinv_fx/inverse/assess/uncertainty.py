"""Covariances of a fit's estimates, with the errors' size and kind read from the residual.

Each estimate is linearised as δ = Re Σ conj(h) r over the data errors r (F, C); h is its
influence. The errors are looked at in four ways.

- As independent in time and between channels, which suits noise: the sandwich rule.
- As holding throughout a channel, like a wrong gain, phase or place: each is left out in turn.
- As holding throughout a part of the band: each part is left out in turn.
- As a wrong speed or attenuation of the whole body: the shift that fitting them would cause.
"""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.problem import Fit
from mtinv_fx.model.arrays import Complexes, Floats

_MOST_LEVERAGE = 0.6
_MOST_CHANNEL_LEVERAGE = 0.8
_FEWEST_FREQUENCIES = 6
_SPILLED = 0.07  # of a channel's error, which the fit passes on to the others
_FEW_CHANNELS = 1.15  # in variance, as Student's t is wider than the normal law
_LEAST_RATIO = 0.3
_ENOUGH = 7  # channels, for their agreement to narrow a bar
_BAND_PARTS = 4
_BAND_BY_CHANCE = 2.0  # in variance; so few parts often seem to disagree by less
_BIAS = 0.7  # standard deviations for a known shift: the 95% interval reaches past it


class Sandwich:
    """For a `fit` at its minimum, best with slopes `by_speed`.

    `response_errors` (n, F, C) are relative errors that the sensors' responses may have, whose
    effects add in squares.
    """

    def __init__(
        self, fit: Fit, *, speed_is_fitted: bool, response_errors: Complexes | None = None
    ) -> None:
        self._fit = fit
        held = fit.by_speed and not speed_is_fitted
        scales = fit.scales.copy()
        scales[-1] *= not held
        jacobian = fit.project(fit.derivatives) * scales
        normal = _products(jacobian, jacobian).sum(axis=0)
        normal += (1e-13 * normal.trace() + 1e-300) * np.eye(len(normal))
        scaled_influence = jacobian @ np.linalg.inv(normal)
        self.parameters: Complexes = np.multiply(scaled_influence, scales)
        """The influence (F, C, parameters) of the parameters of `Fit.derivatives`."""

        shifts, errors, residual = self._wrong_material(held)
        self.speed_shift = float(shifts[0]) if held else 0.0
        """What a fit would add to the speed factor, if that is held."""
        self.misfit = float(np.linalg.norm(residual) ** 2)
        """What would be left if speed and attenuation were fitted."""
        self.scatter = _beyond_sensors(fit, residual)
        """What would be left if each sensor's gain and phase were fitted too."""
        self._errors = np.concatenate([_BIAS * errors, _as_data(fit, response_errors)], axis=2)
        self._residual = residual
        self._power = _power_in_time(fit, residual, jacobian, scaled_influence)
        self._left_out = _left_out_residuals(fit, residual, jacobian, normal)

    def _wrong_material(self, speed_is_held: bool) -> tuple[Floats, Complexes, Complexes]:
        """The shifts (n,) of the speed, if it is held, and of the attenuation, which is its
        imaginary part; the errors (F, C, n) that they stand for; and the residual without them."""
        fit = self._fit
        kinds = ([1.0, 1j] if speed_is_held else [1j]) if fit.by_speed else []
        errors = fit.derivatives[..., -1:] * np.array(kinds, dtype=complex)
        own = fit.project(errors - fit.derivatives @ _products(self.parameters, errors).sum(axis=0))
        normal = _products(own, own).sum(axis=0)
        shifts = np.linalg.pinv(normal) @ _products(own, fit.residual[..., None]).sum(axis=0)[:, 0]
        return shifts, errors * shifts, fit.residual - own @ shifts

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
        through = _products(fit.derivatives, at_fixed_parameters).sum(axis=0)
        return at_fixed_parameters + self.parameters @ (direct - through)

    def covariance(self, influence: Complexes) -> Floats:
        """(n, n) for `influence` (F, C, n)."""
        weighted = _in_time(influence) * np.sqrt(self._power)[..., None]
        covariance = _products(weighted, weighted).sum(axis=0)

        # A dozen channels give a noisy estimate, so it sets the size but not the shape.
        moves = _products(influence, self._left_out[..., None])[..., 0]
        channels = self._fit.problem.channels
        ratio = _mean_ratio(moves.T @ moves * (1 - 1 / channels), covariance)
        covariance *= max(_FEW_CHANNELS * ratio, _LEAST_RATIO if channels > _ENOUGH else 1.0)

        pulls = np.einsum("fcn,fc->fn", influence.conj(), self._residual).real
        moves = np.array([part.sum(axis=0) for part in np.array_split(pulls, _BAND_PARTS)])
        by_band = moves.T @ moves * _BAND_PARTS / (_BAND_PARTS - 1)
        if (ratio := _mean_ratio(by_band, covariance)) > _BAND_BY_CHANCE:
            covariance = covariance + by_band * (1 - _BAND_BY_CHANCE / ratio)

        moves = _products(influence, self._errors).sum(axis=0)
        return covariance + moves @ moves.T


def _power_in_time(
    fit: Fit, residual: Complexes, jacobian: Complexes, influence: Complexes
) -> Floats:
    """The errors' variance (2F, C) by time and channel.

    The window correlates neighbouring frequencies, and model error follows the waves' envelope,
    but in time both are nearly independent.
    """
    # A fit draws each residual towards zero by its leverage, which is undone here.
    shared = (abs(fit.span) ** 2).sum(axis=2).mean(axis=0)
    leverage = np.vecdot(_in_time(jacobian), _in_time(influence)).real
    remaining = (1 - np.minimum(shared, 0.9)) * (1 - np.minimum(leverage, _MOST_LEVERAGE)) ** 2
    own = abs(_in_time(residual)) ** 2 / remaining
    # A few samples carry most of an estimate, and their residuals may be small by chance.
    typical = np.outer(own.sum(axis=1), own.sum(axis=0)) / (own.sum() + 1e-300)
    return np.maximum(own, typical)


def _left_out_residuals(
    fit: Fit, residual: Complexes, jacobian: Complexes, normal: Floats
) -> Complexes:
    """(F, C): each channel's residual under the fit of the other channels, (I − H)⁻¹ r.

    Its block H of the hat matrix is 1 − D for the spectra, plus J N⁻¹ Jᵀ for the parameters, so
    (I − H)⁻¹ = D⁻¹ + D⁻¹ J (N − Jᵀ D⁻¹ J)⁻¹ Jᵀ D⁻¹. A channel that alone fixes something is
    left out only in part.
    """
    kept = np.maximum(1 - (abs(fit.span) ** 2).sum(axis=2), 1 - _MOST_CHANNEL_LEVERAGE)[..., None]
    over = jacobian / kept
    others = normal - _MOST_CHANNEL_LEVERAGE * _products(jacobian, over)
    steps = np.linalg.solve(others, _products(over, residual[..., None]))[..., 0]
    return residual / kept[..., 0] + _MOST_CHANNEL_LEVERAGE * (over * steps).sum(axis=2)


def _beyond_sensors(fit: Fit, residual: Complexes) -> float:
    """The misfit that no factor on each channel's waves, linear in frequency, can take up."""
    waves = (fit.problem.data - fit.residual).T
    basis = np.linalg.qr(np.stack([waves, waves * np.linspace(-1, 1, waves.shape[1])], axis=2))[0]
    mended = float(np.linalg.norm(basis.conj().mT @ residual.T[..., None]) ** 2)
    if len(residual) <= _FEWEST_FREQUENCIES:  # the factors would take up anything
        mended = 0.0
    return float(np.linalg.norm(residual) ** 2 - (1 + _SPILLED) * mended)


def _as_data(fit: Fit, relative: Complexes | None) -> Complexes:
    """(F, C, n): the errors of the data for `relative` ones (n, F, C) of the fitted waves."""
    problem = fit.problem
    if relative is None:
        return np.empty((*problem.data.shape, 0), dtype=complex)
    waves = problem.muted(problem.data - fit.residual, -1)
    return problem.muted(np.moveaxis(relative * waves, 0, 2))


def _products(first: Complexes, second: Complexes) -> Floats:
    """Re Σ_f conj(first) second for each channel: (F, C, m) and (F, C, n) give (C, m, n)."""
    return (first.conj().transpose(1, 2, 0) @ second.transpose(1, 0, 2)).real


def _mean_ratio(covariance: Floats, base: Floats) -> float:
    """The mean ratio of their variances."""
    live = base.diagonal() > 0
    return float(np.mean(covariance.diagonal()[live] / base.diagonal()[live])) if live.any() else 0


def _in_time(spectra: Complexes) -> Complexes:
    """Twice oversampled, which cancels the half that a complex error puts in its real part."""
    return np.fft.ifft(spectra, n=2 * len(spectra), axis=0, norm="ortho")
