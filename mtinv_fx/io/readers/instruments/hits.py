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
    """An event is a hit and all that follow within `hit_window`. `load` reads its channels."""
    groups: list[list[Hit]] = []
    for hit in sorted(hits):
        if not groups or hit.time - groups[-1][0].time > options.hit_window:
            groups.append([])
        groups[-1].append(hit)
    if not groups:
        raise InputError("there are no waveforms")
    return [
        (event_label(number), partial(_read, group, load))
        for number, group in enumerate(groups, start=1)
        if len({hit.channel for hit in group}) >= options.min_channels
    ]


def _read(hits: Sequence[Hit], load: Loader) -> Recording:
    kept: dict[int, Channel] = {}
    repeated = set()
    for hit, channel in zip(hits, load(hits), strict=True):
        if hit.channel in kept:
            repeated.add(hit.channel)
        # The first hit counts, unless it is only the slow record of the whole test.
        if hit.channel not in kept or channel.interval < kept[hit.channel].interval:
            kept[hit.channel] = channel
    names = listing([str(number) for number in sorted(repeated)])
    warnings = (f"one of several hits was used on channel {names}",) if repeated else ()
    channels = [kept[number] for number in sorted(kept)]
    return Recording(channels, trigger=hits[0].time, warnings=warnings)
