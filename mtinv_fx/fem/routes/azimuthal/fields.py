"""Green's functions as sums over the orders and their modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.routes.seam import Arrays
from mtinv_fx.model.arrays import Complexes, Flags, Floats, Numbers
from mtinv_fx.model.case import SOURCES
from mtinv_fx.model.errors import InputError, as_points, choice

from .kernel import sum_modes
from .problem import Problem
from .section import SINES, Section, frames, operator

_LAYOUT = 1
_CHUNK_BYTES = 24e6
_SLACK = 1e-6  # of the radius: how far outside the body a point may lie


@dataclass(frozen=True, eq=False)
class Solved:
    """The modes of one part, in the units of its system.

    basis: (nodes along z, nodes along r, 3, modes) flattened. poles: (modes,) squared frequencies.
    loads: (modes, rank).
    """

    basis: Floats
    poles: Numbers
    loads: Numbers
    error: float


def pack(problem: Problem, solved: list[Solved]) -> dict[str, Numbers]:
    """The parts end to end, in a few arrays. `solved` is emptied, so nothing is held twice."""
    section, parts, layers = problem.section, problem.parts, problem.kept_layers
    material, edges = problem.media[0], section.edges[layers.start : layers.stop + 1]
    table = [
        (part.order, part.first_ring * section.degree, *each.loads.shape, each.basis.size)
        for part, each in zip(parts, solved, strict=True)
    ]
    low, high = edges[[0, -1]]
    if section.mirrored and problem.request.region[0, 2] < section.height / 2:
        low, high = section.height - high, high if layers.start == 0 else section.height - low

    def planar(values: Numbers) -> Floats:
        return np.stack([values.real, values.imag], axis=-2).astype(np.float32).ravel()

    arrays = {
        "layout": _LAYOUT,
        "body": (section.radius, section.height, low, high),
        "cells": (section.rings, section.degree, section.mirrored),
        "edges": edges,
        "material": (material.density, material.vs, material.q or 0.0, material.q_frequency or 0.0),
        "table": table,
        "parities": [part.parity for part in parts],
        "mix": np.concatenate([part.share * part.mix for part in parts]),
        "poles": np.concatenate([planar(each.poles) for each in solved]),
        "loads": np.concatenate([planar(each.loads.T) for each in solved]),
        "error": max(each.error for each in solved),
    }
    basis = np.empty(sum(each.basis.size for each in solved), dtype=np.float32)
    end = len(basis)
    while solved:
        last = solved.pop().basis
        basis[end - len(last) : end] = last
        end -= len(last)
    return {name: np.asarray(value) for name, value in arrays.items()} | {"basis": basis}


class RoundGreens:
    """See `GreensFunctions`. Sums are in single precision, so they are smooth to about 1e-6."""

    any_speed = True

    def __init__(self, arrays: Arrays) -> None:
        if int(arrays["layout"]) > _LAYOUT:
            raise InputError("the stored Green's functions are from a later version of mtinv_fx")
        radius, height, self._low, self._high = arrays["body"].tolist()
        rings, degree, mirrored = arrays["cells"].tolist()
        edges, table = np.array(arrays["edges"]), np.array(arrays["table"])
        self._section = Section(radius, height, rings, edges, degree, bool(mirrored))
        density, speed, q, frequency = arrays["material"].tolist()
        self._attenuation = Attenuation(q or None, frequency or None)
        self._time, self._compliance = radius / speed, 1 / (density * speed**2 * radius)
        basis = np.asarray(arrays["basis"]).view()
        basis.flags.writeable = False  # so that one compiled kernel serves, mapped or not
        self._modes = basis, np.array(arrays["poles"]), np.array(arrays["loads"]), table
        self._orders = np.repeat(table[:, 0], table[:, 3])
        self._parities = np.repeat(arrays["parities"], table[:, 3])
        self._mix = np.ascontiguousarray(arrays["mix"].T.conj())
        # Loads of any size must stay within the range of single precision.
        self._sizes = abs(self._mix).max(axis=1).clip(min=1e-300)
        self._mix = (self._mix / self._sizes[:, None]).astype(np.complex64)
        self.error = float(arrays["error"])

    def contains(self, points: Floats) -> Flags:
        x, y, z = np.asarray(points).T
        radius = self._section.radius
        between = (z >= self._low - _SLACK * radius) & (z <= self._high + _SLACK * radius)
        return between & (np.hypot(x, y) <= (1 + _SLACK) * radius)

    def confine(self, points: Floats) -> Floats:
        confined, radius = np.array(points, dtype=float), self._section.radius
        confined[:, :2] *= radius / np.maximum(np.hypot(*confined[:, :2].T), radius)[:, None]
        confined[:, 2] = confined[:, 2].clip(self._low, self._high)
        return confined

    def at(
        self,
        points: ArrayLike,
        omega: ArrayLike,
        *,
        source: str = "moment_tensor",
        speed: float = 1.0,
    ) -> Complexes:
        """(frequencies, channels, points, components) for `points` (points, 3) in metres."""
        choice("source", source, SOURCES)
        points, omega = self._inside(as_points("points", points, 3)), np.atleast_1d(omega)
        (squares, scale), count = self._spectrum(omega, speed, source), len(SINES[source])
        heights, below = self._section.fold(points[:, 2])
        # Points on one circle, or on its mirror image, share their sums over the modes.
        circles = np.column_stack([heights, np.hypot(points[:, 0], points[:, 1])])
        keys = np.rint(circles * (1e9 / self._section.radius)).astype(np.int64)
        order = np.lexsort(keys.T[::-1])
        values = np.empty((len(omega), len(self._mix), len(points), count), dtype=np.complex64)
        size = max(int(_CHUNK_BYTES / (8 * count * len(self._orders) * len(omega))), 16)
        new = np.diff(keys[order], axis=0, prepend=-1 - abs(keys[order[:1]])).any(axis=1)
        firsts, circle_of = np.append(np.flatnonzero(new), len(points)), np.cumsum(new) - 1
        for start in range(0, len(firsts) - 1, size):
            bounds = firsts[start : start + size + 1]
            levels, radii = circles[order[bounds[:-1]]].T
            sums = self._sums(radii, levels, squares, source)[0]
            for first in range(bounds[0], bounds[-1], size):
                some = slice(first, min(first + size, bounds[-1]))
                chosen = order[some]
                angles = np.arctan2(points[chosen, 1], points[chosen, 0])
                phases = self._phases(angles, below[chosen])
                local = _sum_orders(phases, sums[circle_of[some] - start], SINES[source])
                turn = frames(angles, below[chosen], source)[0].astype(np.float32)
                values[:, :, chosen] = _turned(turn, local).transpose(3, 2, 0, 1)
        values *= scale[:, :, None, None].astype(np.complex64)
        return values

    def with_slopes(
        self, points: Floats, omega: Complexes, *, source: str, speed: float, by_speed: bool
    ) -> Complexes:
        """(frequencies, channels, points, orders, components).

        The orders are the value, its derivative along each axis and, if asked, that by `speed`.
        """
        x, y, z = self._inside(points).T
        (heights, below), angles = self._section.fold(z), np.arctan2(y, x)
        squares, scale = self._spectrum(omega, speed, source)
        sines, radius = SINES[source], self._section.radius
        count, groups = len(sines), 4 if by_speed else 3
        sums, radii = self._sums(np.hypot(x, y), heights, squares, source, True, by_speed)
        phases = self._phases(angles, below)
        turning = phases * (1j * self._orders).astype(np.complex64)
        local = np.concatenate(
            [
                _sum_orders(turning, sums[:, :count], sines),
                _sum_orders(phases, sums, np.tile(sines, groups)),
            ],
            axis=1,
        )
        # From the rows by θ, plain, by r, by z and with squared gains, to those asked for.
        turn, rate = frames(angles, below, source)
        outward = np.column_stack([np.cos(angles), np.sin(angles)]) / radius
        around = outward[:, ::-1] * [-1, 1] / radii[:, None]
        chain = np.zeros((len(x), groups + 1, groups + 1))
        chain[:, 0, 1], chain[:, 3, 3] = 1.0, (1 - 2.0 * below) / radius
        chain[:, 1:3, 0], chain[:, 1:3, 2], chain[:, 4:, 4:] = around, outward, 1.0
        matrix = chain[:, :, None, :, None] * turn[:, None, :, None]
        matrix[:, 1:3, :, 1] += around[:, :, None, None] * rate[:, None]
        matrix = matrix.reshape(len(x), (groups + 1) * count, -1).astype(np.float32)
        values = _turned(matrix, local).reshape(len(x), groups + 1, count, len(self._mix), -1)
        if by_speed:  # G(ω; s) = G(ω/s)/s²
            values[:, 4] = (values[:, 0] + squares * values[:, 4]) * (-2 / speed)
        return (values * scale.T).transpose(4, 3, 0, 1, 2)

    def _inside(self, points: Floats) -> Floats:
        inside = self.contains(points)
        if not inside.all():
            raise InputError(f"the point {points[inside.argmin()].tolist()} m is outside the body")
        return points

    def _spectrum(self, omega: Complexes, speed: float, source: str) -> tuple[Complexes, Complexes]:
        """The squared frequencies (F,) that the poles meet, and the factor (F, channels) to SI."""
        factor = speed * self._attenuation.dispersion(omega)
        unit = self._compliance / self._section.radius ** (source != "force")
        squares = (omega * self._time / factor) ** 2
        return squares.astype(np.complex64), (unit / factor**2)[:, None] * self._sizes

    def _sums(
        self,
        radii: Floats,
        heights: Floats,
        squares: Complexes,
        source: str,
        slopes: bool = False,
        by_speed: bool = False,
    ) -> tuple[Floats, Floats]:
        """`sum_modes` at points of the section, and their distances from the axis in radii."""
        section = self._section
        places, table = section.locate(radii, heights), operator(source)
        terms = places.terms(slopes=slopes)
        points, groups, _, derivatives, nodes = terms.shape
        weights = table.reshape(-1, 4) @ terms.reshape(points, groups, 4, -1)
        weights = weights.reshape(points, groups, 2, -1, 3, derivatives * nodes)
        weights = np.ascontiguousarray(weights.transpose(2, 0, 1, 3, 5, 4), dtype=np.float32)
        sums = sum_modes(
            *self._modes,
            section.shape[1],
            section.degree * np.column_stack([places.layers, places.rings]),
            places.along[:, :derivatives].astype(np.float32),
            weights.reshape(2, points, -1, 3 * derivatives * nodes),
            np.array([squares.real, squares.imag]),
            table.shape[1] * by_speed,
        )
        return sums, places.radii

    def _phases(self, angles: Floats, below: Flags) -> Complexes:
        """(points, channels, all parts' loads). Real parts go with cosines, and imaginary ones
        with sines."""
        turns = np.exp(1j * angles[:, None] * np.arange(self._orders[-1] + 1)).astype(np.complex64)
        turns = turns[:, self._orders]
        turns[below] *= self._parities
        return turns[:, None] * self._mix


def _sum_orders(phases: Complexes, sums: Floats, sines: Numbers) -> Floats:
    """(points, rows, channels, 2 F) from `sums` (points, rows, loads, 2 F)."""
    return np.stack([phases.real, phases.imag], axis=1)[:, sines] @ sums


def _turned(matrix: Floats, local: Floats) -> Complexes:
    """`matrix` (points, rows, rows) applied to `local`, as (points, rows, channels, F)."""
    return (matrix @ local.reshape(*local.shape[:2], -1)).reshape(local.shape).view(np.complex64)
