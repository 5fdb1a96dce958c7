"""The waves from sensor to sensor in one trial body, and their derivatives."""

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
class Run:
    """The fields of the sensors' `faces`. `loss` (F,) is the attenuation's factor s on the moduli,
    and `loss_slope` (F,) the derivative of log s by log 1/Q."""

    greens: GreensFunctions
    faces: Faces
    loss: Complexes
    loss_slope: Complexes


type Forward = Callable[[Material, Floats, Complexes], Run]
"""Collective. For a material, the sensors' shifts (shifts,) and ω − iα (F,) in rad/s."""


@dataclass(frozen=True, eq=False)
class Waves:
    """`values` (F, paths) in m/N, and their derivatives `by_loss` (F, paths) by log 1/Q and
    `by_shift` (F, paths, shifts)."""

    values: Complexes
    by_loss: Complexes
    by_shift: Complexes

    @classmethod
    def of(cls, run: Run, omega: Complexes, pairs: Indices) -> Waves:
        """Between the channels `pairs` (paths, 2)."""
        faces, read = run.faces, []
        for points, weights in zip(faces.points, faces.weights, strict=True):
            fields = run.greens.with_slopes(points, omega, source="force", speed=1.0, by_speed=True)
            read.append(np.einsum("fspod,p->fsod", fields, weights))
        motion = np.stack(read, axis=2)  # (F, senders, receivers, orders, dim)
        along = np.einsum("fsrod,rd->fsro", motion, faces.directions)
        moved = np.einsum("fsra,rta->fsrt", along[..., 1:-1], faces.moves)
        moved += np.einsum("fsrd,rtd->fsrt", motion[:, :, :, 0], faces.turns)
        by_shift = np.zeros((len(omega), len(pairs), faces.shifts.max() + 1), dtype=complex)
        paths = np.arange(len(pairs))[:, None]
        # By reciprocity, moving a sender is the same as moving it as a receiver.
        for sender, receiver in (pairs.T, pairs.T[::-1]):
            by_shift[:, paths, faces.shifts[receiver]] += moved[:, sender, receiver]
        values = along[:, *pairs.T]
        # The factor s acts as one of √s on the speeds.
        return cls(values[..., 0], values[..., -1] * run.loss_slope[:, None] / 2, by_shift)


def paths_of(senders: Indices, channels: int) -> tuple[Indices, Indices]:
    """The pairs (paths, 2) of channels of which one is among the `senders`, and the path of any
    two channels (channels, channels), which is 0 where there is none."""
    pairs = np.column_stack(np.triu_indices(channels, 1))
    pairs = pairs[np.isin(pairs, senders).any(axis=1)]
    paths = np.zeros((channels, channels), dtype=int)
    paths[*pairs.T] = paths[*pairs.T[::-1]] = np.arange(len(pairs))
    return pairs, paths
