"""One record in, its events out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mtinv_fx.inverse.assess.events import Described, Interpreter
from mtinv_fx.inverse.assess.uncertainty import Sandwich
from mtinv_fx.inverse.locate.arrivals import Arrivals, PickedPlace, consistent_place, slowness_of
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.signal.picks import pick_arrivals
from mtinv_fx.inverse.signal.spectra import Spectra, sensor_transfer, to_spectra
from mtinv_fx.inverse.signal.window import Window
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.fields import GreensFunctions
from mtinv_fx.model.material import Material
from mtinv_fx.model.records import Record
from mtinv_fx.model.results import RecordResult

from .evidence import evidence_of
from .finding import Finder
from .problem import Fit, Setting
from .sought import constraint_of, region_of, shortest_wavelength

_PICK_PRECISION = 0.015  # periods at the top of the band, at best


class Inverter:
    """Holds what the records of a case share: Green's functions, frequencies and the grids.

    `response_errors` (n, F, sensors) are those that learned responses may have, and `doubts` the
    reasons why no event can be reliable.
    """

    def __init__(
        self,
        case: Case,
        greens: GreensFunctions,
        omega: Complexes,
        duration: float,
        material_at: Callable[[Floats], Material],
        mesh_error: float,
        *,
        response_errors: Complexes | None = None,
        doubts: tuple[str, ...] = (),
    ) -> None:
        self.case, self._duration, self._material_at = case, duration, material_at
        self._response_errors, self._doubts = response_errors, doubts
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

    def spectra(self, record: Record) -> Spectra:
        return to_spectra(record, self.case, self.setting.omega, self._duration, self._transfer)

    def arrivals(self, record: Record, window: Window, speed: float = 1.0) -> Arrivals:
        band = self.case.inversion.band
        picks = pick_arrivals(record, window, band)
        sensors = [sensor for sensor in self.case.sensors if sensor.name in picks]
        interval = max(trace.interval for trace in window.traces.values())
        return Arrivals(
            times=np.array([picks[s.name] - s.delay - window.start for s in sensors]),
            sensors=np.array([sensor.position for sensor in sensors]),
            slowness=lambda rays: self.slowness(rays) / speed,
            precision=max(interval, _PICK_PRECISION / band[1]),
        )

    def picked_place(self, record: Record, window: Window, speed: float) -> PickedPlace | None:
        arrivals, setting = self.arrivals(record, window, speed), self.setting
        return consistent_place(arrivals, setting.region, setting.greens.contains)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # absurd input gets a message
    def invert(self, record: Record, *, speed: float = 1.0, comm: Any = None) -> RecordResult:
        """`speed` is the factor on the wave speeds that holds at this record's time.

        With `comm` this is collective, and its ranks share the subsets of an exact search.
        """
        inversion, spectra = self.case.inversion, self.spectra(record)
        picked = self.picked_place(record, spectra.window, speed)
        found = self.finder.find(spectra, picked, speed=speed, comm=comm)
        fit, described, speed_std = found.fit, list[Described](), None
        warnings = [*record.warnings, *spectra.window.warnings]
        if inversion.events == "auto" and len(fit) == inversion.max_events:
            warnings.append(f"max_events = {len(fit)} was reached, so there may be more")
        if len(fit):
            described, sandwich = self.describe(
                found.spectra, fit, found.rivals, picked, speed_is_fitted=found.speed_is_fitted
            )
            if found.speed_is_fitted:
                speed_std = float(sandwich.covariance(sandwich.parameters[..., -1:])[0, 0] ** 0.5)
            if fit.speed in SPEED_LIMITS:
                warnings.append(
                    f"the speed factor stopped at its limit of {fit.speed}: check the material"
                )
            elif found.speed_is_fitted and not inversion.fit_speed:
                warnings.append(_other_speed(fit.speed / speed - 1))
        for number, each in enumerate(described):
            warnings += [f"event {number + 1}: {text}" for text in each.event.warnings]
        return RecordResult(
            name=record.name,
            events=tuple(each.event for each in described),
            variance_reduction=1 - fit.misfit / fit.problem.energy,
            dropped_channels=spectra.window.dropped,
            warnings=tuple(warnings),
            search=found.pursuit.methods[len(fit)],
            speed_factor=None if speed_std is None else fit.speed,
            speed_factor_std=speed_std,
            evidence_source=evidence_of(found, described),
        )

    def describe(
        self,
        spectra: Spectra,
        fit: Fit,
        rivals: list[Fit] | None = None,
        picked: PickedPlace | None = None,
        *,
        speed_is_fitted: bool = False,
        least_scattered: float = 0.0,
    ) -> tuple[list[Described], Sandwich]:
        """The events of a `fit` of `spectra` that is at its minimum, in order of origin time.

        It should have slopes by speed if the Green's functions allow. `rivals` are other minima.
        """
        sandwich = Sandwich(
            fit,
            speed_is_fitted=speed_is_fitted or self.case.inversion.fit_speed,
            response_errors=self._response_errors,
        )
        interpreter = Interpreter(
            case=self.case,
            window=spectra.window,
            fit=fit,
            sandwich=sandwich,
            judge=self.finder.judge(spectra, fit),
            rivals=rivals or [],
            picked=picked,
            doubts=self._doubts,
            least_scattered=least_scattered,
            material_at=self._material_at,
        )
        return interpreter.events(), sandwich


def _other_speed(change: float) -> str:
    return (
        f"wave speeds about {abs(change):.0%} {'higher' if change > 0 else 'lower'} would fit "
        "better, so they were used: correct the material, or set fit_speed = true"
    )
