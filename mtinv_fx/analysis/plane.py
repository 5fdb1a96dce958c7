"""The plane on which events gather, found among scattered ones. In 2D it is a line.

Planes through a few events are tried, and the one that chance explains least is refined as a
mixture of a flat Gaussian cloud and a wide one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, erf, expit, stdtrit, xlogy

from mtinv_fx.model.arrays import Flags, Floats

FEWEST = 10
_TRIALS = 1500  # these find a plane that holds a fifth of the events all but once in 10⁵
_MOST_SEARCHED = 400  # events
_FLANKS = 4.0  # a slab is compared with one so many times as thick
_FALSE_ALARMS = 0.01  # planes that a cloud without one is expected to show
_FLATNESS = 3.0  # a plane is at least so many times as wide as it is thick
_STARTS, _STEPS = 4, 60
_STAGES = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class Growth:
    """The plane's `count` events from its onset up to `time` in s. Lengths are in m.

    centre: (dim,) of those that came since the stage before, with its error along the plane.
    length, width, area: of the evenly filled ellipse that has the spread of all `count`.
    """

    time: float
    count: int
    centre: Floats
    centre_std: float
    length: float
    length_std: float
    width: float | None
    width_std: float | None
    area: float | None
    area_std: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Plane:
    """Through `point` (dim,) in m, across the unit `normal` (dim,). Angles are in degrees.

    point_std: along the normal. normal_std: the root mean square of the normal's error.
    strike, dip: Aki and Richards's, with y north and z up. None in 2D.
    count, share: of the events, those that belong to it.
    thickness: of the layer that holds 95% of them, without their errors of location.
    onset: in s, when events began to gather on it. None if they did from the first.
    velocity: (dim,) in m/s, at which their centre moves from then on. None without a clock.
    """

    point: Floats
    point_std: float
    normal: Floats
    normal_std: float
    strike: float | None
    dip: float | None
    count: int
    share: float
    thickness: float
    thickness_std: float
    onset: float | None
    onset_std: float | None
    velocity: Floats | None
    velocity_std: Floats | None
    growth: tuple[Growth, ...]


def plane_axes(normal: Floats) -> Floats:
    """Unit rows (dim, dim): along the strike, in 3D up the dip, and the `normal` (dim,)."""
    if len(normal) == 2:
        return np.array([[normal[1], -normal[0]], normal])
    strike = math.atan2(-normal[1], normal[0])
    along = np.array([math.sin(strike), math.cos(strike), 0.0])
    return np.array([along, np.cross(normal, along), normal])


def fit_plane(
    positions: Floats, covariances: Floats, times: Floats | None, body: Floats
) -> tuple[Plane, Floats] | str:
    """The plane and each event's probability (events,) of lying on it, or why there is none.

    positions: (events, dim) in m, with `covariances` (events, dim, dim). times: (events,) in s.
    body: (points, dim) in m, on the specimen's boundary.
    """
    count, dim = positions.shape
    if count < FEWEST:
        return f"it takes {FEWEST} events, and there are {count}"
    if (np.ptp(positions, axis=0) <= 1e-9 * np.ptp(body, axis=0)).any():
        return "the events share a coordinate, as when the search is held to a plane"
    mixtures = (_refine(positions, slab) for slab in _likeliest_slabs(positions))
    on, _ = max(mixtures, key=lambda mixture: mixture[1])
    point, spreads, axes = _cloud(positions, on)
    local = (positions - point) @ axes
    across, along = local[:, 0], local[on > 0.5, 1:]
    # By the median, or a few strays would widen a line of events into a plane.
    width = 1.48 * np.median(abs(along - np.median(along, axis=0)), axis=0) if len(along) else 0.0
    if not _stands_out(across, spreads[0], float(np.min(width)), dim):
        return "the events do not gather on one more than chance allows"
    if np.ptp(body @ axes[:, 0]) < 2 * _FLANKS * spreads[0]:
        return "the events fill the thickness of a flat specimen"

    normal = axes[:, 0] * (1 if axes[-1, 0] >= 0 else -1)
    members, covariance = float(on.sum()), _covariance(local, on, spreads[0])
    variance = spreads[0] ** 2 * members / (members - dim)
    blur = float(on @ (covariances @ normal @ normal)) / members
    thickness = 3.92 * math.sqrt(max(variance - blur, 0.0))
    widest = 3.92 * math.sqrt(max(variance * math.exp(2 * covariance[-1, -1] ** 0.5) - blur, 0.0))
    projected, is_member = positions - np.outer(across, axes[:, 0]), on > 0.5
    onset = onset_std = velocity = velocity_std = None
    growth: tuple[Growth, ...] = ()
    if times is not None and np.ptp(times[is_member]):
        onset, onset_std = _onset(is_member, times)
        late = is_member & (times >= (-np.inf if onset is None else onset))
        velocity, velocity_std = _migration(projected[late], times[late])
        growth = _growth(projected[late], times[late])
    plane = Plane(
        point=point,
        point_std=math.sqrt(covariance[0, 0]),
        normal=normal,
        normal_std=math.degrees(math.sqrt(covariance.diagonal()[1:-1].sum())),
        strike=math.degrees(math.atan2(-normal[1], normal[0])) % 360 if dim == 3 else None,
        dip=math.degrees(math.acos(min(normal[2], 1.0))) if dim == 3 else None,
        count=int(is_member.sum()),
        share=float(is_member.mean()),
        thickness=thickness,
        thickness_std=widest - thickness,
        onset=onset,
        onset_std=onset_std,
        velocity=velocity,
        velocity_std=velocity_std,
        growth=growth,
    )
    return plane, on


def _likeliest_slabs(positions: Floats) -> Floats:
    """(slabs, events): 1 within the slabs that hold the most events beyond those of their flanks,
    for the few thicknesses at which they do so best."""
    random, dim = np.random.default_rng(0), positions.shape[1]
    few = random.permutation(positions)[:_MOST_SEARCHED]
    corners = few[random.integers(len(few), size=(_TRIALS, dim))]
    normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
    levels = np.vecdot(normals, corners[:, 0])
    distances = abs(normals @ few.T - levels[:, None])
    size = float(np.median(np.linalg.norm(few - np.median(few, axis=0), axis=1)))
    halves = size / _FLATNESS * 0.5 ** (np.arange(16) / 2)
    inner, outer = (
        np.array([(distances <= factor * half).sum(axis=1) for half in halves])
        for factor in (1.0, _FLANKS)
    )
    expected = outer.clip(min=1) / _FLANKS
    surprise = xlogy(inner, inner / expected)
    surprise += xlogy(outer - inner, (outer - inner) / ((_FLANKS - 1) * expected))
    surprise *= inner > expected
    steps = np.argsort(-surprise.max(axis=1))[:_STARTS]
    best = surprise[steps].argmax(axis=1)
    return 1.0 * (abs(normals[best] @ positions.T - levels[best, None]) <= halves[steps, None])


def _cloud(positions: Floats, weights: Floats, least: float = 0.0) -> tuple[Floats, Floats, Floats]:
    """The mean (dim,), the ascending standard deviations (dim,) and their axes as columns."""
    weights = weights + 1e-12
    mean = weights @ positions / weights.sum()
    variances, axes = np.linalg.eigh(np.cov(positions.T, aweights=weights, bias=True))
    return mean, np.sqrt(variances.clip(min=max(least**2, 1e-12 * variances[-1], 1e-24))), axes


def _refine(positions: Floats, on: Floats) -> tuple[Floats, float]:
    """The probabilities (events,) of the flat cloud by expectation and maximisation from `on`,
    and the logarithm of the likelihood."""
    for _ in range(_STEPS):
        flat = _cloud(positions, on)
        # The few events that fix a plane lie on it by force, and must not draw it thinner.
        members = max(float(on.sum()), 1.0)
        flat[1][0] *= math.sqrt(members / max(members - 2 * positions.shape[1], 1.0))
        # The wide cloud must not shrink on to a few events, or become a part of the plane.
        wide = _cloud(positions, 1 - on, least=flat[1][1])
        first, second = (
            np.log((weights.sum() + 0.5) / spreads.prod())
            - (((positions - mean) @ axes / spreads) ** 2).sum(axis=1) / 2
            for weights, (mean, spreads, axes) in ((on, flat), (1 - on, wide))
        )
        on, before = expit(first - second), on
        if abs(on - before).max() < 1e-3:
            break
    return on, float(np.logaddexp(first, second).sum())


def _stands_out(distances: Floats, spread: float, width: float, dim: int) -> bool:
    """Whether a plane is flat, and a round cloud of its `width` would rarely fill any slab so,
    less the `dim` events that fix it. `spread` and `width` are standard deviations."""
    halves = 2 * spread * np.array([1.0, _FLANKS])
    inner, outer = (abs(distances) <= halves[:, None]).sum(axis=1) - dim
    if width < _FLATNESS * spread or inner <= 0:
        return False
    expected = erf(halves / (math.sqrt(2) * width))
    chance = bdtrc(inner - 1, outer, expected[0] / expected[1])
    return bool(chance * math.comb(len(distances), dim) < _FALSE_ALARMS)


def _covariance(local: Floats, on: Floats, spread: float) -> Floats:
    """Of the plane's offset, its tilts, and the logarithm of its `spread`, at `local` (events, dim)
    across and along it. Doubt of which events belong takes information away (Louis 1982)."""
    dim, scaled = local.shape[1], local[:, 0] / spread
    slopes = np.column_stack([np.ones(len(on)), local[:, 1:]]) / spread
    scores = np.column_stack([scaled[:, None] * slopes, scaled**2 - 1])
    complete = np.diag(np.append(on @ slopes**2, 2 * on.sum()))
    lost = np.minimum((on * (1 - on)) @ scores**2, 0.9 * complete.diagonal())
    freedom = on.sum() - dim
    # So that two standard deviations hold 95% with few events too.
    widening = on.sum() / freedom * (stdtrit(freedom, 0.975) / 1.96) ** 2
    return widening * np.linalg.inv(complete - np.diag(lost))


def _onset(is_member: Flags, times: Floats) -> tuple[float, float] | tuple[None, None]:
    """When the members' share of the events steps up, if it clearly does, and that time's error.

    Earlier members are scattered events that the plane happens to pass through.
    """

    def likelihood(members: Floats, events: Floats) -> Floats:
        return xlogy(members, members / events) + xlogy(events - members, 1 - members / events)

    order = np.argsort(times, kind="stable")
    sums, counts = np.cumsum(is_member[order]).astype(float), np.arange(1.0, len(times) + 1)
    before, after = (sums[:-1], counts[:-1]), (sums[-1] - sums[:-1], counts[-1] - counts[:-1])
    gains = likelihood(*before) + likelihood(*after) - likelihood(sums[-1:], counts[-1:])
    gains[(after[0] < FEWEST) | (after[0] / after[1] < before[0] / before[1])] = -np.inf
    if gains.max() < math.log(len(times) / _FALSE_ALARMS):
        return None, None
    starts, weights = times[order][1:], np.exp(gains - gains.max())
    onset, gap = starts[gains.argmax()], np.diff(times[order])[gains.argmax()]
    return float(onset), math.sqrt(weights @ (starts - onset) ** 2 / weights.sum() + gap**2 / 3)


def _migration(places: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The least-squares slope (dim,) of `places` (events, dim) in time, and its error."""
    lags, offsets = times - times.mean(), places - places.mean(axis=0)
    velocity = lags @ offsets / (lags @ lags)
    rests = offsets - np.outer(lags, velocity)
    return velocity, np.sqrt((rests**2).sum(axis=0) / (len(times) - 2) / (lags @ lags))


def _growth(places: Floats, times: Floats) -> tuple[Growth, ...]:
    order = np.argsort(times, kind="stable")
    places, stages, count = places[order], [], 0
    for part in np.array_split(times[order], int(np.clip(len(times) // FEWEST, 1, _STAGES))):
        new, count = places[count : count + len(part)], count + len(part)
        sides = 4 * np.sqrt(np.linalg.eigvalsh(np.cov(places[:count].T))[1:].clip(min=0))
        share = (2 * (count - 1)) ** -0.5  # the relative error of a standard deviation
        width, area = (sides[0], math.pi / 4 * sides.prod()) if len(sides) == 2 else (None, None)
        stages.append(
            Growth(
                time=float(part[-1]),
                count=count,
                centre=new.mean(axis=0),
                centre_std=math.sqrt(new.var(axis=0, ddof=1).sum() / len(new)),
                length=float(sides[-1]),
                length_std=float(share * sides[-1]),
                width=width,
                width_std=width and share * width,
                area=area,
                area_std=area and math.sqrt(2) * share * area,
            )
        )
    return tuple(stages)
