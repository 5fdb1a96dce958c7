"""How the wave between two loads changes with the body, to first order (Born's approximation).

With the fields u and strains ε that the two loads cause, and the attenuation's factor s(ω),

    δG = −∫ s ε₁ : δC : ε₂ + 2iω √s ρ δd u₁·u₂ dx,

where d is the damping. The fields are the Green's functions, so one run gives every derivative.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.material import Material
from mtinv_fx.runtime.compiled import kernel

from .basis import Basis, Quadrature

TO_POSITIVE = np.eye(5)
"""From the moduli to c11, c13 + 2 c44, c33, c44 and c66, which have logarithms. Where the material
is isotropic the first three are equal, and so are the last two."""
TO_POSITIVE[1, 3] = 2.0
FROM_POSITIVE = np.linalg.inv(TO_POSITIVE)

_KINDS = 6  # the five positive moduli, and the damping
_FIELD_BYTES, _PRODUCT_BYTES = 2**28, 2**25


def sensitivities(
    greens: GreensFunctions,
    material: Material,
    omega: Complexes,
    loss: Complexes,
    *,
    pairs: Indices,
    quadrature: Quadrature,
    basis: Basis,
    modes: int,
    damping: Floats,
    shares: Floats,
) -> Complexes:
    """(F, pairs, 6, modes): the derivatives of the waves between `pairs` (pairs, 2) of the fields'
    loads by each mode of the five positive moduli's logarithms, and of a field of which each
    unit adds `damping` (points,) in 1/s at the quadrature's points.

    `loss` (F,) is the factor s at `omega` (F,) in rad/s. Only the `shares` (loads, points) of the
    fields count.
    """
    points, dim = quadrature.points, quadrature.points.shape[1]
    strains, kinds, signs = _squares(material, dim)
    energies = (material.moduli_at(points) @ TO_POSITIVE.T)[:, kinds] * signs
    masses = np.outer(damping, np.full(dim, material.density))
    weights = np.hstack([energies, masses]) * quadrature.volumes[:, None]
    kinds = np.append(kinds, [_KINDS - 1] * dim)
    scales = np.column_stack([*[-loss] * 5, -2j * omega * np.sqrt(loss)])
    result = np.empty((len(omega), len(pairs), _KINDS, modes), dtype=np.complex64)
    at_once = max(_FIELD_BYTES // (8 * shares.size * (len(strains[0]) + dim)), 1)
    width = max(_PRODUCT_BYTES // (8 * _KINDS * len(points)), 1)
    for first in range(0, len(omega), at_once):
        some = omega[first : first + at_once]
        fields = greens.at(points, some), greens.at(points, some, source="force")
        for index, (strain, motion) in enumerate(zip(*fields, strict=True), first):
            terms = np.concatenate([strain @ strains.T.astype(strain.dtype), motion], axis=2)
            terms *= shares[..., None]
            # Products of strains per newton would underflow in single precision.
            of_load = abs(terms[..., : len(strains)]).max(axis=(1, 2)) + 1e-35
            terms /= of_load[:, None, None]
            sizes = abs(terms).max(axis=(0, 1)) + 1e-15
            terms = (terms / sizes).transpose(1, 2, 0)
            parts = np.stack([terms.real, terms.imag], axis=2).astype(np.float32, order="C")
            scaled = weights * sizes.astype(float) ** 2
            unit = abs(scaled[:, : len(strains)]).max(), scaled[:, len(strains) :].max()
            scaled /= np.where(kinds < 5, *unit)
            factors = scales[index] * np.where(np.arange(_KINDS) < 5, *unit)
            for start in range(0, len(pairs), width):
                chosen = pairs[start : start + width]
                products = np.zeros((len(points), _KINDS, 2, len(chosen)), dtype=np.float32)
                _products(parts, scaled.astype(np.float32), kinds, _runs(chosen), products)
                sums = quadrature.project(products.reshape(len(points), -1), basis, modes)
                real, imaginary = sums.reshape(modes, _KINDS, 2, -1).transpose(2, 3, 1, 0)
                scale = np.outer(of_load.astype(float)[chosen].prod(axis=1), factors)
                result[index, start : start + width] = (real + 1j * imaginary) * scale[..., None]
    return result


def _squares(material: Material, dim: int) -> tuple[Floats, Indices, Floats]:
    """Each positive modulus's stiffness as a sum of ± (v·ε)²: the v (terms, strains), and the
    modulus (terms,) and the sign (terms,) of each."""
    values, vectors = np.linalg.eigh(
        np.tensordot(FROM_POSITIVE.T, material.stiffness_basis(dim), 1)
    )
    kinds, which = np.nonzero(abs(values) > 1e-9)
    values = values[kinds, which]
    return vectors[kinds, :, which] * np.sqrt(abs(values))[:, None], kinds, np.sign(values)


def _runs(pairs: Indices) -> Indices:
    """(runs, 4): a first load, a second, how many seconds follow in order, and the first pair."""
    breaks = (np.diff(pairs, axis=0) != [0, 1]).any(axis=1)
    starts = np.flatnonzero(np.append(True, breaks))
    return np.column_stack([pairs[starts], np.diff(starts, append=len(pairs)), starts])


@kernel(nogil=True, fastmath=True)
def _products(parts: Any, weights: Any, kinds: Any, runs: Any, out: Any) -> None:
    """out (points, kinds, 2, pairs) += `weights` (points, terms) times the products of `parts`
    (points, terms, 2, loads), both as real and imaginary parts."""
    for point in range(len(parts)):
        for term in range(len(kinds)):
            real, imaginary = parts[point, term, 0], parts[point, term, 1]
            out_real, out_imaginary = out[point, kinds[term], 0], out[point, kinds[term], 1]
            for run in range(len(runs)):
                a = weights[point, term] * real[runs[run, 0]]
                b = weights[point, term] * imaginary[runs[run, 0]]
                second, pair = np.uint64(runs[run, 1]), np.uint64(runs[run, 3])
                for k in range(np.uint64(runs[run, 2])):
                    out_real[pair + k] += a * real[second + k] - b * imaginary[second + k]
                    out_imaginary[pair + k] += a * imaginary[second + k] + b * real[second + k]
