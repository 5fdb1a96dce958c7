"""Sources that are known: to simulate, or to calibrate sensors with."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .arrays import Complexes, Floats
from .errors import InputError, finite, positive, settle, vector


@dataclass(frozen=True, eq=False)
class Source:
    """A `moment_tensor` (dim, dim) in N·m or an `impulse` (dim,) in N·s, at `position` in m.

    The moment rate, or the force, is a Gaussian exp(−(t − origin_time)²/pulse_width²).
    """

    position: tuple[float, ...]
    _: KW_ONLY
    moment_tensor: Floats | None = None
    impulse: tuple[float, ...] | None = None
    origin_time: float
    pulse_width: float

    def __post_init__(self) -> None:
        settle(self, position=vector("position", self.position))
        settle(self, origin_time=finite("origin_time", self.origin_time))
        settle(self, pulse_width=positive("pulse_width", self.pulse_width))
        dim = len(self.position)
        if (self.moment_tensor is None) == (self.impulse is None):
            raise InputError("a source needs either a moment_tensor or an impulse")
        if self.impulse is not None:
            settle(self, impulse=vector("impulse", self.impulse, (dim,)))
            return
        tensor = np.asarray(self.moment_tensor, dtype=float)
        if tensor.shape != (dim, dim) or not np.isfinite(tensor).all():
            raise InputError(f"moment_tensor must be finite, with shape ({dim}, {dim})")
        if abs(tensor - tensor.T).max() > 1e-9 * abs(tensor).max():
            raise InputError("moment_tensor must be symmetric")
        settle(self, moment_tensor=tensor)

    @property
    def kind(self) -> str:
        return "force" if self.moment_tensor is None else "moment_tensor"

    @property
    def strength(self) -> Floats:
        """The tensor or the impulse."""
        return np.asarray(self.impulse if self.moment_tensor is None else self.moment_tensor)

    def spectrum(self, omega: Complexes) -> Complexes:
        """The moment or the force per unit of `strength`, at ω − iα (frequencies,) in rad/s."""
        pulse = np.exp(-1j * omega * self.origin_time - (omega * self.pulse_width / 2) ** 2)
        return pulse if self.moment_tensor is None else pulse / (1j * omega)
