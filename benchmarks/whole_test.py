"""The simulated triaxial test: accuracy beside first arrivals, time and memory."""

import itertools
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt

from .cases import adversary, baseline, invert, recordings, trials
from .first_arrivals import invert_picks
from .harness import Figure, gain_of_two_ranks

SOURCES, MODULI = trials.whole_test_truth()
NO_SURVEYS = (r"\[surveys\].*?\n\n", ""), (r"records/\*", "records/a*")
WRONG = 8e-3  # four times the 2 mm that a reliable event may be off


def run():
    yield Figure("B", baseline(), "s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "triaxial"
        shutil.copytree(recordings("triaxial"), folder)
        yield from _known(folder)
        yield from _learned(folder)
        yield from _catalogues(folder)


def _run(folder, label, case, *changes, store=None, ranks=1):
    """With patterns replaced in the case file, and by default with an empty store."""
    text = (folder / case).read_text()
    for pattern, new in changes:
        text = re.sub(pattern, new, text, flags=re.S)
    (folder / f"{label}.toml").write_text(text)
    done = invert(
        folder / f"{label}.toml", folder / label, folder / f"{store or label}_store", ranks
    )
    return done, mt.load_result(folder / label)


def _accuracy(title, records, most=(None, None), least=None):
    pairs = adversary.to_scale([(SOURCES[record.name], record) for record in records])
    score = adversary.score(pairs, WRONG)
    yield Figure(f"{title}: median distance", 1e3 * score.distance, "mm", at_most=most[0])
    yield Figure("… median angle", score.angle, "°", at_most=most[1])
    yield Figure("… reliable", 100 * score.reliable, "%", at_least=least)
    yield Figure("… of those, beyond 2 mm or 20°", 100 * score.wrong, "%", at_most=least and 0)
    yield Figure("… position covered", 100 * score.position, "%")
    yield Figure("… tensor covered", 100 * score.tensor, "%")


def _cost(done, most_time=None, most_memory=None):
    yield Figure("… time", done.seconds / baseline(), "B", at_most=most_time)
    yield Figure("… memory", done.peak_bytes / 1e9, "GB", at_most=most_memory)


def _known(folder):
    done, result = _run(folder, "stated", "known.toml")
    yield from _accuracy("Stage a, responses stated", result.records, (0.45, 3), 90)
    yield from _cost(done, 2.5, 3)
    shared = _run(folder, "shared", "known.toml", ranks=2)[0]
    yield Figure("… two ranks over one", done.seconds / shared.seconds, "×")
    done, result = _run(folder, "wide", "known.toml", ("400 kHz", "1 MHz"))
    yield from _accuracy("The same up to 1 MHz", result.records, (0.45, 3), 90)
    yield from _cost(done, 25, 8)
    result = _run(folder, "bare", "known.toml", (r"platens = [^\n]*", ""))[1]
    yield from _accuracy("The same without its platens", result.records)
    misses = [
        np.linalg.norm(event.position - SOURCES[record.name].position)
        / np.linalg.norm(event.position_std)
        for record in result.records
        for event in record.events
        if event.reliable
    ]
    yield Figure("… the worst reliable event's distance", max(misses), "bars", at_most=4)


def _learned(folder):
    done, result = _run(folder, "whole", "case.toml")
    picked = {name: rest for name, *rest in invert_picks(mt.load_case(folder / "case.toml"))}
    for stage in "abc":
        records = [record for record in result.records if record.name[0] == stage]
        yield from _accuracy(f"The whole test, stage {stage}", records, (0.5, 4), 85)
        pairs = [
            (SOURCES[r.name], *picked[r.name]) for r in records if picked[r.name][0] is not None
        ]
        distance = np.median([np.linalg.norm(place - s.position) for s, place, _ in pairs])
        angle = np.median([mt.tensor_angle(tensor, s.moment_tensor) for s, _, tensor in pairs])
        yield Figure("… median distance by first arrivals", 1e3 * distance, "mm")
        yield Figure("… median angle by first arrivals", angle, "°")
    errors = [
        abs(getattr(found, key) / true[key] - 1)
        for found, true in zip(result.materials, MODULI, strict=True)
        for key in ("c11", "c33", "c44", "c66")
    ]
    yield Figure("The whole test: worst of c11, c33, c44, c66", 100 * max(errors), "%", at_most=2)
    reversed_ = [sensor.name for sensor in result.sensors if sensor.polarity < 0]
    yield Figure("… S05 alone is reversed", reversed_ == ["S05"], at_least=1)
    yield from _cost(done, 15)
    for label, vp, vs in (("right", 1, 1), ("high", 1.05, 1.05), ("crossed", 1.05, 0.95)):
        speeds = ("vp = 5300", f"vp = {5300 * vp:.0f}"), ("vs = 3100", f"vs = {3100 * vs:.0f}")
        result = _run(folder, label, "case.toml", *NO_SURVEYS, *speeds)[1]
        title = f"Stage a with no surveys, vp × {vp} and vs × {vs}"
        yield from _accuracy(title, result.records, (0.5, 4), 85)


def _catalogues(folder):
    """Copies of stage a, with the Green's functions in the store."""
    (folder / "copies").mkdir()
    for path in (folder / "records").glob("a*"):
        for copy in range(30):
            shutil.copy(path, folder / "copies" / f"{copy:02}_{path.name}")

    def copies(label, case, pattern, *changes, **options):
        change = r"records/a\*", f"copies/{pattern}_*"
        return _run(folder, label, case, *changes, change, **options)[0]

    few, many = (
        copies(f"learned{len(pattern)}", "case.toml", pattern, *NO_SURVEYS, store="right")
        for pattern in ("0[012]", "??")
    )
    title = "Learning, 1,200 records over 120"
    yield Figure(f"{title}: time", many.seconds / few.seconds, "×", at_most=11)
    yield Figure(f"{title}: memory", many.peak_bytes / few.peak_bytes, "×", at_most=1.1)
    numbers = itertools.count()

    def stated(pattern, ranks=1):
        label = f"catalogue{next(numbers)}"
        return copies(label, "known.toml", pattern, store="stated", ranks=ranks).seconds

    each = (stated("0?") - stated("00")) / 360
    yield Figure("A further record", 100 * each / baseline(), "% of B", at_most=0.5)
    gain = gain_of_two_ranks(lambda ranks: stated("0?", ranks))
    yield Figure("400 records: two ranks over one", gain, "×", at_least=1.7)
