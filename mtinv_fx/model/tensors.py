"""Symmetric tensors as vectors of their own components, in the specimen's frame.

The order is xx, yy, xy in 2D and xx, yy, zz, yz, xz, xy in 3D. An off-diagonal entry stands for
both M_kl and M_lk, so its Green's function is the engineering strain 2 ε_kl.
"""

from __future__ import annotations

import numpy as np

from .arrays import Floats, Numbers

PAIRS = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}


def component_names(dim: int) -> tuple[str, ...]:
    return tuple("xyz"[row] + "xyz"[column] for row, column in PAIRS[dim])


def to_components(tensors: Numbers) -> Numbers:
    """(..., dim, dim) → (..., 3 or 6)."""
    tensors = np.asarray(tensors)
    rows, columns = zip(*PAIRS[tensors.shape[-1]], strict=True)
    return tensors[..., rows, columns]


def to_matrix(components: Numbers) -> Numbers:
    """(..., 3 or 6) → (..., dim, dim)."""
    components = np.asarray(components)
    dim = {3: 2, 6: 3}[components.shape[-1]]
    rows, columns = zip(*PAIRS[dim], strict=True)
    tensors = np.zeros((*components.shape[:-1], dim, dim), np.result_type(components, float))
    tensors[..., rows, columns] = tensors[..., columns, rows] = components
    return tensors


def frobenius_weights(dim: int) -> Floats:
    """Factors on the components that make their Euclidean norm the tensor's Frobenius norm."""
    return np.array([1.0 if row == column else np.sqrt(2) for row, column in PAIRS[dim]])


def scalar_moment(tensor: Numbers) -> float:
    """The Frobenius norm over √2 of a (dim, dim) tensor."""
    return float(np.linalg.norm(tensor) / np.sqrt(2))


def tensor_angle(first: Floats, second: Floats) -> float:
    """The signed Frobenius angle between two (dim, dim) tensors in degrees: 180 for M and −M."""
    cosine = np.vdot(first, second).real / (np.linalg.norm(first) * np.linalg.norm(second))
    return float(np.degrees(np.arccos(np.clip(cosine, -1.0, 1.0))))
