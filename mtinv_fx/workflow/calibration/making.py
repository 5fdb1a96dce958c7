"""Making a calibration: learn, judge, mend what the records show to be wrong, and learn again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.assess.verdict import GOOD_PULSE, MOST_UNEXPLAINED
from mtinv_fx.inverse.calibration.common import histories_of, pulse_of, shared_response
from mtinv_fx.inverse.calibration.learner import CLEARLY_BETTER, Learner, State
from mtinv_fx.inverse.calibration.responses import Responses
from mtinv_fx.inverse.errors.budget import ErrorBudget
from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.errors.sizes import CatalogueErrors, ErrorSizes
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.speeds import WRONG_SPEED, pooled
from mtinv_fx.model.errors import TooFewRecords
from mtinv_fx.model.material import Material, with_speeds
from mtinv_fx.runtime.sharing import each_of
from mtinv_fx.workflow.epochs import Epochs
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.plan import FEWEST_TO_LEARN, Plan, in_case, in_material

from .channels import mend_channels
from .corrections import Corrections
from .probe import Probe
from .sample import FEWEST_RECORDS, FEWEST_SHOTS, Sample, times_of
from .setup import is_suspect, mend_setup
from .staging import corrected, fitted_body, with_positions
from .value import Calibration

_MOST_MENDS = 5
_ONE_PLACE = 0.25  # shortest wavelengths
_POOR = 0.1  # of the signal, unexplained
_ADVICE = "Add records of events from other places, or [surveys], or state the sensors' responses"


@dataclass(frozen=True, eq=False)
class _Trained:
    """`state` is the best that the training records give, and `stated` that of the stated
    sensors. `vp_factor` is in the learner's Green's functions."""

    learner: Learner
    stated: State
    state: State
    vp_factor: float = 1.0


def make_calibration(stated: Plan, job: Job) -> Calibration:
    """Collective. Every rank gets it. An error if sensors are to be learned, and cannot be."""
    corrections, blank = (
        Corrections(),
        Calibration(band=stated.case.inversion.band, duration=stated.duration),
    )
    if not (stated.case.learn or _can_be_checked(stated)):
        return replace(blank, sensor_positions=fitted_body(stated, job).sensor_positions)
    for mends in range(_MOST_MENDS + 1):
        plan = corrected(stated, corrections, job)
        body = fitted_body(plan, job)
        plan = with_positions(plan, body.sensor_positions, job)
        calibration = replace(
            blank, corrections=corrections, sensor_positions=body.sensor_positions
        )
        with in_case(plan.case, "sensors"):
            trained = _train(plan, Epochs.of_case(plan.case, body.materials), job)
        if trained is None:
            return calibration
        further = _mend(stated, plan, trained, corrections, job) if mends < _MOST_MENDS else None
        if further is None:
            break
        corrections = further
    return (_with_learned if plan.case.learn else _with_stated)(calibration, trained)


def _can_be_checked(plan: Plan) -> bool:
    """Stated sensors are checked on records of single events, if there may be enough."""
    waveforms, inversion = plan.case.waveforms, plan.case.inversion
    has_records = len(waveforms.records) >= FEWEST_RECORDS and not waveforms.continuous
    is_plain = inversion.events in (1, "auto") and inversion.synchronous
    return has_records and is_plain and len(plan.omega) >= FEWEST_TO_LEARN


def _train(plan: Plan, epochs: Epochs, job: Job) -> _Trained | None:
    """None if there are too few records to check stated sensors."""
    case, sample = plan.case, Sample.of(plan, epochs, job)
    _check_enough(plan, sample, len(case.surveys.shots) if case.surveys else 0)
    if not case.learn and len(sample.records) < FEWEST_RECORDS:
        return None
    learner = sample.learner(plan, epochs, job)
    if case.learn:
        _check_enough(plan, sample, len(learner.shots))
        return _learn(plan, learner, job)
    job.progress("Checking the sensors", None)
    state = learner.refit(learner.stated(), learner.everything)
    single = _single_events(learner, state)
    if len(single) < FEWEST_RECORDS:
        return None
    learner = replace(learner, events=[learner.events[index] for index in single])
    state = replace(state, fits=dict(enumerate(state.of(single))))
    asked = [each.speed for each in state.of(state.well_fitted(learner.training)) if each.speed]
    if asked and not case.surveys and (speed := pooled(asked)).refutes(1.0, WRONG_SPEED):
        state = replace(state, speed=float(np.clip(speed.value, *SPEED_LIMITS)))
        state = learner.refit(state, learner.everything, learner.everything)
    if not (is_suspect(learner, state) and _are_spread(learner, state)):
        return _Trained(learner, state, state)
    learned = learner.learn(state, learner.training, job.progress)
    return _Trained(learner, state, learner.refit(learned, learner.held_out, learner.held_out))


def _learn(plan: Plan, learner: Learner, job: Job) -> _Trained:
    stated, state = learner.refit(learner.stated(), learner.held_out), learner.levelled()
    if len(learner.shots) >= FEWEST_SHOTS:  # they need no search, so they give a safe start
        state = learner.learn(state, learner.everything[len(learner.events) :], job.progress)
    state = learner.learn(state, learner.training, job.progress)
    state = learner.refit(state, learner.held_out)
    if not _are_spread(learner, state):
        raise TooFewRecords(
            "the sensors cannot be learned: the events are all in one place, so each sensor looks "
            f"like its path. {_ADVICE}"
        )
    material, factor = plan.case.material, 1.0
    for _ in range(2):
        if not (learner.fit_speed and isinstance(material, Material) and material.is_isotropic):
            break
        job.progress("Checking the speeds", None)
        change = Probe(plan, learner, state, job).vp_change(with_speeds(material, vp=factor))
        trial = factor * float(np.clip(1 + change.value, *SPEED_LIMITS))
        if not change.refutes(0.0, WRONG_SPEED) or material.vp * trial < 1.2 * material.vs:
            break
        factor, own = trial, replace(plan, case=learner.events[0].inverter.case)
        faster = job.inverter(
            in_material(own, with_speeds(material, vp=factor), job.store, job.comm)
        )
        learner = replace(learner, events=[replace(e, inverter=faster) for e in learner.events])
        state = learner.learn(state, learner.training, job.progress, afresh=False)
        state = learner.refit(state, learner.held_out, learner.held_out)
    return _Trained(learner, stated, state, factor)


def _mend(
    stated: Plan, plan: Plan, trained: _Trained, known: Corrections, job: Job
) -> Corrections | None:
    learner, state, case = trained.learner, trained.state, plan.case
    probe = Probe(plan, learner, state, job)
    further = mend_channels(plan, learner, state, probe, known)
    can_learn = not (case.learn or any(sensor.response for sensor in case.sensors))
    if further is None and can_learn and _are_spread(learner, state):
        before, after = (each.unexplained(learner.held_out) for each in (trained.stated, state))
        is_poor = before > MOST_UNEXPLAINED / 2 and after < CLEARLY_BETTER**2 * before
        if is_poor or _do_ring(learner, trained.stated):
            further = replace(known, learn=True)
    if further is None and is_suspect(learner, state):
        further = mend_setup(stated.case, known, learner, probe, job.progress)
    return further


def _with_learned(calibration: Calibration, trained: _Trained) -> Calibration:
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


def _with_stated(calibration: Calibration, trained: _Trained) -> Calibration:
    learner, warnings, signs = trained.learner, [], []
    before, after = (each.unexplained(learner.held_out) for each in (trained.stated, trained.state))
    if after < CLEARLY_BETTER**2 * before:
        warnings.append(
            f"the sensors are not quite as stated: learn = true would leave {after:.0%} of the "
            f"signal unexplained, against {before:.0%}, but makes moments relative"
        )
    if _do_ring(learner, trained.stated):
        signs.append(
            "the sensors seem to have a response that is not stated, so signs may be reversed: "
            "state it, or set learn = true"
        )
    return _judged(calibration, trained, trained.stated, [*warnings, *signs], signs)


def _judged(
    calibration: Calibration, trained: _Trained, state: State, warnings: list[str], signs: list[str]
) -> Calibration:
    """With the speed of `state`, and the sizes of the errors that it leaves."""
    learner = trained.learner

    def sizes(fit: Fit, errors: ErrorModel) -> ErrorSizes:
        return ErrorBudget(fit, errors).own

    single = _single_events(learner, state) if calibration.responses else learner.all_events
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


def _single_events(learner: Learner, state: State) -> list[int]:
    """The records that the case's own count gives one event."""
    if (events := learner.events[0].inverter.case.inversion.events) != "auto":
        return learner.all_events if events == 1 else []

    def count(index: int) -> int:
        example = learner.events[index]
        errors = example.errors(state.responses, state.speed)
        return len(example.search(errors))

    counts = each_of(learner.all_events, count, learner.comm)
    return [index for index in learner.all_events if counts[index] == 1]


def _do_ring(learner: Learner, state: State) -> bool:
    """Whether the sources are no pulses under the stated responses or, where none is stated, have
    other signs than their first motions."""
    good, omega = state.well_fitted(learner.all_events), learner.events[0].setting.omega
    pulses = [pulse_of(each, omega) for each in histories_of(learner, state, good)]
    if np.median([each.explained for each in pulses]) < GOOD_PULSE:
        return True
    if any(sensor.response for sensor in learner.events[0].inverter.case.sensors):
        return False
    common = shared_response(learner, state, good)
    return bool(common.swings.any() and np.sign([p.size for p in pulses]) @ common.signs <= 0)


def _are_spread(learner: Learner, state: State) -> bool:
    if len(learner.shots) >= FEWEST_SHOTS:
        return True
    places = np.vstack([f.position for f in state.of(state.well_fitted(learner.all_events))])
    spread = np.median(np.linalg.norm(places - np.median(places, axis=0), axis=1))
    return bool(spread >= _ONE_PLACE * learner.events[0].setting.wavelength)


def _check_enough(plan: Plan, sample: Sample, shots: int) -> None:
    count = len(sample.records)
    if plan.case.learn and count < (1 if shots >= FEWEST_SHOTS else FEWEST_RECORDS):
        raise TooFewRecords(
            f"the sensors cannot be learned: there are too few clear records ({count} of "
            f"{sample.looked_at}), and it takes {FEWEST_RECORDS}, or one and a survey. {_ADVICE}"
        )


def _speed_warnings(speed: float, vp_factor: float) -> Iterator[str]:
    vp, vs = speed * vp_factor - 1, speed - 1
    if max(abs(vp), abs(vs)) > WRONG_SPEED / 2:
        yield f"the records correct the stated speeds: vp by {vp:+.1%} and vs by {vs:+.1%}"


def _likely_causes(trained: _Trained) -> Iterator[str]:
    learner, state = trained.learner, trained.state
    share = state.unexplained(learner.held_out or learner.all_events)
    if share > _POOR and is_suspect(learner, state):
        yield (
            f"the model leaves {share:.0%} of even the better records unexplained, and none of the "
            "usual slips accounts for that. Likely causes: platens, a fluid or a height other than "
            "stated; the sensors' places or diameter; the sampling rate; uneven or anisotropic rock"
        )
