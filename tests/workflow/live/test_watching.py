"""A watch ends with the files that a plain run would write, and leaves that no work."""

import itertools
import json
import signal
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
import streams
from adversary import Adversary, Condition
from commands import PROGRAMS, launch, records_in
from journals import NOISE, inverted, trigger, trigger_case
from simulated_surveys import survey, transmitted
from trials import example

import mtinv_fx as mt
from mtinv_fx.cli import main
from mtinv_fx.workflow.live.watching import watch

PATIENCE = 300  # s for each step, on a crowded machine


def follow(case, script):
    """`script` is a generator that acts, and yields what the status must satisfy to go on."""
    state = {"wanted": next(script), "since": time.monotonic()}

    def on_status(status):
        assert time.monotonic() < state["since"] + PATIENCE, status
        if state["wanted"](status):
            state.update(wanted=next(script, None), since=time.monotonic())
        return state["wanted"] is None

    return watch(case, out=case.parent / "out", on_status=on_status)


def has(records):
    return lambda status: (status.records, status.behind) == (records, 0)


def assert_nothing_is_left(case):
    out, names = case.parent / "out", ("events.csv", "events.vtp")
    before = records_in(out), [(out / name).read_bytes() for name in names]
    with inverted() as redone:
        mt.invert(mt.load_case(case), out=out)
    assert redone == []
    assert before == (records_in(out), [(out / name).read_bytes() for name in names])


def test_records_and_edits_are_taken_as_they_come(tmp_path):
    case, out = trigger_case(tmp_path), tmp_path / "out"

    def script():
        yield lambda status: "no file matches" in status.problem
        trigger(tmp_path, 2)
        yield has(1)
        assert len(mt.load_result(out).events) == 3
        with pytest.raises(mt.InputError, match="another run"):
            mt.invert(mt.load_case(case), out=out)
        trigger(tmp_path, 1, NOISE)
        trigger(tmp_path, 10)
        yield lambda status: (status.records, status.set_aside, status.events) == (3, 1, 6)
        assert len((out / "events.csv").read_text().splitlines()) == 7
        text, rule = case.read_text(), '[waveforms]\nleft_out = [{ sensor = "S03", start = 15 }]'
        case.write_text(text.replace("[waveforms]", rule.replace("S03", "S33")))
        yield lambda status: any("no sensor 'S33'" in each for each in status.result.warnings)
        with inverted() as names:
            case.write_text(text.replace("[waveforms]", rule))
            yield lambda status: status.result.records[2].dropped_channels
        assert names == ["ev10"]

    result = follow(case, script())
    assert [record.name for record in result.records] == ["ev1", "ev2", "ev10"]
    assert_nothing_is_left(case)


def test_a_case_that_cannot_work_is_refused_and_not_waited_for(tmp_path, capsys):
    trigger(tmp_path, 0)
    for change, message in (
        (("vs =", "sv ="), "sv"),
        (("events = 3", "region = [[1, 1], [2, 2]]"), "region"),
    ):
        case = trigger_case(tmp_path, change)
        assert main(["invert", str(case), "--out", str(tmp_path / "out"), "--watch"]) == 2
        assert message in capsys.readouterr().err


def wait_for(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "stop"), [(2, signal.SIGINT), (1, signal.SIGKILL)])
def test_the_command_ends_cleanly_at_ctrl_c_and_a_kill_loses_nothing(tmp_path, ranks, stop):
    case, out = trigger_case(tmp_path), tmp_path / "out"
    words = launch([PROGRAMS / "mtinv-fx", "invert", case, "--out", out, "--watch"], ranks)
    words += ["--report"] * (stop == signal.SIGINT)
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            for first, count in itertools.pairwise((0, 1, 6)):
                for number in range(first, count):
                    trigger(tmp_path, number, NOISE if number % 2 else None)
                wait_for(
                    lambda n=count: (out / "result.json").exists() and len(records_in(out)) == n,
                    process,
                )
            wait_for(lambda: "--report" not in words or (out / "report.html").exists(), process)
            process.send_signal(stop)
            shown = process.communicate(timeout=PATIENCE)[0]
        finally:
            process.terminate()
    if stop == signal.SIGINT:
        assert process.returncode == 0
        assert "9 events, 9 reliable, in 6 records. Saved" in shown
        assert "ev4" in (out / "report.html").read_text()
    watched = records_in(out)
    with inverted() as names:
        mt.invert(mt.load_case(case), out=out)
    assert names == []
    mt.invert(mt.load_case(case), out=tmp_path / "plain")
    assert watched == records_in(tmp_path / "plain")


@pytest.mark.slow
def test_a_growing_stream_gives_the_events_of_the_whole(tmp_path):
    recorder = streams.Recorder(streams.block())
    sources = recorder.draw(1e-3 * np.array([2, 9.99, 14.95, 21]), spread=3)
    samples = recorder.waves(sources, 0.026) + recorder.noise(0.026, 0.01)
    cuts = [round(streams.RATE * seconds) for seconds in (0.008, 0.015)]
    case = streams.write_case(tmp_path / "live", streams.block(), samples, cuts)
    later = [
        path.rename(tmp_path / path.name)
        for path in map(case.parent.joinpath, [f"part{cut}.npz" for cut in cuts])
    ]

    def script():
        yield lambda status: status.events == 1
        for count, path in zip((2, 4), later, strict=True):
            path.rename(case.parent / path.name)
            yield lambda status, count=count: status.events >= count
        yield has(3)

    result = follow(case, script())
    assert len(result.events) == len(streams.Score.of(result.events, sources).found) == 4
    assert_nothing_is_left(case)

    left_out = (mt.LeftOut("S04", start=0.0205),)
    with inverted() as names:
        result = mt.invert(replace(mt.load_case(case), left_out=left_out), out=case.parent / "out")
    assert names == [result.records[-1].name]
    assert result.records[-1].dropped_channels == {"S04": "left out"}
    assert "S04" not in json.dumps(records_in(case.parent / "out")[:-1])


@pytest.mark.slow
def test_a_survey_that_comes_changes_the_records_after_the_one_before(tmp_path):
    surveys = (
        '[surveys]\nfiles = "shot*.npz"\ntable = "shots.csv"\n[sensors]\nfit_positions = false'
    )
    case = trigger_case(tmp_path, ("[sensors]", surveys), ("events", "tomography = false\nevents"))
    block, rows = mt.load_case(case, need_records=False), ["record,sender,time_s"]
    material = replace(block.material, q=300.0)
    waves = transmitted(block.specimen, material, block.sensors, 100e3, 200e-6, accuracy=0.003)

    def fire(start, seed):
        for record, shot in survey(waves, block.sensors, 200e-6, start, seed):
            traces = list(record.traces.values())
            clock = {"dt": traces[0].interval, "start": traces[0].start}
            np.savez(tmp_path / f"shot{record.name}", data=[t.samples for t in traces], **clock)
            rows.append(f"shot{record.name},{shot.sender},{shot.time}")
        (tmp_path / "shots.csv").write_text("\n".join(rows))

    def script():
        for number in (0, 30, 31):
            trigger(tmp_path, number, NOISE if number == 31 else None)
        yield lambda status: "shots.csv" in status.problem
        fire(20, 0)
        yield has(3)
        with inverted() as names:
            fire(60, 1)
            yield lambda status: len(status.result.materials) == 2 and not status.behind
        assert "ev30" in names and "ev31" not in names

    result = follow(case, script())
    assert [each.c33 / material.moduli["c33"] for each in result.materials] == pytest.approx(
        [1, 1], abs=0.02
    )
    assert_nothing_is_left(case)


@pytest.mark.slow
def test_the_sensors_are_learned_once_there_are_enough_events(tmp_path):
    block = example("block2d", events=1, band=(40e3, 100e3))
    adversary = Adversary(replace(block, material=replace(block.material, q=60.0)))
    responses = adversary.resonances(np.random.default_rng(0), ())
    made, truths = adversary.rig(Condition(noise=(0.02, 0.05), learn=True), 1, 14, responses)
    changes = ("events = 3", ""), ("[sensors]", "q = 60\n[sensors]\nlearn = true")
    case = trigger_case(tmp_path, *changes)

    def arrive(numbers):
        for number in numbers:
            traces = made.waveforms.records[number].traces.values()
            data = np.array([trace.samples for trace in traces])
            np.savez(tmp_path / f"ev{number}", data=data, rate=5e6, start=10.0 + number)

    def script():
        arrive(range(3))
        yield lambda status: "too few clear records" in status.problem and status.result is None
        arrive(range(3, 12))
        yield has(12)
        with inverted() as names:
            arrive([12, 13])
            yield has(14)
        assert names == ["ev12", "ev13"]

    result = follow(case, script())
    misses = [
        np.linalg.norm(e.position - s.position) for e, s in zip(result.events, truths, strict=True)
    ]
    assert np.median(misses) < 0.03 * adversary.wavelength
    assert (tmp_path / "out" / "sensors.csv").exists()
    assert_nothing_is_left(case)
