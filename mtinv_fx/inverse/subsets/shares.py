"""Balanced shares of the subsets, for ranks."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator

PIECES_PER_RANK = 16  # at least; later pieces cost more per subset, so each rank gets a mixture


def share(total: int, largest: int, rank: int, ranks: int) -> Iterator[range]:
    """This rank's pieces of range(total), ascending, none empty or longer than `largest`."""
    rounds = max(PIECES_PER_RANK if ranks > 1 else 1, -(-total // (largest * ranks)))
    pieces = rounds * ranks
    for turn in range(rounds):
        piece = turn * ranks + (ranks - 1 - rank if turn % 2 else rank)
        if numbers := range(total * piece // pieces, total * (piece + 1) // pieces):
            yield numbers


def nth_subset(number: int, points: int, size: int) -> tuple[int, ...]:
    """The subset at this place in lexicographic order. One past the last gives its successor."""
    following = math.comb(points, size) - 1 - number
    if following < 0:
        return tuple(range(points - size + 1, points + 1))
    subset = []
    for left in range(size, 0, -1):
        # The combinatorial number system, counted from the last point.
        room = bisect.bisect(range(points), following, key=lambda n: math.comb(n, left)) - 1
        following -= math.comb(room, left)
        subset.append(points - 1 - room)
    return tuple(subset)
