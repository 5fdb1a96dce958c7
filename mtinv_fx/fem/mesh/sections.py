"""Cross-sections of quadrilaterals, blocked by rule round notches and holes.

A section is a rectangular grid whose lines hold every flat wall. A hole replaces a frame of the
grid's cells by rings round a small grid, and a cylinder adds rings round the whole. Where a wall
crosses a ring, its line runs straight on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mtinv_fx.model.arrays import Floats

ORDER = 4
# In radii of a hole: half the side of its core, the least for its frame, and the farthest from its
# centre that a wall may cross it.
_HOLE_CORE, _THINNEST_FRAME, _FARTHEST_WALL = 0.4, 1.15, 0.6
# In radii of a cylinder: the room between a wall and the rings, and the grid's farthest corner.
_MARGIN, _FARTHEST_CORNER = 0.12, 0.93
# The most for a ring's outer radius over its inner, as strain falls with its square round a hole.
_STEEPEST = 3.0
_STEPS = np.linspace(0, 1, ORDER + 1)

type Lines = tuple[Floats, Floats]


class Unblockable(Exception):
    """The rules do not cover this arrangement."""


@dataclass(frozen=True, eq=False)
class Hole:
    """Circles of ascending `radii` round one `centre` (2,)."""

    centre: Floats
    radii: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Footprint:
    """What a body and its cuts look like along one axis. Lengths are in metres.

    bounds: (2, 2) the specimen's lowest and highest corners.
    rim: the ascending radii of circles round 0 that enclose the grid; none for a box.
    slots: (slots, 2, 2) the corners of the box cuts.
    lines: the places along each axis of further lines that the grid must have.
    flats: (2, 2) the corners of a rectangle to which the outermost circle is trimmed.
    """

    bounds: Floats
    rim: tuple[float, ...]
    holes: tuple[Hole, ...]
    slots: Floats
    lines: tuple[tuple[float, ...], ...] = ((), ())
    flats: Floats | None = None

    @property
    def tolerance(self) -> float:
        return 1e-6 * float(np.ptp(self.bounds, axis=0).min())

    def walls(self, axis: int, slots: Floats | None = None) -> Floats:
        """The places along `axis` of the slots' walls that lie within the specimen."""
        places = (self.slots if slots is None else slots)[:, :, axis].ravel()
        low, high = self.bounds[:, axis] + [self.tolerance, -self.tolerance]
        return places[(places > low) & (places < high)]


def section(footprint: Footprint, size: float, core: float, frame: float) -> Floats:
    """The nodes (cells, ORDER + 1, ORDER + 1, 2) of cells with sides of at most `size`.

    A cylinder's grid reaches `core` of its innermost radius, and a hole's frame about `frame`
    metres from its centre. Raises Unblockable.
    """
    outer, pins = _outer_frame(footprint, core)
    marks = [
        distinct([*footprint.lines[k], *outer[:, k], *footprint.walls(k), *pins[k]], footprint)
        for k in range(2)
    ]
    frames = []
    for hole in footprint.holes:
        frames.append(_hole_frame(footprint, hole, marks, frame))
        marks = [distinct([*marks[k], *frames[-1][:, k]], footprint) for k in range(2)]
        if any(_overlap(frames[-1], other, footprint.tolerance) for other in frames[:-1]):
            raise Unblockable
    lines = _divided(footprint, (marks[0], marks[1]), pins, frames, size)
    cells = _grid(lines)
    parts = []
    for hole, corners in zip(footprint.holes, frames, strict=True):
        centres = cells[:, ORDER // 2, ORDER // 2]
        cells = cells[((centres < corners[0]) | (centres > corners[1])).any(axis=1)]
        parts += _hole(footprint, hole, corners, lines, size)
    if footprint.rim:
        loops = [_arcs(_rim_angles(lines, pins, radius), radius) for radius in footprint.rim]
        if footprint.flats is not None:
            loops[-1] = _trimmed(loops[-1], footprint.flats)
        parts += _rings([_edges(lines), *loops], size)
    return np.concatenate([cells, *parts])


def distinct(places: Sequence[float], footprint: Footprint) -> Floats:
    """`places` in order. Of those that differ only by rounding, the first stays."""
    kept: list[float] = []
    for place in places:
        if all(abs(place - other) > footprint.tolerance for other in kept):
            kept.append(place)
    return np.sort(kept)


def subdivided(marks: Floats, counts: Sequence[int]) -> Floats:
    """`marks` (n + 1,), with each interval in its `counts` (n,) equal parts."""
    parts = [np.linspace(*ends, n + 1)[1:] for ends, n in zip(pairwise(marks), counts, strict=True)]
    return np.concatenate([marks[:1], *parts])


def counts_for(lengths: Floats, size: float) -> list[int]:
    return [max(1, math.ceil(length / size - 1e-9)) for length in lengths]


def _outer_frame(footprint: Footprint, core: float) -> tuple[Floats, Lines]:
    """The grid's corners (2, 2), and the lines that run straight on from it to the rim."""
    if not footprint.rim:
        return footprint.bounds, (np.empty(0), np.empty(0))
    radius, slots = footprint.rim[0], footprint.slots
    outer, pins = core * radius * np.array([[-1.0, -1.0], [1.0, 1.0]]), []
    for axis in range(2):
        reach = abs(slots[:, :, 1 - axis]).max(axis=1)
        pinned = [*footprint.walls(axis, slots[reach > core * radius])]
        if footprint.flats is not None:
            flats = abs(footprint.flats[:, 1 - axis])
            chords = np.sqrt(footprint.rim[-1] ** 2 - flats[flats < footprint.rim[-1]] ** 2)
            pinned += [*chords, *-chords]
        pins.append(distinct(pinned, footprint))
        walls = np.array([*footprint.walls(axis), *pinned])
        spans = [walls + side * _MARGIN * radius for side in (-1, 1)]
        spans += [h.centre[axis] + 1.5 * h.radii[-1] * np.array([-1, 1]) for h in footprint.holes]
        reached = np.concatenate([outer[:, axis], *spans])
        outer[:, axis] = reached.min(), reached.max()
    if np.linalg.norm(abs(outer).max(axis=0)) > _FARTHEST_CORNER * radius:
        raise Unblockable
    return outer, (pins[0], pins[1])


def _hole_frame(footprint: Footprint, hole: Hole, marks: Sequence[Floats], reach: float) -> Floats:
    """The corners (2, 2) of the cells that the hole replaces, on existing lines if near."""
    radius = hole.radii[-1]
    reach = max(reach, 1.4 * radius)
    for other in footprint.holes:
        if other is not hole:
            gap = abs(other.centre - hole.centre).max()
            reach = min(reach, gap * radius / (radius + other.radii[-1]))
    touching = _slots_in(footprint, hole.centre + np.c_[[-1, 1]] * 1.5 * reach)
    corners = np.empty((2, 2))
    for axis, end in np.ndindex(2, 2):
        sign, centre = 2 * end - 1, hole.centre[axis]
        walls = sign * (footprint.walls(axis, touching) - centre)
        room = min(
            (sign * (marks[axis] - centre)).max(),
            sign * (footprint.bounds[end, axis] - centre),
            *walls[walls > _FARTHEST_WALL * radius],
        )
        wanted, offsets = min(reach, room), sign * (marks[axis] - centre)
        near = (abs(offsets - wanted) < 0.35 * wanted) & (offsets >= _THINNEST_FRAME * radius)
        near &= offsets <= room
        if wanted < _THINNEST_FRAME * radius:
            raise Unblockable
        chosen = min(offsets[near], key=lambda offset: abs(offset - wanted), default=wanted)
        corners[end, axis] = centre + sign * chosen
    return corners


def _overlap(first: Floats, second: Floats, tolerance: float) -> bool:
    return bool(
        (np.minimum(first[1], second[1]) > np.maximum(first[0], second[0]) + tolerance).all()
    )


def _slots_in(footprint: Footprint, corners: Floats) -> Floats:
    inside = [_overlap(slot, corners, footprint.tolerance) for slot in footprint.slots]
    return footprint.slots[np.array(inside, dtype=bool)]


def _divided(
    footprint: Footprint, marks: Lines, pins: Lines, frames: Sequence[Floats], size: float
) -> Lines:
    """Lines between the `marks`, so that no side in the grid or on the rim is over `size`."""
    lines = []
    for axis, own in enumerate(marks):
        lengths, middles = np.diff(own), (own[1:] + own[:-1]) / 2
        counts, finest = np.array(counts_for(lengths, size)), lengths.copy()
        for hole, corners in zip(footprint.holes, frames, strict=True):
            low, high = corners[:, axis]
            shrunk = lengths * 2 * _HOLE_CORE * hole.radii[0] / (high - low)
            finest = np.where(
                (middles > low) & (middles < high), np.minimum(finest, shrunk), finest
            )
        # Lines that only the rim needs go where they make the least small cells.
        stretch = np.searchsorted(pins[axis], middles)
        for number, needed in enumerate(_rim_counts(footprint, marks, pins, axis, size)):
            for _ in range(needed - counts[stretch == number].sum()):
                counts[((stretch == number) * finest / (counts + 1)).argmax()] += 1
        lines.append(subdivided(own, counts.tolist()))
    return lines[0], lines[1]


def _rim_counts(
    footprint: Footprint, marks: Lines, pins: Lines, axis: int, size: float
) -> list[int]:
    """The cells that the rim needs between each of the `pins` along `axis` and the next."""
    x, y = (np.concatenate([marks[k][:1], pins[k], marks[k][-1:]]) for k in range(2))
    arcs = []
    for radius in footprint.rim:
        turns = radius * np.diff(_rim_angles((x, y), pins, radius))
        right, top, left, bottom = np.split(turns, np.cumsum([len(y) - 1, len(x) - 1, len(y) - 1]))
        arcs += [right, left[::-1]] if axis else [top[::-1], bottom]
    return counts_for(np.max(arcs, axis=0), size) if arcs else []


def _hole(
    footprint: Footprint, hole: Hole, corners: Floats, lines: Lines, size: float
) -> list[Floats]:
    """The cells within the hole's frame, which has the `corners` (2, 2)."""
    near, slots, radius = footprint.tolerance, _slots_in(footprint, corners), hole.radii[0]
    frame, core, pins = [], [], []
    for axis, centre in enumerate(hole.centre):
        low, high = corners[:, axis]
        own = lines[axis][(lines[axis] > low - near) & (lines[axis] < high + near)] - centre
        walls = distinct([*footprint.walls(axis, slots)], footprint) - centre
        walls = walls[(walls > own[0] + near) & (walls < own[-1] - near)]
        farthest = abs(walls).max(initial=0.0)
        if farthest > _FARTHEST_WALL * radius:
            raise Unblockable
        half = max(_HOLE_CORE * radius, farthest + _MARGIN * radius)
        frame.append(own)
        pins.append(walls)
        core.append(_between(own, walls, [-half, *walls, half]))
    around, pinned = (frame[0], frame[1]), (pins[0], pins[1])
    diagonals = np.pi / 4 * np.arange(-1, 8, 2)
    circles = [_arcs(_angles(around, pinned, r, diagonals), r) for r in hole.radii]
    inner = core[0], core[1]
    parts = [_grid(inner), *_rings([_edges(inner), *circles, _edges(around)], size)]
    return [hole.centre + part for part in parts]


def _between(lines: Floats, pins: Floats, values: Sequence[float]) -> Floats:
    """A value for each of `lines` (n,), from the `values` at its ends and at the `pins`.

    The others are spaced evenly, so that a thin row of the grid fans out.
    """
    fixed = [0, *(abs(lines - pin).argmin() for pin in pins), len(lines) - 1]
    along = np.arange(len(lines))
    return np.interp(along, along[fixed], values)


def _angles(lines: Lines, pins: Lines, radius: float, corners: Floats) -> Floats:
    """Where the grid's border meets a circle round 0: anticlockwise from its lower right corner,
    and back to it. `corners` (5,) are the angles of the corners."""
    angles = [corners[:1]]
    for side, (axis, sign) in enumerate([(1, 1), (0, -1), (1, -1), (0, 1)]):
        along, straight = (sign * each[axis][::sign] for each in (lines, pins))
        turned = side * np.pi / 2 + np.arcsin(straight / radius)
        values = [corners[side], *turned, corners[side + 1]]
        angles.append(_between(along, straight, values)[1:])
    return np.concatenate(angles)


def _rim_angles(lines: Lines, pins: Lines, radius: float) -> Floats:
    """The grid's corners lead to the circle along the diagonals."""
    x, y = lines
    corners = np.array([[x[-1], y[0]], [x[-1], y[-1]], [x[0], y[-1]], [x[0], y[0]], [x[-1], y[0]]])
    diagonals = np.pi / 4 * np.arange(-1, 8, 2)
    aside = corners[:, 1] * np.cos(diagonals) - corners[:, 0] * np.sin(diagonals)
    return _angles(lines, pins, radius, diagonals + np.arcsin(aside / radius))


def _along(values: Floats) -> Floats:
    """(n, ORDER + 1, ...) the nodes between each of `values` (n + 1, ...) and the next."""
    steps = _STEPS.reshape(-1, *[1] * (values.ndim - 1))
    return (1 - steps) * values[:-1, None] + steps * values[1:, None]


def _arcs(angles: Floats, radius: float) -> Floats:
    return radius * np.stack([np.cos(_along(angles)), np.sin(_along(angles))], axis=-1)


def _trimmed(loop: Floats, flats: Floats) -> Floats:
    """`loop` with chords in place of its arcs that lie beyond `flats` (2, 2)."""
    middles = loop[:, ORDER // 2]
    beyond = ((middles < flats[0]) | (middles > flats[1])).any(axis=1)
    chords = _along(np.concatenate([loop[:, 0], loop[:1, 0]]).clip(*flats))
    trimmed = np.where(beyond[:, None, None], chords, loop)
    trimmed[:, [0, -1]] = chords[:, [0, -1]]
    return trimmed


def _edges(lines: Lines) -> Floats:
    """The grid's border (sides, ORDER + 1, 2), in the order of `_angles`."""
    x, y = lines
    sides = [(x[-1], y[:-1]), (x[:0:-1], y[-1]), (x[0], y[:0:-1]), (x, y[0])]
    return _along(np.concatenate([np.stack(np.broadcast_arrays(*s), axis=-1) for s in sides]))


def _grid(lines: Lines) -> Floats:
    x, y = (_along(each) for each in lines)
    nodes = np.stack(np.broadcast_arrays(x[:, None, :, None], y[None, :, None, :]), axis=-1)
    return nodes.reshape(-1, ORDER + 1, ORDER + 1, 2)


def _rings(loops: Sequence[Floats], size: float) -> list[Floats]:
    """The cells between each of `loops` (sides, ORDER + 1, 2) round 0 and the next, outside it."""
    rings: list[Floats] = []
    for inner, outer in pairwise(loops):
        growth = np.linalg.norm(outer, axis=-1).mean() / np.linalg.norm(inner, axis=-1).mean()
        powers = np.linspace(0, 1, 1 + max(1, math.ceil(math.log(growth, _STEEPEST))))
        marks = (growth**powers - 1) / (growth - 1) if len(powers) > 2 else powers
        counts = counts_for(np.linalg.norm(outer - inner, axis=-1).max() * np.diff(marks), size)
        outness = _along(subdivided(marks, counts))[:, None, :, None, None]
        nodes = (1 - outness) * inner[:, None] + outness * outer[:, None]
        rings.append(nodes.reshape(-1, ORDER + 1, ORDER + 1, 2))
    return rings
