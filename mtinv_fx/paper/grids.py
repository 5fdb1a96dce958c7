"""Trial points: the nodes of crossed meshes, without the meshes."""

from __future__ import annotations

import numpy as np

from mtinv_fx.model.arrays import Floats


def nodes_near(bounds: Floats, divisions: int, centres: Floats, radius: float) -> Floats:
    """The nodes (points, 2) of a crossed mesh that lie within `radius` of `centres` (n, 2).

    `bounds` (2, 2) are the rectangle's lowest and highest corners. Lengths are in metres.
    """
    # In half cells, corners are the pairs of even numbers and centres the pairs of odd ones.
    last = 2 * divisions
    step = (bounds[1] - bounds[0]) / last
    found = []
    for centre in centres - bounds[0]:
        low = np.clip(np.floor((centre - radius) / step), 0, last).astype(int)
        high = np.clip(np.ceil((centre + radius) / step), 0, last).astype(int)
        pairs = low + np.indices(high - low + 1).reshape(2, -1).T
        near = np.linalg.norm(pairs * step - centre, axis=1) <= radius * (1 + 1e-9)
        found.append(pairs[near & (pairs.sum(axis=1) % 2 == 0)])
    return bounds[0] + step * np.unique(np.concatenate(found), axis=0)
