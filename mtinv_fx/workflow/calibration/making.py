"""Making a calibration: learn, judge, mend what the records show to be wrong, and learn again."""

from __future__ import annotations

from dataclasses import replace

from mtinv_fx.inverse.calibration.learner import CLEARLY_BETTER
from mtinv_fx.inverse.calibration.responses import Responses
from mtinv_fx.inverse.errors.model import MOST_UNEXPLAINED
from mtinv_fx.workflow.epochs import Epochs
from mtinv_fx.workflow.imaging.passive import asks_for_events, fit_body_to_events
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.plan import FEWEST_TO_LEARN, Plan, in_case

from .channels import mend_channels
from .corrections import Corrections
from .judging import with_learned, with_stated
from .probe import Probe
from .sample import FEWEST_RECORDS, FEWEST_SENSORS
from .setup import is_suspect, mend_setup
from .staging import corrected, fitted_body, with_positions
from .training import Trained, are_spread, do_ring, train
from .value import Calibration

_MOST_MENDS = 5
_KEPT = 0.95  # times the misfit before. One channel of twenty holds the rest


def make_calibration(stated: Plan, job: Job) -> Calibration:
    """Collective. Every rank gets it. An error if sensors are to be learned, and cannot be."""
    blank = Calibration(band=stated.case.inversion.band, duration=stated.duration)
    if not (stated.case.learn or _can_be_checked(stated)):
        return replace(blank, sensor_positions=fitted_body(stated, job).sensor_positions)
    plan, calibration, trained = _attempt(stated, blank, job)
    if trained is None:
        return calibration
    for _ in range(_MOST_MENDS):
        if followed := _followed(plan, calibration, trained, job):
            calibration, trained = followed
            break
        known = calibration.corrections
        if (further := _mend(stated, plan, trained, known, job)) is None:
            break
        new_plan, mended, again = _attempt(stated, replace(blank, corrections=further), job)
        # Learning is no rival of the model, but settles the signs.
        if again is None or (
            again.misfit > _KEPT * trained.misfit and further.learn == known.learn
        ):
            break
        plan, calibration, trained = new_plan, mended, again
    return (with_learned if plan.case.learn else with_stated)(calibration, trained)


def _attempt(
    stated: Plan, blank: Calibration, job: Job
) -> tuple[Plan, Calibration, Trained | None]:
    """With the corrections of `blank`."""
    plan = corrected(stated, blank.corrections, job)
    body = fitted_body(plan, job)
    plan = with_positions(plan, body.sensor_positions, job)
    with in_case(plan.case, "sensors"):
        trained = train(plan, Epochs.of_case(plan.case, body.materials), job)
    return plan, replace(blank, sensor_positions=body.sensor_positions), trained


def _followed(
    plan: Plan, calibration: Calibration, trained: Trained, job: Job
) -> tuple[Calibration, Trained] | None:
    """In a body fitted to the events, where they ask for one and it explains them better."""
    if not asks_for_events(plan.case, trained.shares):
        return None
    known = replace(calibration, responses=Responses.of(trained.learner, trained.state))
    known_plan = known.applied(plan)
    # The responses are only a start, and do not repeat to the last bit.
    case, starts = plan.case, [each.spectra.window.start for each in trained.learner.events]
    checkpoint = job.depending_on(
        case.specimen, case.sensors, case.inversion.band, starts
    ).checkpoint
    body = fit_body_to_events(known_plan, trained.state.speed, job.comm, job.progress, checkpoint)
    if not body.materials:
        return None
    plan = with_positions(plan, body.sensor_positions, job)
    with in_case(plan.case, "sensors"):
        again = train(plan, Epochs.of_case(plan.case, body.materials), job)
    if again is None or not (case.tomography or again.misfit < CLEARLY_BETTER * trained.misfit):
        return None
    return replace(calibration, body=body, sensor_positions=body.sensor_positions), again


def _can_be_checked(plan: Plan) -> bool:
    """Stated sensors are checked on records of single events, if there may be enough."""
    waveforms, inversion = plan.case.waveforms, plan.case.inversion
    has_records = len(waveforms.records) >= FEWEST_RECORDS and not waveforms.continuous
    is_plain = inversion.events in (1, "auto") and inversion.synchronous
    return has_records and is_plain and len(plan.omega) >= FEWEST_TO_LEARN


def _mend(
    stated: Plan, plan: Plan, trained: Trained, known: Corrections, job: Job
) -> Corrections | None:
    learner, state, case = trained.learner, trained.state, plan.case
    probe = Probe(plan, learner, state, job)
    further = mend_channels(plan, learner, state, probe, known)
    can_learn = not (case.learn or any(sensor.response for sensor in case.sensors))
    can_learn &= len(case.sensors) >= FEWEST_SENSORS
    if further is None and can_learn and are_spread(learner, state):
        before, after = (each.unexplained(learner.held_out) for each in (trained.stated, state))
        is_poor = before > MOST_UNEXPLAINED / 2 and after < CLEARLY_BETTER**2 * before
        if is_poor or do_ring(learner, trained.stated):
            further = replace(known, learn=True)
    if further is None and is_suspect(learner, state):
        further = mend_setup(stated.case, known, learner, state, probe, job.progress)
    return further
