"""The errors of place and mechanism that an array of sensors can be expected to give.

An event's spectra are d = s(ω) G(ξ) m, with s free at each frequency. To first order, least squares
turns an error e of the data into δ(ξ, m) = Re Σ conj(h) e, where h is the influence. Three kinds of
error are carried through: noise, and each sensor's unknown gain and timing.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.errors import InputError, finite

_MECHANISMS = 12
_SINGULAR = 1e-10


@dataclass(frozen=True, kw_only=True)
class DataErrors:
    """misfit: the share of an event's energy, in the fitted window and band, that is noise.

    gain: the standard deviation of each sensor's gain, as a share.
    timing: that of each sensor's delay in seconds, which also stands for a wrong place or speed.
    """

    misfit: float
    gain: float
    timing: float

    def __post_init__(self) -> None:
        for name in ("misfit", "gain"):
            if not 0 <= finite(name, getattr(self, name)) < 1:
                raise InputError(f"the {name} must be a share from 0 to below 1, such as 0.05")
        if finite("timing", self.timing) < 0:
            raise InputError("the error of timing cannot be negative")


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorMap:
    """Root-mean-square errors over all mechanisms, under the `assumed` errors of the data.

    axes: the lattice's coordinates in m, an array for each.
    position, angle: (nx, ny, nz) in m and in degrees. NaN outside the body, and infinite where the
        array cannot tell some events apart.
    """

    assumed: DataErrors
    axes: tuple[Floats, ...] = field(repr=False)
    position: Floats = field(repr=False)
    angle: Floats = field(repr=False)


def propagate(
    greens: Complexes, omega: Complexes, free_axes: Flags, errors: DataErrors
) -> tuple[Floats, Floats]:
    """The errors (points,) of position in m and of direction in degrees.

    greens: (F, channels, points, 1 + dim, K), the values and their slopes along each axis, in
        orthonormal coordinates of the source. omega: (F,) ω − iα in rad/s.
    free_axes: (dim,) along which events are sought.
    """
    greens = np.moveaxis(greens, 2, 0)[..., np.append(True, free_axes), :]
    size, moves = greens.shape[-1], int(free_axes.sum())
    # The ratio of signal to noise is taken to be the same throughout the band.
    levels = np.linalg.norm(greens[..., 0, :], axis=(2, 3))
    greens = greens / levels[..., None, None, None].clip(min=1e-300)
    # The window e^(−αt) ties the noise at neighbouring frequencies together.
    ties = 1 / (1 + 1j * np.subtract.outer(omega.real, omega.real) / (-2 * omega[0].imag))
    random, variances = np.random.default_rng(0), np.zeros((2, len(greens)))
    for _ in range(_MECHANISMS):
        direction, *turns = np.linalg.qr(random.normal(size=(size, size)))[0].T
        data, *slopes = np.moveaxis(greens @ direction, -1, 0)
        jacobian = np.stack([*slopes, *(greens[..., 0, :] @ turn for turn in turns)], axis=-1)
        if jacobian.size:
            each = _variances(data, jacobian, omega, ties, errors)
            variances += [each[:, :moves].sum(axis=1), each[:, moves:].sum(axis=1)]
    position, angle = np.sqrt(variances / _MECHANISMS)
    return position, np.degrees(angle)


def _variances(
    data: Complexes, jacobian: Complexes, omega: Complexes, ties: Complexes, errors: DataErrors
) -> Floats:
    """(points, n), for `data` (points, F, channels) and their `jacobian` (..., n)."""
    power = (abs(data) ** 2).sum(axis=2)
    along = np.einsum("pfc,pfcn->pfn", data.conj(), jacobian) / power[..., None].clip(min=1e-300)
    scales = np.linalg.norm(jacobian, axis=(1, 2)).clip(min=1e-300)[:, None]
    shape = jacobian.shape
    rest = (jacobian - data[..., None] * along[:, :, None]).reshape(len(data), -1, shape[-1])
    rest /= scales
    values, vectors = np.linalg.eigh((rest.conj().mT @ rest).real)
    inverse = vectors / values.clip(min=_SINGULAR)[:, None] @ vectors.mT
    influence = (rest @ inverse / scales).reshape(shape)

    noise = errors.misfit / (1 - errors.misfit) * power.mean(axis=1) / data.shape[2]
    flat = influence.reshape(*shape[:2], -1)
    tied = (flat.conj() * (ties @ flat)).real.reshape(shape).sum(axis=(1, 2))
    variances = noise[:, None] * tied / 2
    for change in (errors.gain * data, -1j * errors.timing * omega[:, None] * data):
        variances += (np.einsum("pfcn,pfc->pcn", influence.conj(), change).real ** 2).sum(axis=1)
    is_hidden = np.einsum("pnk,pk->pn", vectors**2, 1.0 * (values < _SINGULAR)) > 1e-6
    return np.where(is_hidden, np.inf, variances)
