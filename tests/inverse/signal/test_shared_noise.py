"""Noise that reaches all channels at once."""

from dataclasses import replace

import numpy as np
import pytest
from adversary import invert_noise, noise
from trials import RATE, assert_found, example, true_events, with_records

import mtinv_fx as mt


@pytest.fixture(autouse=True)
def without_the_first_test(monkeypatch):
    """Some noise passes it, so the fit must stand up to all."""
    monkeypatch.setattr("mtinv_fx.inverse.inverter.set_aside", lambda record, case: None)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_noise_seldom_gives_an_event_and_never_a_reliable_one(shared):
    """At the intended 0.3% a sixth event has a chance of 0.5%; at 2% it has one of 93%."""
    events = invert_noise(
        example("block2d", events="auto", max_events=1), 500, shared=shared
    ).events
    assert len(events) <= 5
    assert not any(event.reliable for event in events)


@pytest.mark.parametrize("shared", [False, True])
def test_an_event_that_is_forced_out_of_noise_is_not_reliable(shared):
    events = invert_noise(example("block2d", events=1), 10, shared=shared).events
    assert len(events) == 10
    assert not any(event.reliable for event in events)


def test_events_are_found_under_a_hum_as_loud_as_they_are():
    case = example("block2d")
    record = case.waveforms.records[0].read()
    samples = np.array([trace.samples for trace in record.traces.values()])
    samples = np.pad(samples, ((0, 0), (1000, 0)))
    rng = np.random.default_rng(0)
    hum = noise(rng, (40, samples.shape[1]), case.inversion.band[1]).mean(axis=0)
    level = samples[:, 1000:].std()
    samples += level * (hum / hum.std() + 0.03 * rng.standard_normal(samples.shape))
    noisy = mt.Record.from_array("hum", samples, list(record.traces), rate=RATE, start=-200e-6)
    case = replace(case, inversion=replace(case.inversion, events="auto"))
    assert_found(mt.invert(with_records(case, [noisy])).events, true_events("block2d"))
