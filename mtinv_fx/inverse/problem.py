"""The least-squares problem of one record, and its solution for given places and mechanisms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtinv_fx.model.arrays import Complexes, Flags, Floats, Indices
from mtinv_fx.model.fields import GreensFunctions

from .constraints import Constraint

_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """What all records of a case share.

    omega: (F,) in rad/s. region: (2, dim) in m. wavelength: the shortest, in m.
    stiffness_at: the Voigt matrix at a point.
    """

    greens: GreensFunctions
    omega: Complexes
    constraint: Constraint
    synchronous: bool
    region: Floats
    wavelength: float
    stiffness_at: Callable[[Floats], Floats] | None = None

    @property
    def free_axes(self) -> Flags:
        return self.region[1] > self.region[0]

    def within(self, rows: Indices) -> Setting:
        """For some of the frequencies, in ascending order."""
        longer = float(self.omega[-1].real / self.omega[rows[-1]].real)
        return replace(self, omega=self.omega[rows], wavelength=self.wavelength * longer)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ‖data − W × weights × G × sources‖², where `data` (F, C) has both factors already.

    W mutes noise that the channels share: W² = I − `shared` `shared`ᴴ at each frequency, for
    orthogonal columns (F, C, n) shorter than 1. `speed` is the factor on the wave speeds that is
    taken to hold for this record.
    """

    setting: Setting
    data: Complexes
    weights: Floats
    shared: Complexes | None = None
    speed: float = 1.0

    @cached_property
    def energy(self) -> float:
        return float(np.linalg.norm(self.data) ** 2)

    @cached_property
    def channels(self) -> int:
        """How many carry weight."""
        return int(self.weights.any(axis=0).sum())

    @cached_property
    def dimensions(self) -> float:
        """`channels`, less what W mutes."""
        muted = 0.0 if self.shared is None else np.linalg.norm(self.shared) ** 2
        return float(self.channels - muted / len(self.data))

    def muted(self, block: Complexes, power: int = 1) -> Complexes:
        """W to a `power`, times `block` (F, C, ...)."""
        if self.shared is None:
            return block
        lengths = np.maximum((abs(self.shared) ** 2).sum(axis=1, keepdims=True), 1e-30)
        lost = self.shared * (1 - (1 - lengths) ** (power / 2)) / lengths
        flat = block.reshape(*block.shape[:2], -1)
        return (flat - lost @ (_adjoint(self.shared) @ flat)).reshape(block.shape)

    def within(self, rows: Indices) -> Problem:
        """For some of the frequencies, in ascending order."""
        if len(rows) == len(self.data):
            return self
        shared = None if self.shared is None else self.shared[rows]
        parts = self.data[rows], self.weights[rows], shared, self.speed
        return Problem(self.setting.within(rows), *parts)


class Fit:
    """The best spectra for events at `positions` (N, dim), by linear least squares.

    `directions` (N, K) are unit mechanisms in the constraint's coordinates. Only the synchronous
    model uses them. With `by_speed`, the factor `speed` on the wave speeds counts as a parameter.
    `sampled` are the Green's functions there, with their slopes, if they are known already.
    """

    def __init__(
        self,
        problem: Problem,
        positions: Floats,
        directions: Floats,
        speed: float = 1.0,
        *,
        by_speed: bool = False,
        sampled: Complexes | None = None,
    ) -> None:
        self.problem, self.positions, self.directions = problem, positions, directions
        self.speed, self.by_speed = speed, by_speed
        setting, data = problem.setting, problem.data
        constraint = setting.constraint
        dim = positions.shape[1]
        if not len(positions):
            sampled = np.empty((*data.shape, 0, 1, constraint.size), dtype=complex)
        elif sampled is None:
            # The slope by speed costs little beside the rest, and spares sampling again for it.
            slope = setting.greens.any_speed or by_speed
            greens = setting.greens.with_slopes(
                positions, setting.omega, source=constraint.source, speed=speed, by_speed=slope
            )
            shape = (*greens.shape[:-1], constraint.size)
            sampled = (greens.reshape(-1, greens.shape[-1]) @ constraint.basis).reshape(shape)
        self._sampled = sampled
        used = sampled[:, :, :, : 1 + dim + by_speed]
        self.greens = problem.muted(used * problem.weights[..., None, None, None])
        values = self.greens[:, :, :, 0]
        if setting.synchronous:
            columns = (values * directions).sum(axis=-1)
        else:
            columns = values.reshape(*data.shape, -1)
        left, sizes, right = _svd(columns)
        seen = sizes > _RANK_TOLERANCE * sizes[:, :1]
        self.span = left * seen[:, None]
        self.inverse = _adjoint(right) / np.where(seen, sizes, np.inf)[:, None] @ _adjoint(left)
        self.amplitudes = (self.inverse @ data[..., None])[..., 0]
        self.residual = self.project(data[..., None])[..., 0]
        self.misfit = float(np.linalg.norm(self.residual) ** 2)

    @classmethod
    def empty(cls, problem: Problem) -> Fit:
        setting = problem.setting
        nothing = np.empty((0, setting.constraint.size))
        return cls(problem, setting.region[:0], nothing, problem.speed)

    def __len__(self) -> int:
        return len(self.positions)

    def without(self, event: int) -> Fit:
        positions, directions = (np.delete(a, event, 0) for a in (self.positions, self.directions))
        sampled = np.delete(self._sampled, event, 2)
        return Fit(self.problem, positions, directions, self.speed, sampled=sampled)

    def of(self, problem: Problem) -> Fit:
        """The same places and mechanisms, for other data or weights."""
        if problem is self.problem:
            return self
        old, new = self.problem.setting, problem.setting
        is_same = old.greens is new.greens and np.array_equal(old.omega, new.omega)
        sources, sampled = (self.positions, self.directions), self._sampled if is_same else None
        return Fit(problem, *sources, self.speed, by_speed=self.by_speed, sampled=sampled)

    def with_speed(self, speed: float, *, free: bool) -> Fit:
        if (speed, free) == (self.speed, self.by_speed):
            return self
        sampled = self._sampled if speed == self.speed else None
        sources = self.positions, self.directions
        return Fit(self.problem, *sources, speed, by_speed=free, sampled=sampled)

    def project(self, block: Complexes) -> Complexes:
        """The part of `block` (F, C, n) that the events' spectra cannot explain."""
        return block - self.span @ (_adjoint(self.span) @ block)

    @cached_property
    def strengths(self) -> Complexes:
        """(F, N, K), in the constraint's coordinates."""
        if self.problem.setting.synchronous:
            return self.amplitudes[..., None] * self.directions
        return self.amplitudes.reshape(len(self.amplitudes), *self.directions.shape)

    @cached_property
    def tangents(self) -> list[Floats]:
        """For each event, the ways (K, n) in which its direction may turn."""
        setting = self.problem.setting
        if not setting.synchronous:
            return [np.empty((setting.constraint.size, 0))] * len(self)
        return [
            setting.constraint.tangents(direction, position, setting.stiffness_at)
            for direction, position in zip(self.directions, self.positions, strict=True)
        ]

    @cached_property
    def derivatives(self) -> Complexes:
        """(F, C, parameters) of the model at fixed spectra: by each event's position, then along
        each event's tangents, then by speed if `by_speed`."""
        dim = self.positions.shape[1]
        slopes = np.einsum("fcnok,fnk->fcno", self.greens[:, :, :, 1:], self.strengths)
        parts = [slopes[..., :dim].reshape(*slopes.shape[:2], -1)]
        for event, tangents in enumerate(self.tangents):
            amplitude = self.amplitudes[:, event, None, None]
            parts.append(amplitude * (self.greens[:, :, event, 0] @ tangents))
        return np.concatenate([*parts, slopes[..., dim:].sum(axis=2)], axis=2)

    @cached_property
    def turns(self) -> list[slice]:
        """Where each event's tangents stand among the parameters."""
        ends = self.positions.size + np.cumsum([0, *(each.shape[1] for each in self.tangents)])
        return [slice(*ends[event : event + 2]) for event in range(len(self))]

    @cached_property
    def scales(self) -> Floats:
        """A change of each parameter that moves the waves by about a radian."""
        setting = self.problem.setting
        scales = np.ones(self.derivatives.shape[2])
        scales[: self.positions.size] = np.tile(setting.free_axes, len(self))
        scales[: self.positions.size] *= setting.wavelength / (2 * np.pi)
        if self.by_speed:
            scales[-1] = 0.03
        return scales


def real_products(first: Complexes, second: Complexes) -> Floats:
    """Re Σ conj(first) second over all data: (F, C, m) and (F, C, n) give (m, n)."""
    size = first.shape[0] * first.shape[1]
    return (
        first.reshape(size, first.shape[2]).conj().T @ second.reshape(size, second.shape[2])
    ).real


def _svd(columns: Complexes) -> tuple[Complexes, Floats, Complexes]:
    if columns.shape[2] != 1:
        return np.linalg.svd(columns, full_matrices=False)
    sizes = np.linalg.norm(columns, axis=1)
    return columns / (sizes[:, None] + 1e-300), sizes, np.ones((len(columns), 1, 1), dtype=complex)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
