"""The best synchronous source at every grid point, with the points across the vector lanes."""

from __future__ import annotations

import numba
import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.runtime.compiled import kernel

LANES = 64
_ROUNDS = 7
# Beside the point's own Gram matrix. It keeps rounding from scoring at a known event's place.
_RIDGE = np.float32(2e-5)

_compiled = kernel(fastmath=True, error_model="numpy")


@_compiled
def scan(table: Floats, weights: Floats, data: Floats, span: Floats) -> tuple[Floats, Floats]:
    """Maximise Σ_f |m·c_f|² / (m·H_f m) over real m, by alternating least squares.

    table: (blocks, F, C, K, 2, LANES), real and imaginary parts of G. weights: (F, C).
    data: (F, C, 2), weighted and orthogonal to `span` (F, C, n, 2), which is projected out of G.
    Returns the maxima (blocks, LANES) and their m (blocks, K, LANES). All are single precision.
    """
    blocks, frequencies, _, size = table.shape[:4]
    scores = np.zeros((blocks, LANES), np.float32)
    directions = np.zeros((blocks, size, LANES), np.float32)
    gram = np.empty((frequencies, size, size, LANES), np.float32)
    cross = np.empty((frequencies, size, 2, LANES), np.float32)
    for block in range(blocks):
        for f in range(frequencies):
            _normal_equations(table[block, f], weights[f], data[f], span[f], gram[f], cross[f])
        _alternate(gram, cross, directions[block], scores[block])
    return scores, directions


@_compiled
def _normal_equations(
    greens: Floats, weights: Floats, data: Floats, span: Floats, gram: Floats, cross: Floats
) -> None:
    """The lower triangle of H = Re GᴴG, and c = Gᴴd, for one frequency."""
    size = greens.shape[1]
    gram[:] = 0
    cross[:] = 0
    known = np.zeros((span.shape[1], size, 2, LANES), np.float32)
    for channel in range(len(greens)):
        weight = weights[channel]
        _add_outer(greens[channel], weight * weight, gram)
        _add_product(greens[channel], weight * data[channel, 0], weight * data[channel, 1], cross)
        for n in range(len(known)):
            real, imaginary = weight * span[channel, n, 0], weight * span[channel, n, 1]
            _add_product(greens[channel], real, imaginary, known[n])
    ridge = np.full(LANES, 1e-20, np.float32)
    for k in range(size):
        for lane in range(LANES):
            ridge[lane] += _RIDGE * gram[k, k, lane]
    for n in range(len(known)):
        _add_outer(known[n], np.float32(-1), gram)
    for k in range(size):
        for lane in range(LANES):
            gram[k, k, lane] += ridge[lane]


@numba.njit(inline="always")
def _add_outer(row: Floats, factor: float, gram: Floats) -> None:
    for k in range(len(row)):
        for j in range(k + 1):
            for lane in range(LANES):
                both = row[k, 0, lane] * row[j, 0, lane] + row[k, 1, lane] * row[j, 1, lane]
                gram[k, j, lane] += factor * both


@numba.njit(inline="always")
def _add_product(row: Floats, real: float, imaginary: float, total: Floats) -> None:
    """total += conj(row) × (real + i imaginary)."""
    for k in range(len(row)):
        for lane in range(LANES):
            total[k, 0, lane] += row[k, 0, lane] * real + row[k, 1, lane] * imaginary
        for lane in range(LANES):
            total[k, 1, lane] += row[k, 0, lane] * imaginary - row[k, 1, lane] * real


@_compiled
def _alternate(gram: Floats, cross: Floats, direction: Floats, score: Floats) -> None:
    size = len(direction)
    _best_component(gram, cross, direction)
    matrix, right = np.empty((size, size, LANES), np.float32), np.empty_like(direction)
    spectrum, power = np.empty((2, LANES), np.float32), np.empty(LANES, np.float32)
    for round_ in range(_ROUNDS + 1):
        matrix[:] = 0
        right[:] = 0
        score[:] = 0
        for f in range(len(gram)):
            spectrum[:] = 0
            power[:] = 1e-30
            for k in range(size):
                for part in range(2):
                    for lane in range(LANES):
                        spectrum[part, lane] += direction[k, lane] * cross[f, k, part, lane]
                for j in range(k + 1):
                    twice = np.float32(1 + (j < k))
                    for lane in range(LANES):
                        pair = direction[k, lane] * direction[j, lane]
                        power[lane] += twice * pair * gram[f, k, j, lane]
            for lane in range(LANES):
                real, imaginary = spectrum[0, lane] / power[lane], spectrum[1, lane] / power[lane]
                spectrum[0, lane], spectrum[1, lane] = real, imaginary
                squared = real * real + imaginary * imaginary
                score[lane] += squared * power[lane]
                power[lane] = squared
            for k in range(size):
                for part in range(2):
                    for lane in range(LANES):
                        right[k, lane] += spectrum[part, lane] * cross[f, k, part, lane]
                for j in range(k + 1):
                    for lane in range(LANES):
                        matrix[k, j, lane] += power[lane] * gram[f, k, j, lane]
        if size == 1 or round_ == _ROUNDS:
            return
        _solve(matrix, right)
        direction[:] = right


@_compiled
def _best_component(gram: Floats, cross: Floats, direction: Floats) -> None:
    size = len(direction)
    scores = np.zeros((size, LANES), np.float32)
    for f in range(len(gram)):
        for k in range(size):
            for lane in range(LANES):
                squared = cross[f, k, 0, lane] ** 2 + cross[f, k, 1, lane] ** 2
                scores[k, lane] += squared / gram[f, k, k, lane]
    for lane in range(LANES):
        direction[scores[:, lane].argmax(), lane] = 1


@_compiled
def _solve(matrix: Floats, right: Floats) -> None:
    """LDLᵀ on the lower triangle, in place."""
    size = len(right)
    for k in range(size):
        for lane in range(LANES):
            matrix[k, k, lane] = 1 / max(matrix[k, k, lane], np.float32(1e-30))
        for i in range(k + 1, size):
            for lane in range(LANES):
                right[i, lane] -= matrix[i, k, lane] * matrix[k, k, lane] * right[k, lane]
            for j in range(k + 1, i + 1):
                for lane in range(LANES):
                    ratio = matrix[i, k, lane] * matrix[k, k, lane]
                    matrix[i, j, lane] -= ratio * matrix[j, k, lane]
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            for lane in range(LANES):
                right[k, lane] -= matrix[i, k, lane] * right[i, lane]
        for lane in range(LANES):
            right[k, lane] *= matrix[k, k, lane]
