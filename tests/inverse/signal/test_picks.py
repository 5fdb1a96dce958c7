"""First arrivals: when they come, and where they put an event."""

import numpy as np
import pytest
from trials import example

import mtinv_fx as mt
from mtinv_fx.inverse.locate.arrivals import Arrivals, consistent_place
from mtinv_fx.inverse.signal.picks import pick_arrivals
from mtinv_fx.inverse.signal.window import choose_window

CASE, SPEED, RATE = example("block2d"), 5000.0, 5e6
SENSORS = np.array([sensor.position for sensor in CASE.sensors])
NAMES = [sensor.name for sensor in CASE.sensors]
PLACE = np.array([0.031, 0.058])
ONSETS = 60e-6 + np.linalg.norm(SENSORS - PLACE, axis=1) / SPEED


def ringing(noise, seed=0):
    late = np.maximum(np.arange(1500) / RATE - ONSETS[:, None], 0)
    waves = np.sin(2 * np.pi * 150e3 * late) * np.exp(-late / 60e-6)
    return waves + noise * np.random.default_rng(seed).standard_normal(waves.shape)


def located(times):
    arrivals = Arrivals(
        times=times,
        sensors=SENSORS,
        slowness=lambda rays: np.full(rays.shape[:-1], 1 / SPEED),
        precision=1e-7,
    )
    return consistent_place(arrivals, CASE.specimen.bounds, lambda p: np.ones(len(p), dtype=bool))


def test_clear_onsets_are_picked_and_noise_is_not():
    samples = ringing(0.02)
    samples[0] = 0.02 * np.random.default_rng(1).standard_normal(1500)
    record = mt.Record.from_array("r", samples, NAMES, rate=RATE)
    picks = pick_arrivals(record, choose_window(record, CASE, 150e-6), CASE.inversion.band)
    assert list(picks) == NAMES[1:]
    assert list(picks.values()) == pytest.approx(ONSETS[1:], abs=2 / RATE)


def test_noise_that_fades_in_is_no_arrival():
    samples = ringing(0.003) * np.minimum(np.arange(1500) / 40, 1) ** 3
    window = choose_window(mt.Record.from_array("r", samples, NAMES, rate=RATE), CASE, 150e-6)
    assert ONSETS.min() - 15e-6 < window.start < ONSETS.min()


def test_late_picks_do_not_move_the_place():
    times = ONSETS + 1e-7 * np.random.default_rng(0).standard_normal(12)
    times[[2, 7]] += [6e-6, 9e-6]
    picked = located(times)
    assert np.linalg.norm(picked.position - PLACE) < 3 * picked.radius < 2e-3
    assert not picked.contradicts(PLACE[None])
    assert picked.contradicts(PLACE[None] + 0.008)
    assert not picked.come_before(PLACE[None], np.array([60e-6]))
    assert picked.come_before(PLACE[None], np.array([66e-6]))


def test_picks_that_fit_no_place_say_nothing():
    assert located(np.random.default_rng(0).uniform(0, 1e-4, 12)) is None
