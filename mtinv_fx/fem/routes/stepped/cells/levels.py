"""Local time steps: which cells are too stiff for the body's step, and what they then cost.

A few thin cells would shorten every step. The stiffness K₁ that they have beyond the others is
therefore given to a finer level, which takes several short steps on those cells alone and so makes
their mass M + K₁ Δt²/4. That is stable at any Δt that the rest allows. Its one error is that K₁
seems smaller by (νΔt/2)² at the frequency ν. The finer level may have one of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import basix
import numpy as np
from numpy.polynomial import chebyshev

from mtinv_fx.fem.mesh.cells import lagrange
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.material import Material
from mtinv_fx.model.specimen import Mesh

from .lobatto import lobatto

_RIPPLE = 0.8  # of the polynomial; nearer to 1 it would bring modes of its own into the band
_STEPS_PER_RATIO = 1.64  # what `inner_loads` comes to for large ratios
_OVERHEAD = 1.3  # of a finer level's cell
_IDLE_NODES = 400  # as much time as a level's step takes without any cell
_IDLE_LANES = 6
_WORTHWHILE = 0.85  # of the cost without a further level
_DEPTH = 3
_BIN = 1.06  # between the rates that are tried


@dataclass(frozen=True, eq=False)
class Rates:
    """For each cell, in 1/s: how fast waves cross its stiffest corner, `joint` with the mass of its
    neighbours there, and `alone`. `volumes` are in any unit.

    Edges do not tell: a nearly flat corner of a large cell can shorten the steps a hundredfold.
    """

    joint: Floats
    alone: Floats
    volumes: Floats

    @classmethod
    def of(cls, mesh: Mesh, materials: tuple[Material, ...], medium: Indices) -> Rates:
        """Of hexahedra or quadrilaterals, each of its `medium` (cells,) among the `materials`."""
        corners = np.asarray(basix.geometry(basix.CellType[mesh.cell_type]))
        table = lagrange(mesh.cell_type, mesh.order, equispaced=True).tabulate(1, corners)
        nodes, vertices = mesh.nodes[mesh.cells], mesh.cells[:, : len(corners)]
        masses, squares = np.empty((2, *vertices.shape))
        for number, slopes in enumerate(table[1:, :, :, 0].swapaxes(0, 1)):
            edges = slopes @ nodes
            metric = edges @ edges.swapaxes(1, 2)
            metric += 1e-14 * metric.max(axis=(1, 2), keepdims=True) * np.eye(mesh.dim)
            inverse, signs = np.linalg.inv(metric), 1 - 2 * corners[number]
            # The corner's own shape function is steepest where the edges meet at blunt angles.
            squares[:, number] = (inverse.trace(axis1=1, axis2=2) + inverse @ signs @ signs) / 2
            masses[:, number] = np.sqrt(np.linalg.det(metric))
        volumes = masses.mean(axis=1)
        squares *= np.array([squared_speeds(each, mesh.dim) for each in materials])[medium, None]
        masses *= np.array([each.density for each in materials])[medium, None]
        stiffness, mass = (
            np.bincount(vertices.ravel(), v.ravel()) for v in (masses * squares, masses)
        )
        joint = np.minimum(squares, stiffness[vertices] / mass[vertices])
        return cls(np.sqrt(joint.max(axis=1)), np.sqrt(squares.max(axis=1)), volumes)

    def times(self, factor: float) -> Rates:
        return Rates(factor * self.joint, factor * self.alone, self.volumes)


@dataclass(frozen=True, eq=False)
class Levels:
    """`shares` (cells, finer levels) of each cell's stiffness that each level has, with those
    below it. The `step` in s is about the longest, and costs as much as `work` plain ones."""

    shares: Floats
    step: float
    work: float


def plan_levels(cells: Rates, dim: int, degree: int, omega: complex, tolerance: float) -> Levels:
    """The cheapest that shift a wave at `omega` by at most `tolerance` radians in its life."""
    rates, alone, volumes = cells.joint, cells.alone, cells.volumes
    reach = 1.2 * float(lobatto(dim, degree).points[1])
    bins, counts = np.unique(np.ceil(np.log(rates) / math.log(_BIN)), return_counts=True)
    phase = abs(omega) / max(-omega.imag, 1e-3 * abs(omega))

    def is_accurate(rate: float) -> bool:
        share = np.average(np.where(rates > rate, 1 - (rate / alone) ** 2, 0.0), weights=volumes)
        return bool(max(phase * share / 2, 0.2) * (abs(omega) * reach / rate / 2) ** 2 <= tolerance)

    lowest = next((rate for rate in _BIN**bins if is_accurate(rate)), math.inf)
    idle = _IDLE_LANES + _IDLE_NODES / (degree + 1) ** dim
    cost, limits = _cheapest(_BIN**bins, counts, lowest, idle, _DEPTH)
    shares = np.zeros((len(rates), len(limits) - 1))
    for column, limit in zip(shares.T, np.sqrt(np.cumsum(np.square(limits))), strict=False):
        column[rates > limit] = 1 - (limit / alone[rates > limit]) ** 2
    return Levels(
        shares, reach / float(np.minimum(limits[0], rates.max())), cost / limits[0] / len(rates)
    )


def _cheapest(
    rates: Floats, counts: Indices, lowest: float, idle: float, depth: int
) -> tuple[float, list[float]]:
    """Cells times steps per unit of time, and each level's rate, for `counts` cells at each of
    the rising `rates`. The first level's is at least `lowest`."""
    cells = float(counts.sum())
    best = plain = cells * rates[-1], [float(rates[-1])]
    for index, rate in enumerate(rates[:-1].tolist() if depth else ()):
        if rate >= lowest and cells * rate < best[0]:
            rest, theirs = np.sqrt(rates[index + 1 :] ** 2 - rate**2), counts[index + 1 :]
            if theirs.sum() > cells / 3:
                continue
            inner, limits = _cheapest(rest, theirs, 0.0, idle, depth - 1)
            steps = max(_STEPS_PER_RATIO * limits[0], 3 * rate)
            cost = cells * rate + _OVERHEAD * steps * (inner / limits[0] + idle)
            best = min(best, (cost, [rate, *limits]))
    return best if best[0] < _WORTHWHILE * plain[0] else plain


def squared_speeds(material: Material, dim: int) -> float:
    """The sum of the squared wave speeds in m²/s² along a cube's diagonal, where it is greatest."""
    diagonal, moduli = np.full(dim, dim**-0.5), np.array(list(material.moduli.values()))
    if material.variation is not None:
        moduli = moduli * material.variation.factors.reshape(-1, 5)
    basis = material.elasticity_basis[:, *[slice(dim)] * 4]
    return (
        float(np.max(moduli @ np.einsum("i,mijjl,l", diagonal, basis, diagonal))) / material.density
    )


def inner_loads(ratio: float) -> Floats:
    """The factors on a force, for steps `ratio` times shorter, that move a body from rest as one
    long step would if its mass were at least M + K Δt²/4.

    A load in the kth step before the last leaves U_k(1 − 2x/ratio²) of itself, with Chebyshev's
    U_k and x = M⁻¹K Δt²/4. Together they make (1 − r(x))/(1 + x), where r(−1) = 1, and r ripples
    between 0 and `_RIPPLE` from r(0) = 0.
    """
    widest = ratio**2
    for count in range(3, 100_000):
        start = math.cos(math.pi / count)
        slope = math.cosh(math.acosh(2 / _RIPPLE - 1) / count) - start
        if start - slope * widest >= -1:
            break
    angles = np.pi * np.arange(1, count + 1) / (count + 1)
    x = widest * (1 - np.cos(angles)) / 2
    ripple = (
        _RIPPLE * (1 + chebyshev.chebval(start - slope * x, np.eye(1, count + 1, count)[0])) / 2
    )
    series = np.sin(np.outer(np.arange(count, 0, -1), angles))
    return 2 / (count + 1) * widest * series @ (np.sin(angles) * (1 - ripple) / (1 + x))
