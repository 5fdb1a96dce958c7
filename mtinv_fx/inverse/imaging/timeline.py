"""The material at any time of a test, as one of a few states with a factor on its speeds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, finite
from mtinv_fx.model.material import Material
from mtinv_fx.model.surveys import Image, SurveyedMaterial, with_moduli

# How far a material may be from its state: in the speeds once a common factor is taken out (root
# mean square over waves and directions), in that factor, which also acts on the platens, and in
# 1/Q.
_SHAPE, _FACTOR, _LOSS = 0.005, 0.03, 0.006
_LOCAL = 0.01  # the same for images' speeds from place to place; a path averages over four such
_MOST_STATES = 8
_MOST_SAMPLES = 300
_ANGLES = np.arccos((np.arange(8) + 0.5) / 8)  # from the axis, each for an equal solid angle


class Timeline:
    """Moduli, 1/Q and images change linearly between surveys, and are held beyond them.

    `states` are the few materials that serve for all times: first those of the surveys, then any
    that are needed between them. They take their axis and `q_frequency` from the `first_guess`.
    """

    def __init__(self, materials: Sequence[SurveyedMaterial], first_guess: Material) -> None:
        if not materials:
            raise InputError("a timeline needs at least one survey")
        ordered = sorted(materials, key=lambda each: each.time)
        self._guess, self._times = first_guess, np.array([each.time for each in ordered])
        self._images = list({m.image.variation: m.image for m in ordered if m.image}.values())
        # A material is its moduli, 1/Q, and its share of each image.
        shares = [
            [bool(m.image and m.image.variation == each.variation) for each in self._images]
            for m in ordered
        ]
        uniform = [[*m.moduli, 1 / (m.image or m).q] for m in ordered]
        self._values, self._spread = np.hstack([uniform, shares]), _spread(self._images)
        last = len(ordered) - 1
        picks = np.linspace(0, last, min(last + 1, _MOST_SAMPLES)).round().astype(int)
        self._states, reach = self._cover(self._values[picks], 1.0)
        times = np.interp(np.linspace(0, last, _MOST_SAMPLES), np.arange(last + 1), self._times)
        between = self._between(times)
        unserved = between[self._compare(between, self._states)[0].min(axis=1) > reach]
        if len(unserved):
            self._states = np.vstack([self._states, self._cover(unserved, reach)[0]])
        self.states = tuple(self._material(values) for values in self._states)

    def material_at(self, time: float) -> Material:
        return self._material(self._between(np.array([finite("the time", time)]))[0])

    def at(self, time: float) -> tuple[int, float]:
        """The index of the nearest state, and the factor on its speeds."""
        values = self._between(np.array([finite("the time", time)]))
        distances, factors = self._compare(values, self._states)
        index = int(distances[0].argmin())
        return index, float(factors[0, index])

    def _between(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self._times, each) for each in self._values.T])

    def _material(self, values: Floats) -> Material:
        material = with_moduli(self._guess, values[:5], q=float(1 / values[5]))
        parts = [(w, each.variation) for w, each in zip(values[6:], self._images, strict=True) if w]
        if not parts:
            return material
        factors = 1 + np.sum([share * (each.factors - 1) for share, each in parts], axis=0)
        damped = [share * each.damping for share, each in parts if each.damping is not None]
        damping = np.sum(damped, axis=0) if damped else None
        return replace(material, variation=replace(parts[0][1], factors=factors, damping=damping))

    def _compare(self, values: Floats, states: Floats) -> tuple[Floats, Floats]:
        """For `values` (n, values) and `states` (k, values): distances, up to 1 where a state
        serves, and the factors on the speeds. Both are (n, k)."""
        factors, shapes = contrast(values[:, :5], states[:, :5])
        losses = abs(values[:, None, 5] - states[:, 5])
        local = np.linalg.norm((values[:, None, 6:] - states[:, 6:]) @ self._spread, axis=2)
        distances = shapes / _SHAPE, abs(factors - 1) / _FACTOR, losses / _LOSS, local / _LOCAL
        return np.max(distances, axis=0), factors

    def _cover(self, values: Floats, reach: float) -> tuple[Floats, float]:
        """Few states within `reach` of all `values` (n, values), in the order of their first use,
        and the reach, which grows if they would be too many."""
        distances = self._compare(values, values)[0]
        while True:
            groups, open_ = [], np.ones(len(values), dtype=bool)
            while open_.any():
                # Of those that would serve the earliest one left, the one that serves the most.
                serves = (distances <= reach) & open_[:, None]
                best = int(np.argmax(serves.sum(axis=0) * serves[open_.argmax()]))
                groups.append((best, serves[:, best]))
                open_ &= ~serves[:, best]
            if len(groups) <= _MOST_STATES:
                break
            reach *= 1.2
        states = []
        for best, members in groups:
            mean = values[members].mean(axis=0)
            states.append(
                mean
                if self._compare(values[members], mean[None])[0].max() <= reach
                else values[best]
            )
        return np.array(states), reach


def contrast(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """For moduli (n, 5) and (k, 5): the factor (n, k) that takes the second's speeds closest to
    the first's, and the relative difference (n, k) that is then left."""
    ratios = _log_speeds(first)[:, None] - _log_speeds(second)
    return np.exp(ratios.mean(axis=2)), ratios.std(axis=2)


def _log_speeds(moduli: Floats) -> Floats:
    """(n, 3 × angles) of the three body waves, but for the density (Thomsen 1986, eq. 7)."""
    c11, c13, c33, c44, c66 = moduli.T[:, :, None]
    across, along = np.sin(_ANGLES) ** 2, np.cos(_ANGLES) ** 2
    mean = c11 * across + c33 * along + c44
    split = np.hypot(
        (c11 - c44) * across - (c33 - c44) * along, 2 * (c13 + c44) * np.sqrt(across * along)
    )
    return (
        np.log(np.hstack([(mean + split) / 2, (mean - split) / 2, c66 * across + c44 * along])) / 2
    )


def _spread(images: Sequence[Image]) -> Floats:
    """The matrix (images, images) whose product with shares of the `images` is as long as the root
    mean square of their relative speeds over the specimen. They have one lattice."""
    if not images:
        return np.empty((0, 0))
    weights = np.sqrt(images[0].filled / (4 * images[0].filled.sum()))[..., None]
    speeds = [weights * np.log(each.variation.factors[..., [0, 2, 3, 4]]) / 2 for each in images]
    return np.linalg.qr(np.reshape(speeds, (len(images), -1)).T, mode="r").T
