"""What one record says about the sensors.

For record e, frequency f and channel c the data are d = R[f, c] a[e, f] G[f, c](x_e) m_e. With R
held, that is the usual fit of one event, and what it leaves says how R should change.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.errors.sizes import ErrorSizes
from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.inverse.locate.arrivals import Arrivals, PickedPlace
from mtinv_fx.inverse.locate.grid import Grid
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.problem import Fit, Setting, real_products
from mtinv_fx.inverse.signal.spectra import Spectra
from mtinv_fx.inverse.speeds import Estimate, speed_of
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.records import Record

_STEPS = 3  # of refinement in a round; the responses move anyway


@dataclass(frozen=True, kw_only=True, eq=False)
class ExampleFit:
    """A record under some responses, in a form that is small enough to send to every rank.

    waves, residual: (F, C), weighted.
    freedoms: (F, C, n), orthonormal over the reals: how the waves change with place and mechanism.
    signal, unexplained: (F,) the energy that is not noise, and that which is no waves either.
    position, direction: (1, dim) in m and (1, K) of an event; empty for a shot.
    speed: the factor on the example's speeds that it asks for, if it can.
    is_suspect: picked arrivals contradict its place.
    """

    waves: Complexes
    residual: Complexes
    freedoms: Complexes
    signal: Floats
    unexplained: Floats
    position: Floats = field(default_factory=lambda: np.empty((0, 0)))
    direction: Floats = field(default_factory=lambda: np.empty((0, 0)))
    speed: Estimate | None = None
    is_suspect: bool = False

    def share(self, rows: slice = slice(None)) -> float:
        """Of the signal at the frequencies `rows`, what is unexplained."""
        return float(self.unexplained[rows].sum() / self.signal[rows].sum())

    @property
    def power(self) -> float:
        """The residual's mean square."""
        return float(np.linalg.norm(self.residual) ** 2 / (np.count_nonzero(self.waves) or 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Example:
    """A record's `spectra`, with the stated responses divided out. The `inverter` and the factor
    `speed` on its wave speeds are those of the record's time."""

    inverter: Inverter
    spectra: Spectra
    speed: float = 1.0

    @property
    def setting(self) -> Setting:
        return self.inverter.setting

    def errors(self, responses: Complexes, speed: float) -> ErrorModel:
        """With further `responses` (F, C) and a further factor on the speeds."""
        finder, omega = self.inverter.finder, self.setting.omega
        spectra = self.spectra.through(responses, omega, finder.case.inversion.model_error)
        return finder.errors(spectra, self.speed * speed, ErrorSizes(), self.setting)

    def fitted(self, responses: Complexes, speed: float, start: ExampleFit | None) -> ExampleFit:
        """From the source of `start`, or else from a search."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class EventExample(Example):
    """A `record` of one event, with its picks. `pinned` is the setting for a known place."""

    record: Record
    arrivals: Arrivals
    picked: PickedPlace | None = None
    pinned: Setting | None = None

    @classmethod
    def of(
        cls, record: Record, inverter: Inverter, speed: float = 1.0, place: Floats | None = None
    ) -> EventExample:
        spectra = inverter.spectra(record)
        arrivals = inverter.arrivals(record, spectra.window, speed)
        picked, pinned = None, None
        if place is None:
            picked = inverter.picked_place(arrivals)
        else:
            pinned = replace(inverter.setting, region=np.array([place, place]))
        return cls(
            inverter=inverter,
            spectra=spectra,
            speed=speed,
            record=record,
            arrivals=arrivals,
            picked=picked,
            pinned=pinned,
        )

    @property
    def setting(self) -> Setting:
        return self.pinned or self.inverter.setting

    def search(self, errors: ErrorModel, count: int | None = None) -> Fit:
        finder = self.inverter.finder
        return finder.search(errors, lambda: self.picked, thorough=False, count=count).fit

    def fit_at(self, errors: ErrorModel, known: ExampleFit, *, by_speed: bool = True) -> Fit:
        problem, greens = errors.problem, self.setting.greens
        position = greens.confine(np.clip(known.position, *self.setting.region))
        by_speed &= greens.any_speed
        return Fit(problem, position, known.direction, problem.speed, by_speed=by_speed)

    def fitted(self, responses: Complexes, speed: float, start: ExampleFit | None) -> ExampleFit:
        errors = self.errors(responses, speed)
        if start is not None:
            fit = self.fit_at(errors, start, by_speed=False)
        elif self.pinned:
            fit = Pursuit(errors.problem, Grid(self.pinned), by_speed=False).best(1)
        else:
            fit = self.search(errors, count=1)
        fit = refine(fit.with_speed(fit.speed, free=False), tolerance=1e-3, steps=_STEPS)
        slopes, asked = fit.project(fit.derivatives) * fit.scales, None
        if self.setting.greens.any_speed:
            asked = speed_of(fit.with_speed(fit.speed, free=True))
            asked = Estimate(asked.value / self.speed, asked.std / self.speed)
        return replace(
            _summary(errors, fit.residual, _orthonormal(slopes)),
            position=fit.positions,
            direction=fit.directions,
            speed=asked,
            is_suspect=bool(self.picked and self.picked.contradicts(fit.positions)),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ShotExample(Example):
    """A survey's shot, whose `waves` (F, C) are known but for the sender's spectrum."""

    waves: Complexes

    def fitted(self, responses: Complexes, speed: float, start: ExampleFit | None) -> ExampleFit:
        errors = self.errors(responses, speed)
        problem = errors.problem
        column = problem.muted(self.waves * problem.weights)
        waves = column * (np.vecdot(column, problem.data) / np.vecdot(column, column))[:, None]
        return _summary(errors, problem.data - waves, np.empty((*waves.shape, 0), dtype=complex))


def clarity(spectra: Spectra) -> float:
    """The typical ratio of a record's power to that of its noise, with what clipping leaves open;
    infinite if that is not known."""
    if spectra.noise is None:
        return np.inf
    used = spectra.weights.any(axis=0)
    ratios = abs(spectra.values[:, used]) ** 2 / (spectra.noise[:, used] + 1e-300)
    return float(np.median(ratios.mean(axis=0)))


def _summary(errors: ErrorModel, residual: Complexes, freedoms: Complexes) -> ExampleFit:
    problem = errors.problem
    left, whole = ((abs(each) ** 2).sum(axis=1) for each in (residual, problem.data))
    # Noise is known only roughly, so it never accounts for all.
    noise = np.minimum(errors.noise * (problem.dimensions - 1), 0.9 * left)
    return ExampleFit(
        waves=problem.muted(problem.data - residual, -1),
        residual=problem.muted(residual),
        freedoms=freedoms,
        signal=whole - noise,
        unexplained=left - noise,
    )


def _orthonormal(columns: Complexes) -> Complexes:
    """A basis (F, C, n) for the real combinations of `columns` (F, C, m)."""
    powers, mixes = np.linalg.eigh(real_products(columns, columns))
    kept = powers > 1e-9 * powers.max(initial=0.0)
    return columns @ (mixes[:, kept] / np.sqrt(powers[kept]))
