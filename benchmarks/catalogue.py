"""Catalogues of one-event records on the cylinder: CSV files in, result.json out."""

import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt
from mtinv_fx.io.tables.waveforms import write_waveforms

from .cases import baseline, cylinder_case, invert, trials
from .harness import Figure

PATTERNS = {1: "shot000.csv", 100: "shot0*.csv", 1000: "shot*.csv"}


def run():
    recorder = trials.Recorder(trials.example("cylinder"))
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder, places = Path(name), []
        for number in range(1000):
            sources = recorder.draw(rng, 1)
            places.append(sources[0].position)
            write_waveforms(
                folder / f"shot{number:03}.csv", recorder.record("", sources, rng, 0.03)
            )
        del recorder

        def timed(count, label, ranks=1):
            changes = ("waveforms.csv", PATTERNS[count]), ("events = 2", "events = 1")
            case = cylinder_case(folder, f"case{count}", *changes)
            return invert(case, folder / label, folder / "store", ranks)

        cold, hundred, thousand = timed(1, "cold"), timed(100, "hundred"), timed(1000, "thousand")
        shared = timed(1000, "shared", ranks=2)
        events = mt.load_result(folder / "shared").events
    each = (thousand.seconds - hundred.seconds) / 900
    yield Figure("First record, with an empty store", cold.seconds / baseline(), "B")
    yield Figure("Each further record", 100 * each / baseline(), "% of B", at_most=1)
    yield Figure("1,000 records", thousand.seconds / baseline(), "B")
    yield Figure(
        "1,000 records over 100: time", thousand.seconds / hundred.seconds, "×", at_most=11
    )
    growth = thousand.peak_bytes / hundred.peak_bytes
    yield Figure("1,000 records over 100: peak memory", growth, "×", at_most=1.1)
    yield Figure("Two ranks over one", thousand.seconds / shared.seconds, "×", at_least=1.7)
    misses = 1e3 * np.linalg.norm(np.subtract([each.position for each in events], places), axis=1)
    reliable = np.array([event.reliable for event in events])
    yield Figure("Reliable", 100 * reliable.mean(), "%")
    yield Figure("Median error of position", np.median(misses), "mm")
    yield Figure("Largest error of a reliable position", misses[reliable].max(), "mm")
