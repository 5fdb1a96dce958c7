"""Green's functions as sums over the orders and their modes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.attenuation import Attenuation
from mtinv_fx.fem.routes.seam import Arrays
from mtinv_fx.model.arrays import Complexes, Flags, Floats, Indices, Numbers
from mtinv_fx.model.case import SOURCES
from mtinv_fx.model.errors import InputError, as_points, choice

from .kernel import SPARE, TURNING, Circles, Modes, Points
from .problem import Problem
from .section import SINES, Places, Section, frames, operator

_LAYOUT = 2
_CIRCLES_AT_ONCE = 2048
_SLACK = 2e-4  # of the radius: how far outside a point may lie, such as one on a mesh of the body


@dataclass(frozen=True, eq=False)
class Solved:
    """The modes of one part, in the units of its system.

    basis: (nodes along z, nodes along r, 3, modes) flattened. loads: (modes, rank).
    poles: (modes,) squared frequencies, or with dashpots plain ones.
    """

    basis: Floats
    poles: Numbers
    loads: Numbers
    error: float


def pack(problem: Problem, solved: list[Solved]) -> dict[str, Numbers]:
    """The parts end to end, in a few arrays. `solved` is emptied, so nothing is held twice."""
    section, parts, layers = problem.kept, problem.parts, problem.kept_layers
    material, edges = problem.media[0], section.edges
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
        "radii": section.radii,
        "edges": edges,
        "solid": section.solid,
        "material": (material.density, material.vs, material.q or 0.0, material.q_frequency or 0.0),
        "power": 1 if problem.has_dashpots else 2,
        "table": table,
        "parities": [part.parity for part in parts],
        "mix": np.concatenate([part.share * part.mix for part in parts]),
        "poles": np.concatenate([planar(each.poles) for each in solved]),
        "loads": np.concatenate([planar(each.loads.T) for each in solved]),
        "error": max(each.error for each in solved),
    }
    end = sum(each.basis.size for each in solved)
    basis = np.zeros(end + SPARE, dtype=np.float32)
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
        edges = np.array(arrays["edges"])
        # The first layout had equal rings, all solid, and squared frequencies for poles.
        radii = np.array(arrays.get("radii", np.linspace(0, radius, rings + 1)))
        solid = np.array(arrays.get("solid", np.ones((len(edges) - 1, rings), dtype=bool)))
        self._section = Section(radius, height, radii, edges, solid, degree, bool(mirrored))
        density, speed, q, frequency = arrays["material"].tolist()
        self._attenuation = Attenuation(q or None, frequency or None)
        self._power = int(arrays.get("power", 2))
        self._time, self._compliance = radius / speed, 1 / (density * speed**2 * radius)
        mix = np.array(arrays["mix"]).T.conj()
        # Loads of any size must stay within the range of single precision.
        self._sizes = abs(mix).max(axis=1).clip(min=1e-300)
        self._modes = Modes(arrays, mix / self._sizes[:, None], self._section.shape[1], degree + 1)
        self._last: tuple[object, tuple[Complexes, Complexes]] | None = None
        self.error = float(arrays["error"])

    def contains(self, points: Floats) -> Flags:
        x, y, z = np.asarray(points, dtype=float).T
        radii = np.hypot(x, y)
        out, up = self._nearest(radii, z)
        return np.maximum(abs(out - radii), abs(up - z)) <= _SLACK * self._section.radius

    def confine(self, points: Floats) -> Floats:
        x, y, z = np.asarray(points, dtype=float).T
        radii, angles = np.hypot(x, y), np.arctan2(y, x)
        out, up = self._nearest(radii, z)
        moved = out - radii
        return np.column_stack([x + moved * np.cos(angles), y + moved * np.sin(angles), up])

    def _nearest(self, radii: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """The r and z of the nearest points whose fields are held, all (points,) in metres."""
        heights = heights.clip(self._low, self._high)
        folded, below = self._section.fold(heights)
        radii, moved, _ = self._section.nearest(radii, folded)
        return radii, heights + np.where(below, folded - moved, moved - folded)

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
        points = self._inside(as_points("points", points, 3))
        omega = np.atleast_1d(np.asarray(omega, dtype=complex))
        spectrum, plan = self._spectrum(omega, speed, source), _plan(source, 0)
        (heights, below), (x, y, _) = self._section.fold(points[:, 2]), points.T
        radii, angles = np.hypot(x, y), np.arctan2(y, x)
        # Points on one circle, or on its mirror image, share their sums over the modes.
        keys = np.rint(np.array([radii, heights]) * (1e9 / self._section.radius))
        order = np.lexsort(keys)
        new = np.diff(keys[:, order], prepend=np.inf).any(axis=0)
        firsts = np.append(np.flatnonzero(new), len(points))
        values = np.empty((len(omega), len(self._sizes), len(points), len(plan)), np.complex64)
        for start in range(0, len(firsts) - 1, _CIRCLES_AT_ONCE):
            bounds = firsts[start : start + _CIRCLES_AT_ONCE + 1]
            leaders, some = order[bounds[:-1]], order[bounds[0] : bounds[-1]]
            places = self._section.locate(radii[leaders], heights[leaders])
            on_circles = Points(
                firsts=bounds - bounds[0],
                places=some,
                angles=angles[some],
                below=below[some],
                plan=plan,
                matrices=frames(angles[some], below[some], source)[0],
            )
            self._modes.evaluate(self._circles(places, source), on_circles, *spectrum, values)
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
        count, groups, radius = len(SINES[source]), 4 if by_speed else 3, self._section.radius
        places = self._section.locate(np.hypot(x, y), heights)
        # From the rows by θ, plain, by r, by z and with squared gains, to those asked for.
        turn, rate = frames(angles, below, source)
        outward = np.column_stack([np.cos(angles), np.sin(angles)]) / radius
        around = outward[:, ::-1] * [-1, 1] / places.radii[:, None]
        chain = np.zeros((len(x), groups + 1, groups + 1))
        chain[:, 0, 1], chain[:, 3, 3] = 1.0, (1 - 2.0 * below) / radius
        chain[:, 1:3, 0], chain[:, 1:3, 2], chain[:, 4:, 4:] = around, outward, 1.0
        matrix = chain[:, :, None, :, None] * turn[:, None, :, None]
        matrix[:, 1:3, :, 1] += around[:, :, None, None] * rate[:, None]
        plan, firsts = _plan(source, groups), np.arange(len(x) + 1)
        alone = Points(
            firsts=firsts,
            places=firsts[:-1],
            angles=angles,
            below=below,
            plan=plan,
            matrices=matrix,
        )
        found = np.empty((*scale.shape, len(x), len(plan)), dtype=np.complex64)
        circles = self._circles(places, source, slopes=True, by_speed=by_speed)
        self._modes.evaluate(circles, alone, squares, scale, found)
        values = found.astype(complex).reshape(*found.shape[:3], groups + 1, count)
        if by_speed:  # G(ω; s) = G(ω/s)/s²
            plain, squared = values[:, :, :, 0], values[:, :, :, 4]
            squared[:] = (2 * plain + self._power * squares[:, None, None, None] * squared) / -speed
        return values

    def _inside(self, points: Floats) -> Floats:
        inside = self.contains(points)
        if not inside.all():
            raise InputError(f"the point {points[inside.argmin()].tolist()} m is outside the body")
        return points

    def _spectrum(self, omega: Complexes, speed: float, source: str) -> tuple[Complexes, Complexes]:
        """The powers (F,) of ω that the poles meet, and the factor (F, channels) to SI."""
        key = omega.tobytes(), speed, source
        if self._last is None or self._last[0] != key:
            factor = speed * self._attenuation.dispersion(omega)
            unit = self._compliance / self._section.radius ** (source != "force")
            squares, scale = (omega * self._time / factor) ** self._power, unit / factor**2
            self._last = key, (squares, scale[:, None] * self._sizes)
        return self._last[1]

    def _circles(
        self, places: Places, source: str, *, slopes: bool = False, by_speed: bool = False
    ) -> Circles:
        """Rows are the source's components and, with `slopes`, their derivatives by r and z."""
        table, terms = operator(source), places.terms(slopes=slopes)
        count, groups, _, derivatives, nodes = terms.shape
        weights = table.reshape(-1, 4) @ terms.reshape(count, groups, 4, derivatives * nodes)
        weights = weights.reshape(count, groups, *table.shape[:3], derivatives * nodes)
        weights = weights.transpose(0, 2, 1, 3, 5, 4).astype(np.float32, order="C")
        return Circles(
            cells=self._section.degree * np.array([places.layers, places.rings]).T,
            along=places.along[:, :derivatives],
            weights=weights.reshape(count, 2, groups * table.shape[1], 3 * derivatives * nodes),
            sloped=table.shape[1] * by_speed,
        )


@cache
def _plan(source: str, groups: int) -> Indices:
    """For the source's components alone, or else for their slopes by θ and `groups` of rows."""
    sines = SINES[source]
    plain = np.column_stack([np.arange(len(sines) * (groups or 1)), np.tile(sines, groups or 1)])
    turning = np.column_stack([np.arange(len(sines)), TURNING + sines])
    return np.concatenate([turning, plain]) if groups else plain
