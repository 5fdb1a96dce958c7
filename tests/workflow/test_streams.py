"""Whole streams, from their samples to their events."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from commands import mtinv, mtinv_each, records_in
from journals import inverted
from streams import (
    RATE,
    Recorder,
    Score,
    block,
    burst,
    core,
    imperfect,
    resonance,
    true_sources,
    with_records,
    write_case,
)
from trials import assert_found, example, true_events

import mtinv_fx as mt
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.workflow.streams import stretches


@pytest.fixture(scope="module")
def recorder():
    return Recorder(imperfect(block()))


def samples_of(recorder, sources, duration, level=0.01, **options):
    return recorder.waves(sources, duration, **options) + recorder.noise(duration, level)


def follow(recorder, samples, case=None):
    result = mt.invert(with_records(case or block(), recorder.record(samples)))
    assert not [record.error for record in result.records if record.error]
    return result


def passed_over(result):
    return [part for record in result.records for part in record.stream.passed_over]


def test_overlapping_events_are_told_apart_and_leave_nothing_that_counts(recorder):
    sources = recorder.draw(1e-6 * np.array([300, 310, 380, 430, 445, 560, 1500]), spread=3)
    result = follow(recorder, samples_of(recorder, sources, 2.5e-3))
    score = Score.of(result.events, sources)
    assert len(score.found) == len(score.pairs) == len(result.events) == 7
    for event, source in score.pairs:
        size = np.linalg.norm(event.moment_tensor) / np.linalg.norm(source.moment_tensor)
        assert abs(size - 1) < 0.2
    (record,) = result.records
    assert record.variance_reduction > 0.9


def test_without_noise_the_end_of_a_subtraction_is_no_event():
    exact = Recorder(block())
    sources = exact.draw([0.3e-3, 1.5e-3, 2.7e-3], seed=1)
    result = follow(exact, exact.waves(sources, 4e-3))
    assert len(result.events) == len(Score.of(result.events, sources).found) == 3
    assert result.records[0].warnings == ()


def test_a_short_record_that_rings_throughout_is_a_stream_too():
    case = example("block2d")
    case = replace(case, waveforms=replace(case.waveforms, window=None, continuous=True))
    assert_found(mt.invert(case).events, true_events("block2d"))


def test_forces():
    case = block(source="force")
    sources = [
        mt.Source(place, impulse=impulse, origin_time=time, pulse_width=1.5e-6)
        for place, impulse, time in (
            ((0.02, 0.05), (1, 2), 1e-4),
            ((0.035, 0.02), (-1, 0.5), 1.6e-4),
        )
    ]
    record = mt.simulate(case, sources, duration=9e-4, rate=RATE, noise=0.05)
    for event, source in zip(mt.invert(with_records(case, record)).events, sources, strict=True):
        assert event.position == pytest.approx(source.position, abs=2e-4) and event.reliable
        assert event.impulse == pytest.approx(source.impulse, abs=0.15)


def test_noise_and_interference_give_no_event(recorder):
    samples = recorder.noise(0.06)
    samples[:, 40000:] += 5 * recorder.noise(0.04, seed=1)[0]
    samples[:, 9000:9003] += 10 * recorder.unit_peak
    result = follow(recorder, samples)
    assert not [event for event in result.events if event.reliable]
    assert "no event explains begin at 0.004" in result.records[0].warnings[0]


def test_gaps_clipping_and_dead_channels_are_passed_over_and_listed(recorder):
    sources = recorder.draw([0.4e-3, 1.4e-3, 2.2e-3, 3.2e-3], spread=1)
    sources[1] = replace(sources[1], moment_tensor=6 * sources[1].moment_tensor)
    samples, limit = samples_of(recorder, sources, 4e-3), 3 * recorder.unit_peak
    samples = samples.clip(-limit, limit)
    samples[5], samples[7] = recorder.noise(4e-3, seed=3)[0], -samples[7]
    samples[:, 5400:6000], samples[2, 4300:4800] = np.nan, 0.0
    case = block()
    sensors = [replace(each, dead=each.name == "S08") for each in case.sensors]
    result = follow(recorder, samples, replace(case, sensors=sensors))
    assert len(result.events) == len(Score.of(result.events, sources).found) == 4
    assert result.records[0].dropped_channels == {"S06": "only noise", "S08": "dead"}
    gaps = [(p.start, p.end, p.channels) for p in passed_over(result) if p.reason == "gap"]
    assert gaps == [
        (pytest.approx(2.15e-3), pytest.approx(2.4e-3), ("S03",)),
        (pytest.approx(2.7e-3), pytest.approx(3e-3), ()),
    ]
    assert any(p.reason == "clipped" and 1.4e-3 < p.start < 1.43e-3 for p in passed_over(result))


def test_the_command_lists_what_it_passed_over_but_no_quiet_stretch(recorder, tmp_path):
    samples = samples_of(recorder, recorder.draw([0.0263]), 0.04)
    case = write_case(tmp_path / "case", block(), samples, cuts=[22000, 23000])
    (case.parent / "part22000.npz").unlink()
    (done,) = mtinv_each([["invert", case, "--out", tmp_path / "out"]], ranks=1)
    assert "passed over (gap): 1 part from 0.011000 to 0.011500 s" in done.stdout
    assert "1 event, 1 reliable" in done.stdout and "no event" not in done.stdout


def test_an_event_on_a_seam_is_reported_once(recorder):
    length = stretches(with_records(block(), recorder.record(recorder.noise(0.05))))[0].end
    times = length * np.arange(1, 6) + 1e-6 * np.array([-4, -0.3, 0, 0.3, 4])
    sources = recorder.draw(np.sort([*times, *(times[:2] - 60e-6)]), spread=2)
    result = follow(recorder, samples_of(recorder, sources, 5.5 * length))
    assert len(result.records) == 6
    assert len(result.events) == len(Score.of(result.events, sources).found) == 7


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("waveforms", {"window": (0.0, 1e-4)}, "remove window"),
        ("inversion", {"synchronous": False}, "synchronous = true"),
        ("inversion", {"band": (50e3, 1.2e6)}, "Nyquist"),
    ],
)
def test_what_cannot_be_followed_is_refused(recorder, part, change, message):
    case = with_records(block(), recorder.record(recorder.noise(1e-3)))
    with pytest.raises(mt.InputError, match=message):
        mt.invert(replace(case, **{part: replace(getattr(case, part), **change)}))


@pytest.mark.slow
def test_a_burst_that_never_lets_up(recorder):
    sources = recorder.draw(burst(130, 45e-6, 45e-6, seed=2), seed=2, spread=4)
    start, end = 0.5e-3, 4.5e-3
    samples = samples_of(recorder, sources, 8e-3)[:, round(start * RATE) : round(end * RATE)]
    result = mt.invert(with_records(block(), recorder.record(samples, start=start)))
    score = Score.of(result.events, sources)
    assert len(score.found) > 0.75 * sum(start < each.origin_time < end for each in sources)
    assert len(score.false) <= 1
    assert min(score.coverage()[key] for key in ("position", "tensor")) > 0.88


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "speed"), [(False, 0.98), (True, 0.92)])
def test_wrong_speeds_are_fitted(recorder, asked, speed):
    sources = recorder.draw(burst(12, 400e-6, 100e-6))
    samples = samples_of(recorder, sources, sources[-1].origin_time + 1e-3, speed=speed)
    result = follow(recorder, samples, block(fit_speed=asked))
    assert any("refute" in text for text in result.records[0].warnings) != asked
    assert result.records[0].speed_factor == pytest.approx(speed, abs=0.005)
    assert len(Score.of(result.events, sources).found) >= 11


@pytest.mark.slow
def test_ranks_files_and_a_stop_change_no_event(recorder, tmp_path, monkeypatch):
    times = np.sort(np.r_[burst(8, 3e-3, 2e-3), 0.01 + 1e-6 * np.array([-90, -30, 0, 50])])
    sources = recorder.draw(times, spread=3)
    samples = samples_of(recorder, sources, 0.032)
    whole = write_case(tmp_path / "whole", block(), samples)
    cut = write_case(tmp_path / "cut", block(), samples, cuts=[1, 6, 19999, 20040, 41234])

    save, saved = Journal.save, []

    def stopping(journal, record, *more):
        if len(saved) == 2:
            raise KeyboardInterrupt
        saved.append(record.name)
        return save(journal, record, *more)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "save", stopping)
        mt.invert(mt.load_case(whole), out=tmp_path / "one")
    with inverted() as names:
        result = mt.invert(mt.load_case(whole), out=tmp_path / "one")
    assert saved + names == [record.name for record in result.records]
    assert len(result.events) == len(Score.of(result.events, sources).found) == len(sources)

    done = mtinv("invert", cut, "--out", tmp_path / "two", ranks=2)
    assert done.returncode == 0, done.stderr
    one, two = ([r["events"] for r in records_in(tmp_path / name)] for name in ("one", "two"))
    assert json.dumps(one) == json.dumps(two)


@pytest.mark.slow
def test_the_sensors_are_learned_from_the_stream_itself():
    case, rng = block(), np.random.default_rng(4)
    sensors = [
        replace(
            each,
            response=resonance(rng.uniform(100e3, 130e3), 2.0),
            gain=rng.uniform(0.6, 1.6),
            polarity=-1 if each.name == "S05" else 1,
        )
        for each in case.sensors
    ]
    unknown = Recorder(replace(case, sensors=sensors))
    sources = unknown.draw(
        [*(0.8e-3 * np.arange(1, 25)), *(0.02 + burst(12, 2e-4, 5e-5))], spread=3
    )
    result = follow(unknown, samples_of(unknown, sources, 0.024), replace(case, learn=True))
    assert [each.name for each in result.sensors if each.polarity < 0] == ["S05"]
    # A delay that all sensors share is fixed only roughly, by picks.
    delay = result.events[0].origin_time - sources[0].origin_time
    assert abs(delay) < 4e-6
    score = Score.of(
        result.events, [replace(s, origin_time=s.origin_time + delay) for s in sources]
    )
    assert len(score.found) >= 34 and not score.false


@pytest.mark.slow
def test_each_stretch_is_followed_in_the_material_of_its_surveys():
    stated = core(q=40.0, band=(50e3, 160e3))
    softer = mt.Material(density=2700.0, vp=4750.0, vs=2850.0, q=40.0, q_frequency=100e3)
    streams, records, shots, sources = [], [], [], []
    for start, material in ((100.0, stated.material), (900.0, softer)):
        recorder = Recorder(replace(stated, material=material))
        own = recorder.draw([0.3e-3, 1.9e-3, 5.5e-3, 5.56e-3, 5.7e-3], seed=int(start), spread=2)
        samples = samples_of(recorder, own, 6.5e-3)
        for sender, time in zip((1, 6, 8, 12), (1.2e-3, 2.7e-3, 3.6e-3, 4.5e-3), strict=True):
            waves = np.delete(shot := recorder.shot(sender, 6.5e-3, time), sender, axis=0)
            samples += 20 * recorder.unit_peak * shot / abs(waves).max()
            first, name = round((time - 60e-6) * RATE), f"shot{len(shots)}"
            part = samples[:, first : first + 700].copy()
            records.append(recorder.record(part, name, start + first / RATE))
            shots.append(mt.Shot(name, recorder.names[sender], start + time))
        streams.append(recorder.record(samples, f"at{start:g}", start))
        sources += [replace(each, origin_time=start + each.origin_time) for each in own]
    result = mt.invert(replace(with_records(stated, *streams), surveys=mt.Surveys(records, shots)))
    assert [each.c44 for each in result.materials] == pytest.approx([2.43e10, 2.193e10], rel=0.01)
    score = Score.of(result.events, sources)
    assert len(score.found) == len(score.pairs) == 10 and not score.false
    listed = [part for part in passed_over(result) if part.reason == "survey"]
    assert all(p.start < shot.time < p.end for p, shot in zip(listed, shots, strict=True))


@pytest.mark.slow
def test_a_laboratorys_stream_from_another_program(shared_data):
    folder = shared_data / "stream"
    result = mt.invert(mt.load_case(folder / "case.toml"))
    score = Score.of(result.events, true_sources(folder / "truth.json"))
    assert len(score.found) >= 128 and sum(index >= 100 for index in score.found) >= 38
    assert len(score.false) <= 3 and len(score.pairs) >= 0.85 * len(score.found)
    assert min(score.coverage().values()) >= 0.9
    assert all(a.origin_time < b.origin_time for a, b in itertools.pairwise(result.events))


def test_an_event_that_its_mirror_image_fits_as_well_has_no_reliable_place():
    """The sensors lie on the body's axis of symmetry, and read along it."""
    (left, bottom), (right, top) = block().specimen.bounds
    middle, heights = (
        (left + right) / 2,
        np.interp([0.1, 0.25, 0.45, 0.6, 0.8, 0.93], [0, 1], [bottom, top]),
    )
    sensors = [
        mt.Sensor(f"S{n}", (middle, y), (0, 1), embedded=True) for n, y in enumerate(heights)
    ]
    case = replace(block(), sensors=sensors)
    recorder = Recorder(case)
    source = replace(recorder.draw([300e-6])[0], position=((left + middle) / 2, heights[2]))
    (event,) = follow(recorder, samples_of(recorder, [source], 1e-3), case).events
    assert not event.place_is_reliable and "fits almost as well" in " ".join(event.warnings)
