"""Notches and holes, which are removed from a box or a cylinder. Lengths are in metres."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, positive, settle, vector

_SAMPLES_ACROSS_BODY, _SAMPLES_ACROSS_HOLE, _MOST_SAMPLES = 96, 16, 2e6
_CRUMB = 1e-3  # of the volume: sampling a round wall can cut off pieces that are smaller


@dataclass(frozen=True)
class BoxCut:
    """A notch or slot: the box whose lowest corner is `origin`. It may reach past the specimen."""

    origin: tuple[float, ...]
    size: tuple[float, ...]

    def __post_init__(self) -> None:
        size = tuple(positive("size", side) for side in vector("size", self.size, (3,)))
        settle(self, origin=vector("origin", self.origin, (3,)), size=size)

    @property
    def bounds(self) -> Floats:
        """The lowest and highest corners, shape (2, 3)."""
        return np.array([self.origin, np.add(self.origin, self.size)])

    def distance(self, points: Floats) -> Floats:
        """From `points` (..., 3) to its wall; negative inside."""
        return box_distance(points, self.bounds)


@dataclass(frozen=True)
class CylinderCut:
    """A round hole with flat ends, centred on `start` and `end`. It may reach past the specimen."""

    radius: float
    start: tuple[float, ...]
    end: tuple[float, ...]

    def __post_init__(self) -> None:
        settle(self, radius=positive("radius", self.radius))
        settle(self, start=vector("start", self.start, (3,)), end=vector("end", self.end, (3,)))
        if self.start == self.end:
            raise InputError("a cylinder's start and end must differ")

    @property
    def direction(self) -> Floats:
        return np.subtract(self.end, self.start) / math.dist(self.start, self.end)

    @property
    def axis(self) -> int | None:
        """The coordinate axis that it runs along, if any."""
        along = np.flatnonzero(abs(self.direction) > 1e-9)
        return int(along[0]) if len(along) == 1 else None

    @property
    def bounds(self) -> Floats:
        """The lowest and highest corners of the bounding box, shape (2, 3)."""
        reach = self.radius * np.sqrt(np.maximum(1 - self.direction**2, 0))
        return np.sort([self.start, self.end], axis=0) + np.outer([-1, 1], reach)

    def distance(self, points: Floats) -> Floats:
        """From `points` (..., 3) to its wall; negative inside."""
        return cylinder_distance(points, self.radius, self.start, self.end)


type Cut = BoxCut | CylinderCut


def box_distance(points: Floats, bounds: Floats) -> Floats:
    """From `points` (..., dim) to the box with corners `bounds` (2, dim); negative inside."""
    return _signed(np.maximum(bounds[0] - points, points - bounds[1]))


def cylinder_distance(
    points: Floats, radius: float, start: Sequence[float], end: Sequence[float]
) -> Floats:
    """From `points` (..., 3) to the cylinder; negative inside."""
    length = math.dist(start, end)
    direction, offsets = np.subtract(end, start) / length, points - np.asarray(start)
    along = offsets @ direction
    across = np.linalg.norm(offsets - along[..., None] * direction, axis=-1)
    return _signed(np.stack([across - radius, abs(along - length / 2) - length / 2], axis=-1))


def _signed(beyond: Floats) -> Floats:
    return np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0)


def check_cuts(
    cuts: Sequence[Cut], bounds: Floats, distance: Callable[[Floats], Floats], is_cylinder: bool
) -> None:
    """Refuse cuts that miss a specimen, part it or leave nothing of it.

    `bounds` (2, 3) and the signed `distance` are those of the uncut specimen.
    """
    from scipy import ndimage  # slow to load, and few specimens have cuts

    near = 1e-9 * np.ptp(bounds, axis=0).max()
    for number, cut in enumerate(cuts, 1):
        shared = np.clip(cut.bounds, *bounds)
        points = _lattice([np.linspace(low, high, 33) for low, high in shared.T])
        inside = np.maximum(distance(points), cut.distance(points)) < -near
        if not (inside.any() or _axis_enters(cut, bounds, distance)):
            raise InputError(
                f"cut {number}, which spans {_span(cut.bounds)}, misses the specimen, which spans "
                f"{_span(bounds)}. Are mm and m mixed up?"
            )
    edges = [_edges(cuts, bounds, axis, is_cylinder) for axis in range(3)]
    excess = math.prod(map(len, edges)) / _MOST_SAMPLES
    if excess > 1:  # too many cuts to sample; the mesh is checked again
        return
    points = _lattice([(each[1:] + each[:-1]) / 2 for each in edges])
    depths, uncut = -distance(points), np.all([cut.distance(points) > 0 for cut in cuts], axis=0)
    if not (uncut & (depths > 0)).any():
        raise InputError("the cuts leave nothing of the specimen. Are mm and m mixed up?")
    # A cylinder is sampled a little too wide, or a tube's thin wall would seem to fall apart.
    solid = uncut & (depths > -1.5 * is_cylinder * np.ptp(bounds[:, 0]) / _SAMPLES_ACROSS_BODY)
    is_curved = is_cylinder or any(isinstance(cut, CylinderCut) for cut in cuts)
    labels, _ = ndimage.label(solid, np.ones((3, 3, 3)) if is_curved else None)
    volumes = _lattice([np.diff(each) for each in edges]).prod(axis=-1) * (depths > 0)
    pieces = np.bincount(labels.ravel(), volumes.ravel())[1:]
    if (count := int((pieces > is_curved * _CRUMB * pieces.sum()).sum())) > 1:
        culprit = "the cut parts" if len(cuts) == 1 else "the cuts part"
        raise InputError(f"{culprit} the specimen into {count} pieces; it must stay in one")


def _axis_enters(cut: Cut, bounds: Floats, distance: Callable[[Floats], Floats]) -> bool:
    """For a thin oblique hole, which a lattice over its bounds can miss."""
    if not isinstance(cut, CylinderCut):
        return False
    along = np.sort((_lattice(list(bounds.T)).reshape(-1, 3) - cut.start) @ cut.direction)
    low, high = np.clip(along[[0, -1]], 0, math.dist(cut.start, cut.end))
    line = cut.start + np.linspace(low, high, 999)[:, None] * cut.direction
    return bool((distance(line) < -1e-9 * np.ptp(along)).any())


def _edges(cuts: Sequence[Cut], bounds: Floats, axis: int, is_cylinder: bool) -> Floats:
    """Planes across `axis` that hold every flat wall, and lie close together at round ones."""
    low, high = bounds[:, axis]
    planes = [np.linspace(low, high, _SAMPLES_ACROSS_BODY if is_cylinder and axis < 2 else 2)]
    for cut in cuts:
        is_round = isinstance(cut, CylinderCut) and cut.axis != axis
        span = np.clip(cut.bounds[:, axis], low, high)
        planes.append(np.linspace(span[0], span[1], _SAMPLES_ACROSS_HOLE if is_round else 2))
    ordered = np.sort(np.concatenate(planes))
    return ordered[np.append(True, np.diff(ordered) > 1e-9 * (high - low))]


def _lattice(coordinates: Sequence[Floats]) -> Floats:
    return np.stack(np.meshgrid(*coordinates, indexing="ij"), axis=-1)


def _span(bounds: Floats) -> str:
    low, high = (", ".join(f"{1e3 * value:.6g}" for value in corner) for corner in bounds)
    return f"({low}) to ({high}) mm"
