"""The unknowns of an image as one vector, each in units of its prior's standard deviation."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.material import Material
from mtinv_fx.model.surveys import with_moduli
from mtinv_fx.model.variation import Variation

from .basis import Basis
from .born import FROM_POSITIVE, TO_POSITIVE

type Blocks = Collection[str]
"""What is fitted beside the uniform material: "places", "image", both or neither."""

# What is believed before a survey, as standard deviations.
UNIFORM_STDS = np.array([*[0.25] * 5, 0.7])  # of the logarithms of the moduli and of 1/Q
# Each field's part in the logarithms of the five positive moduli: a factor on all of them, one on
# the shear moduli, and a stretch across the axis, as cracks along it give.
_PATTERNS = np.array([[1, 1, 1, 1, 1], [0, 0, 0, 1, 1], [1, 0.5, 0, 0.5, 1]])
_FIELD_STDS = np.array([0.15, 0.04, 0.06])
_LOSS_STD = 0.03  # of the 1/Q that the damping adds, at the middle of the band
_KNEE = 0.25  # standard deviations. Within it the damping bends over, so as to stay positive
UNIFORM, FIELDS = len(UNIFORM_STDS), len(_FIELD_STDS) + 1


@dataclass(frozen=True, eq=False)
class Parameters:
    """In order: the uniform moduli and 1/Q about those of the `reference`; so many `shifts` of the
    sensors; so many unknowns of the `sources`, if those are events; and for each mode of the
    `basis` three fields of the moduli and one of damping.

    `middle` is the band's, in rad/s.
    """

    reference: Material
    basis: Basis
    shifts: int
    sources: int
    middle: float

    @property
    def places(self) -> slice:
        return slice(UNIFORM, UNIFORM + self.shifts)

    @property
    def points(self) -> slice:
        """The shifts and the sources."""
        return slice(UNIFORM, self.places.stop + self.sources)

    def size(self, modes: int | None = None) -> int:
        return self.points.stop + FIELDS * (len(self.basis.orders) if modes is None else modes)

    def free(self, blocks: Blocks, modes: int) -> Flags:
        """Which of the parameters up to so many `modes` are fitted with these `blocks`."""
        fields = ["image" in blocks] * FIELDS
        places = ["places" in blocks] * self.shifts
        return np.array([True] * UNIFORM + places + [True] * self.sources + fields * modes)

    def material(self, values: Floats, blocks: Blocks) -> Material:
        """An InputError if it is impossible."""
        changes = np.exp(UNIFORM_STDS * values[:UNIFORM])
        positive = TO_POSITIVE @ list(self.reference.moduli.values()) * changes[:5]
        assert self.reference.q is not None
        moduli = FROM_POSITIVE @ positive
        uniform = with_moduli(self.reference, moduli, float(self.reference.q / changes[5]))
        if "image" not in blocks:
            return uniform
        fields = self.basis.at_nodes(values[self.points.stop :].reshape(-1, FIELDS).T)
        logarithms = np.moveaxis(fields[:-1], 0, -1) * _FIELD_STDS @ _PATTERNS
        damping = self._damping_std * _KNEE * np.logaddexp(0, fields[-1] / _KNEE)
        variation = Variation(
            origin=tuple(self.basis.bounds[0]),
            spacing=tuple(self.basis.spacing),
            factors=positive * np.exp(logarithms) @ FROM_POSITIVE.T / moduli,
            damping=damping,
        )
        return replace(uniform, variation=variation)

    def values(self, uniform: Floats, q: float, shifts: Floats, fields: Floats | None) -> Floats:
        """From those of the `uniform` moduli (5,), the `shifts` and any `fields`."""
        assert self.reference.q is not None
        values = np.zeros(self.size())
        values[:UNIFORM] = *uniform, np.log(self.reference.q / q) / UNIFORM_STDS[-1]
        values[self.places], values[self.points.stop :] = shifts, 0.0 if fields is None else fields
        return values

    @property
    def _damping_std(self) -> float:
        return _LOSS_STD * self.middle / 2

    def damping_slope(self, material: Material, points: Floats) -> Floats:
        """(points,) in 1/s for each unit of its field; where there is none, as it would set in."""
        variation, std = material.variation, self._damping_std
        if variation is None or variation.damping is None:
            return np.full(len(points), std / 2)
        slopes = -std * np.expm1(-variation.damping / (std * _KNEE))
        return variation.weights(points) @ slopes.ravel()

    def slopes(self, uniform: Complexes, points: Complexes, by_mode: Complexes) -> Complexes:
        """(paths, parameters), from the derivatives by the logarithms of the positive moduli and
        1/Q (paths, 6), by the `points` (paths, n) and by each mode (paths, 6, modes)."""
        mixing = np.zeros((6, FIELDS), dtype=np.float32)
        mixing[:5, :-1], mixing[5, -1] = _PATTERNS.T * _FIELD_STDS, 1.0
        fields = (by_mode.mT @ mixing).reshape(len(by_mode), -1)
        return np.hstack([uniform * UNIFORM_STDS, points, fields], dtype=np.complex64)

    def speed_modes(self, modes: int) -> Floats:
        """(modes, parameters): each mode of the mean logarithm of the moduli, in its own prior's
        standard deviations."""
        parts = np.append(_FIELD_STDS * _PATTERNS.mean(axis=1), 0.0)
        fields = np.kron(np.eye(modes), parts / np.linalg.norm(parts))
        return np.hstack([np.zeros((modes, self.points.stop)), fields], dtype=np.float32)
