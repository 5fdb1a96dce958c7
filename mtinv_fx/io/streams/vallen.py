"""Vallen's continuous records: rows of one channel that follow each other without a break."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from vallenae.io import decode_data_blob

from mtinv_fx.io.readers.instruments.vallen import opened, ticks_per_second
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Recording
from mtinv_fx.io.text import located
from mtinv_fx.model.arrays import Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace

from .parts import PIECE, Part, Span

_ROW = np.dtype([(name, np.int64) for name in ("id", "channel", "time", "lead", "rate", "count")])


def parts(path: Path, options: Options) -> list[Part]:
    query = "SELECT SetID, Chan, Time, Pretrigger, SampleRate, Samples FROM tr_data WHERE Samples"
    with located(path):
        with opened(path) as database:
            ticks = ticks_per_second(database)
            table = np.fromiter(database.execute(query), _ROW)
        numbers = np.unique(table["channel"]).tolist()
        # The reader names the sensors, as it would for a record of all channels.
        marks = [Channel((str(n),), np.full(1, float(n)), n, 1.0, unit="mV") for n in numbers]
        named = Recording(marks).record(path.stem, options)
    found = []
    for sensor, mark in named.traces.items():
        rows = table[table["channel"] == round(mark.start)]
        rows = np.sort(rows[rows["rate"] == rows["rate"].max()], order="time")
        rate = options.rate or float(rows["rate"][0])
        starts = rows["time"] / ticks - rows["lead"] / rate
        slack = max(0.5 / rate, 1.5 / ticks)
        breaks = np.flatnonzero(abs(np.diff(starts) - rows["count"][:-1] / rate) > slack) + 1
        for run, times in zip(np.split(rows, breaks), np.split(starts, breaks), strict=True):
            offsets = np.concatenate([[0], run["count"].cumsum()])
            firsts = np.flatnonzero(np.diff(offsets[:-1] // PIECE, prepend=-1))
            span = Span(float(times[0]), 1 / rate, np.append(offsets[firsts], offsets[-1]))
            pieces = np.split(run["id"].copy(), firsts[1:])
            load = partial(_load, path, sensor, span, pieces, named.warnings)
            found.append(Part(path.stem, {sensor: span}, load))
    return found


def _load(
    path: Path, sensor: str, span: Span, ids: list[Indices], warnings: tuple[str, ...], piece: int
) -> Record:
    def volts() -> Iterator[np.ndarray]:
        query = "SELECT DataFormat, TR_mV, Data FROM view_tr_data WHERE SetID = ?"
        for row in ids[piece].tolist():
            coding, millivolts, blob = database.execute(query, (row,)).fetchone()
            yield decode_data_blob(blob, coding, millivolts, raw=True) * float(millivolts) / 1000

    with located(path):
        with opened(path) as database:
            samples = np.concatenate(list(volts()))
        first, stop = span.edges[piece : piece + 2].tolist()
        if len(samples) != stop - first:
            raise InputError(f"sensor {sensor} has {len(samples)} of {stop - first} samples")
    trace = Trace(samples, span.start + first * span.interval, span.interval)
    return Record(path.stem, {sensor: trace}, warnings=warnings)
