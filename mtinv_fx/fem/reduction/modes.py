"""The response of a reduced model as a sum over its modes, for any frequency and wave speed."""

from __future__ import annotations

from dataclasses import dataclass

from mtinv_fx.model.arrays import Complexes, Numbers


@dataclass(frozen=True, eq=False)
class Modes:
    """The coefficients of the basis are `mixing` @ (`loads` / (`poles` − ω^`power`)).

    poles: (modes,) in (rad/s)^power. loads: (modes, channels). mixing: (basis vectors, modes), or
    None where the basis vectors are the modes themselves.
    """

    poles: Numbers
    loads: Numbers
    power: int
    mixing: Complexes | None = None

    def response(self, omega: Complexes, speed: float, *, slope: bool = False) -> Complexes:
        """(modes, frequencies, channels) with all wave speeds × `speed`, or its slope by `speed`.

        Faster waves only rescale time and stiffness: G(ω; s) = G(ω/s)/s².
        """
        shifted = (omega / speed) ** self.power
        gains = 1 / (self.poles[:, None] - shifted)
        if slope:
            gains *= -(2 + self.power * shifted * gains) / speed
        return (gains / speed**2)[:, :, None] * self.loads[:, None, :]
