"""The sensors from a few sources at known places, with no more freedom than those can fix."""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.assess.events import History
from mtinv_fx.inverse.assess.pulse import fit_pulse
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Complexes

from .course import Course
from .learner import Learner

_GAIN_ROUNDS = 100
_SETTLED = 1e-4
_ROUNDS = 10
_FOLDS = 4
_BETTER = 0.7  # times the unexplained share that gains alone leave
_NEGLIGIBLE = 0.005  # of the signal
_PULSE_LIKE = 0.85


def fit_known(course: Course, quantity: str) -> tuple[Complexes, list[str]]:
    """Collective. Every rank gets factors (F, C) on the stated responses, and notes on them.

    They are real gains, unless whole responses do better on records that are left out, or the
    sensors ring so that no source looks like a pulse.
    """
    learner, notes = course.learner, []
    everything = list(range(len(learner.lessons)))
    _fit_gains(learner, everything)
    gains = learner.responses
    before = np.mean([learner.readings[index].unexplained for index in everything])
    if len(everything) > 1 and before > _NEGLIGIBLE:
        after = _cross_validated(learner, everything)
        if after < _BETTER * before:
            _fit_responses(learner, everything)
            notes.append(
                f"each sensor has a response of its own: records that were left out had "
                f"{after:.0%} unexplained with it, and {before:.0%} with gains alone"
            )
    learner.read(everything)
    factors = learner.responses if notes else gains
    if np.median(course.each_fit(lambda fit: _likeness_to_pulse(fit, quantity))) < _PULSE_LIKE:
        common, swings = course.shared()
        factors = factors * common[:, None]
        notes.append(
            "the sensors share a response that is not stated, so the shortest sources were taken "
            "to be impulses in this band"
        )
        if not swings.any():
            notes.append("no first motion is clear, so all polarities may be reversed")
    return factors, notes


def _fit_gains(learner: Learner, indices: list[int]) -> None:
    for _ in range(_GAIN_ROUNDS):
        learner.read(indices)
        before = learner.responses
        learner.change(learner.update(indices, trusting=True).gain_step())
        if abs(learner.responses / before - 1).max() < _SETTLED:
            break
    learner.responses *= np.sign(np.sign(learner.responses[0].real).sum() + 0.5)
    learner.read(indices)


def _fit_responses(learner: Learner, indices: list[int]) -> None:
    for _ in range(_ROUNDS):
        learner.read(indices)
        learner.change(learner.update(indices).step(0.1))


def _cross_validated(learner: Learner, indices: list[int]) -> float:
    """The mean unexplained share of records under responses that were fitted without them."""
    start, shares = learner.responses, []
    for fold in range(min(_FOLDS, len(indices))):
        left_out = indices[fold::_FOLDS]
        _fit_responses(learner, [index for index in indices if index not in left_out])
        shares += [each.unexplained for each in learner.read(left_out)]
        learner.responses = start
    return float(np.mean(shares))


def _likeness_to_pulse(fit: Fit, quantity: str) -> float:
    history, omega = History.of(fit, 0, Fit.empty(fit.problem), quantity), fit.problem.setting.omega
    length = DECAY / -omega[0].imag
    return fit_pulse(omega, history.spectrum, history.precision, -length / 2, length).explained
