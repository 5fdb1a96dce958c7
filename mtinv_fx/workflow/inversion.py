"""The main job: a case in, its events out."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from mtinv_fx.inverse.inverter import Inverter
from mtinv_fx.io.case import file as case_files
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.io.text import located
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import RecordSource
from mtinv_fx.model.results import RecordResult, Result
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import together, world

from .plan import shared_plan
from .provenance import case_identity, case_key, provenance
from .stream import Follower
from .streams import stretches
from .supply import supply_greens

type Folder = str | os.PathLike[str]


def load_case(path: Folder, *, need_records: bool = True, progress: Progress = silent) -> Case:
    """Read a case file. Its records stay on disk until they are inverted.

    Without `need_records` the waveform files are not looked for, which suits `simulate`.
    """

    def read_mesh(mesh: Path, scale: float) -> Mesh:
        from mtinv_fx.fem.mesh.files import read_mesh  # loads gmsh

        return read_mesh(mesh, scale)

    return case_files.load_case(
        path, read_mesh=read_mesh, need_records=need_records, progress=progress
    )


def invert(
    case: Case,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: Folder | bool = True,
    comm: MPI.Intracomm | None = None,
    progress: Progress = silent,
) -> Result:
    """Collective over `comm`, by default all ranks. Every rank gets the result.

    out: a folder that takes each record's result as it finishes. A rerun goes on from there.
    overwrite: replace a result of another case in `out`.
    cache: the folder of stored Green's functions; True for the default one and False for none.
    """
    comm = comm or world()
    # Ranks are the parallelism. Threads would oversubscribe them, and change the rounding.
    with threadpool_limits(1), ExitStack() as cleanup:
        store = open_store(cache)
        plan = shared_plan(case, comm, store)
        sources: Sequence[Any] = case.waveforms.records
        if case.waveforms.continuous:
            with together(comm):
                sources = stretches(case)
        journal = None if out is None else Journal(Path(out), case_key(plan))
        with together(comm):
            if journal and comm.rank == 0:
                journal.claim(case_identity=case_identity(case), overwrite=overwrite)
                cleanup.callback(journal.release)
        pending = _pending(sources, journal, comm)

        results: dict[int, RecordResult] = {}
        warnings: list[str] = []
        if pending and case.waveforms.continuous:
            follower, mine = Follower(plan, store, comm, progress), pending[comm.rank :: comm.size]
            warnings = follower.warnings
            with together(comm):
                for done, index in enumerate(mine):
                    progress("Following", done / len(mine))
                    if journal is None:
                        results[index] = follower.follow(sources[index])
                    else:
                        journal.save(follower.follow(sources[index]))
        elif pending:
            greens, warnings = supply_greens(plan.request, plan.strategy, store, comm, progress)
            # Ranks share the records, unless they do better sharing each one's exact search.
            jointly = not case.inversion.synchronous and len(pending) < comm.size
            mine = pending if jointly else pending[comm.rank :: comm.size]
            with together(comm):
                inverter = plan.inverter(greens)
                for done, index in enumerate(mine):
                    progress("Inverting", done / len(mine))
                    result = _invert_one(inverter, sources[index], comm if jointly else None)
                    if journal is None:
                        results[index] = result
                    elif comm.rank == 0 or not jointly:
                        journal.save(result)

        records: Sequence[RecordResult]
        if journal is None:
            results = {k: v for part in comm.allgather(results) for k, v in part.items()}
            records = tuple(results[index] for index in range(len(sources)))
        else:
            records = _SavedRecords([source.name for source in sources], journal.load)
        whole = Result(
            records=records,
            sensors=tuple(plan.case.sensors),
            outline=plan.outline,
            quantity=case.waveforms.quantity,
            calibrated=case.waveforms.calibrated,
            warnings=(*plan.warnings, *warnings),
            provenance=provenance(plan),
        )
        with together(comm):
            if journal and comm.rank == 0:
                progress("Writing", None)
                journal.finish(whole)
    return whole


def open_store(cache: Folder | bool) -> Store | None:
    if isinstance(cache, bool):
        return Store() if cache else None
    return Store(cache)


def _pending(
    sources: Sequence[RecordSource], journal: Journal | None, comm: MPI.Intracomm
) -> list[int]:
    """Collective. Every rank gets the indices of the records that are not finished yet."""
    if journal is None:
        return list(range(len(sources)))
    with together(comm):
        share = range(comm.rank, len(sources), comm.size)
        mine = [i for i in share if not journal.has(sources[i].name, _checksum(sources[i]))]
    return sorted(index for part in comm.allgather(mine) for index in part)


def _checksum(source: RecordSource) -> str:
    try:
        return source.checksum()
    except InputError:  # reading will give the same reason
        return ""


def _invert_one(inverter: Inverter, source: RecordSource, comm: Any) -> RecordResult:
    checksum = _checksum(source)
    try:
        record = source.read()
        with located(f"record {source.name}"):
            result = inverter.invert(record, comm=comm)
    except InputError as error:
        return RecordResult(name=source.name, error=str(error), checksum=checksum)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        message = f"record {source.name}: the fit broke down: {error}"
        return RecordResult(name=source.name, error=message, checksum=checksum)
    return replace(result, name=source.name, checksum=checksum)


class _SavedRecords(Sequence[RecordResult]):
    """A catalogue that is read from disk record by record, so that memory stays flat."""

    def __init__(self, names: list[str], load: Callable[[str], RecordResult]) -> None:
        self._names, self._load = names, load

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        names = self._names[index]
        return tuple(map(self._load, names)) if isinstance(index, slice) else self._load(names)

    def __iter__(self) -> Iterator[RecordResult]:
        return map(self._load, self._names)
