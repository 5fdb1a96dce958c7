"""The main job: a case in, its events out."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from mtinv_fx.io.case import file as case_files
from mtinv_fx.io.readers.listing import find_files
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.model.case import Case
from mtinv_fx.model.results import Result
from mtinv_fx.model.specimen import Specimen
from mtinv_fx.runtime.hosts import check_same_input, check_shared
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import together, world

from .catalogue import Catalogue
from .catalogue.review import chosen
from .preparation import prepare
from .provenance import case_identity
from .streams import stretches

type Folder = str | os.PathLike[str]


def load_case(path: Folder, *, need_records: bool = True, progress: Progress = silent) -> Case:
    """Read a case file. Its records stay on disk until they are inverted.

    Without `need_records` the waveform files are not looked for, which suits `simulate`.
    """
    return read_case(path, find_files, need_records=need_records, progress=progress)


def read_case(
    path: Folder, find: Callable[..., Sequence[Path]], *, need_records: bool, progress: Progress
) -> Case:
    """`load_case`, with the waveform files that `find` gives for the case's patterns."""

    def read_body(body: Path, scale: float) -> Specimen:
        from mtinv_fx.fem.mesh.files import read_body  # loads gmsh

        return read_body(body, scale)

    return case_files.load_case(
        path, read_mesh=read_body, need_records=need_records, progress=progress, find=find
    )


def invert(
    case: Case,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    relearn: bool = False,
    again: str | Sequence[str] = (),
    cache: Folder | bool = True,
    comm: MPI.Intracomm | None = None,
    progress: Progress = silent,
) -> Result:
    """Collective over `comm`, by default all ranks. Every rank gets the result.

    out: a folder that takes each record's result as it finishes. A rerun goes on from there.
    overwrite: replace a result of another case in `out`.
    relearn: make the calibration again, rather than keep the one in `out`.
    again: names or patterns of records to invert again, even if the first test sets them aside.
    cache: the folder of stored Green's functions; True for the default one and False for none.
    """
    comm = comm or world()
    # Ranks are the parallelism. Threads would oversubscribe them, and change the rounding.
    with threadpool_limits(1), ExitStack() as cleanup:
        store = open_store(cache)

        def journal_for(key: str) -> Journal | None:
            journal = None if out is None else Journal(Path(out), key)
            if journal and comm.rank == 0:
                journal.claim(
                    case_identity=case_identity(case),
                    overwrite=overwrite,
                    sensor_table=case.learn,
                    inputs=case.checksums.values(),
                )
                cleanup.callback(journal.release)
            return journal

        names = (record.name for record in case.waveforms.records)
        check_same_input(comm, chain(case.checksums.values(), names))
        if out is not None:
            check_shared(comm, Path(out))
        if not case.waveforms.continuous:  # a wrong name is refused before any long work
            chosen(case.waveforms.records, again)
        prepared = prepare(case, journal_for, store, comm, progress, relearn=relearn)
        final, journal = prepared.plan.case, prepared.journal
        with together(comm):
            sources = stretches(final) if case.waveforms.continuous else case.waveforms.records
        catalogue = Catalogue(sources, journal, store, comm, progress, again=again)
        warnings = catalogue.complete(prepared.plan, prepared.epochs)
        whole = prepared.result(catalogue.records(), warnings)
        with together(comm):
            if journal and comm.rank == 0:
                progress("Writing", None)
                journal.finish(whole)
    return whole


def open_store(cache: Folder | bool) -> Store | None:
    if isinstance(cache, bool):
        return Store() if cache else None
    return Store(cache)
