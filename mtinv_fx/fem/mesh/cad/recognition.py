"""Solids that are a box or a cylinder with cuts, and so can be blocked in hexahedra.

Flat walls across the axes and round walls along them are read off the surface. They suggest a
shape, which is taken only if all of the surface lies on it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mtinv_fx.fem.mesh.blocking import is_blockable
from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Box, BoxCut, Cut, Cylinder, CylinderCut, Solid, Specimen

_ROUNDING = 1e-5  # of the solid's size: an STL file has six or seven digits
_WIDEST_FACET = math.radians(21)  # a polygon with wider sides is not taken for a circle
_MOST_TESTS = 3e7  # of a point against a triangle
_RAY = np.array([0.4391, 0.7213, 0.5357])  # along no edge of a likely solid


@dataclass(frozen=True, eq=False)
class _Wall:
    """A round wall along `axis`, round the point `centre` (3,), with the `facets` (triangles,)."""

    axis: int
    centre: Floats
    radius: float
    facets: Flags

    def radii(self, points: Floats) -> Floats:
        return np.linalg.norm(np.delete(points - self.centre, self.axis, axis=-1), axis=-1)


def recognised(solid: Solid) -> Specimen:
    """The box or the cylinder that `solid` is, or else itself.

    A cylinder that does not stand on the origin stays a solid, which has it as its `shape`.
    """
    near = _ROUNDING * solid.diameter
    walls = _round_walls(solid, near)
    if walls is None:
        return solid
    rims = [wall for wall in walls if wall.radii(solid.points).max() < wall.radius + near]
    axis, origin = (rims[0].axis, rims[0].centre.copy()) if rims else (2, np.zeros(3))
    origin[axis] = solid.bounds[0, axis] if rims else 0.0
    upright = Solid(np.roll(solid.points - origin, 2 - axis, axis=1), solid.triangles)
    try:
        shape = _shape(upright, near)
    except InputError:
        return solid
    if shape is None or not is_blockable(shape):
        return solid
    if axis == 2 and abs(origin).max() < near:
        return shape
    assert isinstance(shape, Cylinder)
    return replace(solid, shape=shape, axis=axis, origin=_tidy(origin, near))


def _shape(solid: Solid, near: float) -> Box | Cylinder | None:
    """If it is a cylinder, the solid stands on the origin."""
    walls, corners = _round_walls(solid, near) or [], solid.points[solid.triangles]
    low, high = (_tidy(corner, near) for corner in solid.bounds)
    shape: Box | Cylinder = Box(_tidy(np.subtract(high, low), near), low)
    holes, flat = [], np.ones(len(corners), dtype=bool)
    for wall in walls:
        flat &= ~wall.facets
        (radius,) = _tidy(np.array([wall.radius]), near)
        if wall.radii(solid.points).max() < wall.radius + near:
            shape = Cylinder(radius, high[2])
            continue
        start, end, along = (
            wall.centre.copy(),
            wall.centre.copy(),
            corners[wall.facets, :, wall.axis],
        )
        start[wall.axis], end[wall.axis] = along.min(), along.max()
        holes.append(CylinderCut(radius, _tidy(start, near), _tidy(end, near)))
    drilled = replace(shape, cuts=tuple(holes))
    across = np.ptp(corners[flat], axis=1) < near
    planes = [
        np.unique(_tidy(np.append(shape.bounds[:, k], corners[flat][across[:, k], 0, k]), near))
        for k in range(3)
    ]
    planes = [each[np.append(True, np.diff(each) > near)] for each in planes]
    if math.prod(map(len, planes)) * len(corners) > _MOST_TESTS:
        return None
    shape = replace(shape, cuts=(*_box_cuts(solid, drilled, planes, near), *holes))
    on_surface = np.concatenate([corners.reshape(-1, 3), corners[flat].mean(axis=1)])
    # A flat facet at a round wall can have its middle in the sliver between arc and chord.
    slack = np.repeat([2 * near, 2 * near + _sagitta(walls)], [3 * len(corners), flat.sum()])
    return shape if (abs(shape.distance(on_surface)) < slack).all() else None


def _sagitta(walls: list[_Wall]) -> float:
    return (1 - math.cos(_WIDEST_FACET / 2)) * max((wall.radius for wall in walls), default=0.0)


def _tidy(values: Floats, near: float) -> tuple[float, ...]:
    """As they were typed, which the file's digits and its unit have blurred."""
    return tuple(round(float(value), -math.floor(math.log10(near))) + 0.0 for value in values)


def _round_walls(solid: Solid, near: float) -> list[_Wall] | None:
    """None if part of the surface is neither such a wall nor flat across an axis."""
    corners, count = solid.points[solid.triangles], len(solid.points)
    is_flat = (np.ptp(corners, axis=1) < near / 10).any(axis=1)
    curved = solid.triangles[~is_flat]
    links = np.ones(curved.size), (curved.ravel(), np.roll(curved, 1, axis=1).ravel())
    labels = connected_components(coo_array(links, shape=(count, count)), directed=False)[1]
    patches = np.where(is_flat, -1, labels[solid.triangles[:, 0]])
    walls: list[_Wall] = []
    for label in np.unique(patches[~is_flat]):
        options = (_fitted(corners, patches == label, axis, near) for axis in range(3))
        wall = next(filter(None, options), None)
        if wall is None:
            return None
        if not any((other.facets & wall.facets).any() for other in walls):
            walls.append(wall)
    return walls


def _fitted(corners: Floats, patch: Flags, axis: int, near: float) -> _Wall | None:
    """The wall along `axis` of which the triangles `patch` of `corners` (triangles, 3, 3) are part.
    It also has the other facets on that circle and between those ends: some lie across an axis."""
    flat = np.delete(corners, axis, axis=2)
    points = flat[patch].reshape(-1, 2)
    middle = points.mean(axis=0)
    terms = np.column_stack([2 * (points - middle), np.ones(len(points))])
    fit, _, rank, _ = np.linalg.lstsq(terms, ((points - middle) ** 2).sum(axis=1), rcond=1e-9)
    radius, centre = math.sqrt(max(fit[2] + fit[:2] @ fit[:2], 0.0)), middle + fit[:2]
    on_circle = (abs(np.linalg.norm(flat - centre, axis=2) - radius) < near).all(axis=1)
    chords = np.linalg.norm(flat - np.roll(flat, 1, axis=1), axis=2).max(axis=1)
    widest = chords[patch].max()
    is_round = widest < 2 * radius * math.sin(_WIDEST_FACET / 2)
    if rank < 3 or not on_circle[patch].all() or not is_round or np.ptp(points) < 3 * widest:
        return None
    along, ends = corners[:, :, axis], corners[patch, :, axis]
    between = ((along > ends.min() - near) & (along < ends.max() + near)).all(axis=1)
    facets = on_circle & between & (chords < widest + near) & (np.ptp(along, axis=1) > near)
    return _Wall(axis, np.insert(centre, axis, 0.0), radius, facets | patch)


def _box_cuts(
    solid: Solid, drilled: Box | Cylinder, planes: list[Floats], near: float
) -> list[Cut]:
    """The boxes between `planes` that `drilled` has and `solid` lacks, joined into few."""
    counts = [len(each) - 1 for each in planes]
    void, either = np.zeros(counts, dtype=bool), np.zeros(counts, dtype=bool)
    shares = (np.indices((7, 7, 7)).reshape(3, -1).T + 0.5) / 7
    for index in np.ndindex(*counts):
        low, high = np.array([each[k : k + 2] for each, k in zip(planes, index, strict=True)]).T
        samples = low + shares * (high - low)
        depths = -drilled.distance(samples)
        either[index] = depths.max() <= near
        void[index] = not either[index] and not _holds(solid, samples[depths.argmax()])
    cuts: list[Cut] = []
    left, free = void.copy(), void | either
    while left.any():
        box = [slice(k, k + 1) for k in np.argwhere(left)[0]]
        for axis, step in ((axis, step) for axis in range(3) for step in (1, -1)):
            while True:
                start, stop = box[axis].start + min(step, 0), box[axis].stop + max(step, 0)
                grown = [*box[:axis], slice(start, stop), *box[axis + 1 :]]
                if start < 0 or stop > counts[axis] or not free[tuple(grown)].all():
                    break
                box = grown
        left[tuple(box)] = False
        low, high = np.array([p[[s.start, s.stop]] for p, s in zip(planes, box, strict=True)]).T
        cuts.append(BoxCut(tuple(low), _tidy(high - low, near)))
    return cuts


def _holds(solid: Solid, point: Floats) -> bool:
    """Whether a ray from `point` (3,) crosses the surface an odd number of times."""
    corners = solid.points[solid.triangles] - point
    normals = np.cross(corners, np.roll(corners, -1, axis=1))
    volumes = np.einsum("td,td->t", normals[:, 0], corners[:, 2])
    return bool((normals @ _RAY * volumes[:, None] > 0).all(axis=1).sum() % 2)
