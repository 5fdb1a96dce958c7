"""Where the cells of a round body's section lie."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from mtinv_fx.fem.mesh.shapes import divide
from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.specimen import Cylinder

_SAME = 1e-6  # of the radius: nearer faces are one
_WIDEST_RING = 3.0  # its outer radius over its inner one, round a bore, where strain goes as 1/r²


def is_mirrored(specimen: Cylinder) -> bool:
    """Whether the body and its faces are symmetric about mid-height."""
    slices = np.array(specimen.rings)
    image = np.column_stack([slices[::-1, :2], specimen.height - slices[::-1, :1:-1]])
    return np.allclose(slices, image, rtol=0, atol=_SAME * specimen.radius) and all(
        ("top" in names) == ("bottom" in names) for names in (specimen.clamped, specimen.absorbing)
    )


def cell_grid(specimen: Cylinder, cell_size: float) -> tuple[Floats, Floats, Flags]:
    """The r between the rings and the z between the layers, in metres, and which cells
    (layers, rings) are solid. Of a mirrored body it is the upper half."""
    (inner, outer, bottom, top), near = np.array(specimen.rings).T, _SAME * specimen.radius
    start = specimen.height / 2 if is_mirrored(specimen) else bottom[0]
    radii = _distinct([*inner, *outer], near)
    heights = _distinct([start, *top[top > start]], near)
    across = [_rings(a, b, cell_size) for a, b in pairwise(radii)]
    along = [divide(a, b, cell_size) for a, b in pairwise(heights)]
    radii, heights = (_distinct(np.concatenate(each), near) for each in (across, along))
    radii = _distinct([0.0, *radii], near)  # a bore that goes through is one empty ring
    middles = (radii[1:] + radii[:-1]) / 2
    which = np.searchsorted(top, (heights[1:] + heights[:-1]) / 2)
    return radii, heights, (middles > inner[which, None]) & (middles < outer[which, None])


def _distinct(values: Iterable[float], near: float) -> Floats:
    ordered = np.sort(list(values))
    return ordered[np.diff(ordered, prepend=-math.inf) > near]


def _rings(inner: float, outer: float, cell_size: float) -> Floats:
    graded = [inner]
    while 0 < (_WIDEST_RING - 1) * graded[-1] < min(cell_size, outer - graded[-1]):
        graded.append(min(_WIDEST_RING * graded[-1], (graded[-1] + outer) / 2))
    return np.concatenate([graded[:-1], divide(graded[-1], outer, cell_size)])
