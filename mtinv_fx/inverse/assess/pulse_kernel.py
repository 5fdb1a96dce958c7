"""The best time and spread of many trial pulses at once, each by its own three-parameter fit.

The shapes' spectra come from a table over the logarithm of the spread. The loop is not that of
`gauss_newton`, whose steps in Python would cost more than the rest of an event.
"""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.runtime.compiled import kernel

_STEPS = 7
_LONGEST_MOVE = 1.5  # radians at the top of the band

_compiled = kernel(fastmath=True, error_model="numpy")


@_compiled
def refine_pulses(
    table: Complexes,
    z: Complexes,
    roots: Floats,
    target: Complexes,
    limits: Floats,
    spacing: float,
    times: Floats,
    places: Floats,
) -> tuple[Floats, Floats]:
    """Minimise ‖target − size × roots × e^(−iz time) × shape‖², for sizes above and below 0.

    table: (shapes, spreads, F), `spacing` apart in the logarithm. z, roots, target: (F,).
    times, places: (2, shapes), the starts and then the results. A place is a fractional index
    of the spreads, and times stay within `limits` (2,). Returns the sizes and the misfits.
    """
    sizes, misfits = np.empty_like(times), np.full_like(times, np.inf)
    columns, last = np.empty((3, len(z)), np.complex128), table.shape[1] - 1.001
    for side in range(2):
        sign = 1.0 - 2 * side
        for shape in range(len(table)):
            time, place = times[side, shape], places[side, shape]
            by_time, by_place = 0.0, 0.0
            for _ in range(_STEPS):
                _columns(table[shape], z, roots, time, place, spacing, columns)
                along = _dot(columns[0], target)
                power = _dot(columns[0], columns[0]) + 1e-300
                size = sign * max(sign * along / power, 1e-12)
                misfit = max(1 - 2 * size * along + size * size * power, 0.0) + 1e-14
                if misfit < misfits[side, shape]:
                    times[side, shape], places[side, shape] = time, place
                    sizes[side, shape], misfits[side, shape] = size, misfit
                    by_time, by_spread = _step(columns, target, size, place > 0)
                    # The misfit is nearly linear in the spread's square.
                    by_place = np.log(min(max(1 + 2 * by_spread, 0.2), 2.0)) / 2 / spacing
                    if abs(by_time) + abs(by_spread) < 1e-3:
                        break
                else:
                    by_time, by_place = by_time / 3, by_place / 3
                time = min(max(times[side, shape] + by_time, limits[0]), limits[1])
                place = min(max(places[side, shape] + by_place, 0.0), last)
    return sizes, misfits


@_compiled
def _columns(
    spectra: Complexes,
    z: Complexes,
    roots: Floats,
    time: float,
    place: float,
    spacing: float,
    columns: Complexes,
) -> None:
    """The model, and its derivatives by time and by the logarithm of the spread."""
    row, share = int(place), place - int(place)
    delay, turn = np.exp(-1j * z[0] * time), np.exp(-1j * (z[min(1, len(z) - 1)] - z[0]) * time)
    for f in range(len(z)):
        rise = spectra[row + 1, f] - spectra[row, f]
        columns[0, f] = roots[f] * delay * (spectra[row, f] + share * rise)
        columns[1, f] = -1j * z[f] * columns[0, f]
        columns[2, f] = roots[f] * delay * rise / spacing
        delay *= turn


@_compiled
def _step(
    columns: Complexes, target: Complexes, size: float, can_narrow: bool
) -> tuple[float, float]:
    """In time and in the logarithm of the spread, with the size eliminated."""
    power = _dot(columns[0], columns[0]) + 1e-300
    time, spread = _dot(columns[0], columns[1]), _dot(columns[0], columns[2])
    along = _dot(columns[0], target) / power
    a = _dot(columns[1], columns[1]) * (1 + 1e-9) - time * time / power + 1e-200
    b = _dot(columns[1], columns[2]) - time * spread / power
    c = _dot(columns[2], columns[2]) * (1 + 1e-9) - spread * spread / power + 1e-200
    first = (_dot(columns[1], target) - along * time) / size
    second = (_dot(columns[2], target) - along * spread) / size
    by_spread = (second - b * first / a) / max(c - b * b / a, 1e-200)
    if by_spread < 0 and not can_narrow:  # a spectrum that rises is a pulse too short to resolve
        by_spread = 0.0
    by_spread = min(max(by_spread, -0.5), 0.5)
    return min(max((first - b * by_spread) / a, -_LONGEST_MOVE), _LONGEST_MOVE), by_spread


@_compiled
def _dot(first: Complexes, second: Complexes) -> float:
    total = 0.0
    for f in range(len(first)):
        total += first[f].real * second[f].real + first[f].imag * second[f].imag
    return total
