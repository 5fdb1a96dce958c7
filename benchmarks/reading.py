"""Reading: a clean table against NumPy, and growth to ten times a record and a catalogue."""

import os
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Figure, best_time
from mtinv_fx.io.case.file import load_case
from mtinv_fx.model.records import Record

NAMES = [f"S{number:02d}" for number in range(1, 17)]
USUAL_SAMPLES = 4096
USUAL_RECORDS = 200
LINEAR = 13  # what ten times the input may cost, with room for caches and a noisy clock
cpu_time = partial(best_time, clock=time.process_time)


def noise(samples, channels=16):
    rows = np.random.default_rng(0).normal(scale=1e-4, size=(channels, samples))
    return Record.from_array("shot", rows, NAMES[:channels], rate=1e7)


def peak_bytes(action):
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name, small, large, *, timed=lambda action: action()):
    """Memory is that of the actions, and time that of `timed(action)`."""
    small()  # so that imports and caches are not counted
    # Ten small runs last as long as one large, so that both meet the same disturbances.
    base = cpu_time(lambda: [timed(small) for _ in range(10)], repeats=2) / 10
    ratio = cpu_time(partial(timed, large), repeats=2) / base
    yield Figure(f"{name}: time", 1e3 * base, "ms")
    yield Figure(f"{name}: time at ten times the size", ratio, "×", at_most=LINEAR)
    ratio = peak_bytes(large) / peak_bytes(small)
    yield Figure(f"{name}: memory at ten times the size", ratio, "×", at_most=LINEAR)


def run():
    sys.path.insert(0, str(ROOT / "tests"))
    import format_writers as formats
    from case_files import write_case

    def case(write, record, *arguments):
        """Writes into a new folder, and returns a function that lists the records there."""
        folder = Path(tempfile.mkdtemp(dir=scratch))
        table = "name,x_m,y_m\n" + "".join(f"{name},0,0\n" for name in record.traces)
        path = write_case(folder, write(folder / "shot", record, *arguments), table=table)
        return lambda: load_case(path, read_mesh=None).waveforms.records

    def with_blanks(path, record):
        lines = formats.write_csv(path, record)
        with path.with_suffix(".csv").open("a") as file:
            file.write(f"{record.traces['S01'].end * 1e6 + 0.1:.1f}" + "," * len(NAMES))
        return lines

    def csv_files(path, record, triggers):
        formats.write_csv(path, record)
        for number in triggers:
            os.link(path.with_suffix(".csv"), path.with_name(f"ev{number}.csv"))
        return ['files = "ev*.csv"']

    def read_all(list_records):
        for source in list_records():
            source.read()

    with tempfile.TemporaryDirectory() as scratch:
        (source,) = case(formats.write_csv, noise(1000))()
        numpy = cpu_time(lambda: np.loadtxt(source.files[0], delimiter=",", skiprows=1), repeats=20)
        ratio = cpu_time(source.read, repeats=20) / numpy
        yield Figure("A clean CSV of 16 × 1,000, against numpy.loadtxt", ratio, "×", at_most=2)

        writers = formats.WRITERS | {"csv with blank cells": with_blanks}
        for name in ("csv", "csv with blank cells", "npz", "mat", "hdf5", "vallen", "elsys"):
            small, large = (case(writers[name], noise(n * USUAL_SAMPLES))()[0] for n in (1, 10))
            yield from growth(f"A record of 16 × 4,096, {name}", small.read, large.read)

        writers = {"csv": csv_files, "vallen": partial(formats.write_vallen, compression=False)}
        writers |= {"mistras": formats.write_mistras, "elsys": formats.write_elsys}
        for name, write in writers.items():
            small, large = (
                case(write, noise(256, 4), range(1, n * USUAL_RECORDS + 1)) for n in (1, 10)
            )
            yield Figure(
                f"Listing {10 * USUAL_RECORDS:,} records, {name}", 1e3 * cpu_time(large), "ms"
            )
            label = f"Listing and reading {USUAL_RECORDS} records, {name}"
            yield from growth(label, small, large, timed=read_all)
