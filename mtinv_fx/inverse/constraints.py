"""The mechanisms that an event may have, in orthonormal coordinates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.tensors import frobenius_weights, to_components, to_matrix

type StiffnessAt = Callable[[Floats], Floats] | None


class Constraint:
    """A linear space of sources, and for some mechanisms a cone within it.

    `basis` (components, K) maps coordinates to the components of a tensor or a force, and keeps
    the Frobenius norm. The cone is that of tensors whose potency has a middle eigenvalue of zero:
    one crack, of any opening and slip. Without a trace these are the double couples.
    """

    def __init__(
        self,
        dim: int,
        source: str = "moment_tensor",
        mechanism: str = "full",
        force_direction: tuple[float, ...] | None = None,
    ) -> None:
        self.dim, self.source, self._mechanism = dim, source, mechanism
        self._is_cone = mechanism == "shear_tensile" or (mechanism == "double_couple" and dim == 3)
        self._weights = frobenius_weights(dim)
        if source == "force":
            self.basis = np.eye(dim) if force_direction is None else np.array([force_direction]).T
        elif mechanism in ("deviatoric", "double_couple"):
            self.basis = _complement(to_components(np.eye(dim))[None]) / self._weights[:, None]
        else:
            self.basis = np.diag(1 / self._weights)
        self.size = self.basis.shape[1]

    def physical(self, coordinates: Floats) -> Floats:
        """From (..., K) to tensors (..., dim, dim) or forces (..., dim)."""
        components = coordinates @ self.basis.T
        return components if self.source == "force" else to_matrix(components)

    def nearest(self, direction: Floats, position: Floats, stiffness_at: StiffnessAt) -> Floats:
        """An allowed unit direction (K,) that is close to `direction`."""
        if self._is_cone:
            to_potency = self._to_potency(position, stiffness_at)
            values, vectors = np.linalg.eigh(to_matrix(to_potency @ direction))
            if self._mechanism == "double_couple":
                values = np.array([-1.0, 0.0, 1.0])
            else:
                values[0], values[1:-1], values[-1] = min(values[0], 0), 0, max(values[-1], 0)
            potency = to_components(vectors * values @ vectors.T)
            direction = np.linalg.lstsq(to_potency, potency)[0]
        return direction / np.linalg.norm(direction)

    def tangents(self, direction: Floats, position: Floats, stiffness_at: StiffnessAt) -> Floats:
        """Orthonormal columns (K, n) along which the unit `direction` may turn."""
        normals = [direction]
        if self._is_cone and self.dim == 3:
            to_potency = self._to_potency(position, stiffness_at)
            middle = np.linalg.eigh(to_matrix(to_potency @ direction))[1][:, 1]
            normals.append(self._weights**2 * to_components(np.outer(middle, middle)) @ to_potency)
        return _complement(np.array(normals))

    def _to_potency(self, position: Floats, stiffness_at: StiffnessAt) -> Floats:
        if self._mechanism == "double_couple" or stiffness_at is None:
            return self.basis
        stiffness = stiffness_at(position)
        strains = np.linalg.solve(stiffness / stiffness.max(), self.basis)
        return strains / self._weights[:, None] ** 2


def _complement(rows: Floats) -> Floats:
    return np.linalg.svd(rows)[2][len(rows) :].T
