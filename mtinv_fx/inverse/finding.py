"""The best fit of one record: the search, its second tries, and weights that suit the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.assess.counting import choose_count
from mtinv_fx.inverse.errors.mesh import MeshError
from mtinv_fx.inverse.errors.model import MOST_UNEXPLAINED, ErrorModel
from mtinv_fx.inverse.errors.sizes import ErrorSizes
from mtinv_fx.inverse.locate.arrivals import PickedPlace
from mtinv_fx.inverse.locate.grid import Grid
from mtinv_fx.inverse.locate.ladder import Ladder
from mtinv_fx.inverse.locate.pursuit import Pursuit
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.signal.spectra import Spectra
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case

from .problem import Fit, Setting
from .sought import resolvable_events
from .speeds import at_stated_speed_unless_refuted

_NEAR_WEIGHT = 0.1
_MOST_NEAR = 0.3  # of the channels, so that the rest can do without them
_MOST_OVERLOADED = 1 / 8  # of the channels
_POOR = 0.35  # of the data's energy, explained by neither events nor noise
_UNEVEN = 2.0  # times the typical power of the residual
_SHIFTED = 0.1  # of the data's energy

type Picks = Callable[[], PickedPlace | None]
"""Where first arrivals put the event. It is worked out only if the waveforms leave room for it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Found:
    """A `fit`, the model of its data's `errors`, and the `pursuit` and picks that led to it."""

    fit: Fit
    errors: ErrorModel
    pursuit: Pursuit
    picked: PickedPlace | None = None
    speed_is_fitted: bool = False

    @cached_property
    def rivals(self) -> list[Fit]:
        """The other minima that came close, under the final weights."""
        fit = self.fit
        apart = fit.problem.setting.wavelength / 2
        others = [
            trial
            for trial in self.pursuit.trials
            if len(trial) == len(fit) and abs(trial.positions - fit.positions).max() > apart
        ]
        own = fit.of(self.pursuit.problem).misfit if others else 0.0
        return [trial.of(fit.problem) for trial in others if trial.misfit < 1.5 * own]


class Finder:
    """For the records of one case. `mesh_error` is that predicted at the top of the band."""

    def __init__(self, case: Case, setting: Setting, mesh_error: float) -> None:
        self.case, self.setting = case, setting
        self._ladder = Ladder(setting, len(case.sensors))
        self._places = np.array([sensor.position for sensor in case.sensors])
        self._predicted = mesh_error

    def errors(
        self, spectra: Spectra, speed: float, expected: ErrorSizes, setting: Setting | None = None
    ) -> ErrorModel:
        in_use = self._places[spectra.weights.any(axis=0)]
        mesh = MeshError(self._predicted, self.setting.wavelength, in_use)
        least, setting = self.case.inversion.model_error, setting or self.setting
        return ErrorModel(spectra, setting, speed, least=least, mesh=mesh, expected=expected)

    def find(self, errors: ErrorModel, picks: Picks, comm: Any = None) -> Found:
        """With `comm` this is collective, and its ranks share the subsets of an exact search."""
        found, spectra = self._weighed_and_found(errors, picks, comm), errors.spectra
        clipped = np.isin([sensor.name for sensor in self.case.sensors], [*spectra.window.clipped])
        is_lost = len(found.fit) and found.errors.share(found.fit) > MOST_UNEXPLAINED
        if not (is_lost and 0 < clipped.sum() <= _MOST_OVERLOADED * errors.problem.channels):
            return found
        # An overloaded amplifier may distort more than the peaks.
        rest = self._with(errors, replace(spectra, weights=spectra.weights * ~clipped))
        other = self._weighed_and_found(rest, picks, comm)
        return other if other.errors.share(other.fit) <= MOST_UNEXPLAINED else found

    def _weighed_and_found(self, errors: ErrorModel, picks: Picks, comm: Any) -> Found:
        if errors.expected.total > errors.least:
            errors = self._with(errors, self._weighted(errors.spectra, errors.expected.total))
        found = self.search(errors, picks, comm=comm)
        if not errors.beats_noise(errors.problem.energy, found.fit.misfit, 1):
            return found  # nothing is there to polish
        # Noise matters less where the model is worse than was expected.
        spectra, seen = errors.spectra, errors.share(found.fit) ** 0.5
        if seen > max(errors.least, errors.expected.total):
            spectra = self._weighted(spectra, seen)
        again = errors.is_rough(found.fit) and _differ(errors.spectra, spectra)
        used = spectra.weights.any(axis=0)
        near = used & errors.mesh.beside(self._places, found.fit.positions)
        if 0 < near.sum() <= _MOST_NEAR * used.sum():
            spectra = replace(spectra, weights=spectra.weights * np.where(near, _NEAR_WEIGHT, 1.0))
            again = True
        errors = self._with(errors, spectra)
        if again:
            found = self.search(errors, picks, comm=comm)
        return self._polished(found, errors) if len(found.fit) else found

    def search(
        self,
        errors: ErrorModel,
        picks: Picks,
        *,
        comm: Any = None,
        thorough: bool = True,
        count: int | None = None,
    ) -> Found:
        """A rough fit. Unless it is `thorough`, only picks can lead it past the coarse grid.

        A `count` of events overrides the case's.
        """
        problem, inversion = errors.problem, self.case.inversion

        # While counting, the speed is free even if it is not asked for: a wrong one must not be
        # mended with a further event.
        counting = inversion.events == "auto" and count is None
        by_speed = inversion.fit_speed or (counting and self.setting.greens.any_speed)
        most = count or resolvable_events(self.case, problem.channels, len(self.setting.omega))

        def best_of(pursuit: Pursuit) -> Found:
            fit = pursuit.best(choose_count(pursuit, errors, most) if counting else most)
            return Found(fit=fit, errors=errors, pursuit=pursuit)

        coarse = self._ladder.coarse
        found = best_of(Pursuit(problem, coarse, by_speed=by_speed, comm=comm))
        if len(found.fit) and errors.outweighs_picks(found.fit) and not _is_ambiguous(found):
            return found
        picked, further = picks(), list[Grid]()
        is_wide = len(coarse.rows) < len(self.setting.omega)
        if picked and _picks_may_know_better(found, picked, is_wide):
            further = self._ladder.around(picked.position, 2 * picked.radius)
            found = best_of(found.pursuit.with_grids(further))
        if thorough and is_wide and _is_poor(found) and self._ladder.upper:
            found = best_of(found.pursuit.with_grids([*further, *self._ladder.upper]))
        found = replace(found, picked=picked)
        return _with_picks(found, picked) if picked and len(found.fit) == 1 else found

    def _weighted(self, spectra: Spectra, model_error: float) -> Spectra:
        return spectra.through(np.ones(spectra.values.shape), self.setting.omega, model_error)

    def _with(self, errors: ErrorModel, spectra: Spectra) -> ErrorModel:
        if spectra is errors.spectra:
            return errors
        return self.errors(spectra, errors.problem.speed, errors.expected)

    def _polished(self, found: Found, errors: ErrorModel) -> Found:
        """At the minimum under `errors`, with slopes by speed if it can."""
        fit, any_speed = found.fit.of(errors.problem), self.setting.greens.any_speed
        if any_speed and not self.case.inversion.fit_speed:
            fit = at_stated_speed_unless_refuted(fit, errors.expected)
        if (trust := _trust_by_frequency(fit)).min() < 1:
            weights = errors.spectra.weights * trust[:, None]
            errors = self._with(errors, replace(errors.spectra, weights=weights))
        fit = refine(fit.of(errors.problem), tolerance=1e-5)
        free = fit.with_speed(fit.speed, free=any_speed)
        return replace(found, fit=free, errors=errors, speed_is_fitted=fit.by_speed)


def _differ(first: Spectra, second: Spectra) -> bool:
    """Whether their weights give the data's energy a fairly different spread."""
    shares = [abs(each.values * each.weights) ** 2 for each in (first, second)]
    return bool(abs(shares[0] / shares[0].sum() - shares[1] / shares[1].sum()).sum() > _SHIFTED)


def _is_ambiguous(found: Found) -> bool:
    """Or so noisy that the little which is left beyond the noise says nothing of other places."""
    return bool(found.rivals) or found.fit.misfit > _POOR * found.fit.problem.energy


def _is_poor(found: Found) -> bool:
    fit, errors = found.fit, found.errors
    if len(fit) and not errors.beats_noise(fit.problem.energy, fit.misfit, 1):
        return True
    return errors.share(fit) > _POOR


def _picks_may_know_better(found: Found, picked: PickedPlace, is_wide: bool) -> bool:
    positions = found.fit.positions
    if not len(positions):
        return is_wide
    if picked.contradicts(positions) or (is_wide and _is_poor(found)):
        return True
    return found.errors.is_rough(found.fit) and picked.objection(positions) > 1


def _with_picks(found: Found, picked: PickedPlace) -> Found:
    """The single event that is likeliest under both waveforms and picks."""

    def likelihood(fit: Fit) -> float:
        return found.errors.log_likelihood(fit.misfit) - picked.objection(fit.positions)

    trials = [trial for trial in found.pursuit.trials if len(trial) == 1]
    return replace(found, fit=max([found.fit, *trials], key=likelihood)) if trials[1:] else found


def _trust_by_frequency(fit: Fit) -> Floats:
    """Factors (F,) on the weights, below 1 where the model is far worse than elsewhere."""
    power = (abs(fit.residual) ** 2).sum(axis=1) / fit.problem.channels
    power = gaussian_filter1d(power, max(len(power) / 12, 2), mode="nearest")
    # The weights expect a residual of 1.
    return np.sqrt(np.minimum(_UNEVEN * max(np.quantile(power, 0.15), 1.0) / (power + 1e-300), 1))
