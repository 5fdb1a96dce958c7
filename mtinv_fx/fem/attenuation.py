"""The complex factor on the moduli that makes waves die away."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.model.arrays import Complexes
from mtinv_fx.model.material import Material


@dataclass(frozen=True)
class Attenuation:
    """A constant `q`. Without a `frequency` in Hz the factor is s = 1 + i/Q. With one it is

        s(ω) = cos²(πγ/2) (iω/ω₀)^(2γ),    γ = arctan(1/Q)/π,

    which is causal, and keeps the phase speeds at ω₀ = 2π `frequency` (Kjartansson 1979).
    """

    q: float | None = None
    frequency: float | None = None

    @classmethod
    def of(cls, material: Material) -> Attenuation:
        return cls(material.q, material.q_frequency)

    def __call__(self, omega: ArrayLike) -> Complexes:
        """s at ω − iα in rad/s, in the shape of `omega`."""
        omega = np.asarray(omega, dtype=complex)
        if self.q is None or self.frequency is None:
            return np.full(omega.shape, 1 + 1j / (self.q or math.inf))
        gamma = math.atan(1 / self.q) / math.pi
        ratio = 1j * omega / (2 * math.pi * self.frequency)
        return math.cos(math.pi * gamma / 2) ** 2 * ratio ** (2 * gamma)

    def dispersion(self, omega: ArrayLike) -> Complexes:
        """The complex factor √s on the speeds if it is causal, and otherwise 1."""
        return np.sqrt(self(omega)) if self.frequency else np.ones(np.shape(omega), dtype=complex)
