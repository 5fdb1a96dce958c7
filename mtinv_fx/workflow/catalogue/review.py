"""The user's corrections: channels that are left out, and records that are chosen by name."""

from __future__ import annotations

import fnmatch
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

from mtinv_fx.io.streams.joining import Stream
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import LeftOut, Record

from .inputs import Span, span_of

LEFT_OUT = "left out"


class Names:
    """Records' names, or patterns such as `shot_1*`. `used` are those that have matched."""

    def __init__(self, words: Iterable[str]) -> None:
        self.words = dict.fromkeys(words)
        self.used: set[str] = set()
        magic = (word for word in self.words if "*" in word or "?" in word)
        self._patterns = [(word, re.compile(fnmatch.translate(word))) for word in magic]

    def match(self, name: str) -> bool:
        found = [word for word, pattern in self._patterns if pattern.match(name)]
        found += [name] * (name in self.words)
        self.used.update(found)
        return bool(found)


def chosen(sources: Sequence[Any], words: str | Sequence[str]) -> list[int]:
    """The indices of the `sources` that the `words` name. An error if one of them names none."""
    names = Names([words] if isinstance(words, str) else words)
    indices = [n for n, source in enumerate(sources if words else ()) if names.match(source.name)]
    if unknown := [word for word in names.words if word not in names.used]:
        example = f", such as {sources[0].name}" if len(sources) else ""
        raise InputError(
            f"there is no record '{unknown[0]}' to invert again. Give names as in the results"
            f"{example}, or patterns with *"
        )
    return indices


class Review:
    """Applies a case's `left_out`, and notes what of it has been `used`."""

    def __init__(self, rules: Sequence[LeftOut]) -> None:
        self._rules = [(rule, Names(rule.records)) for rule in rules]
        self.used: set[tuple[int, str]] = set()

    def channels(self, name: str, span: Span) -> tuple[str, ...]:
        """Those left out of a record. A time counts if any of the record lies in it."""
        sensors = set()
        for number, (rule, names) in enumerate(self._rules):
            start = -math.inf if rule.start is None else rule.start
            end = math.inf if rule.end is None else rule.end
            if names.match(name) if rule.records else start <= span[1] and span[0] <= end:
                sensors.add(rule.sensor)
                self.used.update((number, word) for word in names.used or [""])
        return tuple(sorted(sensors))

    def warnings(self) -> list[str]:
        """About what has applied to no record, which is most likely a slip."""
        texts = []
        for number, (rule, names) in enumerate(self._rules):
            unused = [word for word in names.words or [""] if (number, word) not in self.used]
            if unused and rule.records:
                texts.append(f"left_out, {rule.sensor}: there is no record {', '.join(unused[:5])}")
            elif unused:
                texts.append(
                    f"left_out, {rule.sensor}: no record lies in that time, on the records' clock"
                )
        return texts


def without(record: Record, left_out: Sequence[LeftOut]) -> Record:
    """`record`, less the channels that are left out of it."""
    return less(record, Review(left_out).channels(record.name, span_of(record)))


def less(read: Any, sensors: Collection[str]) -> Any:
    """A record, or a stretch of a stream, without those channels."""
    if not sensors:
        return read
    if isinstance(read, Stretch):
        return replace(read, stream=read.stream and cast(Stream, _Less(read.stream, sensors)))
    return replace(read, traces={n: t for n, t in read.traces.items() if n not in sensors})


class _Less:
    """A stream without some of its channels."""

    def __init__(self, stream: Stream, sensors: Collection[str]) -> None:
        self._stream, self._sensors = stream, sensors

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def read(self, start: float, end: float) -> Record:
        return less(self._stream.read(start, end), self._sensors)
