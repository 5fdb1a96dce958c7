"""National Instruments' TDMS files, through npTDMS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from mtinv_fx.io.readers.clock import Clock, read_clock, stated_clock
from mtinv_fx.io.readers.exports.layout import time_unit_of
from mtinv_fx.io.readers.names import VALUE_KINDS
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import (
    Channel,
    Event,
    Recording,
    check_size,
    event_label,
)
from mtinv_fx.io.text import decoding, located
from mtinv_fx.io.units import identify, in_si, unit_size
from mtinv_fx.model.errors import InputError


def events(path: Path, options: Options) -> list[Event] | None:
    """Groups that repeat the same channels are records. Others are parts of one."""
    with _opened(path) as file:
        groups = _groups(file, options)
        names = [c.name for group in groups for c in _series(group) if not _is_time(c, options)]
        if len(names) == len(set(names)):
            return None
        zero = min(filter(None, map(_began, _series(groups[0]))), default=Fraction(0))
    return [
        (event_label(number), partial(_load, path, options, group.name, zero))
        for number, group in enumerate(groups, start=1)
    ]


def read(path: Path, options: Options) -> Recording:
    with _opened(path) as file:
        groups = _groups(file, options)
        check_size([len(channel) for group in groups for channel in _series(group)])
        return Recording([channel for group in groups for channel in _channels(group, options)])


def extent(path: Path, options: Options) -> tuple[int, bool]:
    """The number of samples that the sensors' channels have, or 0 if they differ; and whether each
    sample has a time stamp."""
    with _opened(path) as file:
        series = [channel for group in _groups(file, options) for channel in _series(group)]
        lengths = {len(c) for c in [c for c in series if _is_used(c, options)] or series}
        timed = any(_is_time(channel, options) for channel in series)
    return lengths.pop() if len(lengths) == 1 else 0, timed


def read_piece(path: Path, options: Options, first: int, stop: int) -> Recording:
    """Those samples of each channel. Without time stamps, they start when the file does."""
    with _opened(path) as file:
        groups, cut = _groups(file, options), slice(first, stop)
        return Recording([each for group in groups for each in _channels(group, options, cut)])


def _load(path: Path, options: Options, group: str, zero: Fraction) -> Recording:
    """On a clock that runs from `zero`, when the first group began."""
    with _opened(path) as file:
        channels = _channels(file[group], options)
    lags = [float(c.epoch - zero) if c.epoch and zero else 0.0 for c in channels]
    timed = [
        replace(c, start=c.start + lag, epoch=0) for c, lag in zip(channels, lags, strict=True)
    ]
    used = [lag for c, lag in zip(channels, lags, strict=True) if len(c.samples)]
    return Recording(timed, trigger=min(used, default=0.0))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    status = path.stat()
    with decoding("TDMS"):
        yield _index(path, (status.st_ino, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=1)
def _index(path: Path, version: object) -> Any:
    """Opening reads the whole index. The file is kept open, as the next group is in it too."""
    return TdmsFile.open(path, raw_timestamps=True)


def _series(group: Any) -> list[Any]:
    return [c for c in group.channels() if len(c) > 1 and c.dtype.kind in "iuf"]


def _groups(file: Any, options: Options) -> list[Any]:
    """Those with waveforms. Where some have a sensor's channel, the others hold something else."""
    groups = [group for group in file.groups() if _series(group)]
    if not groups:
        raise InputError("there are no waveforms")
    return [g for g in groups if any(_is_used(c, options) for c in _series(g))] or groups


def _is_time(channel: Any, options: Options) -> bool:
    return options.names.sensor(channel.name) is None and time_unit_of(channel.name) is not None


def _labels(channel: Any, options: Options) -> tuple[str, ...]:
    """Its name, with its group's or without; and ai0 for Dev1/ai0."""
    label = options.names.split(channel.name)[0]
    names = (label, f"{channel.group_name}/{channel.name}", label.rpartition("/")[2])
    return tuple(dict.fromkeys(names))


def _is_used(channel: Any, options: Options) -> bool:
    return any(map(options.names.sensor, _labels(channel, options)))


def _began(channel: Any) -> Fraction:
    """In seconds since 1904; 0 if it is not stated."""
    stamp = channel.properties.get("wf_start_time")
    if not hasattr(stamp, "second_fractions"):
        return Fraction(0)
    return int(stamp.seconds) + Fraction(int(stamp.second_fractions), 2**64)


def _unit(channel: Any) -> str:
    stated = channel.properties
    return str(stated.get("unit_string") or stated.get("NI_UnitDescription") or "").strip()


def _channels(group: Any, options: Options, cut: slice = slice(None)) -> list[Channel]:
    series = _series(group)
    times = next((channel for channel in series if _is_time(channel, options)), None)
    waveforms = [channel for channel in series if not _is_time(channel, options)]
    used = [channel for channel in waveforms if _is_used(channel, options)] or waveforms
    check_size([len(range(len(channel))[cut]) for channel in used])
    channels, read = [], {channel.name for channel in used}
    for channel in waveforms:
        labels = _labels(channel, options)
        if channel.name not in read:  # it is only listed
            channels.append(Channel(labels, np.empty(0), 0.0, 1.0))
            continue
        with located(f"channel {channel.name}"):
            clock, samples = _clock(group, channel, times, options, cut), np.asarray(channel[cut])
        in_name = options.names.split(channel.name)[1]
        unit = _unit(channel) or (in_name if identify(in_name, *VALUE_KINDS) else "")
        # Digitisers often state no unit for their volts.
        if not (unit or options.unit or samples.dtype.kind in "iu"):
            unit = "V"
        found = Channel(labels, clock.fill(samples), clock.start, clock.interval, unit=unit)
        counted = samples.dtype.kind in "iu"
        channels.append(
            replace(found, epoch=_began(channel), counted=counted, warnings=clock.warnings)
        )
    return channels


def _clock(group: Any, channel: Any, times: Any, options: Options, cut: slice) -> Clock:
    stated = group.properties | channel.properties
    if times is not None and len(times) == len(channel):
        unit = _unit(times) or time_unit_of(times.name) or ""
        return read_clock(np.asarray(times[cut], dtype=float), unit, options)
    if "wf_increment" not in stated:
        return stated_clock(options)
    size = unit_size(str(stated.get("wf_xunit_string") or "s"), "time")
    interval = 1 / options.rate if options.rate else in_si(float(stated["wf_increment"]), size)
    return Clock(in_si(float(stated.get("wf_start_offset", 0.0)), size), interval)
