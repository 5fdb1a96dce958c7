"""The change R → R (1 + δ) of the responses that best explains what many records leave.

A record's residual is r ≈ w δ for its waves w, less what its own spectrum, place and mechanism
can take up. With P for the projection off the spectrum and Q for the other freedoms, least
squares over the records gives

    (B − U Re Uᴴ) δ = g,    B = Σ wᴴ P w,    U = [wᴴ Q, ...],    g = Σ wᴴ r.

B is one small matrix for each frequency, so Woodbury's identity solves this cheaply. U matters:
without it, a shift of all events that the sensors' delays make up for would take ages to undo.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats

from .examples import ExampleFit

_DRAWS = 24
_IGNORANCE = 0.5  # the relative error of a response that no record fixes
_CORRELATED = 2.5  # frequencies that the window makes into one
_SUSPECT = 0.05
_WORSE = 3.0  # times the typical unexplained share, where a record stops counting


def record_weights(fits: Sequence[ExampleFit]) -> Floats:
    """Inverse to each residual's power, so that no record dominates; 0 for those that fit badly."""
    powers = np.array([each.power for each in fits])
    shares = np.array([each.share() for each in fits])
    limit = min(max(_WORSE * np.quantile(shares, 0.4), 0.15), (1 + np.quantile(shares, 0.4)) / 2)
    trust = np.clip(1 - (shares / limit) ** 2, 0.0, 1.0) ** 2
    trust *= np.where([each.is_suspect for each in fits], _SUSPECT, 1.0)
    return trust / np.maximum(powers, np.median(powers) / 2 + 1e-300)


class Update:
    """The normal equations of `fits`, each with its weight."""

    def __init__(self, fits: Sequence[ExampleFit], weights: Floats) -> None:
        waves = np.array([each.waves for each in fits]) * np.sqrt(weights)[:, None, None]
        residuals = np.array([each.residual for each in fits])
        self._pulls = waves.conj() * residuals * np.sqrt(weights)[:, None, None]
        powers = abs(waves) ** 2
        self.information = powers.sum(axis=0)
        """(F, C)"""
        shares = powers / (powers.sum(axis=2, keepdims=True) + 1e-300)
        self._blocks = -np.einsum("efc,efd->fcd", powers, shares)
        self._blocks += self.information[..., None] * np.eye(powers.shape[2])
        couplings = [w.conj()[..., None] * r.freedoms for w, r in zip(waves, fits, strict=True)]
        self._couplings = np.concatenate(couplings, axis=2)

    def step(self, damping: float, *, coupled: bool = True) -> Complexes:
        """δ (F, C). The `damping` is a share of what the records know of each response."""
        ridge = damping * self.information + 1e-9 * self.information.mean()
        return self._solve(ridge, self._pulls.sum(axis=0)[..., None], coupled)[..., 0]

    def gain_step(self) -> Floats:
        """δ (C,) if it is real, and the same at all frequencies."""
        information = self.information.sum(axis=0)
        blocks = self._blocks.sum(axis=0) + np.diag(0.01 * information + 1e-9 * information.mean())
        return np.linalg.solve(blocks, self._pulls.sum(axis=(0, 1)).real)

    def errors(self) -> Complexes:
        """Draws (n, F, C) of the error of R, whose effects add in squares.

        Each gives the records' pulls random signs (a wild bootstrap), and adds what none fixes.
        """
        rng, count = np.random.default_rng(0), len(self._pulls)
        pulls = np.moveaxis(self._pulls, 0, 2) @ rng.choice([-1.0, 1.0], (count, _DRAWS))
        pulls *= count / max(count - 1, 1)  # each record has drawn the fit towards itself
        ridge = np.full(self.information.shape, _CORRELATED / _IGNORANCE**2)
        guesses = rng.standard_normal((*pulls.shape, 2)).view(complex)[..., 0]
        draws = self._solve(ridge, pulls + ridge[..., None] * _IGNORANCE * guesses / 2, True)
        # What all sensors share is the sources' business.
        shares = self.information / self.information.sum(axis=1, keepdims=True)
        draws -= np.einsum("fc,fcn->fn", shares, draws)[:, None]
        return np.moveaxis(draws, 2, 0) / np.sqrt(_DRAWS)

    def _solve(self, ridge: Floats, right: Complexes, coupled: bool) -> Complexes:
        inverse = np.linalg.inv(self._blocks + ridge[..., None] * np.eye(ridge.shape[1]))
        plain, count = inverse @ right, self._couplings.shape[2]
        if not (coupled and count):
            return plain
        through = inverse @ self._couplings
        adjoint = self._couplings.reshape(-1, count).conj().T
        small = np.eye(count) - (adjoint @ through.reshape(-1, count)).real
        moves = np.linalg.solve(small, (adjoint @ plain.reshape(-1, right.shape[2])).real)
        return plain + through @ moves
