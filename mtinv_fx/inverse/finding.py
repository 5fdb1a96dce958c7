"""The best fit of one record: the search, its second tries, and weights that suit the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.assess.counting import Judge, choose_count
from mtinv_fx.inverse.assess.mesh_error import MeshError
from mtinv_fx.inverse.locate.arrivals import PickedPlace
from mtinv_fx.inverse.locate.grid import Grid
from mtinv_fx.inverse.locate.ladder import Ladder
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.signal.spectra import Spectra
from mtinv_fx.model.case import Case

from .problem import Fit, Setting
from .sought import resolvable_events

_WRONG_SPEED = 0.01
_REFUTED = 0.9  # times the misfit at the stated speed
_NEAR_WEIGHT = 0.1
_MOST_NEAR = 0.3  # of the channels, so that the rest can do without them
_POOR = 0.35  # of the data's energy, explained by neither events nor noise
_UNEVEN = 2.0  # times the typical power of the residual
_SHIFTED = 0.1
_TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True, eq=False)
class Found:
    """The `fit` of the `spectra`, its `judge`, and the `pursuit` that led to it."""

    spectra: Spectra
    fit: Fit
    judge: Judge
    pursuit: Pursuit
    speed_is_fitted: bool = False

    @property
    def rivals(self) -> list[Fit]:
        """The other minima that came close, under the final weights."""
        fit = self.fit
        own = fit.of(self.pursuit.problem).misfit
        close = (t for t in self.pursuit.trials if len(t) == len(fit) and t.misfit < 1.5 * own)
        apart = fit.problem.setting.wavelength / 2
        return [t.of(fit.problem) for t in close if abs(t.positions - fit.positions).max() > apart]


class Finder:
    """For the records of one case. `mesh_error` is that predicted at the top of the band."""

    def __init__(self, case: Case, setting: Setting, mesh_error: float) -> None:
        self.case, self.setting = case, setting
        self._ladder = Ladder(setting, len(case.sensors))
        self._places = np.array([sensor.position for sensor in case.sensors])
        self._predicted = mesh_error

    def find(
        self, spectra: Spectra, picked: PickedPlace | None, *, speed: float = 1.0, comm: Any = None
    ) -> Found:
        """With `comm` this is collective, and its ranks share the subsets of an exact search."""
        found = self.search(spectra, picked, speed=speed, comm=comm)
        if not len(found.fit):
            return found
        energy = found.fit.problem.energy
        # Noise matters less where the model is worse than was stated.
        seen = np.sqrt(found.judge.unexplained(found.fit.misfit, len(found.fit)) / energy)
        error = max(float(seen), self.case.inversion.model_error)
        better = spectra.through(np.ones(spectra.values.shape), self.setting.omega, error)
        again = found.judge.is_rough(found.fit) and _differ(spectra, better)
        used = spectra.weights.any(axis=0)
        near = used & found.judge.mesh_error.beside(self._places, found.fit.positions)
        if 0 < near.sum() <= _MOST_NEAR * used.sum():
            better = replace(better, weights=better.weights * np.where(near, _NEAR_WEIGHT, 1.0))
            again = True
        if again:
            found = self.search(better, picked, speed=speed, comm=comm)
        return self._polished(found, better) if len(found.fit) else found

    def search(
        self,
        spectra: Spectra,
        picked: PickedPlace | None,
        *,
        speed: float = 1.0,
        comm: Any = None,
        thorough: bool = True,
    ) -> Found:
        """A rough fit. Unless it is `thorough`, only picks can lead it past the coarse grid."""
        problem = spectra.problem(self.setting, speed)
        judge = self.judge(spectra, Fit.empty(problem))

        def from_grids(first: Grid, further: Sequence[Grid] = ()) -> Found:
            inversion = self.case.inversion
            # While counting, the speed is free even if it is not asked for: a wrong one must not
            # be mended with a further event.
            counting = inversion.events == "auto"
            by_speed = inversion.fit_speed or (counting and self.setting.greens.any_speed)
            pursuit = Pursuit(problem, first, by_speed=by_speed, comm=comm, further=further)
            most = resolvable_events(self.case, problem.channels, len(self.setting.omega))
            fit = pursuit.best(choose_count(pursuit, judge, most) if counting else most)
            return Found(spectra=spectra, fit=fit, judge=judge, pursuit=pursuit)

        coarse = self._ladder.coarse
        found = from_grids(coarse)
        further: list[Grid] = []
        is_wide = len(coarse.rows) < len(self.setting.omega)
        if picked and _picks_may_know_better(found, picked, is_wide):
            further = self._ladder.around(picked.position, 2 * picked.radius)
            found = from_grids(coarse, further)
        if thorough and is_wide and _is_poor(found) and self._ladder.upper:
            found = from_grids(coarse, [*further, *self._ladder.upper])
        return _with_picks(found, picked) if picked and len(found.fit) == 1 else found

    def judge(self, spectra: Spectra, fit: Fit) -> Judge:
        in_use = self._places[spectra.weights.any(axis=0)]
        mesh_error = MeshError(self._predicted, self.setting.wavelength, in_use)
        return Judge(fit.problem, spectra, self.case.inversion.model_error, mesh_error)

    def _polished(self, found: Found, spectra: Spectra) -> Found:
        """At the minimum for `spectra`, with slopes by speed if it can."""
        fit, speed = found.fit, found.fit.problem.speed
        fit, any_speed = fit.of(spectra.problem(self.setting, speed)), self.setting.greens.any_speed
        if any_speed and not self.case.inversion.fit_speed:
            fit = _at_stated_speed_unless_refuted(fit)
        if (trust := _trust_by_frequency(fit)).min() < 1:
            spectra = replace(spectra, weights=spectra.weights * trust[:, None])
            fit = fit.of(spectra.problem(self.setting, speed))
        fit = refine(fit, tolerance=_TOLERANCE)
        return Found(
            spectra=spectra,
            fit=fit.with_speed(fit.speed, free=any_speed),
            judge=self.judge(spectra, fit),
            pursuit=found.pursuit,
            speed_is_fitted=fit.by_speed,
        )


def _at_stated_speed_unless_refuted(fit: Fit) -> Fit:
    """A speed that is clearly wrong would move the events by far more than noise does."""
    stated = fit.problem.speed
    free = refine(fit.with_speed(fit.speed, free=True), tolerance=0.01)
    held = fit.with_speed(stated, free=False)
    if abs(free.speed / stated - 1) < _WRONG_SPEED:
        return held
    held = refine(held, tolerance=1e-3)
    return free if free.misfit < _REFUTED * held.misfit else held


def _differ(first: Spectra, second: Spectra) -> bool:
    """Whether their weights give the data's energy a fairly different spread."""
    shares = [abs(each.values * each.weights) ** 2 for each in (first, second)]
    return bool(abs(shares[0] / shares[0].sum() - shares[1] / shares[1].sum()).sum() > _SHIFTED)


def _is_poor(found: Found) -> bool:
    fit, judge = found.fit, found.judge
    if len(fit) and not judge.beats_noise(fit.problem.energy, fit.misfit, 1):
        return True
    return judge.unexplained(fit.misfit, len(fit)) > _POOR * fit.problem.energy


def _picks_may_know_better(found: Found, picked: PickedPlace, is_wide: bool) -> bool:
    positions = found.fit.positions
    if not len(positions):
        return is_wide
    if picked.contradicts(positions) or (is_wide and _is_poor(found)):
        return True
    return found.judge.is_rough(found.fit) and picked.objection(positions) > 1


def _with_picks(found: Found, picked: PickedPlace) -> Found:
    """The single event that is likeliest under both waveforms and picks.

    Model error is much the same throughout a channel, so each counts as two samples only.
    """

    def unlikeliness(fit: Fit) -> float:
        return fit.problem.channels * np.log(fit.misfit + 1e-300) + picked.objection(fit.positions)

    trials = [trial for trial in found.pursuit.trials if len(trial) == 1]
    return replace(found, fit=min([found.fit, *trials], key=unlikeliness)) if trials[1:] else found


def _trust_by_frequency(fit: Fit) -> np.ndarray:
    """Factors (F,) on the weights, below 1 where the model is far worse than elsewhere."""
    power = (abs(fit.residual) ** 2).sum(axis=1) / fit.problem.channels
    power = gaussian_filter1d(power, max(len(power) / 12, 2), mode="nearest")
    # The weights expect a residual of 1.
    return np.sqrt(np.minimum(_UNEVEN * max(np.quantile(power, 0.15), 1.0) / (power + 1e-300), 1))
