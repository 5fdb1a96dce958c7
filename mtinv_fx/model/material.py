"""Elastic materials: isotropic or transversely isotropic about any axis, uniform or not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Flags, Floats
from .errors import InputError, finite, positive, settle, unit_vector
from .tensors import PAIRS, frobenius_weights
from .variation import Variation

# A cell's error grows with the fourth power or so of its size in wavelengths. Its mean square
# over a varying body is therefore that of one speed: the mean of the speeds to this power.
_SPEED_POWER = -8
_SLOW_SPOT = 1.2  # so that no spot has more than twice that error


@dataclass(frozen=True, kw_only=True)
class Material:
    """Density in kg/m³, speeds in m/s, and a constant quality factor `q` (None: no attenuation).

    With Thomsen's `epsilon`, `delta` or `gamma` the material is transversely isotropic about
    `axis`, and `vp` and `vs` are the speeds along that axis. With `q_frequency` in Hz attenuation
    is causal (Kjartansson 1979): the speeds rise slowly with frequency, and are as stated there.

    With a `variation` the moduli are these times its factors, about the same axis (z if there is
    none). Only `moduli_at`, `is_isotropic` and `slowest` take it into account.
    """

    density: float
    vp: float
    vs: float
    q: float | None = None
    epsilon: float = 0.0
    delta: float = 0.0
    gamma: float = 0.0
    axis: tuple[float, ...] | None = None
    q_frequency: float | None = None
    variation: Variation | None = None

    def __post_init__(self) -> None:
        for key in ("density", "vp", "vs"):
            settle(self, **{key: positive(key, getattr(self, key))})
            if not 1e-30 < getattr(self, key) < 1e30:
                raise InputError(f"{key} = {getattr(self, key):g} is out of range")
        for key in ("epsilon", "delta", "gamma"):
            settle(self, **{key: finite(key, getattr(self, key))})
        if self.q is not None:
            settle(self, q=positive("q", self.q))
        if self.q_frequency is not None:
            settle(self, q_frequency=positive("q_frequency", self.q_frequency))
            if self.q is None:
                raise InputError("q_frequency says where the speeds hold under a Q, so it needs q")
        if self.axis is not None:
            settle(self, axis=(*unit_vector("axis", self.axis), 0.0)[:3])
        elif self.epsilon or self.delta or self.gamma:
            raise InputError("a transversely isotropic material needs its symmetry axis: axis")
        if self.vp <= self.vs * math.sqrt(4 / 3):
            raise InputError(
                f"impossible moduli: vp = {self.vp:g} m/s must exceed 1.155 vs = "
                f"{self.vs * math.sqrt(4 / 3):g} m/s, or the bulk modulus is not positive"
            )
        weights = frobenius_weights(3)
        stiffness = self.stiffness(3) * np.outer(weights, weights)
        if not np.isfinite(stiffness).all() or np.linalg.eigvalsh(stiffness)[0] <= 0:
            raise InputError("impossible moduli: the stiffness is not positive definite")
        if self.variation is not None:
            self._check_variation(self.variation)

    def _check_variation(self, variation: Variation) -> None:
        if not isinstance(variation, Variation):
            raise InputError(f"variation must be a Variation, not {type(variation).__name__}")
        wrong = ~possible_moduli(self._on_lattice)
        if wrong.any():
            place = variation.nodes.reshape(len(wrong), -1)[wrong.argmax()] * 1e3
            raise InputError(
                f"impossible moduli at {wrong.sum()} of the variation's nodes, first at "
                f"({', '.join(f'{each:.4g}' for each in place)}) mm: the stiffness is not "
                "positive definite"
            )

    @classmethod
    def from_lame(
        cls, *, density: float, lame_lambda: float, lame_mu: float, **others: Any
    ) -> Material:
        """From the Lamé constants in Pa."""
        density, mu = positive("density", density), positive("lame_mu", lame_mu)
        if finite("lame_lambda", lame_lambda) <= -2 * mu / 3:
            raise InputError("impossible moduli: lame_lambda must exceed -2/3 lame_mu")
        vp, vs = math.sqrt((lame_lambda + 2 * mu) / density), math.sqrt(mu / density)
        return cls(density=density, vp=vp, vs=vs, **others)

    @classmethod
    def from_young(cls, *, density: float, young: float, poisson: float, **others: Any) -> Material:
        """From Young's modulus in Pa and Poisson's ratio."""
        if not -1 < finite("poisson", poisson) < 0.5:
            raise InputError(f"impossible moduli: poisson must be in (-1, 0.5), not {poisson:g}")
        mu = positive("young", young) / (2 * (1 + poisson))
        lame_lambda = 2 * mu * poisson / (1 - 2 * poisson)
        return cls.from_lame(density=density, lame_lambda=lame_lambda, lame_mu=mu, **others)

    @classmethod
    def from_stiffness(
        cls,
        *,
        density: float,
        c11: float,
        c13: float,
        c33: float,
        c44: float,
        c66: float,
        **others: Any,
    ) -> Material:
        """From the five transversely isotropic constants in Pa; direction 3 is `axis`."""
        density, c33, c44 = positive("density", density), positive("c33", c33), positive("c44", c44)
        coupling = finite("c13", c13) + c44
        if c33 <= c44 or coupling <= 0:
            raise InputError("impossible moduli: c33 must exceed c44, and c13 must exceed -c44")
        return cls(
            density=density,
            vp=math.sqrt(c33 / density),
            vs=math.sqrt(c44 / density),
            epsilon=(positive("c11", c11) - c33) / (2 * c33),
            gamma=(positive("c66", c66) - c44) / (2 * c44),
            delta=(coupling / (c33 - c44) * coupling - (c33 - c44)) / (2 * c33),
            **others,
        )

    @property
    def uniform(self) -> Material:
        """Without its variation."""
        return self if self.variation is None else replace(self, variation=None)

    @cached_property
    def is_isotropic(self) -> bool:
        """Everywhere."""
        if self.variation is None:
            return not (self.epsilon or self.delta or self.gamma)
        c11, c13, c33, c44, c66 = self._on_lattice.T
        return bool((np.abs([c11 - c33, c44 - c66, c13 + 2 * c44 - c33]) < 1e-6 * c33).all())

    @property
    def moduli(self) -> dict[str, float]:
        """c11, c13, c33, c44 and c66 in Pa, as `from_stiffness` takes them."""
        c33, c44 = self.density * self.vp**2, self.density * self.vs**2
        c11, c66 = c33 * (1 + 2 * self.epsilon), c44 * (1 + 2 * self.gamma)
        coupling = (c33 - c44) * (c33 - c44 + 2 * self.delta * c33)
        if coupling < 0:
            raise InputError(f"impossible moduli: delta = {self.delta:g} is too negative")
        return {"c11": c11, "c13": math.sqrt(coupling) - c44, "c33": c33, "c44": c44, "c66": c66}

    def moduli_at(self, points: Floats) -> Floats:
        """(points, 5): c11, c13, c33, c44 and c66 in Pa, at `points` (points, dim) in m."""
        own = np.array(list(self.moduli.values()))
        if self.variation is None:
            return np.tile(own, (len(np.atleast_2d(points)), 1))
        return own * self.variation.factors_at(points)

    @property
    def _on_lattice(self) -> Floats:
        """The moduli (nodes, 5) in Pa."""
        factors = np.ones(5) if self.variation is None else self.variation.factors
        return factors.reshape(-1, 5) * list(self.moduli.values())

    @cached_property
    def elasticity(self) -> Floats:
        """C_ijkl in Pa, shape (3, 3, 3, 3)."""
        return self._elasticity(*self.moduli.values())

    @cached_property
    def elasticity_basis(self) -> Floats:
        """(5, 3, 3, 3, 3): C_ijkl is the sum of these, each times its entry of `moduli_at`."""
        return np.array([self._elasticity(*unit) for unit in np.eye(5)])

    def _elasticity(self, c11: float, c13: float, c33: float, c44: float, c66: float) -> Floats:
        c12 = c11 - 2 * c66
        axis = self.axis or (0.0, 0.0, 1.0)
        eye, along = np.eye(3), np.outer(axis, axis)

        def dyad(a: Floats, b: Floats) -> Floats:
            return np.einsum("ij,kl->ijkl", a, b)

        def crossed(a: Floats, b: Floats) -> Floats:
            return np.einsum("ik,jl->ijkl", a, b) + np.einsum("il,jk->ijkl", a, b)

        with np.errstate(all="ignore"):
            return (
                c12 * dyad(eye, eye)
                + c66 * crossed(eye, eye)
                + (c13 - c12) * (dyad(eye, along) + dyad(along, eye))
                + (c44 - c66) * (crossed(eye, along) + crossed(along, eye))
                + (c11 + c33 - 2 * c13 - 4 * c44) * dyad(along, along)
            )

    def stiffness(self, dim: int) -> Floats:
        """The Voigt matrix in Pa, from engineering strain to stress; plane strain if dim is 2."""
        first, second = np.array(PAIRS[dim]).T
        return self.elasticity[first[:, None], second[:, None], first, second]

    def stiffness_basis(self, dim: int) -> Floats:
        """(5, strains, strains): `elasticity_basis` as Voigt matrices."""
        first, second = np.array(PAIRS[dim]).T
        return self.elasticity_basis[:, first[:, None], second[:, None], first, second]

    def acoustic_tensor(self, directions: Floats) -> Floats:
        """n·C·n in Pa for unit vectors (..., dim): its eigenvalues are ρ times squared speeds."""
        part = slice(directions.shape[-1])
        elasticity = self.elasticity[part, part, part, part]
        return np.einsum("...i,ijkl,...l->...jk", directions, elasticity, directions)

    @cached_property
    def slowest(self) -> float:
        """The lowest body-wave speed in any direction, in m/s.

        Of a varying material it is the speed that cells are sized for: a mean that leans to the
        slow parts, and is at most a fifth above the lowest anywhere.
        """
        if self.variation is None and self.is_isotropic:
            return self.vs
        speeds = np.sqrt(_softest(self._on_lattice) / self.density)
        lowest = float(speeds.min())
        mean = float(np.mean((speeds / lowest) ** _SPEED_POWER)) ** (1 / _SPEED_POWER)
        return lowest * min(mean, _SLOW_SPOT)


def possible_moduli(moduli: Floats) -> Flags:
    """Whether c11, c13, c33, c44 and c66 (..., 5) give a positive definite stiffness."""
    c11, c13, c33, c44, c66 = np.moveaxis(moduli, -1, 0)
    return (c44 > 0) & (c66 > 0) & (c33 > 0) & ((c11 - c66) * c33 > c13**2)


def _softest(moduli: Floats) -> Floats:
    """ρ times the lowest squared speed of SH and quasi-SV waves, for `moduli` (points, 5)."""
    c11, c13, c33, c44, c66 = moduli.T
    lowest = np.minimum(c44, c66)
    for across in np.sin(np.linspace(0, np.pi / 2, 46)) ** 2:
        first, third = c44 + (c11 - c44) * across, c33 + (c44 - c33) * across
        gap = np.sqrt((first - third) ** 2 + 4 * (c13 + c44) ** 2 * across * (1 - across))
        lowest = np.minimum(lowest, (first + third - gap) / 2)
    return lowest


type Materials = Material | Mapping[str, Material]
"""One material for the whole body, or one for each named region of a mesh."""


def each_material(materials: Materials) -> tuple[Material, ...]:
    return (materials,) if isinstance(materials, Material) else tuple(materials.values())


def with_speeds(material: Material, *, vp: float) -> Material:
    """With a factor on `vp`."""
    return replace(material, vp=material.vp * vp)


def slowest_speed(materials: Materials) -> float:
    return min(material.slowest for material in each_material(materials))


def varies(materials: Materials) -> bool:
    return any(material.variation is not None for material in each_material(materials))
