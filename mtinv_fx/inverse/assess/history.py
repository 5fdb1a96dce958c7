"""An event's source time function, as the spectra of its rates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtinv_fx.inverse.problem import Fit
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.records import DERIVATIVES


@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    """One event's `rates` (F, K) in the constraint's coordinates, and their unit `direction`.

    `columns` (F, C, K) are what the data can tell of each rate, once the other events have had
    their share. `to_rate` (F,) turns the fitted strengths into rates.
    """

    rates: Complexes
    direction: Floats
    columns: Complexes
    to_rate: Complexes

    @classmethod
    def of(cls, fit: Fit, index: int, others: Fit, quantity: str) -> History:
        setting = fit.problem.setting
        order = int(setting.constraint.source != "force") - DERIVATIVES[quantity]
        to_rate = (1j * setting.omega) ** order
        rates = fit.strengths[:, index] * to_rate[:, None]
        columns = others.project(fit.greens[:, :, index, 0]) / to_rate[:, None, None]
        direction = fit.directions[index]
        if not setting.synchronous:  # each frequency has its own, so take their principal one
            weighted = rates * np.linalg.norm(columns, axis=(1, 2))[:, None]
            direction = np.linalg.eigh((weighted.conj().T @ weighted).real)[1][:, -1]
        return cls(rates=rates, direction=direction, columns=columns, to_rate=to_rate)

    @property
    def spectrum(self) -> Complexes:
        return self.rates @ self.direction

    @property
    def precision(self) -> Floats:
        """The inverse variance (F,) of `spectrum`."""
        return np.linalg.norm(self.columns @ self.direction, axis=1) ** 2 + 1e-300
