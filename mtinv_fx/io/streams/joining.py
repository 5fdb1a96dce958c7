"""Parts that follow each other in time, joined into streams."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.io.readers.recording import Date, earliest
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace

from .parts import Part

_SAME_RATE = 1e-4  # relative; a rate that is read from rounded time stamps is no more exact
_MOST_RUNNING = 8  # files that all start at 0 are as many streams, and none is continued

type _Loaded = dict[tuple[Part, int], Record]


@dataclass
class _Channel:
    """One sensor's `parts`, from the sample numbers `firsts` up to `stops`. `count` is one past
    the last sample, and `next_time` its time by the clock of the last part."""

    start: float
    interval: float
    next_time: float
    count: int = 0
    parts: list[Part] = field(default_factory=list)
    firsts: list[int] = field(default_factory=list)
    stops: list[int] = field(default_factory=list)

    def runs(self) -> Iterator[int]:
        """The sample numbers at which its parts start and stop, in turn."""
        return itertools.chain.from_iterable(zip(self.firsts, self.stops, strict=True))

    def skipped(self, start: float, resolution: float) -> int:
        """The samples missing before a part. None are, if rounding explains its `start`."""
        gap, last_place = start - self.next_time, math.ulp(start)
        if self.parts:
            resolution = min(resolution, self.parts[-1].resolution)
        # Two rounded dates differ by less than their resolution: a whole step of it is a gap.
        if abs(gap) <= max(resolution - self.interval / 4, 0.0) + 2 * last_place:
            return 0
        return round(gap / self.interval)


class Shelf:
    """The pieces that the last read needed. The next one starts in the same pieces."""

    def __init__(self) -> None:
        self.pieces: _Loaded = {}


class Stream:
    """Channels on one clock, with NaN where nothing was recorded."""

    def __init__(self, name: str, shelf: Shelf) -> None:
        self.name, self._shelf = name, shelf
        self._channels: dict[str, _Channel] = {}

    @property
    def start(self) -> float:
        return min(channel.start for channel in self._channels.values())

    @property
    def end(self) -> float:
        """One interval after the last sample."""
        return max(c.start + c.count * c.interval for c in self._channels.values())

    @property
    def intervals(self) -> dict[str, float]:
        return {sensor: channel.interval for sensor, channel in self._channels.items()}

    def read(self, start: float, end: float) -> Record:
        """The samples from `start` up to `end` in seconds, as far as the stream reaches."""
        traces: dict[str, Trace] = {}
        needed: _Loaded = {}
        start, end = max(start, self.start), min(end, self.end)
        for sensor, channel in self._channels.items():
            first, stop = (
                math.ceil((time - channel.start) / channel.interval - 1e-3) for time in (start, end)
            )
            samples = self._samples(sensor, first, max(stop, first), needed)
            time = channel.start + first * channel.interval
            traces[sensor] = Trace(samples, time, channel.interval)
        self._shelf.pieces = needed
        warnings = dict.fromkeys(text for piece in needed.values() for text in piece.warnings)
        return Record(self.name, traces, warnings=tuple(warnings))

    def _samples(self, sensor: str, first: int, stop: int, needed: _Loaded) -> Floats:
        channel, samples = self._channels[sensor], np.full(stop - first, np.nan)
        begin = max(bisect.bisect(channel.firsts, first) - 1, 0)
        for index in range(begin, bisect.bisect_left(channel.firsts, stop)):
            part, offset = channel.parts[index], channel.firsts[index]
            edges = part.spans[sensor].edges
            lowest = max(int(np.searchsorted(edges, first - offset, side="right")) - 1, 0)
            for piece in range(lowest, int(np.searchsorted(edges[:-1], stop - offset))):
                key = part, piece
                needed[key] = needed.get(key) or self._shelf.pieces.get(key) or part.load(piece)
                left, right = (offset + edges[piece : piece + 2]).tolist()
                trace = needed[key].traces.get(sensor)
                if trace is None or len(trace.samples) != right - left:
                    raise InputError(f"{part.name} has changed since it was first read")
                low, high = max(left, first), min(right, stop)
                samples[low - first : high - first] = trace.samples[low - left : high - left]
        return samples

    def same_until(self, other: Stream) -> float:
        """The time in seconds up to which both have samples in the same places."""
        if self.intervals != other.intervals:
            return -math.inf
        until = math.inf
        for sensor, mine in self._channels.items():
            if mine.start != (theirs := other._channels[sensor]).start:
                return -math.inf
            pairs = itertools.zip_longest(mine.runs(), theirs.runs(), fillvalue=math.inf)
            apart = next((min(pair) for pair in pairs if pair[0] != pair[1]), math.inf)
            until = min(until, mine.start + apart * mine.interval)
        return until

    def wait_for(self, part: Part, shift: float) -> float:
        """The seconds from the stream's end to `part`, whose clock is `shift` behind. Infinite if
        the part overlaps it or has another rate."""
        for sensor, span in part.spans.items():
            if channel := self._channels.get(sensor):
                same = abs(span.interval / channel.interval - 1) < _SAME_RATE
                if not same or channel.skipped(span.start + shift, part.resolution) < 0:
                    return math.inf
        latest = max(channel.next_time for channel in self._channels.values())
        return max(_start_of(part) + shift - latest, 0.0)

    def append(self, part: Part, shift: float) -> None:
        for sensor, span in part.spans.items():
            start = span.start + shift
            channel = self._channels.setdefault(sensor, _Channel(start, span.interval, start))
            channel.firsts.append(channel.count + channel.skipped(start, part.resolution))
            channel.parts.append(part)
            channel.count = channel.firsts[-1] + span.count
            channel.stops.append(channel.count)
            channel.next_time = start + span.count * span.interval


def join(parts: Sequence[Part], longest_gap: float, zero: Date = 0) -> list[Stream]:
    """Streams in order of their starts. Parts that overlap go to different streams, and so do
    those with more than `longest_gap` seconds between them. Dates count from `zero`, or else
    from the earliest."""
    parts = [part for part in parts if part.spans]
    zero = zero or earliest(part.epoch for part in parts)
    shifts = {part: float(part.epoch - zero) if part.epoch else 0.0 for part in parts}
    streams: list[Stream] = []
    running: list[Stream] = []
    shelf = Shelf()
    for part in sorted(parts, key=lambda each: _start_of(each) + shifts[each]):
        shift = shifts[part]
        running = [each for each in running if each.end + longest_gap >= _start_of(part) + shift]
        waits = {each: each.wait_for(part, shift) for each in running}
        stream = min(waits, key=waits.__getitem__, default=None)
        if stream is None or waits[stream] > longest_gap:
            stream = Stream(part.name, shelf)
            streams.append(stream)
            running.append(stream)
        stream.append(part, shift)
        running = running[-_MOST_RUNNING:]
    return streams


def _start_of(part: Part) -> float:
    return min(span.start for span in part.spans.values())
