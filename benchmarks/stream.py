"""Continuous recordings: what is found in a burst, and what busy and quiet times cost."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from time import process_time

import numpy as np

import mtinv_fx as mt

from .cases import baseline, invert, recordings
from .harness import Figure

# isort: split
import streams  # from the tests, whose folder `cases` puts on the path


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from sample(folder)
        yield from quiet(folder)
        yield from lengths(folder)
    yield from conditions()


def sample_case(folder, change=None, cuts=()):
    """The sample stream, with a `change` of its samples and cut into files at `cuts`."""
    folder.mkdir()
    for name in ("sensors.csv", "response.toml"):
        shutil.copyfile(recordings("stream") / name, folder / name)
    values = dict(np.load(recordings("stream") / "stream.npz"))
    data = change(values["data"]) if change else values["data"]
    for first, part in zip([0, *cuts], np.split(data, cuts, axis=1), strict=True):
        start = values["start"] + first / values["rate"]
        np.savez(folder / f"stream{first}", **values | {"data": part, "start": start})
    text = (recordings("stream") / "case.toml").read_text()
    (folder / "case.toml").write_text(text.replace("stream.npz", "stream*.npz"))
    return folder / "case.toml"


def sample(folder):
    case, store = sample_case(folder / "whole"), folder / "store"
    cold = invert(case, folder / "cold", store)
    events = mt.load_result(folder / "cold").events
    score = streams.Score.of(events, streams.true_sources(recordings("stream") / "truth.json"))
    yield Figure("Found, of 150", len(score.found), at_least=128)
    yield Figure("Found, of the last 50", sum(i >= 100 for i in score.found), at_least=38)
    yield Figure("Reliable", len(score.pairs) + len(score.false))
    yield Figure("Reliable, but not there", len(score.false), at_most=3)
    misses = [np.linalg.norm(event.position - source.position) for event, source in score.pairs]
    yield Figure("Median error of position", 1e3 * np.median(misses), "mm")
    yield Figure("Median error of tensor", np.median([streams.angle(*p) for p in score.pairs]), "°")
    for name, share in score.coverage().items():
        yield Figure(f"95% bars that hold: {name}", 100 * share, "%")
    yield Figure("One rank, with an empty store", cold.seconds / baseline(), "B", at_most=8)

    cut = sample_case(folder / "cut", cuts=[1, 24999, 25003, 71234, 99991])
    invert(cut, folder / "shared", store, ranks=2)
    one, two = (
        {(event.origin_time, *event.position, *event.moment_tensor.flat) for event in each}
        for each in (events, mt.load_result(folder / "shared").events)
    )
    yield Figure("Events that differ on two ranks, from six files", len(one ^ two), at_most=0)


def quiet(folder):
    def seconds(name, change):
        case, out = mt.load_case(sample_case(folder / name, change)), folder / name / "out"
        start = process_time()
        result = mt.invert(case, out=out, cache=folder / "store")
        return process_time() - start, result

    def noise(count):
        rng = np.random.default_rng(0)
        return lambda data: (
            (data[:, :5000].std() * rng.standard_normal((len(data), count), np.float32))
            .round()
            .astype(np.int16)
        )

    seconds("first", noise(1000))
    fixed, (second, result) = seconds("nothing", noise(1000))[0], seconds("noise", noise(2_500_000))
    busy = (seconds("busy", lambda data: data[:, 75_000:112_500])[0] - fixed) / 0.015
    yield Figure("Events in a second of noise", len(result.events), at_most=0)
    yield Figure("A second of noise", second - fixed, "s")
    yield Figure("Noise over the last 15 ms", 100 * (second - fixed) / busy, "%", at_most=1)


def lengths(folder):
    """The sample's first 24 ms, which hold 30 events, once and ten times."""
    runs = []
    for count in (1, 10):
        case = sample_case(folder / f"x{count}", lambda data, n=count: np.tile(data[:, :61_000], n))
        runs.append(invert(case, case.parent / "out", folder / "store"))
    short, long = runs
    yield Figure("Ten times the length: time", long.seconds / short.seconds, "×", at_most=11)
    growth = long.peak_bytes / short.peak_bytes
    yield Figure("Ten times the length: peak memory", growth, "×", at_most=1.1)


def conditions():
    """Simulated bursts in other specimens, whose sensors, speeds and Q are a little off."""
    block = streams.block()
    for name, case, ringing, options in (
        ("Core of 38 mm, 70–250 kHz", streams.core(), 1.2e-3, {}),
        ("2D block", block, 1.2e-3, {}),
        ("2D block, six sensors", replace(block, sensors=block.sensors[::2]), 1.2e-3, {}),
        ("2D block, speeds 2% lower", block, 1.2e-3, {"speed": 0.98}),
        ("2D block, clipped", block, 1.2e-3, {"limit": 3.0}),
        ("2D block, Q of 150", streams.block(q=150.0), 4e-3, {}),
    ):
        recorder = streams.Recorder(streams.imperfect(case, seed=11), ringing)
        sources = recorder.draw(streams.burst(60, 500e-6, 50e-6, seed=11), seed=11, spread=10)
        duration, limit = sources[-1].origin_time + 1e-3, options.pop("limit", np.inf)
        samples = recorder.waves(sources, duration, **options) + recorder.noise(duration, 0.03)
        record = recorder.record(samples.clip(*np.array([-limit, limit]) * recorder.unit_peak))
        events = mt.invert(streams.with_records(case, record)).events
        score = streams.Score.of(events, sources)
        yield Figure(f"{name}: found, of 60", len(score.found))
        yield Figure(f"{name}: reliable, but not there", len(score.false), at_most=1)
        for key in ("position", "tensor"):
            yield Figure(f"{name}: bars that hold, {key}", 100 * score.coverage()[key], "%")
