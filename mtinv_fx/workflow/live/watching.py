"""`invert`, going on as files arrive."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from mtinv_fx.io.readers.listing import StoredRecord
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.model.arrays import Indices
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError, TooFewRecords
from mtinv_fx.model.results import Result
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import together, world
from mtinv_fx.workflow.catalogue import Catalogue
from mtinv_fx.workflow.catalogue.sorting import DONE
from mtinv_fx.workflow.inversion import Folder, load_case, open_store
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.preparation import Prepared, prepare
from mtinv_fx.workflow.provenance import case_identity

from .intake import Intake, News
from .interrupts import Interrupts
from .publishing import Publisher, Status, result_of
from .stretches import GrowingStreams

_PAUSE = 0.2, 0.6  # s between two looks at the files: more where a look takes long
_SLICE = 1.0  # s of inverting between two looks
_ENOUGH_TO_JUDGE = 5  # records; a case that fails on so many is itself at fault
_ENOUGH_TO_LEARN = 96  # events; more would not be used
_FEW = 200  # records, which are worth inverting again before the watch ends
_NONE: Indices = np.empty(0, np.int64)


def watch(
    path: Folder,
    *,
    out: Folder,
    overwrite: bool = False,
    relearn: bool = False,
    cache: Folder | bool = True,
    comm: MPI.Intracomm | None = None,
    progress: Progress = silent,
    on_status: Callable[[Status], object] = lambda status: None,
) -> Result | None:
    """Invert the records of the case file at `path` as they arrive, and keep `out` current.

    Collective, and otherwise as `invert`. It ends at Ctrl-C, or when `on_status` returns true.
    That is called on rank 0, after each look at the files. Every rank gets the result; None if no
    record could be inverted yet.
    """
    comm, journal = comm or world(), Journal(Path(out), "")
    with threadpool_limits(1), ExitStack() as cleanup:
        interrupts = cleanup.enter_context(Interrupts())
        with together(comm):
            if comm.rank == 0:
                case = load_case(path, need_records=False)
                journal.claim(
                    case_identity=case_identity(case),
                    overwrite=overwrite,
                    sensor_table=case.learn,
                    inputs=case.checksums.values(),
                )
                cleanup.callback(journal.release)
        job = Job(open_store(cache), comm, progress)
        run, result = _Watch(Path(path), journal, job, interrupts, relearn), None
        # Ranks that are interrupted in a long computation cannot find each other again.
        with suppress(*[KeyboardInterrupt] * (comm.size == 1)):
            while not run.turn(on_status):
                pass
            result = run.last_result()
        result = result or run.publisher.status.result
        with together(comm):
            if result and comm.rank == 0:
                progress("Writing", None)
                journal.publish(result, points=True)
    return result


class _Watch:
    """All methods are collective. Only rank 0 looks at the files and writes the outputs."""

    def __init__(
        self, path: Path, journal: Journal, job: Job, interrupts: Interrupts, relearn: bool
    ) -> None:
        self._journal, self._job, self._comm = journal, job, job.comm
        self._interrupts, self._relearn = interrupts, relearn
        self._intake, self._streams = Intake(path, journal.folder), GrowingStreams()
        self.publisher = Publisher(journal)
        self._case: Case | None = None
        self._records: list[StoredRecord] = []
        self._prepared: Prepared | None = None
        self._catalogue = self._catalogue_of(())
        # The count of records at the last preparation: 0 if the case has changed since.
        self._prepared_on, self._has_changed, self._next_try = 0, False, -math.inf
        self._problem, self._has_begun, self._seconds_each = "", False, 0.0
        self._learned_on = 0  # the count of sources when the sensors were learned from few events

    def turn(self, on_status: Callable[[Status], object]) -> bool:
        """Look at the files, invert for a moment, and write. Returns whether to stop."""
        comm, started, found = self._comm, time.monotonic(), None
        with together(comm), self._interrupts.allowed(comm.size == 1):
            if comm.rank == 0:
                found = self._intake.look()
        looking = time.monotonic() - started
        news: News = comm.bcast(found)
        fresh = self._take(news)
        if comm.bcast(self._wants_preparing()):
            self._prepare()
            fresh = _NONE
        is_busy = self._invert(fresh)
        stops = False
        with together(comm):
            if comm.rank == 0:
                problem = news.problem or self._problem
                if self._prepared:
                    self.publisher.update(
                        self._prepared, self._catalogue, self._seconds_each, problem
                    )
                else:
                    self.publisher.wait(problem, len(self._records))
                stops = bool(on_status(self.publisher.status))
                if not (is_busy or stops):
                    time.sleep(min(max(_PAUSE[0], 3 * looking), _PAUSE[1]))
        return bool(comm.allreduce(stops or self._interrupts.asked, op=MPI.LOR))

    def last_result(self) -> Result | None:
        """If it has caught up, it leaves nothing for a later `invert` to do."""
        is_due = self._is_provisional() and self._has_changed and len(self._records) <= _FEW
        if is_due and self._prepared and not len(self._catalogue.pending()):
            self._prepare()
            while self._invert(_NONE):
                pass
        if not (self._prepared and self._catalogue.ids.any()):
            return None
        return result_of(self._prepared, self._catalogue, self._problem)

    def _take(self, news: News) -> Indices:
        """Returns the indices of the sources that are new or changed."""
        if news.starts_again:
            self._records, self._prepared = [], None
        if news.case:
            self._case, self._prepared_on = news.case, 0
        if not (change := news.change):
            return _NONE
        self._records, self._has_changed = change.applied(self._records), True
        self._streams.parts |= change.parts
        if change.is_rewritten:
            self._streams.forget()
        if self._prepared is None:
            return _NONE
        sources: Sequence[Any]
        sources, before, case = self._records, change.before, self._prepared.plan.case
        if case.waveforms.continuous:
            sources, before = self._streams.stretches(case, self._records)
        self._catalogue.change(sources, before)
        return np.flatnonzero(before < 0)

    def _is_provisional(self) -> bool:
        """Whether more records may change the calibration: none is kept until they give one."""
        return self._prepared is None or not self._prepared.calibration.records

    def _has_outgrown(self) -> bool:
        """Whether the sensors were learned from this watch's first few events, and many came."""
        ids = self._catalogue.ids
        if not self._learned_on or len(ids) < 3 * self._learned_on:
            return False
        return bool(self._journal.column("events", ids[ids != 0]).sum() >= _ENOUGH_TO_LEARN)

    def _wants_preparing(self) -> bool:
        count = len(self._records)
        if not (count and self._prepared_on) or self._has_outgrown():
            return count > 0
        if not (self._is_provisional() and self._has_changed and time.monotonic() > self._next_try):
            return False
        if self._prepared is None:
            return True
        return count >= (2 if len(self._catalogue.pending()) else 1.1) * self._prepared_on

    def _prepare(self) -> None:
        assert self._case
        job, started, last = self._job, time.monotonic(), self._prepared
        case = replace(self._case, waveforms=replace(self._case.waveforms, records=self._records))
        self._prepared_on, self._has_changed, self._problem = len(self._records), False, ""
        is_again = self._has_outgrown()
        self._learned_on *= not is_again
        try:
            with self._interrupts.allowed(), together(job.comm):
                shared = self._journal.for_case, job.store, job.comm, job.progress
                new = prepare(case, *shared, relearn=self._relearn or is_again)
        except InputError as error:
            self._problem = str(error)
            is_early = job.comm.allreduce(_wants_more(error), op=MPI.LOR)
            is_early |= self._first_records_may_be_bad(error)
            if not (is_early or self._has_begun):
                raise
            return
        finally:
            self._next_try = time.monotonic() + 4 * (time.monotonic() - started)
        self._relearn &= not new.calibration.records
        sources: Sequence[Any] = self._records
        if last is None or (case.waveforms.continuous and _keys(last) != _keys(new)):
            if case.waveforms.continuous:
                self._streams.forget()
                sources = self._streams.stretches(new.plan.case, self._records)[0]
            self._catalogue = self._catalogue_of(sources)
        with self._interrupts.allowed():
            self._catalogue.use(new.plan, new.epochs, new.journal)
        self._prepared, self._has_begun = new, True
        is_learned = case.learn and not (new.is_kept or is_again)
        if is_learned and new.calibration.records < _ENOUGH_TO_LEARN / 2:
            self._learned_on = len(self._catalogue.ids)

    def _first_records_may_be_bad(self, error: InputError) -> bool:
        is_few = len(self._records) < _ENOUGH_TO_JUDGE
        return is_few and any(each.files[0].stem in str(error) for each in self._records)

    def _invert(self, fresh: Indices) -> bool:
        """What has just come goes first. Returns whether there was anything to do."""
        catalogue = self._catalogue
        if not (self._prepared and len(pending := catalogue.pending())):
            return False
        fresh = fresh[catalogue.states[fresh] != DONE]
        states = catalogue.states[pending]
        count, seconds = 0, 0.0
        # A backlog in another state gets its own turn, so that it shrinks while new records come.
        for state in dict.fromkeys([*catalogue.states[fresh[-1:]], states.min()]):
            is_fresh = np.isin(own := pending[states == state], fresh)
            with self._interrupts.allowed():
                catalogue.load(int(state))
            started, indices = time.monotonic(), np.r_[own[is_fresh], own[~is_fresh]]
            catalogue.invert(indices, seconds=_SLICE)
            count += int(np.count_nonzero(catalogue.states[indices] == DONE))
            seconds += time.monotonic() - started
        if count:
            earlier = self._seconds_each or seconds / count
            self._seconds_each = (2 * earlier + seconds / count) / 3
        return True

    def _catalogue_of(self, sources: Sequence[Any]) -> Catalogue:
        def progress(stage: str, done: float | None) -> None:
            if self._interrupts.are_allowed:  # the other stages are over in a second
                self._job.progress(stage, done)

        return Catalogue(sources, self._journal, self._job.store, self._comm, progress, kept=2)


def _wants_more(error: BaseException | None) -> bool:
    """An error is raised anew wherever its place is added to it."""
    return error is not None and (isinstance(error, TooFewRecords) or _wants_more(error.__cause__))


def _keys(prepared: Prepared) -> object:
    return prepared.journal and prepared.journal.case_key, prepared.plan.calibration_key
