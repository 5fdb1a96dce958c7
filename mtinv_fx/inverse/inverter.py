"""One record in, its events out."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mtinv_fx.inverse.assess.counting import Judge, choose_count
from mtinv_fx.inverse.assess.events import Described, Interpreter
from mtinv_fx.inverse.assess.mesh_error import MeshError
from mtinv_fx.inverse.assess.uncertainty import Sandwich
from mtinv_fx.inverse.locate.grid import Grid
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS, refine
from mtinv_fx.inverse.signal.spectra import Spectra, sensor_transfer, to_spectra
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.case import Case, Inversion
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.material import Material, slowest_speed
from mtinv_fx.model.records import Record
from mtinv_fx.model.results import Evidence, MisfitSlice, RecordResult

from .constraints import Constraint
from .problem import Fit, Problem, Setting

_SPEED_WORTH_A_WARNING = 0.01
_NEAR = 0.6  # shortest wavelengths from an event
_NEAR_WEIGHT = 0.1
_MOST_NEAR = 0.3  # of the channels, so that the rest can do without them


def constraint_of(inversion: Inversion, dim: int) -> Constraint:
    return Constraint(dim, inversion.source, inversion.mechanism, inversion.force_direction)


def region_of(case: Case) -> Floats:
    """The corners (2, dim) of the part of the specimen's bounding box that is searched."""
    bounds = case.specimen.bounds
    return bounds if case.inversion.region is None else np.clip(case.inversion.region, *bounds)


def shortest_wavelength(case: Case) -> float:
    return slowest_speed(case.material) / case.inversion.band[1]


def resolvable_events(case: Case, channels: int, frequencies: int) -> int:
    """How many events to look for at most. An error if the data cannot fix as many as are asked."""
    inversion, dim = case.inversion, case.specimen.dim
    size = constraint_of(inversion, dim).size
    axes = int(np.count_nonzero(np.ptp(region_of(case), axis=0)))
    linear, shared = (1, size - 1 + axes) if inversion.synchronous else (size, axes)
    each = 2 * frequencies * linear + shared
    most = (2 * frequencies * channels - 1) // each
    needed = 1 if inversion.events == "auto" else inversion.most_events
    if most < needed:
        hint = "fewer events or more sensors" if inversion.synchronous else "synchronous = true"
        raise InputError(
            f"more unknowns than data: {needed} events have {needed * each} real unknowns, and "
            f"{channels} channels at {frequencies} frequencies give {2 * frequencies * channels} "
            f"numbers, which must be more. Use {hint}"
        )
    return min(most, inversion.most_events)


class Inverter:
    """Holds what the records of a case share: Green's functions, frequencies and the grid."""

    def __init__(
        self,
        case: Case,
        greens: GreensFunctions,
        omega: Complexes,
        duration: float,
        material_at: Callable[[Floats], Material],
        mesh_error: float,
    ) -> None:
        self._mesh_error = mesh_error
        self._case, self._duration, self._material_at = case, duration, material_at
        dim = case.specimen.dim
        self.setting = Setting(
            greens=greens,
            omega=omega,
            constraint=constraint_of(case.inversion, dim),
            synchronous=case.inversion.synchronous,
            region=region_of(case),
            wavelength=shortest_wavelength(case),
            stiffness_at=lambda point: material_at(point).stiffness(dim),
        )
        self._grid = Grid(self.setting)
        self._transfer = sensor_transfer(case.sensors, omega)

    def problem(self, record: Record) -> tuple[Spectra, Problem]:
        spectra = to_spectra(record, self._case, self.setting.omega, self._duration, self._transfer)
        return spectra, Problem(self.setting, spectra.values * spectra.weights, spectra.weights)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # absurd input gets a message
    def invert(self, record: Record, *, comm: Any = None) -> RecordResult:
        """With `comm` this is collective, and its ranks share the subsets of an exact search."""
        spectra, problem = self.problem(record)
        result = self._invert(record, spectra, problem, comm)
        near = self._beside_an_event(result) & spectra.weights.any(axis=0)
        if not 0 < near.sum() <= _MOST_NEAR * problem.channels:
            return result
        spectra = replace(spectra, weights=spectra.weights * np.where(near, _NEAR_WEIGHT, 1.0))
        problem = Problem(self.setting, spectra.values * spectra.weights, spectra.weights)
        return self._invert(record, spectra, problem, comm)

    def _beside_an_event(self, result: RecordResult) -> Flags:
        """The sensors (C,) whose cells may hold an event: the mesh misses their near fields."""
        sensors = np.array([sensor.position for sensor in self._case.sensors])
        near = np.zeros(len(sensors), dtype=bool)
        for event in result.events:
            near |= (
                np.linalg.norm(sensors - event.position, axis=1) < _NEAR * self.setting.wavelength
            )
        return near

    def _invert(
        self, record: Record, spectra: Spectra, problem: Problem, comm: Any
    ) -> RecordResult:
        inversion = self._case.inversion
        count = resolvable_events(self._case, problem.channels, len(self.setting.omega))
        in_use = [s.position for s in self._case.sensors if s.name in spectra.window.traces]
        mesh_error = MeshError(self._mesh_error, self.setting.wavelength, np.array(in_use))
        judge = Judge(problem, spectra, inversion.model_error, mesh_error)
        warnings = [*record.warnings, *spectra.window.warnings]
        # While counting, the speed is free even if it is not asked for: a wrong one must not be
        # mended with a further event.
        counting = inversion.events == "auto"
        by_speed = inversion.fit_speed or (counting and self.setting.greens.any_speed)
        pursuit = Pursuit(problem, self._grid, by_speed=by_speed, comm=comm)
        if counting:
            count = choose_count(pursuit, judge, count)
            if count == inversion.max_events:
                warnings.append(f"max_events = {count} was reached, so there may be more")
        fit, described, speed_std = pursuit.best(count), [], None
        if count:
            fit = self._polished(fit)
            sandwich = Sandwich(fit, speed_is_fitted=inversion.fit_speed)
            described = Interpreter(
                case=self._case,
                window=spectra.window,
                fit=fit,
                sandwich=sandwich,
                judge=judge,
                rivals=[trial for trial in pursuit.trials if len(trial) == count],
                mesh_error=mesh_error,
                material_at=self._material_at,
            ).events()
            if inversion.fit_speed:
                speed_std = float(sandwich.covariance(sandwich.parameters[..., -1:])[0, 0] ** 0.5)
            warnings += _speed_warnings(fit, sandwich, described)
        slices = []
        for number, each in enumerate(described):
            warnings += [f"event {number + 1}: {text}" for text in each.event.warnings]
            slices += self._slices(pursuit, number, each.event.position, each.others)
        return RecordResult(
            name=record.name,
            events=tuple(each.event for each in described),
            variance_reduction=1 - fit.misfit / problem.energy,
            dropped_channels=spectra.window.dropped,
            warnings=tuple(warnings),
            search=pursuit.methods[count],
            speed_factor=None if speed_std is None else fit.speed,
            speed_factor_std=speed_std,
            evidence_source=self._evidence(spectra, fit, described, slices),
        )

    def _polished(self, fit: Fit) -> Fit:
        """At the minimum for the speed that the case asks for, with slopes by speed if it can."""
        if fit.by_speed and not self._case.inversion.fit_speed:
            fit = Fit(fit.problem, fit.positions, fit.directions)
        fit, by_speed = refine(fit), self.setting.greens.any_speed
        return Fit(fit.problem, fit.positions, fit.directions, fit.speed, by_speed=by_speed)

    def _slices(
        self, pursuit: Pursuit, number: int, position: Floats, others: Fit
    ) -> list[MisfitSlice]:
        grid = self._grid
        misfit = np.full(grid.inside.shape, np.nan)
        misfit[grid.inside] = (others.misfit - pursuit.scan(others).gains) / others.problem.energy
        nearest = grid.points[np.linalg.norm(grid.points - position, axis=1).argmin()]
        slices = []
        for first, second in itertools.combinations(range(len(position)), 2):
            plane = tuple(
                slice(None) if axis in (first, second) else int(np.searchsorted(values, place))
                for axis, (values, place) in enumerate(zip(grid.axes, nearest, strict=True))
            )
            if min(misfit[plane].shape) > 1:
                slices.append(
                    MisfitSlice(
                        event=number,
                        axes=(first, second),
                        first=grid.axes[first],
                        second=grid.axes[second],
                        misfit=misfit[plane].copy(),
                    )
                )
        return slices

    def _evidence(
        self, spectra: Spectra, fit: Fit, described: list[Described], slices: list[MisfitSlice]
    ) -> Evidence:
        omega, used = self.setting.omega, spectra.weights.any(axis=0)
        observed, weights = spectra.values[:, used], spectra.weights[:, used]
        shape = (len(described), len(omega), len(self.setting.constraint.basis))
        return Evidence(
            channels=tuple(spectra.window.traces),
            frequencies=omega.real / (2 * np.pi),
            damping=float(-omega[0].imag),
            window=(spectra.window.start, spectra.window.end),
            observed=observed,
            fitted=observed - fit.residual[:, used] / weights,
            weights=weights,
            rates=np.array([each.rate for each in described], complex).reshape(shape[:2]).T,
            strengths=np.array([each.strengths for each in described], complex)
            .reshape(shape)
            .swapaxes(0, 1),
            slices=tuple(slices),
        )


def _speed_warnings(fit: Fit, sandwich: Sandwich, described: list[Described]) -> list[str]:
    if fit.speed in SPEED_LIMITS:
        return [f"the speed factor stopped at its limit of {fit.speed}: check the material"]
    shift = sandwich.speed_shift
    if abs(shift) > _SPEED_WORTH_A_WARNING and any(each.event.reliable for each in described):
        way = "higher" if shift > 0 else "lower"
        return [f"wave speeds about {abs(shift):.0%} {way} would fit better: try fit_speed = true"]
    return []
