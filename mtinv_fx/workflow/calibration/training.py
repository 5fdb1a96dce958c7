"""The responses and speeds that a sample's training records give."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.assess.verdict import GOOD_PULSE
from mtinv_fx.inverse.calibration.common import histories_of, pulse_of, shared_response
from mtinv_fx.inverse.calibration.learner import Learner, State
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.inverse.speeds import WRONG_SPEED
from mtinv_fx.model.errors import TooFewRecords
from mtinv_fx.model.material import Material, with_speeds
from mtinv_fx.runtime.sharing import each_of
from mtinv_fx.workflow.epochs import Epochs
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.plan import Plan, in_material

from .probe import Probe
from .sample import FEWEST_RECORDS, FEWEST_SHOTS, Sample
from .setup import is_suspect

_ONE_PLACE = 0.25  # shortest wavelengths
_ADVICE = "Add records of events from other places, or [surveys], or state the sensors' responses"


@dataclass(frozen=True, eq=False)
class Trained:
    """`state` is the best that the training records give, and `stated` that of the stated
    sensors. `vp_factor` is in the learner's Green's functions."""

    learner: Learner
    stated: State
    state: State
    vp_factor: float = 1.0

    @property
    def shares(self) -> list[float]:
        """Of each event's signal, what is unexplained."""
        return [fit.share() for fit in self.state.of(self.learner.all_events)]

    @property
    def misfit(self) -> float:
        return float(np.mean(self.shares))


def train(plan: Plan, epochs: Epochs, job: Job) -> Trained | None:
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
    single = single_events(learner, state)
    if len(single) < FEWEST_RECORDS:
        return None
    learner = replace(learner, events=[learner.events[index] for index in single])
    state = replace(state, fits=dict(enumerate(state.of(single))))
    asked = state.asked_speed(learner.training)
    if learner.fit_speed and asked and asked.refutes(1.0, WRONG_SPEED):
        state = replace(state, speed=asked.value)
        state = learner.refit(state, learner.everything, learner.everything)
    if not (is_suspect(learner, state) and are_spread(learner, state)):
        return Trained(learner, state, state)
    learned = learner.learn(state, learner.training, job.progress)
    return Trained(learner, state, learner.refit(learned, learner.held_out, learner.held_out))


def _learn(plan: Plan, learner: Learner, job: Job) -> Trained:
    stated, state = learner.refit(learner.stated(), learner.held_out), learner.levelled()
    if len(learner.shots) >= FEWEST_SHOTS:  # they need no search, so they give a safe start
        state = learner.learn(state, learner.everything[len(learner.events) :], job.progress)
    state = learner.learn(state, learner.training, job.progress)
    state = learner.refit(state, learner.held_out)
    if not are_spread(learner, state):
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
    return Trained(learner, stated, state, factor)


def single_events(learner: Learner, state: State) -> list[int]:
    """The records that the case's own count gives one event."""
    if (events := learner.events[0].inverter.case.inversion.events) != "auto":
        return learner.all_events if events == 1 else []

    def count(index: int) -> int:
        example = learner.events[index]
        errors = example.errors(state.responses, state.speed)
        return len(example.search(errors))

    counts = each_of(learner.all_events, count, learner.comm)
    return [index for index in learner.all_events if counts[index] == 1]


def do_ring(learner: Learner, state: State) -> bool:
    """Whether the stated responses give the sources other signs than their first motions do or,
    where those cannot tell, histories that are no pulses."""
    good, omega = state.well_fitted(learner.all_events), learner.events[0].setting.omega
    pulses = [pulse_of(each, omega) for each in histories_of(learner, state, good)]
    are_pulses = np.median([each.explained for each in pulses]) >= GOOD_PULSE
    # A stated response need not swing positive first.
    if not any(sensor.response for sensor in learner.events[0].inverter.case.sensors):
        common = shared_response(learner, state, good)
        if common.swings.any():
            agreed = np.mean(np.sign([each.size for each in pulses]) == common.signs)
            return bool(agreed <= 0.5 if are_pulses else agreed < 1)
    return not are_pulses


def are_spread(learner: Learner, state: State) -> bool:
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
