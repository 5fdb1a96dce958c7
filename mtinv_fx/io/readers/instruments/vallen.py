"""Vallen transient databases (.tradb), through vallenae."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from vallenae.io import decode_data_blob

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, check_size
from mtinv_fx.io.text import decoding
from mtinv_fx.model.errors import InputError

from .hits import Hit, group_hits


@contextmanager
def opened(path: Path) -> Iterator[sqlite3.Connection]:
    """For reading. vallenae's own connection takes a % in the path for the start of an escape."""
    address = f"{path.absolute().as_uri()}?mode=ro"
    with decoding("a Vallen database"), closing(sqlite3.connect(address, uri=True)) as database:
        yield database


def ticks_per_second(database: sqlite3.Connection) -> float:
    query = "SELECT Value FROM tr_globalinfo WHERE Key = 'TimeBase'"
    return float(database.execute(query).fetchone()[0])


def events(path: Path, options: Options) -> list[Event]:
    with opened(path) as database:
        ticks = ticks_per_second(database)
        rows = database.execute("SELECT Time, Chan, SetID, Samples FROM tr_data")
        hits = [Hit(time / ticks, int(chan), (row, size)) for time, chan, row, size in rows]
    return group_hits(hits, partial(load_hits, path, options), options)


def load_hits(path: Path, options: Options, hits: Sequence[Hit]) -> list[Channel]:
    query = (
        "SELECT Pretrigger, SampleRate, DataFormat, TR_mV, Data FROM view_tr_data WHERE SetID = ?"
    )
    channels = []
    with opened(path) as database:
        check_size([hit.key[1] for hit in hits])
        for time, number, (row, size) in hits:
            cursor = database.execute(query, (row,))
            pretrigger, rate, coding, millivolts, blob = cursor.fetchone()
            counts = decode_data_blob(blob, coding, millivolts, raw=True)
            if len(counts) != size:
                raise InputError(f"channel {number} has {len(counts)} of its {size} samples")
            rate, samples = options.rate or rate, counts * float(millivolts)
            start = time - pretrigger / rate
            channels.append(Channel((str(number),), samples, start, 1 / rate, unit="mV"))
    return channels
