"""Frequency responses of sensors, at the complex frequencies that the inversion uses."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import erfc

from .arrays import Complexes, Floats
from .errors import InputError, finite, settle


@dataclass(frozen=True, eq=False)
class PolesZeros:
    """H = scale Π(s − zero) / Π(s − pole) with s = iω. Poles and zeros are in rad/s."""

    poles: tuple[complex, ...] = ()
    zeros: tuple[complex, ...] = ()
    scale: float = 1.0

    def __post_init__(self) -> None:
        for key in ("poles", "zeros"):
            roots = np.array(getattr(self, key), dtype=complex)
            if roots.ndim != 1 or not np.isfinite(roots).all():
                raise InputError(f"{key} must be a list of finite numbers")
            if not np.allclose(np.sort_complex(roots), np.sort_complex(roots.conj())):
                raise InputError(f"complex {key} must come in conjugate pairs")
            settle(self, **{key: tuple(complex(root) for root in roots)})
        if any(pole.real > 0 for pole in self.poles):
            raise InputError("a pole with a positive real part makes the sensor unstable")
        if finite("scale", self.scale) == 0:
            raise InputError("the scale of a response cannot be 0")

    def __call__(self, omega: Complexes) -> Complexes:
        """The response at ω − iα, shape (frequencies,) in rad/s."""
        s = 1j * omega[:, None]
        above, below = s - np.array(self.zeros), s - np.array(self.poles)
        return self.scale * above.prod(axis=1) / below.prod(axis=1)


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Complex `values` at ascending `frequencies` in Hz. A lag is a negative phase."""

    frequencies: Floats = field(repr=False)
    values: Complexes = field(repr=False)

    def __post_init__(self) -> None:
        frequencies = np.asarray(self.frequencies, dtype=float)
        values = np.asarray(self.values, dtype=complex)
        if frequencies.ndim != 1 or frequencies.shape != values.shape or len(values) < 2:
            raise InputError("a response table needs two or more frequencies, each with a value")
        if not (np.isfinite(frequencies).all() and np.isfinite(values).all() and values.any()):
            raise InputError("a response table must be finite, and not zero throughout")
        if frequencies[0] < 0 or (np.diff(frequencies) <= 0).any():
            raise InputError("the frequencies of a response table must ascend from 0 or more")
        settle(self, frequencies=frequencies, values=values)

    def __call__(self, omega: Complexes) -> Complexes:
        """The response at ω − iα, shape (frequencies,) in rad/s, with one α > 0 for all.

        H(ω − iα) transforms h(t) e^(−αt). The sensor is causal, so the exponential may be rolled
        off before t = 0, and that makes the result a local average of the table.
        """
        damping = -omega[0].imag
        offsets, kernel = _averaging_kernel()
        nearby = (omega.real[:, None] + damping * offsets) / (2 * np.pi)
        size = np.interp(abs(nearby), self.frequencies, abs(self.values))
        phase = np.interp(abs(nearby), self.frequencies, np.unwrap(np.angle(self.values)))
        return (size * np.exp(1j * np.sign(nearby) * phase)) @ kernel


@cache
def _averaging_kernel() -> tuple[Floats, Complexes]:
    """Offsets in units of α, and the weight of each."""
    times, offsets = np.linspace(-3, 12, 1501), np.linspace(-25, 25, 401)
    window = np.exp(-times) * erfc(-(times + 1.2) / 0.4) / 2
    kernel = np.exp(1j * np.outer(offsets, times)) @ window
    return offsets, kernel / kernel.sum()
