"""Which records are finished, and in which state of the material the others are inverted."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np

from mtinv_fx.io.results.entries import SET_ASIDE
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.logs import short_hash
from mtinv_fx.io.streams.stretches import Stretch
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.workflow.epochs import Epoch, Epochs
from mtinv_fx.workflow.plan import Plan
from mtinv_fx.workflow.provenance import key_of

from .inputs import Span, checksum_of, epoch_of, span_of, stamp_of
from .review import Review

DONE, UNKNOWN = -1, -2  # in place of a state's number
_PROBED = 32  # one record in so many is read for its time alone


class Terms:
    """What records are inverted with, and the keys that stand for it."""

    def __init__(self, plan: Plan, epochs: Epochs) -> None:
        self.plan, self.epochs, self.review = plan, epochs, Review(plan.case.left_out)
        self.state_keys = [key_of([plan.calibration_key, material]) for material in epochs.states]

    def key(self, epoch: Epoch | None, left_out: tuple[str, ...]) -> str:
        """A trigger that is set aside has no `epoch`, and a new survey does not concern it."""
        if epoch is None:
            return f"{self.plan.calibration_key} {left_out!a}"
        return f"{self.state_keys[epoch.state]} {epoch.speed:.9e} {left_out!a}"

    def look_up(self, source: Any, journal: Journal, known: int) -> tuple[int, int]:
        """`DONE` and the id of the record's entry; or else its state or `UNKNOWN`, and 0.

        The entry `known` has been seen to be whole and of the present input.
        """
        if not (entries := journal.finished(source.name)):
            return UNKNOWN, 0
        stamp = 0 if known else stamp_of(source)
        same = (each for each in entries if each.id == known or (stamp and each.stamp == stamp))
        checksum = next((each.checksum for each in same), 0) or short_hash(checksum_of(source))
        if not (entries := [each for each in entries if each.checksum == checksum]):
            return UNKNOWN, 0
        span, epoch = (entries[0].start, entries[0].end), None
        if not (math.isfinite(span[0]) and math.isfinite(span[1])):
            return UNKNOWN, 0
        left_out = self.review.channels(source.name, span)
        for entry in entries:
            try:
                epoch = None if entry.marks & SET_ASIDE else epoch_of(source, span, self.epochs)
            except InputError:  # reported when the record is inverted
                return UNKNOWN, 0
            is_current = entry.key == short_hash(self.key(epoch, left_out))
            if is_current and (entry.id == known or journal.is_whole(entry)):
                return DONE, entry.id
        return UNKNOWN if epoch is None else epoch.state, 0

    def probe(self, source: Any) -> tuple[float, float]:
        """The record's time and state; NaN if it has none."""
        with suppress(InputError):
            span: Span = span_of(source if isinstance(source, Stretch) else source.read())
            return span[0], epoch_of(source, span, self.epochs).state
        return math.nan, math.nan


def probed(count: int) -> Indices:
    """The places, among so many records, of those that are read to guess the states of all."""
    return np.unique(np.r_[0:count:_PROBED, count - 1])


def guessed(count: int, probes: Floats) -> Indices | None:
    """The states (count,) of records, from the times and states (probed, 2) of a few of them.

    None if they are not in order of time. The states are worked through upward, so the lower of
    two is guessed: a record that turns out to belong to the other is still in time for it.
    """
    usable = np.isfinite(probes[:, 0])
    places, (times, states) = probed(count)[usable], probes[usable].T
    if not len(places) or (np.diff(times) < 0).any():
        return None
    everything = np.arange(count)
    before = (places.searchsorted(everything, side="right") - 1).clip(min=0)
    after = places.searchsorted(everything).clip(max=len(places) - 1)
    return np.minimum(states[before], states[after]).astype(np.int64)
