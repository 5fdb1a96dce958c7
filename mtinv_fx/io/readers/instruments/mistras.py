"""Mistras AEwin files (.DTA), through MistrasDTA.

That library reads a file whole. So the messages are indexed here, and it is handed a small file
with the set-up and the waveforms of one event.
"""

from __future__ import annotations

import struct
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from MistrasDTA import read_bin

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, decoding
from mtinv_fx.model.errors import InputError

from .hits import Hit, group_hits

_WHAT = "a Mistras file"
_HIT_DATA, _CONTINUED, _SETUP, _WAVEFORM = (1, 2, 3), 8, 42, 173
_HEAD = 12  # bytes before a waveform's samples: length, two ids, time, channel and one spare
_TICK = 0.25e-6
# The library reads on past the end of a set-up. This message, of no known kind, stops it.
_BUFFER = struct.pack("<H", 0xFFFF) + bytes(0xFFFF)


def events(path: Path, options: Options) -> list[Event]:
    with decoding(_WHAT), path.open("rb") as file:
        hits = list(_index(file))
    return group_hits(hits, partial(_load, path, options), options)


def _index(file: BinaryIO) -> Iterator[Hit]:
    """The waveform messages. A key is a message's offset and size, and the set-up before it."""
    setup, settled, offset = b"", True, 0
    while len(head := file.read(_HEAD)) >= 3:
        size, kind = 2 + int.from_bytes(head[:2], "little"), head[2]
        if size == 2:
            if not any(head):
                return  # zeros pad the end of the file
            raise InputError(f"the file is damaged at byte {offset}")
        if kind == _CONTINUED:
            size = 11  # its time; the rest of it is messages
        elif kind == _WAVEFORM and len(head) == _HEAD and head[3] != _SETUP:
            if not setup:
                raise InputError("a waveform comes before the hardware set-up")
            time, settled = int.from_bytes(head[4:10], "little") * _TICK, True
            yield Hit(time, head[10], (offset, size, setup))
        elif kind == _SETUP or not (settled or kind in _HIT_DATA):
            file.seek(offset)
            setup, settled = (b"" if kind == _SETUP else setup) + file.read(size), False
        offset = file.seek(offset + size)


def _load(path: Path, options: Options, hits: Sequence[Hit]) -> list[Channel]:
    with decoding(_WHAT), path.open("rb") as file, tempfile.NamedTemporaryFile() as excerpt:
        excerpt.write(hits[0].key[2] + _BUFFER)
        for _, number, (offset, size, _) in hits:
            file.seek(offset)
            if excerpt.write(file.read(size)) < size:
                raise InputError(f"the file ends within the waveform of channel {number}")
        excerpt.flush()
        channels = []
        for hit, row in zip(hits, read_bin(excerpt.name)[1], strict=True):
            # NumPy strips the zeros off the end of the bytes in which the library keeps samples.
            count = (hit.key[1] - _HEAD) // 2
            volts = np.frombuffer(bytes(row["WAVEFORM"]).ljust(8 * count, b"\0"))
            rate = options.rate or float(row["SRATE"])
            start = hit.time + int(row["TDLY"]) / rate
            channels.append(Channel((str(hit.channel),), volts, start, 1 / rate, unit="V"))
    return channels
