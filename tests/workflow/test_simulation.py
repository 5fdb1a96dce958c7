"""Simulated recordings, force sources and calibration."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from trials import example, true_events, with_records

import mtinv_fx as mt

PLACES = {"a": (0.031, 0.0), "b": (0.0, 0.066), "c": (0.068, 0.1)}
PUSHES = {"a": (0.0, 2e-3), "b": (3e-3, 1e-3), "c": (0.0, -1e-3)}


def test_simulation_matches_the_spectral_element_recordings():
    """Those carry 3% of noise."""
    case = example("block2d")
    made = mt.simulate(case, true_events("block2d"), duration=199.8e-6, rate=5e6)
    found, recorded = (
        np.array([trace.samples for trace in record.traces.values()])
        for record in (made, case.waveforms.records[0].read())
    )
    assert relative_error(found, recorded) < 0.05


@pytest.fixture(scope="module")
def impacts():
    case = example("block2d", source="force", events=1, band=(30e3, 100e3))
    records = []
    for name, place in PLACES.items():
        source = mt.Source(place, impulse=PUSHES[name], origin_time=30e-6, pulse_width=4e-6)
        records.append(mt.simulate(case, [source], noise=0.02, name=name))
    return with_records(case, records)


def test_impacts_on_the_surface_give_their_impulse(impacts):
    for record in mt.invert(impacts).records:
        (event,) = record.events
        assert event.position == pytest.approx(PLACES[record.name], abs=3e-4)
        assert relative_error(event.impulse, np.array(PUSHES[record.name])) < 0.03
        assert event.origin_time == pytest.approx(30e-6, abs=2e-7)
        assert event.moment_tensor is None


@pytest.mark.parametrize("absolute", [False, True])
def test_calibration_recovers_gains_and_polarities(impacts, absolute):
    gains = 50 * np.random.default_rng(0).uniform(0.5, 2, 12) * np.tile([1, 1, -1, 1], 3)
    records = []
    for record in impacts.waveforms.records:
        pairs = zip(record.traces.items(), gains, strict=True)
        scaled = {
            name: replace(trace, samples=gain * trace.samples) for (name, trace), gain in pairs
        }
        records.append(replace(record, traces=scaled))
    impulses = {"a": 2e-3} if absolute else None
    found = mt.calibrate(with_records(impacts, records), PLACES, impulses=impulses)
    expected = gains if absolute else gains / np.exp(np.log(abs(gains)).mean())
    assert [s.gain * s.polarity for s in found.sensors] == pytest.approx(expected, rel=0.03)
    assert found.absolute == absolute
    assert not any(sensor.response for sensor in found.sensors)
    assert (
        mt.invert(replace(with_records(impacts, records[:1]), sensors=found.sensors)).calibrated
        == absolute
    )


def test_calibration_recovers_phases(impacts):
    rng = np.random.default_rng(0)
    delays, gains = rng.uniform(-1.5e-6, 1.5e-6, 12), rng.uniform(0.5, 2, 12)
    delays -= delays.mean()
    records = []
    for record in impacts.waveforms.records:
        traces = {
            name: replace(trace, samples=gain * trace.samples, start=trace.start + delay)
            for (name, trace), gain, delay in zip(record.traces.items(), gains, delays, strict=True)
        }
        records.append(replace(record, traces=traces))
    found = mt.calibrate(with_records(impacts, records), PLACES, impulses={"a": 2e-3})
    omega = 2 * np.pi * np.linspace(40e3, 90e3, 6) + 0j
    learned = np.array([s.polarity * s.gain * s.response(omega) for s in found.sensors])
    assert relative_error(learned, gains[:, None] * np.exp(-1j * np.outer(delays, omega))) < 0.1
    assert min(found.variance_reduction.values()) > 0.98


def test_an_impulse_needs_its_place(impacts):
    with pytest.raises(mt.InputError, match="b has an impulse but no place"):
        mt.calibrate(impacts, {"a": PLACES["a"]}, impulses={"b": 2e-3})


def test_an_event_outside_the_specimen_is_refused():
    source = mt.Source((26, 23), moment_tensor=np.eye(2), origin_time=2e-5, pulse_width=2e-6)
    with pytest.raises(mt.InputError, match="outside the specimen"):
        mt.simulate(example("block2d"), [source])
