"""Where a watch stands, and the output files that show it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.io.results.entries import FAILED, SET_ASIDE
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.logs import Ids
from mtinv_fx.model.results import Result
from mtinv_fx.workflow.catalogue import Catalogue
from mtinv_fx.workflow.preparation import Prepared

_LONGEST_DELAY = 1.5  # s for which a finished record may be missing from the files


@dataclass(frozen=True, kw_only=True, eq=False)
class Status:
    """Where a watch stands. `result` is what its folder holds, or None before the first record.

    records: those in the result, of which some were `set_aside` and some `failed`.
    behind: the records that are still to be inverted, in about `seconds_behind`.
    problem: what is waited for, or why the case as it is now cannot be used; or "".
    """

    result: Result | None = None
    records: int = 0
    events: int = 0
    reliable: int = 0
    set_aside: int = 0
    failed: int = 0
    behind: int = 0
    seconds_behind: float = 0.0
    problem: str = ""


def result_of(prepared: Prepared, catalogue: Catalogue, problem: str) -> Result:
    """A record that waits to be inverted again has its earlier result."""
    warnings = catalogue.warnings()
    if behind := len(catalogue.pending()):
        warnings.append(f"{behind:,} of {len(catalogue.ids):,} records are not up to date yet")
    if problem:
        warnings.append(f"the case's latest changes are not used: {problem}")
    # Later records may cease to fit a calibration that was made during this watch, too.
    return replace(prepared, is_kept=True).result(catalogue.records(), warnings)


class Publisher:
    """Writes when there is something new, but spends at most a quarter of the time on that."""

    def __init__(self, journal: Journal) -> None:
        self.status, self._journal = Status(), journal
        self._ids: Ids = np.empty(0, np.uint64)
        self._shown: object = None
        self._next = -math.inf

    def update(
        self, prepared: Prepared, catalogue: Catalogue, seconds_each: float, problem: str
    ) -> None:
        ids, behind = catalogue.ids[catalogue.ids != 0], len(catalogue.pending())
        status = replace(self.status, behind=behind, seconds_behind=behind * seconds_each)
        shown = prepared, bool(behind), problem
        is_new = shown != self._shown or not np.array_equal(ids, self._ids)
        if is_new and len(ids) and (started := time.monotonic()) >= self._next:
            result, marks = (
                result_of(prepared, catalogue, problem),
                self._journal.column("marks", ids),
            )
            self._journal.publish(result)
            self._ids, self._shown = ids, shown
            self._next = (now := time.monotonic()) + min(3 * (now - started), _LONGEST_DELAY)
            status = replace(
                status,
                result=result,
                records=len(ids),
                events=int(self._journal.column("events", ids).sum()),
                reliable=int(self._journal.column("reliable", ids).sum()),
                set_aside=int(np.count_nonzero(marks & SET_ASIDE)),
                failed=int(np.count_nonzero(marks & FAILED)),
            )
        self.status = replace(status, problem=problem)

    def wait(self, problem: str, behind: int) -> None:
        self.status = replace(self.status, problem=problem, behind=behind, seconds_behind=0.0)
