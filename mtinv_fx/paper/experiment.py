"""Inverting spectra: on trial points, on grids that close in, and off any grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mtinv_fx.fem.forward import ForwardModel, Wavefield
from mtinv_fx.fem.greens import Greens
from mtinv_fx.fem.mesh.shapes import crossed_mesh
from mtinv_fx.inverse.constraints import Constraint
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.problem import Fit, Problem, Setting
from mtinv_fx.inverse.subsets.exact import search
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.errors import InputError, as_points, choice, whole
from mtinv_fx.model.limits import MAX_EVENTS
from mtinv_fx.model.material import slowest_speed
from mtinv_fx.model.sensors import Sensor, check_sensors
from mtinv_fx.model.specimen import Rectangle
from mtinv_fx.model.tensors import to_matrix

from .grids import nodes_near

_GAIN = 1e-10  # a smaller fall of the relative residual is rounding


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The events that fit best.

    positions: (events, dim) in metres.
    tensors: (events, dim, dim) in N·m, or N·m/m in 2D; (frequencies, events, dim, dim) where the
        experiment has a list of frequencies.
    psi: Ψ* = ½ (‖residual‖² − ‖data‖²), in the weighted norm.
    residual: ‖residual‖ / ‖data‖, which keeps the digits that Ψ* loses near a perfect fit.
    points: (points, dim), the trial points of the search that led here.
    """

    positions: Floats
    tensors: Complexes
    psi: float
    residual: float
    points: Floats

    def matched(self, positions: ArrayLike) -> Reconstruction:
        """The same events, first those that pair best with `positions` (n, dim), in that order."""
        positions = as_points("positions", positions, self.positions.shape[1])
        if len(positions) > len(self.positions):
            raise InputError(f"{len(self.positions)} events cannot match {len(positions)} places")
        paired = linear_sum_assignment(cdist(positions, self.positions, "sqeuclidean"))[1]
        order = [*paired, *np.setdiff1d(range(len(self.positions)), paired)]
        return replace(
            self, positions=self.positions[order], tensors=self.tensors[..., order, :, :]
        )


class Experiment:
    """A model, its sensors and a frequency: all that the inversion of spectra assumes.

    Data are displacements in metres, of shape (channels,) for one `omega`, or (frequencies,
    channels) for a list. A sensor's gain, delay and response play no part. All methods are
    collective over the model's ranks and over `comm`, which shares the search; every rank gets
    the result.

    omega: ω − iα in rad/s.
    points: the trial points (points, dim) in metres; by default the paper's 221, in 2D.
    weights: (channels,), of each squared difference in the misfit; by default 1, pointwise.
    route: how the Green's functions of the trial points are solved, as in `ForwardModel.greens`.
    """

    def __init__(
        self,
        model: ForwardModel,
        sensors: Sequence[Sensor],
        omega: ArrayLike,
        *,
        points: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        route: str = "auto",
        comm: MPI.Intracomm | None = None,
    ) -> None:
        body = model.specimen
        check_sensors(sensors, body.dim)
        choice("route", route, ("auto", "canonical", "reciprocity"))
        if any(sensor.direction is None for sensor in sensors):
            raise InputError("each sensor of an experiment needs a direction, as `biaxial` gives")
        weights = np.ones(len(sensors)) if weights is None else np.asarray(weights, dtype=float)
        if weights.shape != (len(sensors),) or not (np.isfinite(weights) & (weights > 0)).all():
            raise InputError(
                f"weights must be {len(sensors)} positive numbers, one for each channel"
            )
        self._model, self._sensors, self._route, self._comm = model, sensors, route, comm
        self._omega = np.atleast_1d(np.asarray(omega, dtype=complex))
        self._frequency_axes, self._scales = np.shape(omega), np.sqrt(weights)
        self.points = as_points("points", self._grid(10) if points is None else points, body.dim)

    @cached_property
    def greens(self) -> Complexes:
        """(frequencies, channels, points, components) at the trial points, without the weights."""
        return self._model.greens(self._sensors, self.points, self._omega, route=self._route)

    def observe(self, field: Wavefield) -> Complexes:
        """The data (channels,) that the sensors take from `field`, of this or another model."""
        motion = field.at([sensor.position for sensor in self._sensors])
        return (motion * np.array([sensor.direction for sensor in self._sensors])).sum(axis=1)

    def reconstruct(self, data: ArrayLike, n_events: int) -> Reconstruction:
        """The paper's Algorithm 1: the best `n_events` of the trial points, by exact search."""
        target = self._target(data, n_events)
        return self._search(self.greens, target, self.points, n_events)

    def refine_grid(
        self,
        data: ArrayLike,
        n_events: int,
        *,
        levels: int = 8,
        divisions: int = 4,
        recentre: bool = True,
    ) -> list[Reconstruction]:
        """The paper's recursive search in a rectangle: a reconstruction for each level n.

        Z₁ is the nodes of a crossed mesh of `divisions`. Each further grid is twice as fine, and
        keeps the nodes within two of its cells of the last level's events: ℓ/2ⁿ by default.
        Two events can straddle a source and leave it outside both circles, so with `recentre` a
        level moves its circles to its own events for as long as the fit improves. The paper does
        not.
        """
        target, body = self._target(data, n_events), self._model.specimen
        levels = whole("levels", levels, 1, 20)

        def best_of(points: Floats) -> Reconstruction:
            return self._search(self._fields.at(points, self._omega), target, points, n_events)

        def best_near(last: Reconstruction, cells: int) -> Reconstruction:
            radius = 2 * float(body.extent.max()) / cells
            return best_of(nodes_near(body.bounds, cells, last.positions, radius))

        found = [best_of(self._grid(divisions))]
        for level in range(1, levels):
            cells = divisions * 2**level
            best = best_near(found[-1], cells)
            while recentre and (moved := best_near(best, cells)).residual < best.residual - _GAIN:
                best = moved
            found.append(best)
        return found

    def refine(self, data: ArrayLike, start: Reconstruction) -> Reconstruction:
        """The nearest minimum of Ψ as the events of `start` move freely (Levenberg–Marquardt)."""
        target, body = self._target(data, len(start.positions)), self._model.specimen
        if self._model.degree == 1:
            raise InputError(
                "continuous refinement needs elements of degree 2 or more: within a linear one, "
                "moving a source changes nothing"
            )
        constraint = Constraint(body.dim)
        setting = Setting(
            greens=self._fields,
            omega=self._omega,
            constraint=constraint,
            synchronous=False,
            region=body.bounds,
            wavelength=2 * np.pi * slowest_speed(self._model.material) / abs(self._omega).max(),
        )
        problem = Problem(setting, target, np.broadcast_to(self._scales, target.shape))
        fit = refine(
            Fit(problem, start.positions, np.zeros((len(start.positions), constraint.size)))
        )
        strengths = fit.strengths @ constraint.basis.T
        return self._result(fit.positions, strengths, fit.residual, target, start.points)

    def quadratic_form(self, data: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The paper's g, h (3M,) and G (3M, 3M) about u = 0, for all M trial points in 2D.

        A list of frequencies adds a leading axis. G is the real part of the Hermitian matrix that
        the search uses, and so is all of it only for real Green's functions.
        """
        target = self._target(data, 1)
        columns = self._scales[:, None] * self.greens.reshape(*target.shape, -1)
        linear = (-target.conj()[:, None] @ columns).reshape(*self._frequency_axes, -1)
        matrix = (columns.conj().swapaxes(1, 2) @ columns).real
        return linear.real, -linear.imag, matrix.reshape(*linear.shape, -1)

    @cached_property
    def _fields(self) -> Greens:
        return self._model.solved_fields(self._sensors, self._omega)

    def _grid(self, divisions: int) -> Floats:
        body = self._model.specimen
        if body.dim != 2:
            raise InputError("the paper's grids are plane: in 3D, search trial points of your own")
        return crossed_mesh(Rectangle(tuple(body.extent), tuple(body.bounds[0])), divisions).nodes

    def _target(self, data: ArrayLike, n_events: int) -> Complexes:
        """The weighted data (frequencies, channels), checked before anything is solved."""
        data, shape = np.asarray(data, dtype=complex), (*self._frequency_axes, len(self._sensors))
        if data.shape != shape:
            raise InputError(f"data must have shape {shape}, not {data.shape}")
        if not np.isfinite(data).all() or not data.any():
            raise InputError("data must be finite, and not all zero")
        dim = self._model.specimen.dim
        unknowns = whole("n_events", n_events, 1, MAX_EVENTS) * dim * (dim + 1) // 2
        if unknowns > shape[-1]:
            raise InputError(
                f"more unknowns than data: {n_events} events need at least {unknowns} channels, "
                f"and there are {shape[-1]}"
            )
        return self._scales * np.atleast_2d(data)

    def _search(
        self, greens: Complexes, target: Complexes, points: Floats, n_events: int
    ) -> Reconstruction:
        weighted = self._scales[:, None, None] * greens
        best = search(weighted, target, n_events, comm=self._comm)
        chosen = list(best.indices)
        residual = target - np.einsum("fcnk,fnk->fc", weighted[:, :, chosen], best.strengths)
        return self._result(points[chosen], best.strengths, residual, target, points)

    def _result(
        self,
        positions: Floats,
        strengths: Complexes,
        residual: Complexes,
        target: Complexes,
        points: Floats,
    ) -> Reconstruction:
        tensors = to_matrix(strengths.reshape(*self._frequency_axes, *strengths.shape[1:]))
        left, size = float(np.linalg.norm(residual)), float(np.linalg.norm(target))
        return Reconstruction(positions, tensors, (left**2 - size**2) / 2, left / size, points)
