"""The simulated test to failure: its images, its sensors' places, its events, time and memory."""

import json
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt

from .cases import adversary, baseline, invert, trials
from .harness import Figure

EXAMPLE = trials.EXAMPLES / "faulting"
TRUTH = json.loads((EXAMPLE / "truth.json").read_text())
WRONG = 8e-3  # four times the 2 mm that a reliable event may be off


def run():
    yield Figure("B", baseline(), "s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "faulting"
        shutil.copytree(EXAMPLE, folder)
        alone = invert(folder / "case.toml", folder / "one", folder / "store", 1)
        yield from with_surveys(mt.load_result(folder / "one"))
        yield Figure("The whole test: time", alone.seconds / baseline(), "B", at_most=40)
        yield Figure("… memory", alone.peak_bytes / 1e9, "GB", at_most=6)
        shutil.rmtree(folder / "store")
        shared = invert(folder / "case.toml", folder / "two", folder / "store", 2)
        yield Figure("… two ranks over one", alone.seconds / shared.seconds, "×", at_least=1.7)
        shutil.rmtree(folder / "store")
        text = re.sub(r"\[surveys\].*?\n\n", "", (folder / "case.toml").read_text(), flags=re.S)
        (folder / "passive.toml").write_text(text.replace("400 kHz", "300 kHz"))
        done = invert(folder / "passive.toml", folder / "passive", folder / "store", 1)
        yield from without_surveys(mt.load_result(folder / "passive"))
        yield Figure("… time", done.seconds / baseline(), "B")


def with_surveys(result):
    yield Figure("Stage a has no image", result.materials[0].image is None, at_least=1)
    yield from _image(result.materials[1], "b")
    yield from _image(result.materials[2], "c", 0.9)
    yield _sensors(result, 0.4)
    for stage in "abc":
        records = [record for record in result.records if record.name[0] == stage]
        yield from _events(f"Stage {stage}", records, (0.35, 4), 85, 90)


def without_surveys(result):
    yield from _events("No surveys, to 300 kHz", result.records, (None, None), 60, None)
    yield from _image(result.materials[-1], "c")
    yield _sensors(result)


def _image(material, stage, least=None):
    with np.load(EXAMPLE / "true_speeds.npz") as speeds:
        found = np.sqrt(material.moduli_at(speeds["points"])[:, 2:4] / material.density).T
        true = [speeds[f"{wave}_along"]["abc".index(stage)] for wave in ("vp", "vs")]
    for wave, own, exact in zip(("vp", "vs"), found, true, strict=True):
        correlation = np.corrcoef(own, exact)[0, 1]
        yield Figure(f"Stage {stage}, {wave}: correlation", correlation, at_least=least)
        yield Figure("… rms error", 100 * np.sqrt(np.mean((own / exact - 1) ** 2)), "%")


def _sensors(result, most=None):
    errors = np.subtract([sensor.position for sensor in result.sensors], TRUTH["sensors"])
    rms = np.sqrt(np.mean(np.sum(errors**2, axis=1)))
    return Figure("Sensors' places: rms error", 1e3 * rms, "mm", at_most=most)


def _source(name):
    (event,) = TRUTH["records"][name]["events"]
    parts = event["moment_tensor"]
    tensor = [[parts["".join(sorted(row + column))] for column in "xyz"] for row in "xyz"]
    return mt.Source(event["position"], moment_tensor=tensor, origin_time=0, pulse_width=1)


def _events(title, records, most, reliable, covered):
    score = adversary.score(adversary.to_scale([(_source(r.name), r) for r in records]), WRONG)
    yield Figure(f"{title}: median distance", 1e3 * score.distance, "mm", at_most=most[0])
    yield Figure("… median angle", score.angle, "°", at_most=most[1])
    yield Figure("… reliable", 100 * score.reliable, "%", at_least=reliable)
    yield Figure("… of those, beyond 2 mm or 20°", 100 * score.wrong, "%", at_most=0)
    yield Figure("… position covered", 100 * score.position, "%", at_least=covered)
    yield Figure("… tensor covered", 100 * score.tensor, "%", at_least=covered)
