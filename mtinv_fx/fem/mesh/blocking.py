"""Hexahedra for a box or a cylinder with cuts, or with platens of their own radius.

One section is swept along the axis of the round walls, and the cells that lie in a cut are left
out. Of the sections that the rules allow, the one with the fewest cells times time steps is taken.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Box, BoxCut, Cylinder, CylinderCut, Mesh

from .cells import lagrange
from .parts import merged, piece_count
from .sections import ORDER, Footprint, Hole, Unblockable, counts_for, distinct, section, subdivided

_CORES = (0.61, 0.55, 0.45, 0.3)
_FLATTEST_CORNER = math.sin(math.radians(8))
_LEAST_FLAT = 0.87  # of the radius: a flat that is nearer the axis is a wall like any other
_MOST_ACROSS = 48  # cells. The costs of a finer mesh are scaled from this one's


@dataclass(frozen=True, eq=False)
class Blocking:
    """`quads` (quads, ORDER + 1, ORDER + 1, 2) lie across `axis`. The span between two `levels`
    (spans + 1,) along it has `layers` (spans,) of those that are `kept` (spans, quads)."""

    axis: int
    quads: Floats
    levels: Floats
    layers: Indices
    kept: Flags
    is_curved: bool

    @property
    def count(self) -> int:
        return int(self.layers @ self.kept.sum(axis=1))

    @cached_property
    def sides(self) -> Floats:
        """The sides (3,) of equal boxes that would be as stiff, for their mass, as these cells."""
        used = self.kept.any(axis=1)
        heights = np.repeat(
            (np.diff(self.levels) / self.layers)[used], self.layers[used].clip(max=3)
        )
        # A thin layer is steadied by the mass of the two beside it.
        beside = np.pad(heights, 1, mode="edge")
        along = min(np.sqrt(beside[1:] * beside[:-1]).min(), _steadied() * heights.min())
        return np.roll([along, *_section_sides(self.quads[self.kept.any(axis=0)])], self.axis)

    @property
    def cost(self) -> float:
        return self.count * float(np.linalg.norm(1 / self.sides))

    def mesh(self) -> Mesh:
        order = ORDER if self.is_curved else 1
        quads = self.quads[:, :: ORDER // order, :: ORDER // order]
        points, labels = merged(quads.reshape(-1, 2))
        edges = subdivided(self.levels, self.layers.tolist())
        heights = subdivided(edges, [order] * (len(edges) - 1))
        layer, quad = np.nonzero(np.repeat(self.kept, self.layers, axis=0))
        places = np.rint(order * lagrange("hexahedron", order, equispaced=True).points).astype(int)
        i, j, k = np.roll(places, -self.axis - 1, axis=1).T
        across = labels.reshape(quads.shape[:3])[:, i, j][quad]
        numbers = across + len(points) * (order * layer[:, None] + k)
        used, cells = np.unique(numbers, return_inverse=True)
        level, point = np.divmod(used, len(points))
        nodes = _in_space(points[point], heights[level], self.axis)
        mesh = Mesh(nodes, cells.reshape(numbers.shape), "hexahedron", order)
        if (count := piece_count(mesh)) > 1:
            raise InputError(f"the cuts part the specimen into {count} pieces; it must stay in one")
        return mesh


def is_blockable(specimen: Box | Cylinder) -> bool:
    return _best(specimen, specimen.diameter) is not None


def blocking(specimen: Box | Cylinder, size: float) -> Blocking:
    """For cells with sides of at most `size` metres. The specimen is blockable."""
    # The coarsest blocks can always be divided.
    found = _best(specimen, min(size, specimen.diameter))
    assert found or size < specimen.diameter
    return found or _refined(blocking(specimen, 2 * size))


def blocked_cells(specimen: Box | Cylinder, size: float) -> tuple[int, Floats]:
    """The `count` and the `sides` of the blocking, in a time that does not grow with them."""
    across = np.delete(np.ptp(specimen.body_bounds, axis=0), _axis(specimen) or 0)
    coarser = max(size, math.sqrt(across.prod()) / _MOST_ACROSS)
    found = blocking(specimen, coarser)
    if coarser == size:
        return found.count, found.sides
    return int(found.count * (coarser / size) ** 3), np.minimum(found.sides, size)


@lru_cache(16)
def _best(specimen: Box | Cylinder, size: float) -> Blocking | None:
    axis, options = _axis(specimen), []
    if axis is None:
        return None
    for footprint in _footprints(specimen, axis):
        widest = max((hole.radii[-1] for hole in footprint.holes), default=0.0)
        frames = {max(each, 1.4 * widest) for each in (0, 2 * widest, size / 3, size / 2, size)}
        for core, frame in itertools.product(
            _CORES if footprint.rim else [0.0], sorted(frames) if widest else [0.0]
        ):
            with suppress(Unblockable):
                quads = section(footprint, size, core, frame)
                found = _swept(specimen, axis, footprint, quads, size)
                # Beside a small frame, a large cell would have to follow the hole's near field.
                options.append((0 < frame < size / 3, round(math.log(found.cost), 6), found))
    return min(options, key=lambda each: each[:2])[2] if options else None


def _refined(coarse: Blocking) -> Blocking:
    """Each cell in eight."""
    edge = lagrange("interval", ORDER, equispaced=True)
    places = (np.arange(2)[:, None] + np.linspace(0, 1, ORDER + 1)) / 2
    table = edge.tabulate(0, places.reshape(-1, 1))[0, :, :, 0][:, np.argsort(edge.points[:, 0])]
    halves = table.reshape(2, ORDER + 1, ORDER + 1)
    quads = np.einsum("aim,bjn,qmnd->qabijd", halves, halves, coarse.quads, optimize=True)
    return replace(
        coarse,
        quads=quads.reshape(-1, *coarse.quads.shape[1:]),
        layers=2 * coarse.layers,
        kept=np.repeat(coarse.kept, 4, axis=1),
    )


def _axis(specimen: Box | Cylinder) -> int | None:
    """The one along which all round walls run."""
    axes = {cut.axis for cut in specimen.cuts if isinstance(cut, CylinderCut)}
    axes |= {2} if isinstance(specimen, Cylinder) or not axes else set()
    return axes.pop() if len(axes) == 1 else None


def _footprints(specimen: Box | Cylinder, axis: int) -> Iterator[Footprint]:
    across, near = [(axis + 1) % 3, (axis + 2) % 3], 1e-6 * float(specimen.extent.min())
    holes: list[Hole] = []
    for cut in specimen.cuts:
        if isinstance(cut, CylinderCut):
            centre = np.array(cut.start)[across]
            twins = [hole for hole in holes if abs(hole.centre - centre).max() < near]
            radii = [radius for hole in twins for radius in hole.radii]
            holes = [hole for hole in holes if hole not in twins]
            holes.append(Hole(centre, _ascending([*radii, cut.radius], near)))
    boxes = [cut.bounds for cut in specimen.cuts if isinstance(cut, BoxCut)]
    slots = np.reshape(boxes, (-1, 2, 3))
    plain = Footprint(specimen.bounds[:, across], (), tuple(holes), slots[:, :, across])
    if isinstance(specimen, Box):
        yield replace(plain, lines=tuple(tuple(specimen.body_bounds[:, k]) for k in across))
        return
    plain = replace(plain, rim=_ascending([specimen.radius, specimen.platen_radius], near))
    plain = plain if specimen.platens else _with_flats(specimen, plain, slots)
    yield plain
    for bore in (hole for hole in holes if abs(hole.centre).max() < near):
        # A wide bore is better as further circles of the rim.
        others = tuple(hole for hole in holes if hole is not bore)
        if bore.radii[-1] < specimen.radius:
            yield replace(plain, holes=others, rim=_ascending([*plain.rim, *bore.radii], near))


def _ascending(radii: list[float], near: float) -> tuple[float, ...]:
    kept = [r for k, r in enumerate(radii) if all(abs(r - other) > near for other in radii[:k])]
    return tuple(sorted(kept))


def _with_flats(specimen: Cylinder, footprint: Footprint, slots: Floats) -> Footprint:
    """`slots` (slots, 2, 3) that flatten the side, as on a Brazilian disc, trim the rim."""
    radius, near = specimen.radius, footprint.tolerance
    flats, others = 2 * footprint.bounds, np.ones(len(slots), dtype=bool)
    for number, axis, end in np.ndindex(len(slots), 2, 2):
        slot, sign = slots[number], 2 * end - 1
        wall, far = sign * slot[1 - end, axis], sign * slot[end, axis]
        chord = math.sqrt(max(radius**2 - wall**2, 0.0))
        covered = np.array([[-chord, 0.0], [chord, specimen.height]])
        spare = (slot[:, [1 - axis, 2]] - covered) * [[-1], [1]]
        if wall > _LEAST_FLAT * radius and far > radius - near and spare.min() > -near:
            flats[end, axis] = sign * min(wall, abs(flats[end, axis]))
            others[number] = False
    if others.all():
        return footprint
    return replace(footprint, slots=footprint.slots[others], flats=flats)


def _swept(
    specimen: Box | Cylinder, axis: int, footprint: Footprint, quads: Floats, size: float
) -> Blocking:
    ends = specimen.bounds[:, axis]
    walls = [place for cut in specimen.cuts for place in cut.bounds[:, axis].clip(*ends)]
    levels = distinct([*specimen.body_bounds[:, axis], *ends, *walls], footprint)
    middles = (levels[1:] + levels[:-1]) / 2
    centres = _in_space(quads[None, :, ORDER // 2, ORDER // 2], middles[:, None], axis)
    kept = specimen.distance(centres) < 0
    used = kept.any(axis=0)
    jacobians = _jacobians(quads[used])
    sines = np.linalg.det(jacobians) / np.linalg.norm(jacobians, axis=-2).prod(axis=-1).clip(1e-300)
    if not sines.min(initial=1.0) > _FLATTEST_CORNER or not used.any():
        raise Unblockable
    layers = np.array(counts_for(np.diff(levels), size))
    is_curved = bool(footprint.rim or footprint.holes)
    return Blocking(axis, quads[used], levels, layers, kept[:, used], is_curved)


def _in_space(across: Floats, along: Floats, axis: int) -> Floats:
    points = np.stack(np.broadcast_arrays(along, across[..., 0], across[..., 1]), axis=-1)
    return np.roll(points, axis, axis=-1)


@cache
def _lobatto() -> tuple[Floats, Floats, Floats, Floats]:
    """At one edge's Lobatto points: their weights, the values and the slopes of the geometry's
    polynomials (points, nodes), and the slopes of their own."""
    own, even = lagrange("interval", ORDER), lagrange("interval", ORDER, equispaced=True)
    points = np.sort(own.points, axis=0)
    (values, slopes), (_, gradient) = (
        each.tabulate(1, points)[..., 0][:, :, np.argsort(each.points[:, 0])]
        for each in (even, own)
    )
    legendre = np.polynomial.Legendre.basis(ORDER)(2 * points[:, 0] - 1)
    return 1 / (ORDER * (ORDER + 1) * legendre**2), values, slopes, gradient


def _jacobians(quads: Floats) -> Floats:
    """∂x/∂X (quads, points, points, 2, 2) at the Lobatto points."""
    _, values, slopes, _ = _lobatto()
    return np.stack([_at(quads, slopes, values), _at(quads, values, slopes)], axis=-1)


def _at(quads: Floats, first: Floats, second: Floats) -> Floats:
    return np.moveaxis(first @ np.moveaxis(quads, -1, 1) @ second.T, 1, -1)


def _stiffness_over_mass() -> Floats:
    """The diagonals' ratio at each Lobatto point of an interval of length 1."""
    weights, _, _, gradient = _lobatto()
    return weights @ gradient**2 / weights


def _steadied() -> float:
    """How much longer an interval seems when its ends are held."""
    ratios = _stiffness_over_mass()
    return math.sqrt(ratios[0] / ratios[1])


def _section_sides(quads: Floats) -> Floats:
    """The sides (2,) of rectangles whose stiffest node is as stiff, for its mass, as theirs.

    The diagonal of Laplace's operator stands for the stiffness.
    """
    weights, _, _, gradient = _lobatto()
    jacobians = _jacobians(quads)
    mass = np.outer(weights, weights) * np.linalg.det(jacobians)
    metric = mass[..., None] * (np.linalg.inv(jacobians) ** 2).sum(axis=-1)
    parts = [gradient.T**2 @ metric[..., 0], metric[..., 1] @ gradient**2]
    labels = merged(quads.reshape(-1, 2))[1]
    first, second, total = (np.bincount(labels, each.ravel()) for each in (*parts, mass))
    worst = ((first + second) / total).argmax()
    ratios = np.array([first[worst], second[worst]]) / total[worst]
    return np.sqrt(_stiffness_over_mass()[0] / ratios)
