"""Independent pieces of work, shared among ranks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .ranks import together


def each_of[S, T](items: Sequence[S], work: Callable[[S], T], comm: Any) -> list[T]:
    """Collective. Every rank gets `work` for all `items`, and does a share of it."""
    with together(comm):
        mine = [work(item) for item in items[comm.rank :: comm.size]]
    parts = comm.allgather(mine)
    return [parts[number % len(parts)][number // len(parts)] for number in range(len(items))]
