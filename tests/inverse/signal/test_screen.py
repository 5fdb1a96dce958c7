"""The first test, which sets false triggers aside and must keep every event."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from trials import example

import mtinv_fx as mt
from mtinv_fx.inverse.signal.screen import BURST, NOISE, ONE_CHANNEL, set_aside

CORE = example("triaxial")
TIMES = np.arange(1024) / 5e6
SINCE = np.maximum(TIMES - 60e-6, 0)


def samples_of(case, number=0):
    record = case.waveforms.records[number].read()
    samples = np.array([trace.samples for trace in record.traces.values()])
    return samples / samples.std()


def verdict(samples, case=CORE):
    names = [sensor.name for sensor in case.sensors]
    return set_aside(mt.Record.from_array("r", samples, names, rate=5e6), case)


def ringing(hertz=230e3, phase=0.0, decay=10e-6):
    return (SINCE > 0) * np.sin(2 * np.pi * hertz * SINCE + phase) * np.exp(-SINCE / decay)


def gains(rng):
    return rng.standard_normal((16, 1))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x, rng: x + 100 * gains(rng), NOISE),
        (lambda x, rng: lfilter([1], [1, -1.8, 0.9], x) * 10 ** gains(rng), NOISE),
        (lambda x, rng: x + 3 * rng.standard_normal(1024), NOISE),
        (lambda x, rng: x + 100 * gains(rng) * (np.arange(1024) % 400 == 300), BURST),
        (lambda x, rng: x + 30 * gains(rng) * ringing(), BURST),
        (lambda x, rng: np.clip(x + 300 * gains(rng) * ringing(), -100, 100), BURST),
        (lambda x, rng: x + 50 * ringing(230e3 + 30e3 * gains(rng), 3 * gains(rng)), BURST),
        (lambda x, rng: x + 50 * rng.standard_normal(x.shape) * ringing(0, 1.5), BURST),
        (lambda x, rng: x + 50 * np.outer(np.arange(16) == 3, ringing()), ONE_CHANNEL),
    ],
    ids=["white", "coloured", "hum", "spikes", "ringing", "clipped", "own", "crackle", "one"],
)
def test_false_triggers_are_named(spoil, reason):
    rng = np.random.default_rng(0)
    found = [verdict(spoil(rng.standard_normal((16, 1024)), rng)) for _ in range(40)]
    assert found.count(reason) >= 30


@pytest.mark.parametrize("name", ["triaxial", "block2d", "cylinder"])
def test_events_are_kept_under_noise_after_a_burst_and_with_no_time_before_them(name):
    case, rng = example(name), np.random.default_rng(0)
    for number in range(min(len(case.waveforms.records), 20)):
        samples = samples_of(case, number)
        onset = (abs(samples) > 0.1 * abs(samples).max()).any(axis=0).argmax()
        assert verdict(samples + 4 * rng.standard_normal(samples.shape), case) is None
        assert verdict(samples[:, onset - 5 :], case) is None
        for lead in (100, 40, 10):
            spike = np.arange(samples.shape[1]) == onset - lead
            assert verdict(samples + 30 * gains(rng)[: len(samples)] * spike, case) is None


def test_an_explosion_in_the_middle_of_a_disc_is_no_burst_though_all_channels_are_alike():
    turns = 2 * np.pi * np.arange(12) / 12
    places = 0.03 * np.column_stack([np.cos(turns), np.sin(turns)])
    case = mt.Case(
        mt.Disc(radius=0.03),
        mt.Material(density=2700, vp=5200, vs=3000, q=30),
        [mt.Sensor(f"S{number}", tuple(place)) for number, place in enumerate(places)],
        mt.Waveforms([], "velocity"),
        mt.Inversion(band=(40e3, 160e3)),
    )
    source = mt.Source((0.0, 0.0), moment_tensor=np.eye(2), origin_time=40e-6, pulse_width=2e-6)
    record = mt.simulate(case, [source], noise=0.03, rate=5e6, duration=200e-6)
    assert set_aside(record, case) is None
    noise = np.random.default_rng(0).standard_normal((12, 1024))
    assert verdict(noise + 300 * ringing(100e3, decay=4e-6), case) == BURST


def test_real_events_are_kept(shared_data):
    for name in ("plate/case", "fault_slip/case", "fault_slip/wide_band", "ball_drop/case"):
        case = mt.load_case(shared_data / f"{name}.toml")
        assert not any(set_aside(source.read(), case) for source in case.waveforms.records)


def test_broken_records_go_on_to_get_their_message():
    for samples in (np.zeros((16, 1024)), np.full((16, 1024), np.nan), np.ones((16, 3))):
        assert verdict(samples) is None
    too_high = replace(CORE, inversion=replace(CORE.inversion, band=(1e5, 3e6)))
    assert verdict(np.random.default_rng(0).standard_normal((16, 1024)), too_high) is None
