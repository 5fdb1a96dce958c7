"""The sources' spectra and the sensors' responses, which are unknown and are projected out.

At frequency f, shot s gives channel c the value

    d[f, s, c] = S[f, s] R[f, c] G[f, s, c].

S and R are fitted afresh for each G that is tried, and Gauss–Newton steps follow only what they
cannot absorb (variable projection; Kaufman 1975).
"""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Complexes, Flags, Floats, Numbers

_ROUNDS = 12  # between S and R
_BAD_SHOT = 0.3  # the share of a shot that is left, if that is far more than is usual


def _ratio(top: Numbers, bottom: Numbers) -> Numbers:
    return top / np.maximum(bottom, 1e-300)


def fit_factors(data: Complexes, waves: Complexes, responses: Complexes | None) -> Complexes:
    """The S R (F, shots, channels) with which `waves` best fit `data`."""
    products, power = data * waves.conj(), abs(waves) ** 2
    free = responses is None
    if responses is None:  # the leading pattern finds reversed sensors at once
        shots = abs(products).sum(axis=2, keepdims=True)
        channels = _ratio(abs(products), shots).sum(axis=1, keepdims=True)
        pattern = np.linalg.svd(_ratio(products, shots * channels), full_matrices=False)[2][:, 0]
        sizes = _ratio(abs(_ratio(products, shots)).sum(axis=1), _ratio(power, shots).sum(axis=1))
        responses = np.exp(1j * np.angle(pattern)) * sizes
    column = responses[:, :, None] / abs(responses).max()
    for _ in range(_ROUNDS if free else 1):
        spectra = _ratio(products @ column.conj(), power @ abs(column) ** 2)
        if free:
            column = _ratio(products.mT @ spectra.conj(), power.mT @ abs(spectra) ** 2)
    return spectra * column.mT


def beyond_factors(slopes: Complexes, model: Complexes, free_responses: bool) -> Complexes:
    """The part of `slopes` (n, F, shots, channels) that no change in S or R can give."""
    power = abs(model) ** 2
    of_shot = power.sum(axis=2, keepdims=True)

    def beyond_shots(values: Complexes) -> Complexes:
        return values - model * _ratio((model.conj() * values).sum(axis=3, keepdims=True), of_shot)

    slopes = beyond_shots(slopes)
    if not free_responses:
        return slopes
    normal = power.sum(axis=1)[:, None] * np.eye(power.shape[2]) - power.mT @ _ratio(power, of_shot)
    inverse = np.linalg.pinv(normal, rcond=1e-10, hermitian=True)
    changes = np.einsum("fcd,pfd->pfc", inverse, (model.conj() * slopes).sum(axis=2))
    return slopes - beyond_shots(model * changes[:, :, None])


def robust_weights(residual: Complexes, data: Complexes) -> tuple[Floats, Flags]:
    """A factor (shots, channels) on the weights, which lowers those of traces that fit far worse
    than most, and the shots (shots,) that are kept at all."""
    left, whole = (np.sum(abs(each) ** 2, axis=0) for each in (residual, data))
    of_shot = _ratio(left.sum(axis=1), whole.sum(axis=1))
    kept = of_shot < max(_BAD_SHOT, 3 * np.median(of_shot))
    usual = max(np.median(left[whole > 0]), 1e-4 * np.median(whole[whole > 0]))
    return np.where(kept[:, None], np.minimum(1.0, _ratio(4 * usual, left)), 0.0), kept


def freedom(weights: Floats, free_responses: bool) -> float:
    """The complex values of (F, shots, channels) that are left when S and R have been fitted."""
    used = weights > 0
    fitted = used.any(axis=2).sum()
    if free_responses:
        fitted += used.any(axis=1).sum() - len(used)
    return max(float(used.sum() - fitted), 1.0)
