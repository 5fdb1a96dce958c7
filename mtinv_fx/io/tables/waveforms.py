"""Records written as waveform tables."""

from __future__ import annotations

import csv
import os
from itertools import zip_longest
from pathlib import Path

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.records import Record

from .cells import protect


def write_waveforms(path: str | os.PathLike[str], record: Record) -> None:
    """A CSV table in full precision, with times counted from the record's trigger.

    A trace that is not on the clock of the one before it gets a time column of its own.
    """
    headings: list[str] = []
    columns: list[Floats] = []
    clock = None
    for name, trace in record.traces.items():
        if clock != (clock := (trace.start, trace.interval, len(trace.samples))):
            steps = np.arange(len(trace.samples))
            times = (trace.start - record.trigger) * 1e6 + trace.interval * 1e6 * steps
            headings.append("time_us")
            columns.append(times.round(10) + 0.0)
        headings.append(protect(name))
        columns.append(trace.samples)
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows(zip_longest(*(column.tolist() for column in columns), fillvalue=""))
