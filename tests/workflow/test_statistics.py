"""The number of events and the error bars, over many simulations from a finer mesh."""

from dataclasses import replace

import numpy as np
import pytest
from adversary import CONDITIONS, Adversary, score
from trials import Recorder, assert_found, example, run_trials, standard_scores, with_records

import mtinv_fx as mt


@pytest.fixture(scope="module")
def recorder():
    return Recorder(example("block2d"))


@pytest.fixture(scope="module")
def adversary():
    case = example("block2d", events=1)
    return Adversary(replace(case, material=replace(case.material, q=60.0)))


@pytest.fixture(scope="module")
def trials(recorder):
    return run_trials(recorder, range(1000, 1120))


@pytest.mark.slow
def test_the_count_is_right(trials):
    assert np.mean([len(sources) == len(record.events) for sources, record in trials]) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["position", "tensor", "origin time"])
def test_nominal_95_percent_intervals_cover_the_truth(trials, quantity):
    assert 0.90 <= np.mean(abs(standard_scores(trials)[quantity]) < 1.96) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pulse shapes", "speeds uneven", "gains", "all"])
def test_reliable_events_hold_when_the_model_is_wrong(adversary, name):
    found = score(adversary.trials(CONDITIONS[name], range(500, 505), 16), adversary.wavelength)
    assert found.position >= 0.9 and found.tensor >= 0.9
    assert (found.position + found.tensor) / 2 <= 0.99
    assert found.wrong < 0.02
    assert found.reliable >= (0.5 if name == "all" else 0.85)


def test_a_coarse_mesh_beside_a_sensor_breeds_no_phantom(recorder):
    rng, records = np.random.default_rng(0), []
    for sensor in recorder.case.sensors:
        inward = 0.05 - np.array(sensor.position)
        place = sensor.position + 0.005 * inward / np.linalg.norm(inward)
        source = replace(recorder.draw(rng, 1)[0], position=place)
        records.append(recorder.record(sensor.name, [source], rng, 0.02))
    case = replace(example("block2d", events="auto"), solver=mt.Solver(accuracy=0.07))
    found = mt.invert(with_records(case, records)).records
    assert [len(record.events) for record in found] == [1] * 12


def test_a_sensor_beside_the_event_cannot_spoil_it(recorder):
    """Both meshes miss its near field, each in its own way."""
    tensor = [[14.8, 3.4], [3.4, 6.6]]
    source = mt.Source((0.002, 0.047), moment_tensor=tensor, origin_time=2e-5, pulse_width=2e-6)
    record = recorder.record("near", [source], np.random.default_rng(0), 0.02)
    assert_found(mt.invert(with_records(example("block2d", events=1), [record])).events, [source])


def test_sensors_in_one_place_cannot_see_the_whole_tensor():
    """On its axis of symmetry a normal sensor is blind to M_xy."""
    sensors = [mt.Sensor("top", (0.05, 0.1)), mt.Sensor("bottom", (0.05, 0.0))]
    case = example("block2d", events=1, region=[[0.05, 0.02], [0.05, 0.05]])
    case = mt.Case(case.specimen, case.material, sensors, case.waveforms, case.inversion)
    tensor = [[1.0, 0.5], [0.5, 2.0]]
    source = mt.Source((0.05, 0.037), moment_tensor=tensor, origin_time=2e-5, pulse_width=2e-6)
    (event,) = mt.invert(with_records(case, [mt.simulate(case, [source], noise=0.01)])).events
    assert mt.tensor_angle(abs(event.unresolved[0]), np.array([[0, 1], [1, 0]])) < 1
    assert event.place_is_reliable and not event.reliable
    assert np.linalg.norm(event.position - source.position) < 0.3e-3


def disc(count):
    turns = np.exp(2j * np.pi * np.arange(count) / count)
    sensors = [mt.Sensor(f"S{n}", (0.03 * t.real, 0.03 * t.imag)) for n, t in enumerate(turns)]
    case = example("block2d", events=1, band=(40e3, 160e3))
    return replace(case, specimen=mt.Disc(0.03), sensors=sensors)


@pytest.mark.parametrize("count", [32, pytest.param(48, marks=pytest.mark.slow)])
def test_more_sensors_hide_no_more(count):
    recorder, rng = Recorder(disc(count)), np.random.default_rng(0)
    sources = [recorder.draw(rng, 1) for _ in range(4)]
    records = [
        recorder.record(f"r{n}", each, rng, 0.03 * (n % 2)) for n, each in enumerate(sources)
    ]
    result = mt.invert(with_records(recorder.case, records))
    for record, truth in zip(result.records, sources, strict=True):
        assert_found(record.events, truth)


@pytest.mark.slow
def test_picks_reject_no_perfect_fit():
    recorder, rng = Recorder(disc(12)), np.random.default_rng(0)
    records = [recorder.record(f"r{n}", recorder.draw(rng, 1), rng, 0.03) for n in range(40)]
    assert all(event.reliable for event in mt.invert(with_records(recorder.case, records)).events)
