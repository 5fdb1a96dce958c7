"""The waves from sensor to sensor, in any material near the one that a basis was made for.

Stiffness is linear in the five moduli, so each one's matrix is projected once:

    A = s(ω) Σ c_p K_p + s′(ω) K′ + iω (√s D + F) − ω² I,    G = Lᵀ X,    ∂G/∂c_p = −s Xᵀ K_p X,

where X = A⁻¹L, the prime marks the platens, and D and F are as in `fem.system`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.system import Units
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.material import Material, each_material
from mtinv_fx.model.specimen import Specimen, body_materials
from mtinv_fx.model.surveys import with_moduli

STEP = 1e-3  # of c33. Any would do for a linear function, but the material must stay possible
_LOSS_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Block:
    """A part of the body's motion that no change in the moduli couples to the others.

    matrices: (7 or 8, vectors, vectors) each modulus's stiffness, the platens', the absorbing
        faces' dashpots and any fluid's.
    loads: (vectors, rank). readout: (n, rank, channels), whose n products with G are summed.
    """

    matrices: Floats
    loads: Floats
    readout: Floats


def nudged(material: Material) -> list[Material]:
    """`material` with each modulus in turn raised by `STEP` × c33."""
    moduli = np.array(list(material.moduli.values()))
    return [with_moduli(material, moduli + step) for step in STEP * moduli[2] * np.eye(5)]


def pack_blocks(blocks: Sequence[Block], units: Units) -> dict[str, Numbers]:
    arrays = {"units": np.array([units.length, units.density, units.speed])}
    for number, block in enumerate(blocks):
        arrays |= {f"{name}{number}": values for name, values in vars(block).items()}
    return arrays


class Transmission:
    """Displacement at each channel, in metres per newton at each other. From `pack_blocks`."""

    def __init__(self, specimen: Specimen, arrays: Mapping[str, Numbers]) -> None:
        self._specimen, self._units = specimen, Units(*arrays["units"].tolist())
        self._blocks = [
            Block(*(np.asarray(arrays[f"{name}{number}"]) for name in Block.__annotations__))
            for number in range(len(arrays) // 3)
        ]
        self._last: tuple[Complexes, Complexes] = (np.empty(0, complex),) * 2

    def __call__(self, material: Material, omega: Complexes, slopes: bool) -> Complexes:
        """(1 or 7, F, channels, channels): the value and, if asked, its derivatives by each of
        the five moduli in Pa and by 1/Q. Not to be written to."""
        # One survey starts where the last ended, to within rounding.
        key = np.concatenate([material.stiffness(3).ravel(), [material.q or 0, slopes], omega])
        known = self._last[0]
        if key.shape != known.shape or not np.allclose(key, known, rtol=1e-12, atol=0):
            self._last = key, self._evaluate(material, omega, slopes)
        return self._last[1]

    def _evaluate(self, material: Material, omega: Complexes, slopes: bool) -> Complexes:
        units, factors = self._units, self._factors(material, omega)
        moduli = np.array(list(material.moduli.values())) / units.modulus
        scaled = omega * units.time
        channels = self._blocks[0].readout.shape[2]
        total = np.zeros((7 if slopes else 1, len(omega), channels, channels), dtype=complex)
        lossier = replace(material, q=1 / (1 / (material.q or math.inf) + _LOSS_STEP))
        chain = np.zeros((6, 7, len(omega)), dtype=complex)  # from the matrices to the parameters
        chain[:5] = np.eye(5, 7)[:, :, None] * factors[0] / units.modulus
        by_loss = (self._factors(lossier, omega) - factors) / _LOSS_STEP
        chain[5] = np.concatenate([np.outer(moduli, by_loss[0]), by_loss[1:]])
        for block in self._blocks:
            fields = _solve(block, moduli, factors, scaled)
            values = (block.loads.T @ fields)[None]
            if slopes:
                energies = _energies(block.matrices[:7], fields)
                values = np.concatenate([values, -np.einsum("pmf,mfab->pfab", chain, energies)])
            pairs = np.einsum("nac,nbd->abcd", block.readout, block.readout)
            total += np.tensordot(values, pairs, 2)
        total *= units.compliance(self._specimen.dim)
        return total

    def _factors(self, material: Material, omega: Complexes) -> Complexes:
        """(3, F) on the specimen's stiffness, on the platens' and on the dashpots."""
        media = each_material(body_materials(self._specimen, material))
        own, platens = Attenuation.of(media[0]), Attenuation.of(media[-1])
        root = np.sqrt(own(omega)) if own == platens else own.dispersion(omega)
        dashpots = 1j * omega * self._units.time * root
        return np.array([own(omega), platens(omega), dashpots])


def _solve(block: Block, moduli: Floats, factors: Complexes, omega: Complexes) -> Complexes:
    """X, as (F, vectors, rank)."""
    own, platens = np.tensordot(moduli, block.matrices[:5], 1), block.matrices[5]
    if np.array_equal(factors[0], factors[1]) and not block.matrices[6:].any():
        values, modes = np.linalg.eigh(own + platens)
        gains = 1 / (np.outer(factors[0], values) - omega[:, None] ** 2)
        return (modes @ (gains[:, :, None] * (modes.T @ block.loads)).view(float)).view(complex)
    terms = np.array([np.eye(len(own)), own, *block.matrices[5:]], dtype=complex)
    weights = np.array([-(omega**2), *factors, 1j * omega])[: len(terms)].T
    return np.array([np.linalg.solve(np.tensordot(w, terms, 1), block.loads) for w in weights])


def _energies(matrices: Floats, fields: Complexes) -> Complexes:
    """Xᵀ K X for each of the matrices, as (matrices, F, rank, rank)."""
    count, size, rank = fields.shape
    columns = np.ascontiguousarray(fields.transpose(1, 0, 2)).reshape(size, -1).view(float)
    products = (matrices.reshape(-1, size) @ columns).view(complex).reshape(-1, size, count, rank)
    return fields.transpose(0, 2, 1) @ products.transpose(0, 2, 1, 3)
