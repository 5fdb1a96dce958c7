"""Ranks take batches of work as they come free. They ask rank 0, so no disk needs locks."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from mpi4py import MPI

_LARGEST_BATCH = 32
_PAUSE = 0.005  # s between two looks for a message; MPI's own waiting would spin
_MORE, _DONE, _FAILED = range(3)


@contextmanager
def shared_out(count: int, comm: MPI.Intracomm) -> Iterator[Iterator[int]]:
    """Collective. Each number below `count` goes to one rank, in rising order.

    A rank may leave early, and the numbers that it was given are then not done. The block must not
    communicate.
    """
    # A thread answers for rank 0, so that a slow record there holds no other rank up.
    if comm.size == 1 or MPI.Query_thread() < MPI.THREAD_SERIALIZED:
        yield iter(range(comm.rank, count, comm.size))
        return
    line, batches = comm.Dup(), _batches(count, comm.size)
    first = [*islice(batches, comm.size), *[range(0)] * comm.size][comm.rank]
    side = _Giver(line, batches) if comm.rank == 0 else _Taker(line)
    try:
        yield chain(first, chain.from_iterable(iter(side.take, None)))
    except Exception:
        side.leave(_FAILED)
        raise
    side.leave(_DONE)
    line.Free()


def _batches(count: int, ranks: int) -> Iterator[range]:
    """They shrink toward the end, so that all ranks finish together."""
    first = 0
    while first < count:
        size = min(max((count - first) // (8 * ranks), 1), _LARGEST_BATCH)
        yield range(first, first + size)
        first += size


class _Giver:
    def __init__(self, line: MPI.Intracomm, batches: Iterator[range]) -> None:
        self._line, self._batches, self._lock = line, batches, threading.Lock()
        self._thread = threading.Thread(target=self._answer, daemon=True)
        self._thread.start()

    def take(self) -> range | None:
        with self._lock:
            return next(self._batches, None)

    def leave(self, word: int) -> None:
        self._batches = iter(())
        self._thread.join()

    def _answer(self) -> None:
        working = self._line.size - 1
        while working:
            rank, word = _receive(self._line)
            if word == _FAILED:
                self._batches = iter(())
            if word == _MORE:
                self._line.send(self.take(), rank)
            else:
                working -= 1


class _Taker:
    """It always has a question out, so that the answer is there when a batch ends."""

    def __init__(self, line: MPI.Intracomm) -> None:
        self._line, self._has_asked = line, True
        self._say(_MORE)

    def take(self) -> range | None:
        batch: range | None = _receive(self._line)
        self._has_asked = batch is not None
        if self._has_asked:
            self._say(_MORE)
        return batch

    def leave(self, word: int) -> None:
        if self._has_asked:
            _receive(self._line)
        self._say(word)

    def _say(self, word: int) -> None:
        self._line.send((self._line.rank, word), 0)


def _receive(line: MPI.Intracomm) -> Any:
    # A probe may only move a message on, and find it the next time.
    while not (line.Iprobe() or line.Iprobe()):
        time.sleep(_PAUSE)
    return line.recv()
