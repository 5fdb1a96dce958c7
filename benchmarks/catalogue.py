"""Catalogues of one-event records on the cylinder: CSV files in, result.json out."""

import tempfile
from pathlib import Path

import numpy as np

import mtinv_fx as mt
from mtinv_fx.io.tables.waveforms import write_waveforms

from .cases import cylinder_case, invert, trials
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
        found = [event.position for event in mt.load_result(folder / "shared").events]
    each = (thousand.seconds - hundred.seconds) / 900
    yield Figure("First record, with an empty store", cold.seconds, "s")
    yield Figure("Each further record", 1e3 * each, "ms")
    yield Figure("A further record over the first", 100 * each / cold.seconds, "%", at_most=1)
    yield Figure("1,000 records", thousand.seconds, "s")
    yield Figure(
        "1,000 records over 100: time", thousand.seconds / hundred.seconds, "×", at_most=11
    )
    growth = thousand.peak_bytes / hundred.peak_bytes
    yield Figure("1,000 records over 100: peak memory", growth, "×", at_most=1.1)
    yield Figure("Two ranks over one", thousand.seconds / shared.seconds, "×", at_least=1.7)
    misses = np.linalg.norm(np.subtract(found, places), axis=1)
    yield Figure("Largest error of position", 1e3 * misses.max(), "mm")
