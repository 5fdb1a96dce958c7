"""The error model, against errors of known kinds and sizes."""

import numpy as np
import pytest
from plane_waves import OMEGA, PLACE, SENSORS, fitted, waves, white

from mtinv_fx.inverse.errors.budget import ErrorBudget
from mtinv_fx.inverse.errors.sizes import CatalogueErrors, ErrorSizes

ACROSS = np.linspace(-1, 1, len(OMEGA))[:, None]
RMS = np.sqrt(np.mean(abs(waves()) ** 2))
SPOILED = {
    "gain": lambda rng: waves() * (1 + 0.1 * rng.standard_normal(len(SENSORS))),
    "phase": lambda rng: waves() * np.exp(0.1j * rng.standard_normal(len(SENSORS))),
    "delay": lambda rng: waves() * np.exp(0.1j * ACROSS * rng.standard_normal(len(SENSORS))),
    "scatter": lambda rng: waves() + white(rng, 0.1 * RMS),
}


@pytest.fixture(scope="module", params=SPOILED)
def trials(request):
    rng = np.random.default_rng(0)
    fits = [fitted(SPOILED[request.param](rng)) for _ in range(60)]
    return request.param, [(fit, ErrorBudget(fit, errors)) for fit, errors in fits]


def test_each_kind_of_error_is_told_from_the_others_and_sized(trials):
    kind, budgets = trials
    sizes = ErrorSizes(*np.sqrt(np.mean([np.square(each.own) for _, each in budgets], axis=0)))
    assert getattr(sizes, kind) == pytest.approx(0.1, rel=0.15)
    assert max(getattr(sizes, other) for other in SPOILED.keys() - {kind}) < 0.03


def test_the_bars_are_as_wide_as_the_places_scatter(trials):
    errors = np.array([(fit.positions - PLACE)[0] for fit, _ in trials[1]])
    bars = np.array([each.covariance(each.parameters[..., :2]).diagonal() for _, each in trials[1]])
    assert 0.75 < np.sqrt(bars.mean() / np.mean(errors**2)) < 1.5


def test_noise_of_known_size_is_not_taken_for_model_error():
    rng = np.random.default_rng(1)
    fits = [fitted(waves() + white(rng, 0.1 * RMS), noise=0.1 * RMS) for _ in range(20)]
    assert np.median([ErrorBudget(*each).own.total for each in fits]) < 0.02


def test_a_wrong_speed_is_sized():
    assert ErrorBudget(*fitted(waves(speed=1.002))).own.speed == pytest.approx(0.002, rel=0.1)


def test_the_catalogues_errors_are_a_floor_under_a_records_own():
    budget = ErrorBudget(*fitted(waves(), expected=ErrorSizes(phase=0.1)))
    assert budget.own.phase < 1e-4 and budget.sizes.phase == 0.1
    assert budget.covariance(budget.parameters[..., :2]).trace() ** 0.5 > 1e-5


def test_errors_hold_for_their_own_time_and_ignore_stray_records():
    totals = np.repeat([0.1, 0.7], 20)
    totals[::5] = 0.9
    errors = CatalogueErrors(times=np.arange(40.0), sizes=np.outer(totals, np.ones(7)))
    assert [errors.at(time).total for time in (-5, 10, 30, 99)] == [0.1, 0.1, 0.7, 0.7]
