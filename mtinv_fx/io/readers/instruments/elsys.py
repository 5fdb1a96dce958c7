"""Elsys TranAX files (.tpc5), which are HDF5."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtinv_fx.io.readers.isolation import isolated
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, check_size
from mtinv_fx.io.text import decoding

from .hits import Hit, group_hits

_WHAT = "an Elsys file"
_CHANNELS = "measurements/00000001/channels"
_TIME_AND_RATE = (b"triggerTimeSeconds", b"sampleRateHertz")
_BACKGROUND = 50  # A channel this many times slower than the fastest records no events.


def events(path: Path, options: Options) -> list[Event]:
    load = partial(isolated, _load, path, options.rate)
    return group_hits(isolated(_hits, path), load, options)


def _hits(path: Path) -> list[Hit]:
    """The triggered blocks. In dual mode a slow one, which is no event, spans the whole test."""
    found: list[tuple[Hit, float]] = []
    fastest: dict[int, float] = {}
    with decoding(_WHAT), h5py.File(path, locking=False) as file:
        for number, channel in file[_CHANNELS].items():
            blocks = channel["blocks"].id
            for block in blocks:
                time, rate = (_number(blocks, block, key) for key in _TIME_AND_RATE)
                found.append((Hit(time, int(number), f"{number}/blocks/{block.decode()}"), rate))
                fastest[int(number)] = max(rate, fastest.get(int(number), 0.0))
    slowest = max(fastest.values(), default=0.0) / _BACKGROUND
    return [hit for hit, rate in found if rate >= max(slowest, 0.99 * fastest[hit.channel])]


def _number(blocks: Any, block: bytes, key: bytes) -> float:
    """The low-level call does not open the block, which is several times faster."""
    attribute, value = h5py.h5a.open(blocks, key, obj_name=block), np.zeros(1)
    attribute.read(value.reshape(attribute.shape))
    return float(value[0])


def _load(path: Path, stated_rate: float | None, hits: Sequence[Hit]) -> list[Channel]:
    channels = []
    with decoding(_WHAT), h5py.File(path, locking=False) as file:
        blocks = [file[f"{_CHANNELS}/{hit.key}"] for hit in hits]
        check_size([block["raw"].size for block in blocks])
        for hit, block in zip(hits, blocks, strict=True):
            settings = file[f"{_CHANNELS}/{hit.key.partition('/')[0]}"].attrs
            raw = block["raw"][()].ravel()
            counts = raw.view(raw.dtype.str.replace("i", "u")) & np.uint64(
                int(_item(settings["analogMask"])) % 2**64
            )
            volts = counts * float(_item(settings["binToVoltFactor"]))
            volts += float(_item(settings["binToVoltConstant"]))
            rate = stated_rate or float(_item(block.attrs["sampleRateHertz"]))
            start = hit.time - int(_item(block.attrs["triggerSample"])) / rate
            names = [str(_item(settings[k])) for k in ("name", "ChannelName") if k in settings]
            names += [re.sub(r"\s*\(.*\)$", "", name) for name in names]  # A1 (0.A1) is A1
            labels = tuple(dict.fromkeys([*names, str(hit.channel)]))
            channels.append(Channel(labels, volts, start, 1 / rate, unit="V"))
    return channels


def _item(attribute: Any) -> Any:
    value = np.asarray(attribute).item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
