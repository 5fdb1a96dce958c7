"""The waves from sensors or events to sensors in one trial body, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.material import Material


@dataclass(frozen=True, kw_only=True, eq=False)
class Faces:
    """Channel c reads the mean motion along `directions[c]`, with `weights[c]` (points,) at
    `points[c]` (points, dim) in m.

    The shifts `shifts[c]` (dim − 1,) move it by `moves[c]` (dim − 1, dim) in m, and change its
    direction by `turns[c]` (dim − 1, dim), for each of their units.
    """

    points: list[Floats]
    weights: list[Floats]
    directions: Floats
    shifts: Indices
    moves: Floats
    turns: Floats


@dataclass(frozen=True, eq=False)
class Sources:
    """Events at `positions` (events, dim) in m, with moment `tensors` (events, components) of about
    unit size. Each has dim + components unknowns: its shifts in units of `reach` metres, and the
    changes in its tensor."""

    positions: Floats
    tensors: Floats
    reach: float

    @property
    def unknowns(self) -> int:
        return self.positions.size + self.tensors.size

    def moved(self, values: Floats) -> Sources:
        """By the `values` (unknowns,)."""
        shifts, changes = np.split(
            values.reshape(len(self.positions), -1), [self.positions.shape[1]], 1
        )
        return Sources(self.positions + self.reach * shifts, self.tensors + changes, self.reach)


@dataclass(frozen=True, eq=False)
class Run:
    """The fields of the sensors' `faces`, and after them those of any `sources`. `loss` (F,) is the
    attenuation's factor s on the moduli, and `loss_slope` (F,) that of log s by log 1/Q."""

    greens: GreensFunctions
    faces: Faces
    sources: Sources | None
    loss: Complexes
    loss_slope: Complexes


type Forward = Callable[[Material, Floats, Complexes], Run]
"""Collective. For a material, the sensors' shifts followed by any sources' unknowns, and ω − iα
(F,) in rad/s."""


@dataclass(frozen=True, eq=False)
class Waves:
    """`values` (F, paths) in metres for a unit load, and their derivatives `by_loss` (F, paths) by
    log 1/Q and `by_point` (F, paths, n) by the sensors' shifts and the sources' unknowns."""

    values: Complexes
    by_loss: Complexes
    by_point: Complexes

    @classmethod
    def of(cls, run: Run, omega: Complexes, pairs: Indices) -> Waves:
        """For `pairs` (paths, 2) of a load and a channel."""
        faces, read = run.faces, []
        for points, weights in zip(faces.points, faces.weights, strict=True):
            fields = run.greens.with_slopes(points, omega, source="force", speed=1.0, by_speed=True)
            read.append(np.einsum("fspod,p->fsod", fields, weights))
        motion = np.stack(read, axis=2)  # (F, loads, channels, orders, dim)
        along = np.einsum("fsrod,rd->fsro", motion, faces.directions)
        moved = np.einsum("fsra,rta->fsrt", along[..., 1:-1], faces.moves)
        moved += np.einsum("fsrd,rtd->fsrt", motion[:, :, :, 0], faces.turns)
        by_point = np.zeros((len(omega), len(pairs), faces.shifts.max() + 1), dtype=complex)
        paths, (senders, receivers) = np.arange(len(pairs))[:, None], pairs.T
        by_point[:, paths, faces.shifts[receivers]] = moved[:, senders, receivers]
        # By reciprocity, a sender changes the wave as it would if it were the receiver.
        if run.sources is None:
            by_point[:, paths, faces.shifts[senders]] += moved[:, receivers, senders]
        else:
            by_source = _by_source(run.greens, run.sources, omega, senders - len(read), receivers)
            by_point = np.concatenate([by_point, by_source], axis=2)
        values = along[:, senders, receivers]
        # The factor s acts as one of √s on the speeds.
        return cls(values[..., 0], values[..., -1] * run.loss_slope[:, None] / 2, by_point)


def _by_source(
    greens: GreensFunctions, sources: Sources, omega: Complexes, events: Indices, channels: Indices
) -> Complexes:
    """(F, paths, unknowns), for the path from each of the `events` to its one of the `channels`."""
    strains = greens.with_slopes(
        sources.positions, omega, source="moment_tensor", speed=1.0, by_speed=False
    )[:, channels, events]
    by_place = sources.reach * np.einsum("fpak,pk->fpa", strains[:, :, 1:], sources.tensors[events])
    own = np.concatenate([by_place, strains[:, :, 0]], axis=2)
    spread = np.eye(len(sources.positions))[events][:, :, None] * own[:, :, None]
    return spread.reshape(*own.shape[:2], -1)


def paths_of(senders: Indices, channels: int) -> tuple[Indices, Indices]:
    """The pairs (paths, 2) of channels of which one is among the `senders`, and the path of any
    two channels (channels, channels), which is 0 where there is none."""
    pairs = np.column_stack(np.triu_indices(channels, 1))
    pairs = pairs[np.isin(pairs, senders).any(axis=1)]
    paths = np.zeros((channels, channels), dtype=int)
    paths[*pairs.T] = paths[*pairs.T[::-1]] = np.arange(len(pairs))
    return pairs, paths
