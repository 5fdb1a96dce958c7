"""Where picked first arrivals put an event: a start for the search, and a check on its answer.

Rays are straight. Where that is wrong the picks fit no place, and then they say nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.material import Material

_LATTICE = 1500  # points of the first search
_ZOOMS = 4
_SPARE = 3  # picks beyond the unknowns
_MOST_OUTLIERS = 0.3
_CONSISTENT = 0.2  # of the spread of the times
_SPEED_DOUBT = 0.02
_SPEEDS = np.array([0.94, 0.97, 1.0, 1.03, 1.06])
_CONTRADICTION = 2.5  # times the picks' own scatter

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

    def travel_times(self, points: Floats) -> Floats:
        """(points, n) in seconds from `points` (points, dim)."""
        rays = self.sensors - points[:, None]
        lengths = np.sqrt(np.vecdot(rays, rays)) + 1e-300
        return lengths * self.slowness(rays / lengths[..., None])

    def scatter(self, predicted: Floats) -> Floats:
        """How far the picks are from `predicted` (..., n) times plus a constant, in seconds.

        It is the RMS of the best-fitting picks, so that late ones on weak channels do not count.
        """
        kept = len(self.times) - int(_MOST_OUTLIERS * len(self.times))
        rests = np.sort(self.times - predicted, axis=-1)
        rests -= rests[..., :1]
        runs = np.lib.stride_tricks.sliding_window_view(rests, kept, axis=-1)
        # Leaving out an early pick is a last resort, as picks are seldom early.
        return (runs.std(axis=-1) * (1 + 0.25 * np.arange(runs.shape[-2]))).min(axis=-1)

    def best_scatter(self, travel_times: Floats) -> Floats:
        """`scatter` at the best of a few speeds near the stated one."""
        penalty = 1 + 2 * abs(_SPEEDS[:, None] - 1)
        return (self.scatter(travel_times / _SPEEDS[:, None, None]) * penalty).min(axis=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class PickedPlace:
    """`position` (dim,) and its doubt `radius` in m. The picks fit it within `scatter` seconds."""

    arrivals: Arrivals
    position: Floats
    radius: float
    scatter: float

    def contradicts(self, positions: Floats, times: Floats | None = None) -> bool:
        """Whether the picks can be neither the first waves of one of the events at `positions`
        (events, dim), nor of all together if they start at `times` (events,) in seconds."""
        arrivals = self.arrivals
        travel = arrivals.travel_times(positions)
        scatter = arrivals.best_scatter(travel).min()
        if times is not None:
            scatter = min(scatter, arrivals.scatter((times[:, None] + travel).min(axis=0)))
        far = np.linalg.norm(positions - self.position, axis=1).min() > 3 * self.radius
        return bool(far and scatter > _CONTRADICTION * self.scatter)


def consistent_place(
    arrivals: Arrivals, region: Floats, contains: Callable[[Floats], Flags]
) -> PickedPlace | None:
    """The point of `region` (2, dim) that fits the picks; None if they are too few or fit none."""
    free, count = region[1] > region[0], len(arrivals.times)
    unknowns, kept = int(free.sum()) + 1, count - int(_MOST_OUTLIERS * count)
    if count < unknowns + _SPARE + 1 or not free.any():
        return None
    position = _search(arrivals, region, contains)
    travel = arrivals.travel_times(position[None])
    scatter = float(arrivals.best_scatter(travel)[0]) * np.sqrt(kept / max(kept - unknowns, 1))
    allowed = np.hypot(arrivals.precision, _SPEED_DOUBT * travel.std())
    if scatter > _CONSISTENT * min(arrivals.times.std(), travel.std()):
        return None
    scatter = max(scatter, allowed)
    rays = arrivals.sensors - position
    slopes = (rays * (travel[0] / (np.vecdot(rays, rays) + 1e-300))[:, None])[:, free]
    weakest = np.linalg.svd(slopes - slopes.mean(axis=0), compute_uv=False)[-1]
    radius = scatter * np.sqrt(count / kept) / (weakest + 1e-300)
    return PickedPlace(arrivals=arrivals, position=position, radius=radius, scatter=scatter)


def _search(arrivals: Arrivals, region: Floats, contains: Callable[[Floats], Flags]) -> Floats:
    extent = region[1] - region[0]
    sides = extent[extent > 0]
    counts = np.maximum(np.round(extent / (sides.prod() / _LATTICE) ** (1 / len(sides))), 1)
    step = extent / counts
    points = region[0] + step * (np.indices(counts.astype(int)).reshape(len(step), -1).T + 0.5)
    scatters = arrivals.scatter(arrivals.travel_times(points))
    few = points[np.argsort(scatters)[:24]]
    best = few[contains(few).argmax()]
    offsets = np.indices(np.where(extent > 0, 5, 1)).reshape(len(step), -1).T / 2 - 1
    for zoom in range(_ZOOMS):
        points = np.clip(best + offsets * step / 2**zoom, *region)
        best = points[arrivals.best_scatter(arrivals.travel_times(points)).argmin()]
    return best
