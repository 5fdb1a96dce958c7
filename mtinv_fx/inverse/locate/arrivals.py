"""Where picked first arrivals put an event: a start for the search, and a check on its answer.

Rays are straight. Where that is wrong the picks fit no place, and then they say nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.material import Material

from .lattice import Lattice

_LATTICE = 1000  # points of the first search
_STARTS = 6
_STEPS = 10
_SPARE = 3  # picks beyond the unknowns
_SPEED_STD = 0.04
_CONSISTENT = 0.2  # of the spread of the times
_FAR = 3.5  # standard deviations
_UNLIKELY = 4.0  # in the logarithm of the likelihood

type Slowness = Callable[[Floats], Floats]
"""Seconds per metre of the fastest wave, along unit vectors (..., dim)."""


def slowness_of(material: Material, dim: int) -> Slowness:
    """The phase speed stands in for the ray's, which suits all but strong anisotropy."""
    axis = np.array(material.axis or (0.0, 0.0, 1.0))
    cosines = np.linspace(0, 1, 33)[:, None]
    rays = cosines * axis + np.sqrt(1 - cosines**2) * np.linalg.svd(axis[None])[2][1]
    table = np.sqrt(material.density / np.linalg.eigvalsh(material.acoustic_tensor(rays))[:, -1])
    return lambda directions: np.interp(abs(directions @ axis[:dim]), cosines[:, 0], table)


@dataclass(frozen=True, kw_only=True, eq=False)
class Arrivals:
    """Picks `times` (n,) in s at `sensors` (n, dim) in m. A good one errs by `precision` s."""

    times: Floats
    sensors: Floats
    slowness: Slowness
    precision: float
    names: tuple[str, ...] = ()

    def travel_times(self, points: Floats) -> Floats:
        """(points, n) in seconds from `points` (points, dim)."""
        rays = self.sensors - points[:, None]
        lengths = np.sqrt(np.vecdot(rays, rays)) + 1e-300
        return lengths * self.slowness(rays / lengths[..., None])


@dataclass(frozen=True, kw_only=True, eq=False)
class PickedPlace:
    """`position` (dim,) in m, with its `covariance`. The picks fit it within `scatter` seconds."""

    arrivals: Arrivals
    position: Floats
    covariance: Floats
    scatter: float

    @property
    def radius(self) -> float:
        """The largest standard deviation, in metres."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance)[-1]))

    def contradicts(self, positions: Floats, times: Floats | None = None) -> bool:
        """Whether the picks can be neither the first waves of one of the events at `positions`
        (events, dim), nor of all together if they start at `times` (events,) in seconds."""
        offsets = positions - self.position
        if np.vecdot(offsets, offsets @ np.linalg.pinv(self.covariance)).min() < _FAR**2:
            return False
        return self.objection(positions, times) > _UNLIKELY

    def come_before(self, positions: Floats, starts: Floats) -> bool:
        """Whether several picks are too early for events at `positions` (events, dim) that start
        at `starts` (events,) in seconds. A late pick may only have missed a weak wave."""
        travel = self.arrivals.travel_times(positions) * (1 - 2 * _SPEED_STD)
        soonest = (starts[:, None] + travel).min(axis=0) - _FAR * self.scatter
        return bool((self.arrivals.times < soonest).sum() >= _SPARE)

    def blended(self, position: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Another estimate of the place, (dim,) and (dim, dim), weighed with this one. Of two
        that cannot both be right, this one is kept: picks skip no cycles."""
        offset, inverse = self.position - position, np.linalg.pinv(covariance + self.covariance)
        if offset @ inverse @ offset > _FAR**2:
            return self.position, self.covariance + np.outer(offset, offset) / 4
        gain = covariance @ inverse
        move = gain @ offset
        # The two share errors of the model, so the bar does not shrink in full.
        return position + move, covariance - gain @ covariance / 2

    def objection(self, positions: Floats, times: Floats | None = None) -> float:
        """How much less likely the picks are for such events than at their own place, as a
        logarithm."""
        travel = self.arrivals.travel_times(np.vstack([self.position, positions]))
        if times is not None:
            travel = np.vstack([travel, (times[:, None] + travel[1:]).min(axis=0)])
        rests = self.arrivals.times - travel
        rests -= np.median(rests, axis=1, keepdims=True)
        stretch = np.zeros(len(rests))
        for _ in range(_STEPS // 2):
            slopes = np.stack([np.ones_like(travel), travel], axis=2)
            step = _robust_step(rests, slopes, self.scatter, stretch)[0]
            rests, stretch = rests - np.vecdot(slopes, step[:, None]), stretch + step[:, 1]
        losses = _loss(rests, self.scatter, stretch)
        return float(losses[1:].min() - losses[0])


def consistent_place(
    arrivals: Arrivals, region: Floats, contains: Callable[[Floats], Flags]
) -> PickedPlace | None:
    """The point of `region` (2, dim) that fits the picks; None if they are too few or fit none.

    The model is t = t₀ + (1 + s) × travel time, with s near 0. Errors follow Student's t with two
    degrees of freedom, so a late pick on a weak channel counts for little.
    """
    free, count = region[1] > region[0], len(arrivals.times)
    unknowns = int(free.sum()) + 1
    if count < unknowns + _SPARE or not free.any():
        return None
    places, coarse = _starts(arrivals, region, contains)
    stretch, scatter = np.zeros(len(places)), coarse
    origins = np.median(arrivals.times - arrivals.travel_times(places), axis=1)
    for number in range(_STEPS + 1):
        travel, rays = arrivals.travel_times(places), arrivals.sensors - places[:, None]
        rests = arrivals.times - origins[:, None] - (1 + stretch[:, None]) * travel
        best = int(_loss(rests, scatter, stretch).argmin())
        # A fit can draw so many residuals to zero.
        typical = 1.48 * np.median(np.sort(abs(rests[best]))[unknowns - 1 :])
        scatter = max(typical, arrivals.precision, coarse * 0.6**number)
        moves = -(rays * (travel / (np.vecdot(rays, rays) + 1e-300))[..., None])[..., free]
        slopes = np.concatenate([np.stack([np.ones_like(travel), travel], axis=2), moves], axis=2)
        step, normal = _robust_step(rests, slopes, scatter, stretch)
        origins, stretch = origins + step[:, 0], stretch + step[:, 1]
        places[:, free] = np.clip(places[:, free] + step[:, 2:], *region[:, free])
    if scatter > _CONSISTENT * min(arrivals.times.std(), travel[best].std()):
        return None
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = np.linalg.inv(normal[best])[2:, 2:]
    return PickedPlace(
        arrivals=arrivals, position=places[best], covariance=covariance, scatter=scatter
    )


def _starts(
    arrivals: Arrivals, region: Floats, contains: Callable[[Floats], Flags]
) -> tuple[Floats, float]:
    """The best few points (n, dim) of a lattice, and the seconds that a wave takes for a step."""
    lattice = Lattice(region, np.inf, _LATTICE)
    points = lattice.points.reshape(-1, region.shape[1])
    rests = arrivals.times - arrivals.travel_times(points)
    rests -= np.median(rests, axis=1, keepdims=True)
    coarse = float(lattice.spacing * arrivals.slowness(np.eye(region.shape[1])[0])) / 2
    few = points[np.argsort(_loss(rests, coarse, np.zeros(len(points))))[: 4 * _STARTS]]
    return few[np.argsort(~contains(few), kind="stable")[:_STARTS]], coarse


def _loss(rests: Floats, scatter: float, stretch: Floats) -> Floats:
    """The negative logarithm of the likelihood of `rests` (..., picks)."""
    misfit = 1.5 * np.log1p((rests / scatter) ** 2 / 2).sum(axis=-1)
    return misfit + (stretch / _SPEED_STD) ** 2 / 2


def _robust_step(
    rests: Floats, slopes: Floats, scatter: float, stretch: Floats
) -> tuple[Floats, Floats]:
    """A step (n, unknowns) of reweighted least squares, and its normal matrix. `slopes`
    (n, picks, unknowns) are by origin time, by `stretch` (n,), and then by anything else."""
    weighted = slopes / (scatter**2 + rests**2 / 2)[..., None]
    normal, right = weighted.mT @ slopes, (weighted * rests[..., None]).sum(axis=1)
    normal[:, 1, 1] += _SPEED_STD**-2
    right[:, 1] -= stretch * _SPEED_STD**-2
    normal += np.eye(slopes.shape[2]) * (1e-4 * normal + 1e-30)
    return np.linalg.solve(normal, right[..., None])[..., 0], normal
