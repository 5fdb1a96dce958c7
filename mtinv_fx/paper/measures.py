"""What the paper reports: eigenvalues and eigenvectors, the noise level and the tensor error."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.forward import Wavefield
from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.errors import InputError

_ISOTROPIC = 1e-8  # a deviator below this share of the tensor is rounding, and has no directions


def eigenpairs(tensors: ArrayLike) -> tuple[Numbers, Numbers]:
    """Eigenvalues (..., 2) and unit eigenvectors (..., 2, 2), as columns, of `tensors` (..., 2, 2).

    m = ½ (tr M ± √(2 M^D:M^D)) for a symmetric M, real or complex, in any unit. A complex multiple
    of a real tensor has real eigenvectors, and those of an isotropic tensor are the axes.
    """
    tensors = np.asarray(tensors)
    if tensors.shape[-2:] != (2, 2):
        raise InputError(f"tensors must have shape (..., 2, 2), not {tensors.shape}")
    xx, yy, xy = tensors[..., 0, 0], tensors[..., 1, 1], tensors[..., 0, 1]
    rounding = _ISOTROPIC * np.linalg.norm(tensors, axis=(-2, -1))
    if not (abs(xy - tensors[..., 1, 0]) <= rounding).all():
        raise InputError("tensors must be finite and symmetric")
    mean, half = (xx + yy) / 2, (xx - yy) / 2
    radius = np.sqrt(half**2 + xy**2)
    # Either row of M − m I gives the direction. Take the one that does not cancel.
    safe = abs(radius + half) >= abs(radius - half)
    x, y = np.where(safe, radius + half, xy), np.where(safe, xy, radius - half)
    isotropic = abs(x) + abs(y) <= rounding
    x, y = np.where(isotropic, 1, x), np.where(isotropic, 0, y)
    scale = np.sign(np.where(abs(x) >= abs(y), x, y)) * np.hypot(abs(x), abs(y))
    vectors = np.stack([x, -y, y, x], axis=-1).reshape(tensors.shape) / scale[..., None, None]
    return np.stack([mean + radius, mean - radius], axis=-1), vectors


def noise_level(plain: Wavefield, perturbed: Wavefield) -> float:
    """𝒩 = ‖u₀ − u_η‖ / ‖u₀‖ in L²(Ω). Collective over the models' ranks, which all get it."""
    return (plain - perturbed).norm() / plain.norm()


def tensor_error(true: ArrayLike, recovered: ArrayLike) -> Floats:
    """ℰ = ‖M* − M‖ / ‖M*‖ in the Frobenius norm, shape (...), for tensors (..., dim, dim)."""
    true, recovered = np.asarray(true), np.asarray(recovered)
    if true.ndim < 2 or true.shape != recovered.shape:
        raise InputError(f"tensors of shapes {true.shape} and {recovered.shape} do not compare")
    return np.linalg.norm(true - recovered, axis=(-2, -1)) / np.linalg.norm(true, axis=(-2, -1))
