"""What a calibration leaves open, and what is to be said of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.calibration.learner import CLEARLY_BETTER, State
from mtinv_fx.inverse.calibration.responses import Responses
from mtinv_fx.inverse.errors.budget import ErrorBudget
from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.errors.sizes import CatalogueErrors, ErrorSizes
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.speeds import WRONG_SPEED

from .sample import times_of
from .setup import is_gross
from .training import Trained, do_ring, single_events
from .value import Calibration

_POOR = 0.1  # of the signal, unexplained


def with_learned(calibration: Calibration, trained: Trained) -> Calibration:
    """Judged on the held-out records, and then improved with them too."""
    learner, held_out = trained.learner, trained.learner.held_out
    state = learner.stepped(trained.state, learner.everything, rounds=2)
    responses, signs = Responses.of(learner, state), []
    shots = f" and {len(learner.shots)} shots" if learner.shots else ""
    summary = f"the sensors were learned from {len(learner.events)} records{shots}"
    if held_out:
        before, after = (each.unexplained(held_out) for each in (trained.stated, trained.state))
        summary += (
            f": on {len(held_out)} that were held out, that left {after:.0%} of the signal "
            f"unexplained, against {before:.0%} before"
        )
    warnings = [summary, *responses.warnings]
    if not responses.is_signed and learner.events[0].inverter.case.inversion.force_direction:
        warnings.append("no first motion is clear, so most forces are taken along force_direction")
    elif not responses.is_signed:
        signs.append("the first motions are not clear, so all signs may be reversed")
    calibration = replace(calibration, responses=responses, vp_factor=trained.vp_factor)
    return _judged(calibration, trained, state, warnings, signs)


def with_stated(calibration: Calibration, trained: Trained) -> Calibration:
    learner, warnings, signs = trained.learner, [], []
    before, after = (each.unexplained(learner.held_out) for each in (trained.stated, trained.state))
    if after < CLEARLY_BETTER**2 * before:
        warnings.append(
            f"the sensors are not quite as stated: learn = true would leave {after:.0%} of the "
            f"signal unexplained, against {before:.0%}, but makes moments relative"
        )
    if do_ring(learner, trained.stated):
        signs.append(
            "the sensors seem to have a response that is not stated, so signs may be reversed: "
            "state it, or set learn = true"
        )
    return _judged(calibration, trained, trained.stated, [*warnings, *signs], signs)


def _judged(
    calibration: Calibration, trained: Trained, state: State, warnings: list[str], signs: list[str]
) -> Calibration:
    """With the speed of `state`, and the sizes of the errors that it leaves."""
    learner = trained.learner

    def sizes(fit: Fit, errors: ErrorModel) -> ErrorSizes:
        return ErrorBudget(fit, errors).own

    single = single_events(learner, state) if calibration.responses else learner.all_events
    errors = CatalogueErrors(
        times=times_of(learner)[single] if single else None,
        sizes=np.array(learner.each_fit(state, single, sizes)) if single else None,
        responses=calibration.responses.errors if calibration.responses else None,
        sign_warnings=tuple(signs),
    )
    warnings += [*_speed_warnings(state.speed, calibration.vp_factor), *_likely_causes(trained)]
    return replace(
        calibration,
        speed=state.speed,
        errors=errors,
        records=len(learner.events),
        warnings=tuple(warnings),
    )


def _speed_warnings(speed: float, vp_factor: float) -> Iterator[str]:
    vp, vs = speed * vp_factor - 1, speed - 1
    if max(abs(vp), abs(vs)) > WRONG_SPEED / 2:
        yield f"the records correct the stated speeds: vp by {vp:+.1%} and vs by {vs:+.1%}"


def _likely_causes(trained: Trained) -> Iterator[str]:
    learner, state = trained.learner, trained.state
    share = state.unexplained(learner.held_out or learner.all_events)
    if share > _POOR and is_gross(learner, state):
        yield (
            f"the model leaves {share:.0%} of even the better records unexplained, and none of the "
            "usual slips accounts for that. Likely causes: platens, a fluid or a height other than "
            "stated; the sensors' places or diameter; the sampling rate; uneven or anisotropic rock"
        )
