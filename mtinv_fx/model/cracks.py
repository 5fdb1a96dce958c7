"""Moment tensors of cracks and cavities: M = C : D for a potency D."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from numbers import Complex

import numpy as np

from .arrays import Floats, Numbers
from .errors import InputError, finite, unit_vector, vector
from .material import Material


def crack(
    material: Material, *, normal: Sequence[float] | Floats, slip: Sequence[float] | Floats
) -> Floats:
    """The tensor (dim, dim) in N·m of a crack with `normal` (dim,), in 3D or in plane strain.

    slip: (dim,) in m³, or m² in 2D: the crack's area times the displacement of the face that the
        normal points to, relative to the other. Along the normal, it opens the crack.
    """
    direction = unit_vector("normal", normal)
    return _moment(material, np.outer(direction, vector("slip", slip, (len(direction),))))


def cavitation(material: Material, *, amplitude: complex = 1.0) -> Numbers:
    """2γ (λ + μ) I, shape (2, 2) in N·m/m, for a real or complex `amplitude` γ in m²."""
    return _checked(amplitude) * _moment(material, np.eye(2))


def mode_one(material: Material, *, angle: float, amplitude: complex = 1.0) -> Numbers:
    """An opening crack γ (2μ η⊗η + λ I), shape (2, 2) in N·m/m, with `amplitude` γ in m².

    The normal is η = (cos θ, sin θ), with `angle` θ in degrees.
    """
    normal = _normal(angle)
    return _checked(amplitude) * crack(material, normal=normal, slip=normal)


def mode_two(material: Material, *, angle: float, amplitude: complex = 1.0) -> Numbers:
    """A sliding crack γμ (η⊥⊗η + η⊗η⊥), as `mode_one`, with η⊥ = (−sin θ, cos θ)."""
    cosine, sine = _normal(angle)
    return _checked(amplitude) * crack(material, normal=(cosine, sine), slip=(-sine, cosine))


def _normal(angle: float) -> tuple[float, float]:
    radians = math.radians(finite("angle", angle))
    return math.cos(radians), math.sin(radians)


def _checked(amplitude: complex) -> complex:
    if not isinstance(amplitude, Complex) or not cmath.isfinite(amplitude):
        raise InputError(f"amplitude must be a finite number, not {amplitude!r}")
    return amplitude


def _moment(material: Material, potency: Floats) -> Floats:
    part = slice(len(potency))
    return np.tensordot(material.elasticity[part, part, part, part], potency)
