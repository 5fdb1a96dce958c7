"""Every record of a case that is not finished yet, in the material of its time."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from mpi4py import MPI

from mtinv_fx.io.results.entries import BURST, CLIPPED, marks_of
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.results import RecordResult
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together
from mtinv_fx.workflow.epochs import Epochs
from mtinv_fx.workflow.plan import Plan

from .review import chosen
from .sharing import shared_out
from .sorting import DONE, UNKNOWN, Terms, guessed, probed
from .worker import Outcome, Worker


class Catalogue:
    """The results of `sources`, which are records or stretches of a stream. They go to the
    `journal` as they finish, or stay in memory without one. All methods are collective.

    again: names or patterns of records to invert even if they are finished, or seem false.
    kept: how many states of the material keep their Green's functions in memory.

    For each source, `states` has `DONE` or the state in which it is still to be inverted, and `ids`
    its entry in the journal, or 0. All ranks have the same.
    """

    def __init__(
        self,
        sources: Sequence[Any],
        journal: Journal | None,
        store: Store | None,
        comm: MPI.Intracomm,
        progress: Progress,
        *,
        again: str | Sequence[str] = (),
        kept: int = 1,
    ) -> None:
        self._sources, self._journal, self._store = sources, journal, store
        self._comm, self._progress, self._kept = comm, progress, kept
        self._again = set(chosen(sources, again))
        self._results: dict[int, RecordResult] = {}
        self._workers: dict[str, Worker] = {}
        self._warnings: dict[str, None] = {}
        self.states = np.full(len(sources), UNKNOWN, np.int16)
        self.ids = np.zeros(len(sources), np.uint64)

    def complete(self, plan: Plan, epochs: Epochs) -> list[str]:
        """Invert what is pending. Every rank gets the `warnings`."""
        self.use(plan, epochs)
        total = len(self.pending())
        while len(pending := self.pending()):
            states = self.states[pending]
            self.invert(pending[states == states.min()], (total - len(pending), total))
        self._workers.clear()
        gc.collect()
        return self.warnings()

    def records(self) -> Sequence[RecordResult]:
        """Every rank gets all that have a result."""
        if self._journal is not None:
            return self._journal.records(self.ids[self.ids != 0])
        results = {k: v for part in self._comm.allgather(self._results) for k, v in part.items()}
        return tuple(results[index] for index in range(len(self._sources)))

    def warnings(self) -> list[str]:
        """About the store, the channels that are left out, and the catalogue as a whole."""
        if self._journal is None:
            marks = np.array([marks_of(record) for record in self.records()], int)
        else:
            marks = self._journal.column("marks", self.ids[self.ids != 0])
        texts = [*self._warnings, *(() if len(self.pending()) else self._terms.review.warnings())]
        if count := np.count_nonzero(marks & BURST):
            texts.append(
                f"electrical bursts were set aside in {count:,} of {len(marks):,} triggers: check "
                "the earthing and the shielding"
            )
        if count := np.count_nonzero(marks & CLIPPED):
            texts.append(f"channels are clipped in {count:,} of {len(marks):,} records")
        return texts

    def pending(self) -> Indices:
        return np.flatnonzero(self.states != DONE)

    def use(self, plan: Plan, epochs: Epochs, journal: Journal | None = None) -> None:
        """Find out what is pending on these terms. A `journal` is that of the case as it is now."""
        if journal and self._journal and journal.case_key != self._journal.case_key:
            self._workers.clear()
            self.ids[:] = 0
        self._terms, self._journal = Terms(plan, epochs), journal or self._journal
        self._sort(np.arange(len(self._sources)))

    def change(self, sources: Sequence[Any], before: Indices) -> None:
        """Go on with other `sources`. `before` (sources,) is the index that each had, or -1 if it
        is new or may have changed."""
        self._sources = sources
        self.states = np.append(self.states, np.int16(UNKNOWN))[before]
        self.ids = np.append(self.ids, np.uint64(0))[before]
        self._sort(np.flatnonzero(before < 0))

    def invert(
        self, indices: Indices, counts: tuple[int, int] | None = None, seconds: float = math.inf
    ) -> None:
        """Records of one state, for about so many `seconds` at most. One that turns out to be of
        another state stays pending. `counts` are those done before and in all, for the progress."""
        comm, terms, (done, total) = self._comm, self._terms, counts or (0, len(indices))
        worker, deadline = self.load(int(self.states[indices[0]])), time.monotonic() + seconds
        # Ranks share the records, unless they do better sharing each one's exact search.
        jointly = not terms.plan.case.inversion.synchronous and len(indices) < comm.size
        turns = nullcontext(range(len(indices))) if jointly else shared_out(len(indices), comm)
        states, ids = np.full(len(indices), UNKNOWN, np.int16), np.zeros(len(indices), np.uint64)
        with together(comm), turns as numbers:
            for number in numbers:
                self._progress("Inverting", (done + number) / total)
                index = int(indices[number])
                source, screen = self._sources[index], index not in self._again
                outcome = worker.work(source, terms, comm if jointly else None, screen=screen)
                if isinstance(outcome, int):
                    states[number] = outcome
                elif comm.rank == 0 or not jointly:
                    states[number], ids[number] = DONE, self._keep(index, outcome)
                if not jointly and time.monotonic() > deadline:
                    break
        self._merge(indices, states, ids)

    def load(self, state: int) -> Worker:
        """Have the Green's functions of a state at hand."""
        key = self._terms.state_keys[state]
        if (worker := self._workers.pop(key, None)) is None:
            while len(self._workers) >= self._kept:
                del self._workers[next(iter(self._workers))]
            gc.collect()  # cycles would keep gigabytes of Green's functions mapped
            worker = Worker(self._terms, state, self._store, self._comm, self._progress)
            self._warnings |= dict.fromkeys(worker.warnings)
        self._workers[key] = worker
        return worker

    def _keep(self, index: int, outcome: Outcome) -> int:
        if self._journal is None:
            self._results[index] = outcome.result
            return 0
        return self._journal.save(outcome.result, outcome.key, outcome.stamp, outcome.span)

    def _sort(self, indices: Indices) -> None:
        comm, journal = self._comm, self._journal
        states, ids = np.full(len(indices), UNKNOWN, np.int16), np.zeros(len(indices), np.uint64)
        with together(comm):
            if journal is not None:
                journal.refresh()
                for number in range(comm.rank, len(indices), comm.size):
                    self._progress("Looking for finished records", number / len(indices))
                    if (index := int(indices[number])) not in self._again:
                        source, known = self._sources[index], int(self.ids[index])
                        states[number], ids[number] = self._terms.look_up(source, journal, known)
        self.states[indices] = UNKNOWN
        self._merge(indices, states, ids)
        if len(unknown := np.flatnonzero(self.states == UNKNOWN)):
            self.states[unknown] = self._guess(unknown) if len(self._terms.state_keys) > 1 else 0

    def _guess(self, indices: Indices) -> Indices:
        """The records' states, from the times of a few, so that the others are read only once."""
        states = guessed(len(indices), self._probe(indices[probed(len(indices))]))
        if states is None:
            states = np.nan_to_num(self._probe(indices)[:, 1]).astype(np.int64)
        return states

    def _probe(self, indices: Indices) -> Floats:
        comm, found = self._comm, np.zeros((len(indices), 2))
        with together(comm):
            for number in range(comm.rank, len(indices), comm.size):
                self._progress("Sorting the records", number / len(indices))
                found[number] = self._terms.probe(self._sources[int(indices[number])])
        comm.Allreduce(MPI.IN_PLACE, found)
        return found

    def _merge(self, indices: Indices, states: np.ndarray, ids: np.ndarray) -> None:
        """Take in what each rank has found of the records. It has `UNKNOWN` and 0 for the rest."""
        comm, review = self._comm, self._terms.review
        with together(comm):
            flushed = self._journal.flush() if self._journal else None
        comm.Allreduce(MPI.IN_PLACE, states, op=MPI.MAX)
        comm.Allreduce(MPI.IN_PLACE, ids, op=MPI.BOR)
        self.states[indices] = np.where(states == UNKNOWN, self.states[indices], states)
        self.ids[indices] = np.where(ids == 0, self.ids[indices], ids)
        logs, used = zip(*comm.allgather((flushed, review.used)), strict=True)
        review.used = review.used.union(*used)
        with together(comm):
            if self._journal is not None:
                self._journal.refresh(logs)
