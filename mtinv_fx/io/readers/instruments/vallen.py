"""Vallen transient databases (.tradb), through vallenae."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from vallenae.io import TraDatabase, decode_data_blob

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, check_size
from mtinv_fx.io.text import decoding
from mtinv_fx.model.errors import InputError

from .hits import Hit, group_hits

_WHAT = "a Vallen database"


def events(path: Path, options: Options) -> list[Event]:
    with decoding(_WHAT), TraDatabase(str(path)) as database:
        ticks = database.globalinfo()["TimeBase"]
        rows = database.connection().execute("SELECT Time, Chan, SetID, Samples FROM tr_data")
        hits = [Hit(time / ticks, int(chan), (row, size)) for time, chan, row, size in rows]
    return group_hits(hits, partial(_load, path, options), options)


def _load(path: Path, options: Options, hits: Sequence[Hit]) -> list[Channel]:
    query = (
        "SELECT Pretrigger, SampleRate, DataFormat, TR_mV, Data FROM view_tr_data WHERE SetID = ?"
    )
    channels = []
    with decoding(_WHAT), TraDatabase(str(path)) as database:
        check_size([hit.key[1] for hit in hits])
        for time, number, (row, size) in hits:
            cursor = database.connection().execute(query, (row,))
            pretrigger, rate, coding, millivolts, blob = cursor.fetchone()
            counts = decode_data_blob(blob, coding, millivolts, raw=True)
            if len(counts) != size:
                raise InputError(f"channel {number} has {len(counts)} of its {size} samples")
            rate, samples = options.rate or rate, counts * float(millivolts)
            start = time - pretrigger / rate
            channels.append(Channel((str(number),), samples, start, 1 / rate, unit="mV"))
    return channels
