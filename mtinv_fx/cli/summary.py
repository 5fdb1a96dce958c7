"""A result on the terminal: its events, and what went wrong by cause."""

from __future__ import annotations

import heapq
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from .common import counted, print_table, printable

if TYPE_CHECKING:
    from mtinv_fx.analysis.units import Units
    from mtinv_fx.model.results import Event, RecordResult, Result

_EVENTS_SHOWN, _LARGEST_SHOWN, _CAUSES_SHOWN, _NAMES_SHOWN = 20, 10, 10, 3
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.,]*(?:e[-+]?\d+)?(?!\w)")


def cause_of(remark: str) -> str:
    """The same for remarks that differ only in their numbers."""
    return _NUMBER.sub("", remark)


@dataclass
class _Cause:
    text: str
    count: int = 0
    names: list[str] = field(default_factory=list)
    varies: bool = False


class Causes:
    """Remarks on records, counted by cause."""

    def __init__(self) -> None:
        self._causes: dict[str, _Cause] = {}

    def add(self, name: str, remarks: Iterable[str], dropped: Mapping[str, str]) -> None:
        """`dropped` has the reason for each channel that was not used."""
        texts = [f"channel {channel} is not used: {why}" for channel, why in dropped.items()]
        found = dict(zip(texts, texts, strict=True))  # a channel's name may be a number
        for remark in remarks:
            found.setdefault(cause_of(remark), remark)
        for key, text in found.items():
            cause = self._causes.setdefault(key, _Cause(text))
            cause.count, cause.varies = cause.count + 1, cause.varies or text != cause.text
            cause.names += [name] * (len(cause.names) < _NAMES_SHOWN)

    def lines(self) -> Iterator[str]:
        causes = sorted(self._causes.values(), key=lambda cause: -cause.count)
        for cause in causes[:_CAUSES_SHOWN]:
            names = ", ".join(cause.names) + ", ..." * (cause.count > len(cause.names))
            who = f"{cause.count:,} records ({names})" if cause.count > 1 else names
            yield printable(f"{who}{', in the first' * cause.varies}: {cause.text}")
        if len(causes) > _CAUSES_SHOWN:
            yield f"and {counted(len(causes) - _CAUSES_SHOWN, 'rarer remark')}"


def summarise(result: Result, folder: Path) -> int:
    """In one pass over the records. Returns the exit status."""
    from mtinv_fx.analysis.units import units_for

    causes, aside, errors = Causes(), Counter[str](), list[str]()
    largest: list[tuple[tuple[bool, float], int, RecordResult, Event]] = []
    events = reliable = placed = failed = 0
    for record in result.records:
        if record.error is not None:
            failed += 1
            errors += [record.error] * (failed <= _CAUSES_SHOWN)
        elif record.set_aside:
            aside[record.set_aside] += 1
        else:
            causes.add(record.name, _remarks(record), record.dropped_channels)
        for event in record.events:
            events, reliable = events + 1, reliable + event.reliable
            placed += event.place_is_reliable and not event.reliable
            keep = heapq.heappush if len(largest) < _EVENTS_SHOWN else heapq.heappushpop
            keep(largest, ((event.reliable, _size(event)), events, record, event))
    if events > _EVENTS_SHOWN:
        largest = heapq.nlargest(_LARGEST_SHOWN, largest)
        print(f"The {_LARGEST_SHOWN} largest{' reliable' * (reliable >= _LARGEST_SHOWN)} events:")
    if shown := [each[2:] for each in sorted(largest, key=lambda each: each[1])]:
        is_force = shown[0][1].impulse is not None
        units = units_for(result.outline.points).in_ascii()
        print_table(_header(result, is_force, units), [_row(*each, units) for each in shown])
    for text in result.warnings:
        print(printable(f"warning: {text}"))
    for line in causes.lines():
        print(line)
    for reason, count in aside.most_common():
        print(printable(f"{counted(count, 'trigger')} set aside: {reason}"))
    places = f", {placed:,} more with a reliable place" if placed else ""
    print(
        f"{counted(events, 'event')}, {reliable:,} reliable{places}, in "
        f"{counted(len(result.records), 'record')}. "
        f"Saved in {folder}; for pictures: mtinv-fx report {folder}",
        flush=True,
    )
    for error in errors:
        print(f"mtinv-fx: error: {printable(error)}", file=sys.stderr)
    if failed > len(errors):
        print(f"mtinv-fx: {failed:,} records failed in all: see result.json", file=sys.stderr)
    return 2 if failed else 0


def _size(event: Event) -> float:
    if event.impulse is None:
        return event.scalar_moment or 0.0
    return float(event.impulse @ event.impulse) ** 0.5


def _header(result: Result, is_force: bool, units: Units) -> list[str]:
    dim = len(result.sensors[0].position)
    unit = ("N s" if is_force else "N m") + ("/m" if dim == 2 else "")
    size = f"{'impulse' if is_force else 'moment'} ({unit if result.calibrated else 'relative'})"
    kind = ["direction"] if is_force else ["mechanism"]
    places = [f"{axis} ({units.length})" for axis in "xyz"[:dim]]
    time, error = f"time ({units.time})", f"+/- ({units.length})"
    return ["record", time, *places, error, size, *kind, "+/- (deg)", "fit", "reliable"]


def _row(record: RecordResult, event: Event, units: Units) -> list[str]:
    size, mechanism = _size(event), event.mechanism
    if mechanism is not None:
        kind = mechanism.crack_class
        if mechanism.source_type is not None:
            kind = mechanism.source_type.replace("_one", " I").replace("_two", " II")
    else:
        impulse = [] if event.impulse is None else event.impulse.tolist()
        kind = " ".join(f"{part / (size or 1) + 0.0:+.2f}" for part in impulse)
    return [
        record.name,
        f"{event.origin_time * units.per_second:.2f}",
        *(f"{value * units.per_metre:.2f}" for value in event.position),
        f"{event.position_std.max() * units.per_metre:.2f}",
        f"{size:#.3g}",
        kind,
        f"{event.angle_std:.1f}",
        f"{record.variance_reduction:.1%}",
        "yes" if event.reliable else "place" if event.place_is_reliable else "NO",
    ]


def _remarks(record: RecordResult) -> Iterator[str]:
    if record.speed_factor is not None:
        yield f"speed factor {record.speed_factor:.4f} +/- {record.speed_factor_std:.4f}"
    passed_over = record.stream.passed_over if record.stream else ()
    for reason in dict.fromkeys(each.reason for each in passed_over):
        parts = [each for each in passed_over if each.reason == reason]
        span = f"{parts[0].start:.6f} to {parts[-1].end:.6f} s"
        yield f"passed over ({reason}): {counted(len(parts), 'part')} from {span}"
    yield from record.warnings
    if not (record.events or record.stream):
        yield "no event"
