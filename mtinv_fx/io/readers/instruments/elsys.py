"""Elsys TranAX files (.tpc5), which are HDF5."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, check_size, decoding

from .hits import Hit, group_hits

_WHAT = "an Elsys file"
_CHANNELS = "measurements/00000001/channels"


def events(path: Path, options: Options) -> list[Event]:
    hits, time = [], np.zeros(1)
    with decoding(_WHAT), h5py.File(path, locking=False) as file:
        for number, channel in file[_CHANNELS].items():
            blocks = channel["blocks"].id
            for block in blocks:
                # The low-level call does not open the block, which is several times faster.
                attribute = h5py.h5a.open(blocks, b"triggerTimeSeconds", obj_name=block)
                attribute.read(time.reshape(attribute.shape))
                hits.append(Hit(float(time[0]), int(number), f"{number}/blocks/{block.decode()}"))
    return group_hits(hits, partial(_load, path, options), options)


def _load(path: Path, options: Options, hits: Sequence[Hit]) -> list[Channel]:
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
            rate = options.rate or float(_item(block.attrs["sampleRateHertz"]))
            start = hit.time - int(_item(block.attrs["triggerSample"])) / rate
            names = [str(_item(settings[k])) for k in ("name", "ChannelName") if k in settings]
            channels.append(Channel((*names, str(hit.channel)), volts, start, 1 / rate, unit="V"))
    return channels


def _item(attribute: Any) -> Any:
    value = np.asarray(attribute).item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
