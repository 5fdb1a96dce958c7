"""What a tensor's eigenvalues and eigenvectors say, for many tensors at once."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Floats

from .stress import downward


def principal_axes(tensors: Floats) -> tuple[Floats, Floats]:
    """The pressure and tension axes (events, 2, dim) of `tensors` (events, dim, dim), and how
    many degrees each turns (events, 2), at most, for one degree of error in the tensor.

    An axis whose eigenvalue is near the next one, as the pressure axis of an opening crack is,
    turns by ‖δM‖ / (√2 gap).
    """
    values, vectors = np.linalg.eigh(tensors)
    gaps = np.diff(values, axis=1)[:, [0, -1]]
    sizes = np.linalg.norm(values, axis=1, keepdims=True)
    return downward(vectors.mT[:, [0, -1]]), sizes / (np.sqrt(2) * gaps + 1e-12 * sizes + 1e-300)


def hudson(eigenvalues: Floats) -> Floats:
    """Hudson, Pearce and Rogers's (1989) u and v (..., 2), from ascending `eigenvalues` (..., 3).

    With the eigenvalues scaled to a largest size of 1, u = −⅔ (M₁ + M₃ − 2 M₂), v = ⅓ Σ M.
    """
    scaled = eigenvalues / abs(eigenvalues).max(axis=-1, keepdims=True).clip(min=1e-300)
    return scaled @ np.array([[-2, 1], [4, 1], [-2, 1]]) / 3


def on_net(axes: Floats) -> Floats:
    """Where an equal-area net of the lower hemisphere shows unit `axes` (n, 3): (n, 2), x and y."""
    down = downward(axes)
    return down[:, :2] / np.sqrt(1 - down[:, 2:])
