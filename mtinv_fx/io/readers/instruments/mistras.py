"""Mistras AEwin files (.DTA), through MistrasDTA.

That library reads a file whole, and loses its place in messages that real files have. So the
messages are indexed here, and it is handed a small file with the waveforms of one event and the
settings of their channels.
"""

from __future__ import annotations

import struct
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from MistrasDTA import read_bin

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, listing
from mtinv_fx.io.text import decoding
from mtinv_fx.model.errors import InputError

from .hits import Hit, group_hits

_WHAT = "a Mistras file"
# A message is its length in two bytes, then one of these ids or another.
_CONTINUED, _GAIN, _SETUP, _DIGITAL, _HARDWARE = b"\x08", b"\x17", b"*", b"\xad", b"\xad*"
_WAVEFORMS, _SPECTRUM = (b"\xad\x01", b"\xad\x0a"), b"\xad\x03"
_LONGEST_SETTING = 128  # bytes. A longer message of the digital kind holds samples.
_HEAD = 12  # bytes before a waveform's samples: length, two ids, time, channel and one spare
_HARDWARE_CHANNEL = 9  # the byte of that message which names its channel
_ALL_CHANNELS = 0
_TICK = 0.25e-6
# The library reads on past the end of a set-up. This message, of no known kind, stops it.
_BUFFER = struct.pack("<H", 0xFFFF) + bytes(0xFFFF)


class _Waveform(NamedTuple):
    """Where its message is, and its channel's `gain` in dB and `hardware` message at that time."""

    offset: int
    size: int
    gain: int | None
    hardware: bytes | None


class _Settings:
    """Those of each channel, as the messages so far have left them."""

    def __init__(self) -> None:
        self._gains: dict[int, int] = {}
        self._hardware: dict[int, bytes] = {}

    def take(self, body: bytes) -> None:
        if body.startswith(_GAIN) and len(body) >= 3:
            if body[1] == _ALL_CHANNELS:
                self._gains.clear()
            self._gains[body[1]] = body[2]
        elif body.startswith(_HARDWARE) and len(body) > _HARDWARE_CHANNEL:
            if body[_HARDWARE_CHANNEL] == _ALL_CHANNELS:
                self._hardware.clear()
            self._hardware[body[_HARDWARE_CHANNEL]] = body

    def take_setup(self, body: bytes) -> None:
        """A set-up is two ids and a version, and then messages."""
        at = 4
        while at + 2 < len(body):
            size = int.from_bytes(body[at : at + 2], "little")
            self.take(body[at + 2 : (at := at + 2 + size)])

    def of(self, channel: int) -> tuple[int | None, bytes | None]:
        gain = self._gains.get(channel, self._gains.get(_ALL_CHANNELS))
        return gain, self._hardware.get(channel, self._hardware.get(_ALL_CHANNELS))


def events(path: Path, options: Options) -> list[Event]:
    unknown: Counter[int] = Counter()
    with decoding(_WHAT), path.open("rb") as file:
        hits = list(_index(file, unknown))
    passed = tuple(
        f"{count} messages of the unknown kind 173,{kind}, perhaps waveforms, were passed over"
        for kind, count in sorted(unknown.items())
    )
    if passed and not hits:
        raise InputError(f"there are no waveforms that can be read: {'; '.join(passed)}")
    return group_hits(hits, partial(_load, path, options, passed), options)


def _index(file: BinaryIO, unknown: Counter[int]) -> Iterator[Hit]:
    """unknown: counts, by their second id, the messages with samples of another kind."""
    settings, offset = _Settings(), 0
    while len(head := file.read(_HEAD)) >= 3:
        size, start = 2 + int.from_bytes(head[:2], "little"), head[2:]
        if size == 2:
            if not any(head):
                return  # zeros pad the end of the file
            raise InputError(f"the file is damaged at byte {offset}")
        if start.startswith(_CONTINUED):
            size = 11  # its time; the rest of it is messages
        elif start.startswith(_WAVEFORMS) and len(head) == _HEAD and size > _HEAD:
            time, channel = int.from_bytes(head[4:10], "little") * _TICK, head[10]
            yield Hit(time, channel, _Waveform(offset, size, *settings.of(channel)))
        elif start.startswith((_SETUP, _GAIN, _HARDWARE)):
            file.seek(offset + 2)
            take = settings.take_setup if start.startswith(_SETUP) else settings.take
            take(file.read(size - 2))
        elif start[:1] == _DIGITAL and start[:2] != _SPECTRUM and size > _LONGEST_SETTING:
            unknown[start[1]] += 1
        offset = file.seek(offset + size)


def _message(body: bytes) -> bytes:
    return struct.pack("<H", len(body)) + body


def _setup(hits: Sequence[Hit]) -> bytes:
    body = _SETUP + bytes(3)
    for number, waveform in {hit.channel: hit.key for hit in reversed(hits)}.items():
        if waveform.hardware is None:
            raise InputError(f"no set-up before the waveform of channel {number} gives its rate")
        hardware = bytearray(waveform.hardware)
        hardware[_HARDWARE_CHANNEL] = number
        body += _message(_GAIN + bytes([number, waveform.gain or 0])) + _message(bytes(hardware))
    return _message(body) + _BUFFER


def _load(
    path: Path, options: Options, passed: tuple[str, ...], hits: Sequence[Hit]
) -> list[Channel]:
    with decoding(_WHAT), path.open("rb") as file, tempfile.NamedTemporaryFile() as excerpt:
        excerpt.write(_setup(hits))
        for _, number, waveform in hits:
            file.seek(waveform.offset)
            if excerpt.write(file.read(waveform.size)) < waveform.size:
                raise InputError(f"the file ends within the waveform of channel {number}")
        excerpt.flush()
        ungained = sorted({hit.channel for hit in hits if hit.key.gain is None})
        doubt = f"no gain is set for channel {listing(list(map(str, ungained)))}; 0 dB was taken"
        channels = []
        for hit, row in zip(hits, read_bin(excerpt.name)[1], strict=True):
            # NumPy strips the zeros off the end of the bytes in which the library keeps samples.
            count = (hit.key.size - _HEAD) // 2
            volts = np.frombuffer(bytes(row["WAVEFORM"]).ljust(8 * count, b"\0"))
            rate = options.rate or float(row["SRATE"])
            start = hit.time + int(row["TDLY"]) / rate
            warnings = passed + (doubt,) * (hit.key.gain is None)
            labels = (str(hit.channel),)
            channels.append(Channel(labels, volts, start, 1 / rate, unit="V", warnings=warnings))
    return channels
