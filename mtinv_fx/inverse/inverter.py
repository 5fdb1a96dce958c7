"""One record in, its events out."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mtinv_fx.inverse.assess.events import Described, Interpreter
from mtinv_fx.inverse.errors.budget import ErrorBudget
from mtinv_fx.inverse.errors.sizes import CatalogueErrors
from mtinv_fx.inverse.locate.arrivals import Arrivals, PickedPlace, consistent_place, slowness_of
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.signal.picks import pick_arrivals
from mtinv_fx.inverse.signal.screen import set_aside
from mtinv_fx.inverse.signal.spectra import Spectra, sensor_transfer, to_spectra
from mtinv_fx.inverse.signal.window import Window
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.material import Material
from mtinv_fx.model.records import Record
from mtinv_fx.model.results import RecordResult
from mtinv_fx.model.sensors import Sensor

from .evidence import evidence_of
from .finding import Finder, Found
from .problem import Setting
from .sought import constraint_of, region_of, shortest_wavelength

_PICK_PRECISION = 0.015  # periods at the top of the band, at best


class Inverter:
    """Holds what the records of a case share: Green's functions, frequencies and the grids.

    `errors` are those that the calibration leaves open.
    """

    def __init__(
        self,
        case: Case,
        greens: GreensFunctions,
        omega: Complexes,
        duration: float,
        material_at: Callable[[Floats], Material],
        mesh_error: float,
        errors: CatalogueErrors,
    ) -> None:
        self.case, self._duration, self._material_at = case, duration, material_at
        self.errors = errors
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
        self.finder = Finder(case, self.setting, mesh_error)
        self.slowness = slowness_of(material_at(self.setting.region.mean(axis=0)), dim)
        self._transfer = sensor_transfer(case.sensors, omega)
        self._lags = np.array([_lag(sensor, omega) for sensor in case.sensors])

    def spectra(self, record: Record) -> Spectra:
        return to_spectra(record, self.case, self.setting.omega, self._duration, self._transfer)

    def arrivals(self, record: Record, window: Window, speed: float = 1.0) -> Arrivals:
        band = self.case.inversion.band
        picks = pick_arrivals(record, window, band)
        sensors = [sensor for sensor in self.case.sensors if sensor.name in picks]
        interval = max(trace.interval for trace in window.traces.values())
        return Arrivals(
            names=tuple(sensor.name for sensor in sensors),
            times=np.array([picks[s.name] - s.delay - window.start for s in sensors]),
            sensors=np.array([sensor.position for sensor in sensors]),
            slowness=lambda rays: self.slowness(rays) / speed,
            precision=max(interval, _PICK_PRECISION / band[1]),
        )

    def picked_place(self, arrivals: Arrivals) -> PickedPlace | None:
        return consistent_place(arrivals, self.setting.region, self.setting.greens.contains)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # absurd input gets a message
    def invert(
        self, record: Record, *, speed: float = 1.0, comm: Any = None, screen: bool = True
    ) -> RecordResult:
        """`speed` is the factor on the wave speeds that holds at this record's time. With `screen`
        a false trigger is set aside.

        With `comm` this is collective, and its ranks share the subsets of an exact search.
        """
        if screen and (reason := set_aside(record, self.case)):
            return RecordResult(name=record.name, warnings=record.warnings, set_aside=reason)
        found, arrivals = self.find(record, speed, comm)
        inversion, window = self.case.inversion, found.errors.spectra.window
        fit, described, speed_std = found.fit, list[Described](), None
        warnings = [*record.warnings, *window.warnings]
        if inversion.events == "auto" and len(fit) == inversion.max_events:
            warnings.append(f"max_events = {len(fit)} was reached, so there may be more")
        if len(fit):
            described, budget = self.describe(found)
            if found.speed_is_fitted:
                speed_std = float(budget.covariance(budget.parameters[..., -1:])[0, 0] ** 0.5)
            if fit.speed in SPEED_LIMITS:
                warnings.append(
                    f"the speed factor stopped at its limit of {fit.speed}: check the material"
                )
            elif found.speed_is_fitted and not inversion.fit_speed:
                warnings.append(_other_speed(fit.speed / speed - 1))
        for number, each in enumerate(described):
            warnings += [f"event {number + 1}: {text}" for text in each.event.warnings]
        delays = {sensor.name: sensor.delay for sensor in self.case.sensors}
        unused = itertools.compress(delays, ~fit.problem.weights.any(axis=0))
        overloaded = [name for name in unused if name in window.clipped]
        picks = {
            name: float(window.start + time + delays[name])
            for name, time in zip(arrivals.names, arrivals.times, strict=True)
        }
        return RecordResult(
            name=record.name,
            events=tuple(each.event for each in described),
            variance_reduction=1 - fit.misfit / fit.problem.energy,
            unexplained=found.errors.share(fit),
            dropped_channels=window.dropped | dict.fromkeys(overloaded, "clipped"),
            warnings=tuple(warnings),
            search=found.pursuit.methods[len(fit)],
            speed_factor=None if speed_std is None else fit.speed,
            speed_factor_std=speed_std,
            evidence_source=evidence_of(found, described, [*delays], picks),
        )

    def find(self, record: Record, speed: float, comm: Any = None) -> tuple[Found, Arrivals]:
        """The best fit, and the picks."""
        spectra = self.spectra(record)
        arrivals = self.arrivals(record, spectra.window, speed)
        errors = self.finder.errors(spectra, speed, self.errors.at(spectra.window.start))
        picks = cache(lambda: self.picked_place(arrivals))
        return self.finder.find(errors, picks, comm), arrivals

    def describe(self, found: Found) -> tuple[list[Described], ErrorBudget]:
        """The events of a fit that is at its minimum, in order of origin time.

        It should have slopes by speed if the Green's functions allow.
        """
        budget = ErrorBudget(
            found.fit,
            found.errors,
            speed_is_fitted=found.speed_is_fitted or self.case.inversion.fit_speed,
            responses=self.errors.responses,
        )
        interpreter = Interpreter(
            case=self.case,
            found=found,
            budget=budget,
            material_at=self._material_at,
            lags=self._lags,
            sign_warnings=self.errors.sign_warnings,
        )
        return interpreter.events(), budget


def _lag(sensor: Sensor, omega: Complexes) -> float:
    """Seconds from the motion to the sensor's output."""
    if sensor.response is None or len(omega) < 2:
        return sensor.delay
    phase = np.unwrap(np.angle(sensor.response(omega)))
    return sensor.delay + max(float((phase[0] - phase[-1]) / (omega[-1] - omega[0]).real), 0.0)


def _other_speed(change: float) -> str:
    return (
        f"wave speeds about {abs(change):.0%} {'higher' if change > 0 else 'lower'} would fit "
        "better, so they were used: correct the material, or set fit_speed = true"
    )
