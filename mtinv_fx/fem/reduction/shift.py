"""Where to factorise for a band, and how large the reduced basis will then be."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mtinv_fx.model.arrays import Complexes
from mtinv_fx.model.material import Materials, slowest_speed
from mtinv_fx.model.specimen import Cylinder, Disc, Specimen

_VECTORS_PER_MODE = 2.6
_NEAR_THE_AXIS = 0.65 - 0.12j  # as a share of the band, from its lower edge
# Of several shifts, as measured. Their depth below the real axis is a share of their spacing.
_SPARE, _SOLVES_PER_MODE, _FEWEST_SOLVES = 1.2, 0.8, 5
_SOLVES_PER_SHIFT, _MOST_SHIFTS, _DEPTH = 16, 8, 0.3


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


def spread_shifts(
    band: tuple[float, float], damping: float, loads: int, modes: float, tolerance: float
) -> tuple[Complexes, int]:
    """The shifts for `span_band` in rad/s, and the vectors to expect.

    Waves travel in `band` and die away at the rate `damping`, both in rad/s. About `modes`
    resonances lie below its top.
    """
    width = band[1] - band[0]
    in_continuum = -_SPARE * math.log(tolerance) * width / (2 * math.pi * damping)
    solves = _FEWEST_SOLVES + min(in_continuum, _SOLVES_PER_MODE * modes / loads)
    count = min(math.ceil(solves / _SOLVES_PER_SHIFT), _MOST_SHIFTS)
    centres = band[0] + width * (np.arange(count) + 0.6) / count
    return centres - 1j * max(_DEPTH * width / count, damping), math.ceil(2 * loads * solves)
