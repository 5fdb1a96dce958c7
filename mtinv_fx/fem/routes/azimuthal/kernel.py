"""The sum over each part's modes, at points of the section."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.runtime.compiled import kernel

_compiled = kernel(fastmath=True, nogil=True, error_model="numpy")


@_compiled
def sum_modes(
    basis: Floats,
    poles: Floats,
    loads: Floats,
    table: Indices,
    nodes: int,
    cells: Indices,
    along: Floats,
    weights: Floats,
    squares: Floats,
    sloped: int,
) -> Floats:
    """Σ mode(point) × load / (pole − z), as (points, rows + `sloped`, all parts' loads, 2 F).

    The first five arguments are as `fields.pack` lays them out, with `nodes` along r. All is in
    single precision, with real and imaginary parts one after the other.

    cells: (points, 2) the first node of each point's cell along z and r. Like ones are adjacent.
    along: (points, derivatives, nodes of a cell) the shape functions of z.
    weights: (power of m, points, rows, derivatives × nodes of a cell × 3) gives each row.
    squares: (2, F) the z. The first `sloped` rows are repeated with 1/(pole − z)².
    """
    points, rows, count = len(cells), weights.shape[2], squares.shape[1]
    derivatives, width = along.shape[1], 3 * along.shape[2]
    sums = np.zeros((points, rows + sloped, table[:, 3].sum(), 2 * count), np.float32)
    start = first_pole = first_load = column = 0
    for order, inner, modes, rank, size in table:
        inside = np.flatnonzero(cells[:, 1] >= inner)
        if len(inside):
            samples = np.empty((len(inside), rows, modes), np.float32)
            line = np.empty((derivatives * width, modes), np.float32)
            stride, last = 3 * (nodes - inner) * modes, -1
            for number, point in enumerate(inside):
                if last < 0 or _differ(cells, along, point, last):
                    corner = (
                        start + cells[point, 0] * stride + 3 * (cells[point, 1] - inner) * modes
                    )
                    _along_z(basis[corner:], stride, along[point], line.reshape(derivatives, -1))
                last = point
                mixed = weights[0, point] + np.float32(order) * weights[1, point]
                np.dot(mixed, line, samples[number])
            own = poles[first_pole : first_pole + 2 * modes].reshape(2, modes)
            forces = loads[first_load : first_load + 2 * rank * modes].reshape(rank, 2, modes)
            gains = _gains(own, squares)
            _add(samples, _times(gains, forces), inside, sums, 0, column)
            if sloped:
                values = np.ascontiguousarray(samples[:, :sloped])
                _add(values, _times(_squared(gains), forces), inside, sums, rows, column)
        start, column = start + size, column + rank
        first_pole, first_load = first_pole + 2 * modes, first_load + 2 * rank * modes
    return sums


@_compiled
def _differ(cells: Indices, along: Floats, one: int, other: int) -> bool:
    same = cells[one, 0] == cells[other, 0] and cells[one, 1] == cells[other, 1]
    for node in range(along.shape[2]):
        same = same and along[one, 0, node] == along[other, 0, node]
    return not same


@_compiled
def _along_z(basis: Floats, stride: int, shapes: Floats, lines: Floats) -> None:
    lines[:] = 0.0
    length, nodes = lines.shape[1], shapes.shape[1]
    for node in range(0, nodes, 2):
        other = min(node + 1, nodes - 1)
        first = basis[node * stride : node * stride + length]
        second = basis[other * stride : other * stride + length]
        for derivative in range(len(lines)):
            line, a = lines[derivative], shapes[derivative, node]
            b = shapes[derivative, other] if other > node else np.float32(0.0)
            for k in range(length):
                line[k] += a * first[k] + b * second[k]


@_compiled
def _gains(poles: Floats, squares: Floats) -> Floats:
    """1/(pole − z) as (F, 2, modes)."""
    gains = np.empty((squares.shape[1], 2, poles.shape[1]), np.float32)
    for f in range(len(gains)):
        real, imaginary = squares[0, f], squares[1, f]
        for k in range(poles.shape[1]):
            a, b = poles[0, k] - real, imaginary - poles[1, k]
            scale = np.float32(1.0) / (a * a + b * b)
            gains[f, 0, k], gains[f, 1, k] = a * scale, b * scale
    return gains


@_compiled
def _squared(gains: Floats) -> Floats:
    squared = np.empty_like(gains)
    for f in range(len(gains)):
        for k in range(gains.shape[2]):
            a, b = gains[f, 0, k], gains[f, 1, k]
            squared[f, 0, k], squared[f, 1, k] = a * a - b * b, (a + a) * b
    return squared


@_compiled
def _times(gains: Floats, forces: Floats) -> Floats:
    """The complex products, as (loads × F × 2, modes)."""
    modes = gains.shape[2]
    products = np.empty((len(forces), len(gains), 2, modes), np.float32)
    for j in range(len(forces)):
        for f in range(len(gains)):
            for k in range(modes):
                a, b, c, d = gains[f, 0, k], gains[f, 1, k], forces[j, 0, k], forces[j, 1, k]
                products[j, f, 0, k], products[j, f, 1, k] = a * c - b * d, a * d + b * c
    return products.reshape(-1, modes)


@_compiled
def _add(
    samples: Floats, response: Floats, points: Indices, sums: Floats, row: int, column: int
) -> None:
    rows, length = samples.shape[1], len(response)
    products = np.dot(samples.reshape(-1, samples.shape[2]), response.T)
    flat, first = sums.reshape(len(sums), sums.shape[1], -1), column * sums.shape[3]
    for number, point in enumerate(points):
        for each in range(rows):
            target, found = flat[point, row + each, first:], products[number * rows + each]
            for k in range(length):
                target[k] = found[k]
