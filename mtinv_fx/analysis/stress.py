"""The uniform stress that drives a set of shear cracks. Tension is positive.

Each crack slips along the shear traction on it, τ = σn − (n·σn) n. Michael (1984) takes all |τ| as
equal, which makes that linear in σ. No recording tells a crack's normal from its slip, so of the
two planes Vavryčuk (2014) takes the one nearer to frictional failure, and iterates.

Where the rock does not meet those two assumptions, the estimate is biased and a bootstrap does not
show it. So the errors also cover an estimate that makes neither.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.tensors import to_matrix

FEWEST = 15
CONFIDENCE = 0.95
_RESAMPLES = 200
_MOST_RESAMPLED = 600  # events; more would shrink the errors below what uneven stress causes
_ITERATIONS = 6
_FRICTIONS = np.arange(0.2, 1.01, 0.1)
_WORST_MISFIT = 45.0  # degrees, above which Michael (1991) finds the stress too uneven to invert
# The length of the mean unit tensor. Two conjugate faults under a friction of 0.5 have this much.
_MOST_ALIKE = 0.894
_ROOT = math.sqrt(0.5)
# An orthonormal basis (5, 3, 3) of the tensors without a trace.
_BASIS = to_matrix(
    np.vstack([[[_ROOT, -_ROOT, 0, 0, 0, 0], np.array([1, 1, -2, 0, 0, 0]) / 6**0.5],
               _ROOT * np.eye(6)[3:]])
)  # fmt: skip


@dataclass(frozen=True, kw_only=True, eq=False)
class Stress:
    """From `count` shear events. Angles are in degrees, and errors hold 95% of the time.

    axes: (3, 3) unit rows along σ₁, σ₂ and σ₃, from the most compressive to the least.
    axes_error: (3,) the cone about each.
    shape_ratio: R = (σ₁ − σ₂)/(σ₁ − σ₃), which is 1 in a conventional triaxial test.
    friction: the coefficient under which the chosen planes are nearest to failure.
    misfit: the mean angle between slip and shear traction.
    """

    axes: Floats
    axes_error: Floats
    shape_ratio: float
    shape_ratio_interval: tuple[float, float]
    friction: float
    misfit: float
    count: int


class _Planes:
    """Both planes of each event. Arrays (events, 2, 5) give n·σn, s·σn and so on, linear in σ."""

    def __init__(self, normals: Floats, slips: Floats) -> None:
        n, s = np.stack([normals, slips], axis=1), np.stack([slips, normals], axis=1)
        b = np.cross(n, s)

        def form(first: Floats, second: Floats) -> Floats:
            return np.einsum("epi,kij,epj->epk", first, _BASIS, second)

        self.normal, self.along, self.aside = form(n, n), form(s, n), form(b, n)
        # How b·σn changes as the mechanism turns about each of its own axes.
        self._turns = np.stack([form(b, b) - self.normal, self.along, form(s, b)], axis=2)

    def tractions(self, stresses: Floats) -> tuple[Floats, Floats, Floats]:
        """Normal, along the slip and aside of it: each (trials, events, 2) for (trials, 5)."""
        normal, along, aside = (
            np.tensordot(stresses, form, (1, 2)) for form in (self.normal, self.along, self.aside)
        )
        return normal, along, aside

    def michael(self, weights: Floats) -> Floats:
        """Least squares of τ = s: stresses (trials, 5) for `weights` (trials, events, 2)."""
        normal = _moments(weights, self.along) + _moments(weights, self.aside)
        right = np.tensordot(weights, self.along, 2)
        return (np.linalg.pinv(normal, 1e-9, hermitian=True) @ right[..., None])[..., 0]

    def free(self, weights: Floats) -> Floats:
        """The least traction aside of the slip, whatever |τ|, against what errors of the
        mechanisms would cause (Taubin 1991)."""
        noise = sum(_moments(weights, self._turns[:, :, turn]) for turn in range(3))
        whiten = np.linalg.inv(np.linalg.cholesky(noise + 1e-9 * np.eye(5)))
        least = np.linalg.eigh(whiten @ _moments(weights, self.aside) @ whiten.mT)[1][..., :1]
        stresses = (whiten.mT @ least)[..., 0]
        signs = np.sign(np.vecdot(stresses, np.tensordot(weights, self.along, 2)))
        return signs[:, None] * stresses

    def instability(self, stresses: Floats, friction: float) -> Floats:
        """(trials, events, 2), from 0 for the safest plane to 1 for the first to fail."""
        normal, along, aside = self.tractions(stresses)
        low, _, high = np.linalg.eigvalsh(np.tensordot(stresses, _BASIS, 1)).T[..., None, None]
        coulomb = np.hypot(along, aside) + friction * (normal - low)
        return coulomb / ((high - low) / 2 * (friction + math.hypot(1, friction)) + 1e-300)

    def alignment(self, stresses: Floats) -> Floats:
        """(trials, events, 2): the cosine between slip and shear traction."""
        _, along, aside = self.tractions(stresses)
        return along / (np.hypot(along, aside) + 1e-300)

    def closeness(self, stresses: Floats) -> Floats:
        """(trials, events, 2): minus the angle by which a mechanism must turn to fit."""
        turns = np.linalg.norm(np.tensordot(stresses, self._turns, (1, 3)), axis=-1)
        return -abs(self.tractions(stresses)[2]) / (turns + 1e-300)


def _moments(weights: Floats, form: Floats) -> Floats:
    return np.tensordot(weights, form[..., :, None] * form[..., None, :], 2)


def _better(scores: Floats) -> Flags:
    first = scores[..., :1] >= scores[..., 1:]
    return np.concatenate([first, ~first], axis=-1)


def _iterate(
    start: Floats,
    counts: Floats,
    solve: Callable[[Floats], Floats],
    score: Callable[[Floats], Floats],
) -> Floats:
    """Stresses (trials, 5) from each event's better plane, counted `counts` (trials, events)."""
    for _ in range(_ITERATIONS):
        start = solve(counts[..., None] * _better(score(start)))
    return start


def _vavrycuk(planes: _Planes, counts: Floats, friction: float) -> Floats:
    both = planes.michael(np.repeat(counts[..., None], 2, axis=-1))
    return _iterate(both, counts, planes.michael, lambda s: planes.instability(s, friction))


def _principal(stresses: Floats) -> tuple[Floats, Floats]:
    """Axes as rows (trials, 3, 3), and shape ratios (trials,)."""
    values, axes = np.linalg.eigh(np.tensordot(stresses, _BASIS, 1))
    return axes.mT, (values[:, 1] - values[:, 0]) / (values[:, 2] - values[:, 0] + 1e-300)


def invert_stress(normals: Floats, slips: Floats) -> Stress | str:
    """The stress, or why there is none, from unit vectors (events, 3) that may be swapped."""
    count = len(normals)
    if count < FEWEST:
        return f"it takes {FEWEST} shear events, and there are {count}"
    planes, once = _Planes(normals, slips), np.ones((1, count))
    if np.linalg.norm(planes.along[:, 0].mean(axis=0)) / _ROOT > _MOST_ALIKE:
        return "the mechanisms are too alike: slip on one plane fits many stresses"
    trials = {float(mu): _vavrycuk(planes, once, mu) for mu in _FRICTIONS}
    friction = max(trials, key=lambda mu: planes.instability(trials[mu], mu).max(axis=-1).mean())
    best = trials[friction]
    chosen = _better(planes.instability(best, friction))
    misfit = float(np.degrees(np.arccos(planes.alignment(best)[chosen].clip(-1, 1))).mean())
    if misfit > _WORST_MISFIT:
        return (
            f"no uniform stress explains the slip: the best misses it by {misfit:.0f}° on average"
        )
    (axes,), (ratio,) = _principal(best)

    random = np.random.default_rng(0)
    few = random.permutation(count)[:_MOST_RESAMPLED]
    planes = _Planes(normals[few], slips[few])
    counts = random.multinomial(len(few), np.full(len(few), 1 / len(few)), _RESAMPLES).astype(float)
    own = _vavrycuk(planes, counts, friction)
    cones, ends = [], [ratio]
    for stresses in (own, _iterate(own, counts, planes.free, planes.closeness)):
        others, ratios = _principal(stresses)
        angles = np.degrees(np.arccos(abs(np.vecdot(others, axes)).clip(max=1)))
        cones.append(np.quantile(angles, CONFIDENCE, axis=0))
        # Noise keeps two equal stresses apart, so no resample has an R of 0 or 1. Intervals that
        # are mirrored about their middle, and about the estimate, still reach those.
        middle = np.median(ratios)
        reach = np.quantile(abs(ratios - middle), CONFIDENCE)
        ends += [middle - reach, middle + reach, ratio - reach, ratio + reach]
    low, high = max(min(ends), 0.0), min(max(ends), 1.0)
    errors = np.max(cones, axis=0)
    for is_equal, pair in ((low == 0, [0, 1]), (high == 1, [1, 2])):
        if is_equal:  # two equal stresses have no directions of their own
            errors[pair] = 90.0
    return Stress(
        axes=downward(axes),
        axes_error=errors,
        shape_ratio=float(ratio),
        shape_ratio_interval=(float(low), float(high)),
        friction=round(friction, 1),
        misfit=misfit,
        count=count,
    )


def downward(axes: Floats) -> Floats:
    """Of each axis (..., dim), the end whose last coordinate is not positive."""
    return np.where(axes[..., -1:] > 0, -axes, axes)
