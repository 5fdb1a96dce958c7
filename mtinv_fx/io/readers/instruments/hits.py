"""Events from hits: the waveforms that an acquisition system stores channel by channel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from mtinv_fx.io.readers.options import Options
from mtinv_fx.io.readers.recording import Channel, Event, Recording, event_label, listing
from mtinv_fx.model.errors import InputError


class Hit(NamedTuple):
    """A trigger at `time` in seconds on `channel`. `key` tells its reader where the samples are."""

    time: float
    channel: int
    key: Any


type Loader = Callable[[Sequence[Hit]], list[Channel]]


def group_hits(hits: Iterable[Hit], load: Loader, options: Options) -> list[Event]:
    """The events of one file, whose channels `load` reads."""
    if not (hits := list(hits)):
        raise InputError("there are no waveforms")
    return [(label, partial(read_hits, group, load)) for label, group in hit_groups(hits, options)]


def hit_groups(hits: Iterable[Hit], options: Options) -> list[tuple[str, list[Hit]]]:
    """An event is a hit and all that follow within `hit_window`. Each comes with its label."""
    groups: list[list[Hit]] = []
    for hit in sorted(hits):
        if not groups or hit.time - groups[-1][0].time > options.hit_window:
            groups.append([])
        groups[-1].append(hit)
    return [
        (event_label(number), group)
        for number, group in enumerate(groups, start=1)
        if len({hit.channel for hit in group}) >= options.min_channels
    ]


def read_hits(hits: Sequence[Hit], load: Loader) -> Recording:
    kept: dict[int, Channel] = {}
    repeated = set()
    for hit, channel in zip(hits, load(hits), strict=True):
        if hit.channel in kept:
            repeated.add(hit.channel)
        kept.setdefault(hit.channel, channel)
    names = listing([str(number) for number in sorted(repeated)])
    warnings = (f"one of several hits was used on channel {names}",) if repeated else ()
    channels = [kept[number] for number in sorted(kept)]
    return Recording(channels, trigger=hits[0].time, warnings=warnings)
