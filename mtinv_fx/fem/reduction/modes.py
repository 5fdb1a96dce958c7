"""The response of a reduced model as a sum over its modes, for any frequency and wave speed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.system import System
from mtinv_fx.model.arrays import Complexes, Floats, Numbers


@dataclass(frozen=True, eq=False)
class Modes:
    """The coefficients of the basis are `mixing` @ (`loads` / (`poles` − ω^`power`)).

    poles: (modes,) in (rad/s)^power. loads: (modes, channels). mixing: (basis vectors, modes), or
    None where the basis vectors are the modes themselves. A `causal` attenuation is not in the
    poles: it is a complex factor on the speeds.
    """

    poles: Numbers
    loads: Numbers
    power: int
    mixing: Numbers | None = None
    causal: Attenuation | None = None

    def gains(self, omega: Complexes, speed: float, *, slope: bool = False) -> Complexes:
        """(modes, frequencies) with all wave speeds × `speed`, or its slope by `speed`.

        Faster waves only rescale time and stiffness: G(ω; s) = G(ω/s)/s².
        """
        factor = speed * (self.causal.dispersion(omega) if self.causal else 1.0)
        shifted = (omega / factor) ** self.power
        gains = 1 / (self.poles[:, None] - shifted)
        if slope:
            gains *= -(2 + self.power * shifted * gains) / speed
        return gains / factor**2

    def response(self, omega: Complexes, speed: float, *, slope: bool = False) -> Complexes:
        """`gains` times the loads, shape (modes, frequencies, channels)."""
        return self.gains(omega, speed, slope=slope)[:, :, None] * self.loads[:, None, :]

    def to_arrays(self) -> dict[str, Numbers]:
        causal = self.causal and (self.causal.q, self.causal.frequency)
        parts = vars(self) | {"causal": causal}
        return {name: np.asarray(value) for name, value in parts.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Numbers]) -> Modes:
        causal = Attenuation(*arrays["causal"].tolist()) if "causal" in arrays else None
        power = int(arrays["power"])
        return cls(arrays["poles"], arrays["loads"], power, arrays.get("mixing"), causal)


def diagonalise(
    system: System, matrices: Sequence[Floats], loads: Numbers, band: tuple[float, float]
) -> tuple[Floats, Modes]:
    """The real rotation of a basis to the lossless modes, and the modes in that rotated basis.

    `matrices` and `loads` are the system's, projected on a basis with unit mass. `band` is in
    rad/s. Where regions disperse differently, each mode takes their contrast at its own frequency.
    That keeps every travel time, and leaves an error in amplitude of about 1/(πQ) at most.
    """
    stiffness, _, *others = matrices
    time, common = system.units.time, system.attenuation
    causal = common if common.frequency else None
    values, rotation = np.linalg.eigh(stiffness)
    loads = rotation.T @ loads * system.compliance
    own = np.clip(np.sqrt(abs(values)) / time, max(band[0], band[1] / 20), band[1])
    scale = common(own) if causal else 1.0
    poles = values * common(own) / scale
    if not others:
        return rotation, Modes(poles / time**2, loads / time**2, 2, causal=causal)
    others = [rotation.T @ matrix @ rotation for matrix in others]
    operator, size, power = np.diag(poles), len(values), 2
    for (law, _), matrix in zip(system.contrasts, others, strict=False):
        contrast = (law(own) - common(own)) / scale
        operator = operator + matrix * (contrast[:, None] + contrast) / 2
    if system.dashpots is not None:
        # In the pair (u, ωu) the quadratic problem is linear in ω.
        drag = 1j * others[-1] * (1.0 if system.contrasts else np.sqrt(common(own) / scale))
        operator = np.block([[np.zeros((size, size)), np.eye(size)], [operator, drag]])
        loads, power = np.concatenate([np.zeros_like(loads), loads]), 1
    poles, shapes = np.linalg.eig(operator)
    loads = np.linalg.solve(shapes, loads)
    return rotation, Modes(poles / time**power, loads / time**power, power, shapes[:size], causal)
