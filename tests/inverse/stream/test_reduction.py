"""A stretch in its band: its samples, its flaws, and where anything happens."""

import numpy as np
import pytest
from scipy.signal import iirpeak, lfilter
from streams import RATE, block

import mtinv_fx as mt
from mtinv_fx.inverse.stream.flaws import flaws_of
from mtinv_fx.inverse.stream.isolated import isolated_onsets
from mtinv_fx.inverse.stream.reduction import reduce
from mtinv_fx.inverse.stream.scales import Scales

SCALES, NAMES = Scales.of(block()), [f"S{number}" for number in range(12)]
TIMES = np.arange(20000) / RATE


def reduced(samples):
    return reduce(mt.Record.from_array("", samples, NAMES, rate=RATE), NAMES, SCALES)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal((len(NAMES), len(TIMES)))


def ringing(*onsets):
    ages = [TIMES - onset for onset in onsets]
    return noise(9) * sum(100 * np.exp(-abs(age) / 80e-6) * (age > 0) for age in ages)


def test_a_tone_keeps_its_phase_while_offset_and_hum_vanish():
    phases = 2 * np.pi * 123e3 * TIMES + np.arange(12)[:, None]
    found = reduced(np.cos(phases) + 50 + 20 * np.sin(2 * np.pi * 50 * TIMES) + 1e-6 * noise())
    times = found.time(np.arange(found.values.shape[1]))
    expected = np.exp(1j * (2 * np.pi * 123e3 * times + np.arange(12)[:, None])) / 2
    assert abs(found.values - expected)[:, 40:-40].max() < 2e-3


@pytest.mark.parametrize("kind", ["white", "resonant", "tone", "coarse", "three levels"])
def test_steady_noise_is_quiet_and_flawless(kind):
    samples = {
        "white": noise(),
        "resonant": lfilter(*iirpeak(120e3, 4, fs=RATE), noise()),
        "tone": noise() + 3 * np.sin(2 * np.pi * 1e5 * TIMES),
        "coarse": np.round(0.4 * noise()),
        "three levels": np.round(0.4 * noise()).clip(-1, 1),
    }[kind]
    found = reduced(samples)
    assert not found.active.any() and found.passed_over == ()


def test_ringing_that_never_dies_away_is_not_taken_for_noise():
    active = reduced(noise() * (1 + 10 * (TIMES > 0.3e-3))).active
    assert active[70:-10].all() and not active[:40].any()


def test_each_flaw_is_found_at_its_samples():
    samples = noise()[0]
    samples[100:150], samples[700:800], samples[5000:5004], samples[5010:5013] = np.nan, 0, 9, 9
    assert sorted(flaws_of(samples)) == [
        (100, 150, "gap"),
        (700, 800, "gap"),
        (5000, 5004, "clipped"),
        (5010, 5013, "clipped"),
    ]


def test_a_channel_that_never_hears_an_event_is_left_out():
    gains = np.array([0.0, 0.2, *[1.0] * 10])[:, None]
    found = reduced(noise() + gains * ringing(1e-3, 4e-3, 7e-3))
    assert found.usable.any(axis=1).tolist() == [False] + [True] * 11


def test_only_events_that_stand_alone_are_isolated():
    found = isolated_onsets(reduced(noise() + ringing(1e-3, 4e-3, 4.05e-3, 7e-3)), 80e-6, 200e-6)
    times = [time for time, _ in found if not 3.9e-3 < time < 4.03e-3]
    assert times == pytest.approx([1e-3, 7e-3], abs=SCALES.crossing * SCALES.step)
