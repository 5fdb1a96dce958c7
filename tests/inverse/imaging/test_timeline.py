"""Which shots make a survey, and which few materials serve a whole test."""

from dataclasses import replace

import numpy as np
import pytest

import mtinv_fx as mt
from mtinv_fx.inverse.imaging.timeline import Timeline
from mtinv_fx.model.surveys import group_shots

ROCK = mt.Material(density=2650, vp=5300, vs=3100, q=50, q_frequency=250e3, axis=(0, 0, 1))


def surveyed(time, material):
    values = material.moduli | {"q": material.q}
    stds = {f"{key}_std": 0.01 * value for key, value in values.items()}
    return mt.SurveyedMaterial(time=time, density=2650, variance_reduction=1, **values, **stds)


def speeds(material):
    angles = np.arccos(np.linspace(0.02, 0.98, 25))
    directions = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    return np.sqrt(np.linalg.eigvalsh(material.acoustic_tensor(directions)) / material.density)


def test_a_common_slowing_is_a_factor_on_one_state():
    factors = np.linspace(1, 0.96, 50)
    slowed = [replace(ROCK, vp=each * ROCK.vp, vs=each * ROCK.vs) for each in factors]
    timeline = Timeline([surveyed(10.0 * k, each) for k, each in enumerate(slowed)], ROCK)
    (state,) = timeline.states
    assert state.q_frequency == ROCK.q_frequency
    for time, factor in [(-50, 1), (0, 1), (245, 0.98), (490, 0.96), (900, 0.96)]:
        assert timeline.at(time)[1] * state.vs == pytest.approx(factor * ROCK.vs, rel=1e-5)


@pytest.mark.parametrize("count", [2, 50])
def test_growing_anisotropy_needs_few_states_however_many_surveys(count):
    damage, times = np.linspace(0, 1, count), np.linspace(0, 1000, 200)
    stages = [replace(ROCK, epsilon=-0.1 * d, gamma=-0.04 * d, delta=-0.08 * d) for d in damage]
    materials = [surveyed(1000 * d, each) for d, each in zip(damage, stages, strict=True)]
    timeline = Timeline(materials[::-1], ROCK)
    assert 2 <= len(timeline.states) <= 5
    for time in times[::9]:
        state, factor = timeline.at(time)
        errors = factor * speeds(timeline.states[state]) / speeds(timeline.material_at(time)) - 1
        assert np.sqrt(np.mean(errors**2)) < 0.0055
    assert timeline.material_at(500).moduli["c11"] == pytest.approx(0.9 * ROCK.moduli["c11"])


@pytest.mark.parametrize(
    ("senders", "times", "sizes"),
    [
        ("abcabc", [0, 1, 2, 3, 4, 5], [3, 3]),
        ("aabbaabb", [0, 1, 2, 3, 4, 5, 6, 7], [4, 4]),
        ("abcde", [0, 1, 2, 500, 501], [3, 2]),
        ("aaa", [0, 60, 120], [1, 1, 1]),
        ("a", [0], [1]),
    ],
)
def test_a_survey_ends_at_a_pause_or_when_a_turn_comes_again(senders, times, sizes):
    shots = [mt.Shot(str(time), name, time) for name, time in zip(senders, times, strict=True)]
    assert [len(group) for group in group_shots(shots)] == sizes
