"""Where to factorise for a band, and how large the reduced basis will then be."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mtinv_fx.model.material import Materials, slowest_speed
from mtinv_fx.model.specimen import Cylinder, Disc, Specimen

_VECTORS_PER_MODE = 2.6
_NEAR_THE_AXIS = 0.65 - 0.12j  # as a share of the band, from its lower edge


def choose_shift(
    specimen: Specimen,
    materials: Materials,
    loads: int,
    band: tuple[float, float],
    damping: float,
    tolerance: float,
) -> tuple[complex, int]:
    """The shift in rad/s and the vectors to expect, for `band` and `damping` in rad/s.

    A small body has few modes in the band, and a shift near the real axis soon finds them all.
    A large one has too many. Its error shrinks by a fixed factor at each step, which is smallest
    with the shift halfway between the band's ends in the hyperbolic plane of ω².
    """
    low, high = band
    first, last = ((edge - 1j * damping) ** 2 for edge in (max(low, damping), max(high, damping)))
    spread = 1 + abs(first - last) ** 2 / (2 * first.imag * last.imag)
    rate = max(math.tanh(math.acosh(spread) / 4), 0.1)
    in_continuum = 2 * loads * (1 + math.log(tolerance) / math.log(rate))
    by_modes = _VECTORS_PER_MODE * _mode_count(specimen, materials, high) + 10 * loads
    if by_modes < in_continuum:
        return low + (high - low) * _NEAR_THE_AXIS - 1j * damping, math.ceil(by_modes)
    depths = first.imag + last.imag
    middle = complex(
        (first.real * last.imag + last.real * first.imag) / depths,
        -math.sqrt(first.imag * last.imag) * abs((first - last.conjugate()) / depths),
    )
    return cmath.sqrt(middle), math.ceil(in_continuum)


def _mode_count(specimen: Specimen, materials: Materials, omega: float) -> float:
    """Weyl's law for shear and pressure waves, with a term for the surface."""
    sides = np.ptp(specimen.body_bounds, axis=0) * omega / (2 * math.pi * slowest_speed(materials))
    filled = math.pi / 4 if isinstance(specimen, Disc | Cylinder) else 1.0
    bulk, surface = (4.2, 1.5) if specimen.dim == 2 else (9.2, 2.0)
    return float(filled * sides.prod() * (bulk + surface * (1 / sides).sum()))
