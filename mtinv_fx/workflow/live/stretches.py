"""The stretches of streams that grow."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from mtinv_fx.inverse.stream.scales import Scales
from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.streams.joining import Stream
from mtinv_fx.io.streams.parts import Part
from mtinv_fx.io.streams.stretches import Stretches
from mtinv_fx.model.arrays import Indices
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError


class GrowingStreams:
    """Keeps the `parts` of each file, so that only new and changed files are read again."""

    def __init__(self) -> None:
        self.parts: dict[str, list[Part] | InputError] = {}
        self.forget()

    def forget(self) -> None:
        """Let no stretch count as the same as before."""
        self._last: Stretches | None = None

    def stretches(self, case: Case, records: Sequence[StoredRecord]) -> tuple[Stretches, Indices]:
        """And for each, its index in the last call's answer, or -1 if it may have changed."""
        scales, self.parts = Scales.of(case), {r.name: self.parts[r.name] for r in records}
        new = Stretches(records, scales.stretch, scales.margins, parts=lambda _: self.parts.items())
        old, self._last = self._last, new
        before = np.full(len(new), -1)
        earlier = {stream.name: (stream, n) for n, stream in _streams(old)} if old else {}
        for indices, stream in _streams(new):
            was, old_indices = earlier.get(stream.name, (None, range(0)))
            if not (old and was) or old[old_indices[0]].gap != new[indices[0]].gap:
                continue
            count = len(indices)
            if (until := stream.same_until(was)) < np.inf:
                reach = max(until - stream.start - scales.margins[1], 0.0)
                count = min(int(reach / scales.stretch), count - 1, len(old_indices) - 1)
            before[indices[:count]] = old_indices[:count]
        return new, before


def _streams(stretches: Stretches) -> Iterator[tuple[range, Stream]]:
    """Each with the indices of its stretches."""
    indices = itertools.starmap(range, itertools.pairwise(stretches.firsts))
    return zip(indices, stretches.streams, strict=True)
