"""The matched filter's scores at each trial time, scanned again only where the residual changed."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from mtinv_fx.model.arrays import Flags

from .matching import FINER, Match, Matcher
from .residual import Residual

_TRIES = 4  # at one time
_BLOCKS_AT_ONCE = 4


class Candidates:
    """Of a `residual`, in blocks of so many steps. Scores below `least` are not worth a fit."""

    def __init__(self, residual: Residual, matcher: Matcher, block: int, least: float) -> None:
        self._matcher, self._block, self._least = matcher, block, least
        reduced, blocks = residual.reduced, residual.values.shape[1] // block
        # An origin comes before the waves that it sends, and a weak event may hide after them.
        active = np.pad(reduced.active, residual.pad)
        possible = maximum_filter1d(active, 4 * residual.scales.crossing + 1)[: blocks * block]
        recorded = np.pad((reduced.usable | reduced.clipped).any(axis=0), residual.pad)
        self._recorded = np.repeat(recorded[: blocks * block], FINER)
        self._possible = np.repeat(possible, FINER) & self._recorded
        self._stale = self._wanted()
        self._scores, self._tries = np.zeros((2, len(self._possible)))
        self._refused = np.zeros(len(self._possible), dtype=bool)
        self._scanned: dict[int, tuple] = {}

    def best(self) -> float | None:
        """The step with the highest score, if it is worth a fit. That counts as a try there."""
        size = FINER * self._block
        while True:
            open_ = self._possible & ~self._refused & (self._tries < _TRIES)
            scores = np.where(open_, self._scores, 0.0)
            index = int(scores.argmax())
            if scores[index] < self._least:
                stale = np.flatnonzero(self._stale)
                if not len(stale):
                    return None
            else:
                # What looks best may be the ringing of an event that has only now come to light.
                first = max(index // size - 1, 0)
                if not self._stale[first : index // size + 1].any():
                    self._tries[index - FINER : index + FINER + 1] += 1
                    return index / FINER
                stale = first + np.flatnonzero(self._stale[first : first + _BLOCKS_AT_ONCE])
            found = self._matcher.scan(stale * self._block)
            for block, (scores, *rest) in zip(stale.tolist(), found, strict=True):
                self._scores[block * size : (block + 1) * size] = scores
                self._scanned[block], self._stale[block] = tuple(rest), False

    def match(self, step: float) -> Match:
        block, index = divmod(round(step * FINER), FINER * self._block)
        points, sums = self._scanned[block]
        return self._matcher.match(step, int(points[index]), sums[index])

    def refuse(self, step: float) -> None:
        index = round(step * FINER)
        self._refused[index - FINER : index + FINER + 1] = True

    def changed(self, step: int, length: int) -> None:
        """The residual has changed for about `length` steps from `step`."""
        # In a burst that never lets up, an event need not be louder than the rest.
        around = slice(FINER * (step - length // 2), FINER * (step + 2 * length))
        self._possible[around] = self._recorded[around]
        first = min(step - self._block, step - length // 2)
        blocks = slice(first // self._block, (step + 2 * length) // self._block + 1)
        self._stale[blocks] = self._wanted()[blocks]
        self._refused[FINER * (step - length // 2) : FINER * (step + length)] = False

    def reset(self) -> None:
        """The weights have changed everywhere."""
        self._stale, self._refused[:] = self._wanted(), False

    def _wanted(self) -> Flags:
        return self._possible.reshape(-1, FINER * self._block).any(axis=1)
