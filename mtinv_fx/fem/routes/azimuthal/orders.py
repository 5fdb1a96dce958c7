"""The problems into which a request splits: their orders, symmetries, unknowns and loads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from mtinv_fx.fem.loads import Load
from mtinv_fx.model.arrays import Complexes, Floats, Indices

from .section import SINES, Section, frames, operator

SURFACE_WAVE = 0.87  # the slowest wave along the rim, as a share of the slowest body wave
_FEWEST_FADING = 12
_ORDERS_PER_NODE = 2  # along r, which resolves a near field as finely around the axis as across


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """The problem of one `order`, whose u_r is even (`parity` 1) or odd (−1) about mid-height.

    Its field is negligible inside ring `first_ring`. The loads act on the unknowns `rows`, as
    `loads` (rows, rank) @ `mix` (rank, channels): the real part on one family of displacements and
    the imaginary part on the other. Sensors that differ by a turn about the axis, or by the
    mirror, add nothing to the rank. `share` is the part's weight in the sum over parts.
    """

    order: int
    parity: int
    first_ring: int
    rows: Indices
    loads: Floats
    mix: Complexes
    share: float


def order_weights(section: Section, wavenumber: float, reach: float) -> Floats:
    """(orders,) for waves of at most `wavenumber` radians in a radius, and for loads that lie
    within `reach` radii of the axis.

    Orders that cannot travel there hold only the loads' near fields. They are faded out, since a
    sharp end to the series would ring all round the circle on which a load lies.
    """
    travelling = math.ceil(reach * wavenumber / SURFACE_WAVE + (reach * wavenumber) ** (1 / 3))
    widest = np.diff(section.radii)[section.solid[section.in_specimen].any(axis=0)].max()
    nodes = round(reach * section.radius / widest) * section.degree + 1
    count = max(travelling + _FEWEST_FADING, _ORDERS_PER_NODE * nodes)
    whole, orders = max(travelling, count // 2), np.arange(count)
    fading = erfc(5 * ((orders - whole) / (count - whole) - 0.5)) / 2
    return np.where(orders <= whole, 1.0, fading)


def split(
    section: Section,
    clamped: Sequence[str],
    loads: Sequence[Load],
    wavenumber: float,
    tolerance: float,
) -> list[Part]:
    """The parts that `loads` excite, by rising order. What is left out is below `tolerance`."""
    radii = np.concatenate([np.hypot(*load.points[:, :2].T) for load in loads]) / section.radius
    innermost, reach = radii.min(), max(round(radii.max(), 3), 1.0)
    weights = order_weights(section, wavenumber, reach)
    parities = (1, -1) if section.mirrored else (1,)
    nodal = [_nodal(section, load, len(weights)) for load in loads]
    rows = np.unique(np.concatenate([own for own, _ in nodal]))

    def families(order: int, parity: int) -> Floats:
        """(rows, 2 × channels) the forces on either family."""
        forces = np.zeros((len(rows), len(loads)), dtype=complex)
        for column, (own, values) in zip(forces.T, nodal, strict=True):
            column[np.searchsorted(rows, own)] = values[0, order] + parity * values[1, order]
        forces[~section.free(order, parity, 0, clamped)[rows]] = 0.0
        return np.hstack([forces.real, forces.imag])

    lowest = np.concatenate([families(order, parity) for order in range(3) for parity in parities])
    sizes = np.linalg.norm(lowest.reshape(-1, len(loads)), axis=0) / math.sqrt(3 * len(parities))
    sizes = np.tile(np.where(sizes > 0, sizes, 1.0), 2)
    parts, first_ring = [], 0
    for order, weight in enumerate(weights):
        # It never falls, so a ring is reached by the parts up to some order and by no others.
        first_ring = max(first_ring, _first_ring(section, order, wavenumber, innermost, tolerance))
        for parity in parities:
            forces = families(order, parity) / sizes
            shapes, strengths, mixes = np.linalg.svd(forces, full_matrices=False)
            kept = strengths > tolerance / 4
            if not kept.any():
                continue
            # ∫ cos² mθ dθ, and a mirrored section is half of the body.
            share = weight / (math.pi * (1 if order else 2) * len(parities))
            real, imaginary = np.hsplit(mixes[kept] * sizes, 2)
            parts.append(
                Part(
                    order=order,
                    parity=parity,
                    first_ring=first_ring,
                    rows=rows,
                    loads=shapes[:, kept] * strengths[kept],
                    mix=real + 1j * imaginary,
                    share=float(share),
                )
            )
    return parts


def _nodal(section: Section, load: Load, orders: int) -> tuple[Indices, Complexes]:
    """The unknowns that `load` acts on, and its forces (above or below the mirror, orders,
    unknowns) on them, in newtons."""
    x, y, z = load.points.T
    (heights, below), angles = section.fold(z), np.arctan2(y, x)
    places = section.locate(np.hypot(x, y), heights)
    local = np.einsum("pk,pkl->pl", load.strengths, frames(angles, below, load.source)[0])
    local = local * (-1j) ** SINES[load.source] / section.radius ** (load.source != "force")
    terms = np.einsum("ptdi,pdj->ptji", places.terms()[:, 0], places.along[:, :2])
    by_term = np.einsum("pk,qkat->qpat", local, operator(load.source))
    powers = np.einsum("qpat,ptji->qpjia", by_term, terms)
    nodes = np.arange(section.degree + 1)
    up, out = (section.degree * cells[:, None] + nodes for cells in (places.layers, places.rings))
    unknowns = 3 * (up[:, :, None] * section.shape[1] + out[:, None])[..., None] + np.arange(3)
    rows, where = np.unique(unknowns, return_inverse=True)
    spread = np.zeros((2, len(x), len(rows)), dtype=complex)
    spread[:, np.arange(len(x))[:, None], where.reshape(len(x), -1)] = powers.reshape(2, len(x), -1)
    m = np.arange(orders)[:, None]
    phases = np.exp(1j * m * angles) * np.array([~below, below])[:, None]
    return rows, phases @ spread[0] + m * (phases @ spread[1])


def _first_ring(
    section: Section, order: int, wavenumber: float, innermost: float, tolerance: float
) -> int:
    """Inwards of the loads and of r = n/k, a field that turns n times decays as
    exp(−∫ √(n²/r² − k²) dr). Strain turns at least m − 2 times."""
    turns = order - 2
    if turns < 1:
        return 0
    radii = np.linspace(0, min(innermost, turns / wavenumber), 65)[1:] + 1e-12
    rates = np.sqrt(np.maximum((turns / radii) ** 2 - wavenumber**2, 0.0))
    decay = np.cumsum(rates[::-1])[::-1] * radii[0]
    quiet = section.radius * radii[decay > -math.log(tolerance)].max(initial=0.0)
    return int(np.searchsorted(section.radii, quiet, "right")) - 1
