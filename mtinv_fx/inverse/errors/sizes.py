"""How large each kind of model error is: in one record, and throughout a catalogue."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats

_NEIGHBOURS = 9  # records, so that their lower quartile rests on three


class ErrorSizes(NamedTuple):
    """Standard deviations.

    gain, phase: of each sensor's, as a share and in radians. delay: of each sensor's, in radians
    at the edges of the band, beyond the phase in its middle.
    speed, loss: of the factor on all wave speeds, and of its imaginary part, which is 1/2Q.
    scatter: the share of the amplitude that none of those explains, and that is not noise.
    total: the share that all together leave in the residual.
    """

    gain: float = 0.0
    phase: float = 0.0
    delay: float = 0.0
    speed: float = 0.0
    loss: float = 0.0
    scatter: float = 0.0
    total: float = 0.0

    def at_least(self, other: ErrorSizes) -> ErrorSizes:
        return ErrorSizes(*map(max, self, other))


@dataclass(frozen=True, kw_only=True, eq=False)
class CatalogueErrors:
    """What a calibration leaves open.

    sizes: (n, 7) the `ErrorSizes` of records at `times` (n,) in s.
    responses: (draws, F, C) relative errors of learned responses, whose effects add in squares.
    sign_warnings: why no event's sign can be trusted.
    """

    times: Floats | None = None
    sizes: Floats | None = None
    responses: Complexes | None = None
    sign_warnings: tuple[str, ...] = ()

    def at(self, time: float) -> ErrorSizes:
        """Those of the good records around `time`. The others may hold two events, or none."""
        if self.times is None or self.sizes is None:
            return ErrorSizes()
        gaps = abs(self.times - time)
        near = gaps <= np.sort(gaps)[:_NEIGHBOURS][-1]
        return lower_quartile(self.sizes[near])


def lower_quartile(sizes: Floats) -> ErrorSizes:
    """Of each kind, for `sizes` (n, 7)."""
    return ErrorSizes(*np.sort(sizes, axis=0)[len(sizes) // 4].tolist())
