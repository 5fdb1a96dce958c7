"""Unknown resonant sensors, learned from simulated events in a 2D block."""

from dataclasses import replace

import numpy as np
import pytest
from adversary import Adversary, Condition, score, to_scale
from commands import copy_block, mtinv, records_in
from trials import example, with_records

import mtinv_fx as mt
from mtinv_fx.io.tables.waveforms import write_waveforms
from mtinv_fx.workflow import preparation

RESONANT = Condition(pulses=True, noise=(0.02, 0.1), learn=True, one_hump=True)
REVERSED, DEAD = (1, 4, 9), 6


@pytest.fixture(scope="module")
def adversary():
    case = example("block2d", events=1)
    return Adversary(replace(case, material=replace(case.material, q=60.0)))


@pytest.fixture(scope="module")
def rig(adversary):
    """Three sensors are reversed and one is dead; two records are noise, and one is two events."""
    rng = np.random.default_rng(0)
    responses = adversary.resonances(rng, REVERSED)
    responses[:, DEAD] = 0
    case, truths = adversary.rig(RESONANT, 1, 20, responses)
    recorder = adversary.recorder()
    bad = [rng.standard_normal((12, 1000)), rng.standard_normal((12, 1000)).cumsum(axis=1)]
    bad.append(recorder.waves(recorder.draw(rng, 2), transfer=responses))
    others = [recorder.wrap(f"bad{number}", samples) for number, samples in enumerate(bad)]
    return with_records(case, [*case.waveforms.records, *others]), truths, responses


@pytest.fixture(scope="module")
def learned(rig, tmp_path_factory):
    out = tmp_path_factory.mktemp("learned")
    return mt.invert(rig[0], out=out), out


def assert_right(result, truths, adversary):
    pairs = to_scale(list(zip(truths, result.records, strict=False)))
    found = score(pairs, adversary.wavelength)
    assert found.distance < 0.02 * adversary.wavelength and found.angle < 3
    assert found.reliable >= 0.85 and not found.wrong
    return pairs


def test_events_are_right_in_place_sign_time_and_relative_size(rig, learned, adversary):
    pairs = assert_right(learned[0], rig[1], adversary)
    late = [record.events[0].origin_time - source.origin_time for source, record in pairs]
    period = 1 / rig[0].inversion.band[1]
    assert np.ptp(late) < 0.15 * period and abs(np.median(late)) < 0.5 * period
    ratios = [
        np.linalg.norm(r.events[0].moment_tensor) / np.linalg.norm(s.strength) for s, r in pairs
    ]
    assert np.median(np.abs(np.log(ratios))) < 0.1
    assert not learned[0].calibrated


def test_reversed_and_dead_sensors_are_named(learned):
    sensors = learned[0].sensors
    assert [index for index, s in enumerate(sensors) if s.polarity < 0] == list(REVERSED)
    assert [index for index, s in enumerate(sensors) if s.dead] == [DEAD]
    assert sum("in reverse" in warning for warning in learned[0].warnings) == 3


def test_the_responses_differ_as_the_true_ones_do(rig, learned, adversary):
    omega = adversary.recorder().omega
    rows = (omega.real > 2 * np.pi * 55e3) & (omega.real < 2 * np.pi * 185e3)
    live = [(index, s) for index, s in enumerate(learned[0].sensors) if not s.dead]
    ratios = np.array(
        [s.polarity * s.gain * s.response(omega[rows]) / rig[2][rows, index] for index, s in live]
    )
    assert np.sqrt(np.mean(abs(ratios / ratios.mean(axis=0) - 1) ** 2)) < 0.08


def test_a_rerun_does_not_learn_again(rig, learned, monkeypatch):
    result, out = learned
    before = [event.position for event in result.events]
    next((out / "records").glob("*.index")).unlink()
    monkeypatch.setattr(preparation, "make_calibration", None)
    after = [event.position for event in mt.invert(rig[0], out=out).events]
    assert np.array(after) == pytest.approx(np.array(before), abs=1e-9)


def test_too_few_records_are_refused_with_advice(rig):
    with pytest.raises(mt.InputError, match=r"too few clear records \(5 of 5\).*\[surveys\]"):
        mt.invert(with_records(rig[0], rig[0].waveforms.records[:5]))


def test_events_in_one_place_are_refused(rig, adversary):
    recorder, rng = adversary.recorder(), np.random.default_rng(0)
    waves = recorder.waves([replace(rig[1][0], position=(0.04, 0.06))], transfer=rig[2])
    noises = 0.03 * waves.std() * rng.standard_normal((12, *waves.shape))
    records = [recorder.wrap(f"r{n}", waves + noise) for n, noise in enumerate(noises)]
    with pytest.raises(mt.InputError, match="all in one place"):
        mt.invert(with_records(rig[0], records))


@pytest.mark.slow
def test_a_filter_that_rings_ahead_of_the_waves_does_not_reverse_the_signs(adversary):
    """The simulation's does, and sensors that resonate at its cut-off make the most of it."""
    s = 1j * adversary.recorder().omega[:, None] / (2 * np.pi * np.linspace(240e3, 300e3, 12))
    clear = replace(RESONANT, noise=(0.005, 0.01))
    case, truths = adversary.rig(clear, 4, 16, s / (1 + s / 2 + s**2))
    assert_right(mt.invert(case), truths, adversary)


@pytest.mark.slow
def test_wrong_speeds_are_corrected(adversary):
    case, truths = adversary.rig(RESONANT, 2, 24)
    true = case.material
    result = mt.invert(replace(case, material=replace(true, vp=1.05 * true.vp, vs=0.97 * true.vs)))
    assert_right(result, truths, adversary)
    assert any("correct the stated speeds: vp by -" in warning for warning in result.warnings)


@pytest.mark.slow
def test_two_ranks_learn_the_same_and_another_case_can_use_it(adversary, tmp_path):
    for record in adversary.rig(RESONANT, 3, 12)[0].waveforms.records:
        write_waveforms(tmp_path / f"{record.name}.csv", record)
    changes = ("waveforms.csv", "r3_*.csv"), ("events = 3", ""), ("vs = ", "q = 60\nvs = ")
    places = []
    for out, ranks, table in (
        ("one", 1, '"sensors.csv"\nlearn = true'),
        ("two", 2, '"sensors.csv"\nlearn = true'),
        ("again", 1, '"one/sensors.csv"'),
    ):
        case = copy_block(tmp_path, *changes, ('"sensors.csv"', table))
        done = mtinv("invert", case, "--out", tmp_path / out, ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert "relative" in done.stdout
        places.append(np.array([r["events"][0]["position"] for r in records_in(tmp_path / out)]))
    assert places[1] == pytest.approx(places[0], abs=1e-6)
    assert places[2] == pytest.approx(places[0], abs=1e-4)
