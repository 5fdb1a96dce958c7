"""National Instruments' TDMS files, through npTDMS."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nptdms import TdmsFile

from mtinv_fx.io.readers.clock import Clock, read_clock, stated_clock
from mtinv_fx.io.readers.exports.layout import time_unit_of
from mtinv_fx.io.readers.names import VALUE_KINDS, input_of
from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import (
    DATE_RESOLUTION,
    Channel,
    Date,
    Event,
    Recording,
    check_size,
    earliest,
    event_label,
    stated_date,
)
from mtinv_fx.io.text import decoding, located
from mtinv_fx.io.units import identify, in_si, unit_in, unit_size
from mtinv_fx.model.errors import InputError

from .tdms_slices import read_slice

_ERA = 2_082_844_800  # seconds from 1904, when the format's dates start, to 1970
_DATES = ("inittimestamp", "datetime", "starttime")  # properties, beside wf_start_time
# SignalExpress logs a channel in blocks, which these channels beside it describe.
_OF_BLOCKS = ("_blockSize", "_dt", "_TimeStamp")


class _Take(NamedTuple):
    """The samples `cut` of a group. One of several has its own `date` and `interval` in seconds."""

    group: str
    cut: slice = slice(None)
    date: Date = 0
    interval: float = 0.0


def began(path: Path, options: Options) -> Date:
    with _opened(path) as file:
        return _date(file, _groups(file, options), options)


def events(path: Path, options: Options) -> list[Event] | None:
    """Groups that repeat the same channels are records, and so are blocks with pauses between
    them. Other groups are parts of one record."""
    with _opened(path) as file:
        groups = _groups(file, options)
        takes = [take for group in groups for take in _takes(group)]
        if not _are_records(groups, takes, options):
            return None
        zero = _date(file, groups, options)
    return [
        (event_label(number), partial(_load, path, options, take, zero))
        for number, take in enumerate(takes, start=1)
    ]


def read(path: Path, options: Options) -> Recording:
    with _opened(path) as file:
        groups = _groups(file, options)
        takes = [take for group in groups for take in _takes(group)]
        if len(takes) > len(groups):
            raise InputError(f"it holds {len(takes)} records, and another file of its record not")
        check_size([len(channel) for group in groups for channel in _series(group)])
    return read_piece(path, options, 0, None)


def extent(path: Path, options: Options) -> tuple[int, bool]:
    """The number of samples that the sensors' channels have, or 0 if they differ; and whether each
    sample has a time stamp."""
    with _opened(path) as file:
        series = [channel for group in _groups(file, options) for channel in _series(group)]
        lengths = {len(c) for c in [c for c in series if _is_used(c, options)] or series}
        timed = any(_is_time(channel, options) for channel in series)
    return lengths.pop() if len(lengths) == 1 else 0, timed


def read_piece(path: Path, options: Options, first: int, stop: int | None) -> Recording:
    """Those samples of each channel. Without time stamps, they start when the file does."""
    with _opened(path) as file:
        groups = _groups(file, options)
        takes = [_Take(group.name, slice(first, stop)) for group in groups]
        channels = [each for take in takes for each in _channels(file, take, options)]
        return Recording(channels, date=_date(file, groups, options), warnings=_warnings(file))


def _load(path: Path, options: Options, take: _Take, zero: Date) -> Recording:
    """On a clock that runs from `zero`, when the file began."""
    with _opened(path) as file:
        channels = _channels(file, take, options)
        date, warnings = take.date or _date(file, [file[take.group]], options), _warnings(file)
    dates = [take.date or channel.epoch or date for channel in channels]
    lags = [float(each - zero) if each and zero else 0.0 for each in dates]
    timed = [
        replace(c, start=c.start + lag, epoch=0) for c, lag in zip(channels, lags, strict=True)
    ]
    used = [lag for c, lag in zip(channels, lags, strict=True) if len(c.samples)]
    return Recording(timed, trigger=min(used, default=0.0), date=zero, warnings=warnings)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    status = path.stat()
    with decoding("TDMS"):
        yield _index(path, (status.st_ino, status.st_ctime_ns, status.st_size))


@lru_cache(maxsize=32)  # a record may have a file for each channel
def _index(path: Path, version: object) -> Any:
    """Opening reads every segment's header. The file is kept open, as the next group is in it too.

    Given the path, the library would trust a .tdms_index beside it, even one that is out of date.
    """
    with ExitStack() as stack:
        file = TdmsFile.open(stack.enter_context(path.open("rb")), raw_timestamps=True)
        weakref.finalize(file, stack.pop_all().close)
    return file


def _warnings(file: Any) -> tuple[str, ...]:
    is_cut = file.file_status.incomplete_final_segment
    return ("the file was not written to its end; the samples that it has were read",) * is_cut


def _series(group: Any) -> list[Any]:
    """The channels of samples: without previews, and without those that describe another."""
    notes = {channel.name + ending for channel in group.channels() for ending in _OF_BLOCKS}
    return [
        channel
        for channel in group.channels()
        if len(channel) > 1 and channel.dtype.kind in "iuf"
        if channel.name not in notes and not _is_preview(group, channel)
    ]


def _is_preview(group: Any, channel: Any) -> bool:
    level = (group.properties | channel.properties).get("DecimationLevel")
    return "decimated data" in group.name.lower() if level is None else float(level) > 0


def _groups(file: Any, options: Options) -> list[Any]:
    """Those with waveforms. Where some have a sensor's channel, the others hold something else."""
    groups = [group for group in file.groups() if _series(group)]
    if not groups:
        raise InputError("there are no waveforms")
    return [g for g in groups if any(_is_used(c, options) for c in _series(g))] or groups


def _takes(group: Any) -> list[_Take]:
    """The whole group, or each run of SignalExpress's blocks that follow without a pause."""
    names = [[channel.name + ending for ending in _OF_BLOCKS] for channel in _series(group)]
    if not all(name in group for name in names[0]) or len(group[names[0][0]]) < 2:
        return [_Take(group.name)]
    sizes, intervals, stamps = (np.asarray(group[name][:], dtype=float) for name in names[0])
    pauses = abs(np.diff(stamps) - (sizes * intervals)[:-1])
    breaks = (pauses > np.maximum(intervals[1:] / 2, DATE_RESOLUTION)) | (np.diff(intervals) != 0)
    firsts = [0, *(np.flatnonzero(breaks) + 1).tolist()]
    if len(firsts) == 1:
        return [_Take(group.name)]
    if any(own[0] not in group or not np.array_equal(group[own[0]][:], sizes) for own in names):
        raise InputError(f"the channels of {group.name} were logged in different blocks")
    edges = np.append(0, sizes.cumsum()).astype(int)[[*firsts, -1]].tolist()
    return [
        _Take(group.name, slice(*cut), Fraction(stamps[first]) - _ERA, float(intervals[first]))
        for first, cut in zip(firsts, pairwise(edges), strict=True)
    ]


def _are_records(groups: list[Any], takes: list[_Take], options: Options) -> bool:
    names = [c.name for group in groups for c in _series(group) if not _is_time(c, options)]
    return len(takes) > len(groups) or len(names) > len(set(names))


def _is_time(channel: Any, options: Options) -> bool:
    return options.names.sensor(channel.name) is None and time_unit_of(channel.name) is not None


def _labels(channel: Any, options: Options) -> tuple[str, ...]:
    """Its name, with its group's or without; ai0 for Dev1/ai0, and CH1 for Scope(CH1)."""
    label = options.names.split(channel.name)[0]
    names = (label, f"{channel.group_name}/{channel.name}", label.rpartition("/")[2])
    return tuple(dict.fromkeys(filter(None, (*names, input_of(channel.name)))))


def _is_used(channel: Any, options: Options) -> bool:
    return any(map(options.names.sensor, _labels(channel, options)))


def _seconds(stamp: Any) -> Date:
    """Since 1970; 0 for what is no date."""
    if not hasattr(stamp, "second_fractions"):
        return 0
    return stated_date(int(stamp.seconds) - _ERA + Fraction(int(stamp.second_fractions), 2**64))


def _date(file: Any, groups: list[Any], options: Options) -> Date:
    """When the first of the sensors' channels began, going by its own date or else the nearest."""
    series = [channel for group in groups for channel in _series(group)]
    used = [channel for channel in series if _is_used(channel, options)] or series
    if own := earliest(_seconds(channel.properties.get("wf_start_time")) for channel in used):
        return own
    notes = [(file[channel.group_name], f"{channel.name}_TimeStamp") for channel in used]
    stamps = [group[name][0] for group, name in notes if name in group and len(group[name])]
    if logged := earliest(Fraction(stamp) - _ERA for stamp in stamps):
        return logged
    for owners in (used, groups, [file]):
        stated = (pair for owner in owners for pair in owner.properties.items())
        if date := earliest(_seconds(v) for k, v in stated if k.lower().replace("_", "") in _DATES):
            return date
    return 0


def _unit(owner: Any) -> str:
    stated = owner.properties
    return str(stated.get("unit_string") or stated.get("NI_UnitDescription") or "").strip()


def _channels(file: Any, take: _Take, options: Options) -> list[Channel]:
    group = file[take.group]
    series = _series(group)
    times = next((channel for channel in series if _is_time(channel, options)), None)
    waveforms = [channel for channel in series if not _is_time(channel, options)]
    used = [channel for channel in waveforms if _is_used(channel, options)] or waveforms
    check_size([len(range(len(channel))[take.cut]) for channel in used])
    channels, read = [], {channel.name for channel in used}
    for channel in waveforms:
        labels = _labels(channel, options)
        if channel.name not in read:  # it is only listed
            channels.append(Channel(labels, np.empty(0), 0.0, 1.0))
            continue
        with located(f"channel {channel.name}"):
            clock = _clock(group, channel, times, options, take)
            samples = read_slice(channel, take.cut)
        in_name = options.names.split(channel.name)[1]
        others = (in_name, _unit(group), _unit(file))
        unit = _unit(channel) or next((u for u in others if identify(u, *VALUE_KINDS)), "")
        # Digitisers often state no unit for their volts.
        if not (unit or options.unit or samples.dtype.kind in "iu"):
            unit = "V"
        found = Channel(labels, clock.fill(samples), clock.start, clock.interval, unit=unit)
        epoch = _seconds(channel.properties.get("wf_start_time"))
        counted = samples.dtype.kind in "iu"
        channels.append(replace(found, epoch=epoch, counted=counted, warnings=clock.warnings))
    return channels


def _clock(group: Any, channel: Any, times: Any, options: Options, take: _Take) -> Clock:
    stated = group.properties | channel.properties
    if times is not None and len(times) == len(channel):
        unit = unit_in(_unit(times), "time") or time_unit_of(times.name) or ""
        return read_clock(read_slice(times, take.cut).astype(float), unit, options)
    step = take.interval or stated.get("wf_increment", stated.get("_dt"))
    if step is None and (name := f"{channel.name}_dt") in group and len(group[name]):
        step = group[name][0]
    if step is None:
        return stated_clock(options)
    size = unit_size(unit_in(str(stated.get("wf_xunit_string") or "s"), "time"), "time")
    interval = 1 / options.rate if options.rate else in_si(float(step), size)
    return Clock(in_si(float(stated.get("wf_start_offset", 0.0)), size), interval)
