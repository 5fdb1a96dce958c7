"""The units in which to print and draw a body's lengths, and its waves' times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtinv_fx.model.arrays import Floats


@dataclass(frozen=True)
class Units:
    """Their names, and how many of them make a metre and a second."""

    length: str
    per_metre: float
    time: str
    per_second: float

    def in_ascii(self) -> Units:
        length, time = (name.replace("µ", "u") for name in (self.length, self.time))
        return Units(length, self.per_metre, time, self.per_second)


def units_for(points: Floats) -> Units:
    """For a body with `points` (points, dim) in m on its boundary: from 1 to 5,000 units long.

    A wave crosses one unit of length in under one unit of time.
    """
    longest = float(np.ptp(points, axis=0).max())
    if longest < 1e-3:
        return Units("µm", 1e6, "ns", 1e9)
    if longest < 5:
        return Units("mm", 1e3, "µs", 1e6)
    return Units("m", 1.0, "ms", 1e3) if longest < 5e3 else Units("km", 1e-3, "s", 1.0)
