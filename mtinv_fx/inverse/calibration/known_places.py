"""The sensors from a few sources at known places, with no more freedom than those can fix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.assess.verdict import GOOD_PULSE
from mtinv_fx.model.arrays import Complexes

from .common import histories_of, pulse_of, shared_response
from .learner import CLEARLY_BETTER, Learner, State
from .update import Update

_FOLDS = 4
_NEGLIGIBLE = 0.005  # of the signal


def fit_known(learner: Learner) -> tuple[Complexes, list[str]]:
    """Collective. Every rank gets factors (F, C) on the stated responses, and notes on them.

    They are real gains, unless whole responses do better on records that are left out, or the
    sensors ring so that no source looks like a pulse.
    """
    state, everything, notes = _with_gains(learner), learner.everything, []
    before = np.mean([each.share() for each in state.of(everything)])
    if len(everything) > 1 and before > _NEGLIGIBLE:
        after = _cross_validated(learner, state)
        if after < CLEARLY_BETTER * before:
            state = _with_responses(learner, state, everything)
            notes.append(
                f"each sensor has a response of its own: records that were left out had "
                f"{after:.0%} unexplained with it, and {before:.0%} with gains alone"
            )
    good, omega = state.well_fitted(everything), learner.events[0].setting.omega
    pulses = [pulse_of(each, omega).explained for each in histories_of(learner, state, good)]
    if np.median(pulses) >= GOOD_PULSE:
        return state.responses, notes
    common = shared_response(learner, state, good)
    notes.append(
        "the sensors share a response that is not stated, so the shortest sources were taken "
        "to be impulses in this band"
    )
    if not common.swings.any():
        notes.append("no first motion is clear, so all polarities may be reversed")
    return state.responses * common.response[:, None], notes


def _with_gains(learner: Learner) -> State:
    state, everything = learner.stated(), learner.everything
    for _ in range(100):
        before = learner.refit(state, everything)
        state = before.changed(Update(before.of(everything), np.ones(len(everything))).gain_step())
        if abs(state.responses / before.responses - 1).max() < 1e-4:
            break
    sign = np.sign(np.sign(state.responses[0].real).sum() + 0.5)
    return learner.refit(replace(state, responses=sign * state.responses), everything)


def _with_responses(learner: Learner, state: State, indices: list[int]) -> State:
    return learner.stepped(state, indices, rounds=10, damping=0.1)


def _cross_validated(learner: Learner, start: State) -> float:
    """The mean unexplained share of records under responses that were fitted without them."""
    everything, shares = learner.everything, []
    for fold in range(min(_FOLDS, len(everything))):
        left_out = everything[fold::_FOLDS]
        state = _with_responses(learner, start, sorted({*everything} - {*left_out}))
        shares += [each.share() for each in learner.refit(state, left_out).of(left_out)]
    return float(np.mean(shares))
