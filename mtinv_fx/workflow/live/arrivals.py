"""Files that appear, change or go, and for how long each has been left alone."""

from __future__ import annotations

import fnmatch
import glob
import math
import os
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mtinv_fx.io.readers.paths import natural_key
from mtinv_fx.io.sections import resolve
from mtinv_fx.workflow.catalogue.inputs import file_states

SETTLED = 0.7  # s without a change, after which a file may be complete

_OLD = 60.0  # s; a file that is older at the start is complete, whatever the hosts' clocks say
_RECENT = 200  # the files that changed last are looked at every time, the others in turns
_TURN = 2000


@dataclass
class Arrival:
    """A file of `size` bytes that has been the same for `quiet` seconds.

    has_grown: it was taken before, when it was smaller. due: when to offer it again unchanged.
    """

    path: str
    state: int
    size: int
    changed: float
    offered: float
    has_grown: bool
    is_new: bool
    due: float = SETTLED
    quiet: float = 0.0


class Arrivals:
    """The files that `patterns` name in `folder`, but for those in `skip`."""

    def __init__(self, folder: Path, patterns: Sequence[str], skip: Collection[Path]) -> None:
        escaped = Path(glob.escape(str(folder)))
        self._patterns = [(str(resolve(folder, p)), str(resolve(escaped, p))) for p in patterns]
        self.skip = set(map(str, skip))
        self.waiting: dict[str, Arrival] = {}
        self._taken: dict[str, int] = {}  # each file's state, with its size in the upper bits
        self._recent: dict[str, None] = {}
        self._turns: list[str] = []
        self._is_first = True

    def look(self) -> tuple[list[Arrival], list[str]]:
        """The files to `take` or to `put_off`, in order; and the paths that are gone.

        One that never stops changing is offered now and then too, as it may be a growing test.
        """
        now, present = time.monotonic(), self._scan()
        gone = list(self._taken.keys() - present)
        for path in [*gone, *(self.waiting.keys() - present)]:
            for known in (self._taken, self._recent, self.waiting):
                known.pop(path, None)
        self._turns = self._turns or list(self._taken)
        self._turns, turn = self._turns[:-_TURN], self._turns[-_TURN:]
        for path in {*(present - self._taken.keys()), *self.waiting, *self._recent, *turn}:
            if path in present:
                self._notice(path, now)
        self._is_first = False
        offered = []
        for each in self.waiting.values():
            each.quiet = now - each.changed
            if each.quiet >= each.due or (each.quiet < SETTLED < now - each.offered):
                each.offered = now
                offered.append(each)
        return sorted(offered, key=lambda each: self.order(each.path)), gone

    def take(self, arrival: Arrival) -> None:
        """It is offered again if it changes, or once it has settled."""
        self._taken[arrival.path] = arrival.state
        arrival.is_new, arrival.has_grown = False, True
        if arrival.quiet >= SETTLED:
            del self.waiting[arrival.path]
        self._recent.pop(arrival.path, None)
        self._recent[arrival.path] = None
        if len(self._recent) > _RECENT:
            del self._recent[next(iter(self._recent))]

    def put_off(self, arrival: Arrival, until_quiet: float) -> None:
        arrival.due = until_quiet

    def order(self, path: str) -> tuple[int, str]:
        """A key that sorts paths as a case lists them."""
        if len(self._patterns) == 1:
            return 0, natural_key(path)
        fits = [path == plain or fnmatch.fnmatch(path, magic) for plain, magic in self._patterns]
        return [*fits, True].index(True), natural_key(path)

    def _scan(self) -> set[str]:
        found: set[str] = set()
        for plain, magic in self._patterns:
            is_plain = os.path.lexists(plain)
            found.update([plain] if is_plain else glob.iglob(magic, recursive=True))  # noqa: PTH207
        return found - self.skip

    def _notice(self, path: str, now: float) -> None:
        if not (states := states_of([path])):
            return
        size, before = sum(state[0] for state in states), self._taken.get(path)
        state = size << 64 | hash(states) % 2**64
        waiting = self.waiting.get(path)
        if state == (waiting.state if waiting else before):
            return
        if before is None and os.path.isdir(path):  # noqa: PTH112
            self.skip.add(path)
            return
        is_old = self._is_first and states[0][1] < (time.time() - _OLD) * 1e9
        self.waiting[path] = Arrival(
            path=path,
            state=state,
            size=size,
            changed=-math.inf if is_old else now,
            offered=waiting.offered if waiting else now,
            has_grown=before is not None and (size > before >> 64 or _is_database(path)),
            is_new=before is None,
        )


def _is_database(path: str) -> bool:
    return path.lower().endswith(".tradb")


def states_of(paths: Iterable[str]) -> tuple[tuple[int, int, int], ...]:
    """As `file_states`, with the log in which a database may have its latest rows."""
    paths = list(paths)
    logs = file_states(f"{path}-wal" for path in paths if _is_database(path))
    # Merely opening a database can touch its log.
    return *file_states(paths), *((size, written, 0) for size, written, _ in logs if size)
