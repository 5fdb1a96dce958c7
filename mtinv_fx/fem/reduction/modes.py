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


def lossless_modes(
    system: System, matrices: Sequence[Floats], band: tuple[float, float]
) -> tuple[Floats, Complexes, Complexes | None]:
    """The real rotation of a basis to the lossless modes, and in that rotated basis the stiffness
    K and any drag D of K + z D − z², where z is the scaled ω over any causal √s.

    `matrices` are the system's, projected on a basis with unit mass. `band` is in rad/s. Where
    regions disperse differently, each mode takes their contrast at its own frequency. That keeps
    every travel time, and leaves an error in amplitude of about 1/(πQ) at most. A fluid, which
    does not disperse, is taken likewise.
    """
    common = system.attenuation
    values, rotation = np.linalg.eigh(matrices[0])
    own = np.clip(np.sqrt(abs(values)) / system.units.time, max(band[0], band[1] / 20), band[1])
    root = common.dispersion(own)
    loss = np.ones(len(own), dtype=complex) if common.frequency else common(own)
    factors: list[Complexes] = [(law(own) - common(own)) / root**2 for law, _ in system.contrasts]
    if system.dashpots is not None:
        factors.append(1j * np.sqrt(np.ones(len(own)) if system.contrasts else loss))
    if system.fluid is not None:
        factors.append(1j / root)
    terms: list[Complexes] = [
        rotation.T @ matrix @ rotation * (factor[:, None] + factor) / 2
        for matrix, factor in zip(matrices[2:], factors, strict=True)
    ]
    contrasts, drags = terms[: len(system.contrasts)], terms[len(system.contrasts) :]
    stiffness: Complexes = sum(contrasts, np.diag(values * loss))
    return rotation, stiffness, sum(drags[1:], drags[0]) if drags else None


def diagonalise(
    system: System, matrices: Sequence[Floats], loads: Numbers, band: tuple[float, float]
) -> tuple[Floats, Modes]:
    """The rotation of `lossless_modes`, and all the modes in that rotated basis.

    `matrices` and `loads` are the system's, projected on a basis with unit mass.
    """
    rotation, operator, drag = lossless_modes(system, matrices, band)
    time, size, power = system.units.time, len(rotation), 2
    causal = system.attenuation if system.attenuation.frequency else None
    loads = rotation.T @ loads * system.compliance
    if len(matrices) == 2:
        return rotation, Modes(operator.diagonal() / time**2, loads / time**2, 2, causal=causal)
    if drag is not None:
        # In the pair (u, ωu) the quadratic problem is linear in ω.
        operator = np.block([[np.zeros((size, size)), np.eye(size)], [operator, drag]])
        loads, power = np.concatenate([np.zeros_like(loads), loads]), 1
    poles, shapes = np.linalg.eig(operator)
    loads = np.linalg.solve(shapes, loads)
    return rotation, Modes(poles / time**power, loads / time**power, power, shapes[:size], causal)
