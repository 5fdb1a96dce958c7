"""The main job: a case in, its events out."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from mtinv_fx.inverse.rig.rig import Rig
from mtinv_fx.io.case import file as case_files
from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.results.plain import from_plain
from mtinv_fx.io.store import Store
from mtinv_fx.model.case import Case
from mtinv_fx.model.results import Result
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import together, world

from .catalogue import Catalogue, checksum_of
from .epochs import Epochs
from .imaging.body import fit_body
from .imaging.uniform import check_surveys
from .learning import learn_rig, sample_of
from .plan import Plan, shared_plan
from .provenance import case_identity, case_key, provenance
from .streams import stretches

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
    relearn: bool = False,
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
        with together(comm):
            check_surveys(case)
            sources = stretches(case) if case.waveforms.continuous else case.waveforms.records
            sample = sample_of(plan) if case.learn else ()
            # Every record's result depends on these.
            others = [*sample, *(case.surveys.records if case.surveys else ())]
            key = case_key(plan, [checksum_of(source) for source in others])
            journal = None if out is None else Journal(Path(out), key)
            if journal and comm.rank == 0:
                journal.claim(
                    case_identity=case_identity(case),
                    overwrite=overwrite,
                    sensor_table=case.learn,
                    inputs=case.checksums.values(),
                )
                cleanup.callback(journal.release)

        checkpoint, rig = partial(_stage, journal=journal, comm=comm), None
        surveyed = fit_body(plan, store, comm, progress, checkpoint)
        epochs = Epochs.of_case(case, surveyed.materials)
        final = plan
        if case.learn:
            arguments = plan, sample, epochs, store, comm, progress
            rig = _stage("rig", Rig, lambda: learn_rig(*arguments), journal, comm)
            final, epochs = _with_rig(plan, rig), epochs.corrected(rig.speed, rig.vp_factor)

        catalogue = Catalogue(sources, journal, store, comm, progress)
        warnings = catalogue.complete(final, epochs)
        whole = Result(
            records=catalogue.records(),
            sensors=tuple(final.case.sensors),
            outline=plan.outline,
            quantity=case.waveforms.quantity,
            calibrated=case.calibrated,
            warnings=(*plan.warnings, *surveyed.warnings, *(rig.notes if rig else ()), *warnings),
            materials=surveyed.materials,
            responses=rig.responses(final.case.sensors) if rig else (),
            provenance=provenance(plan, rig),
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


def _stage[T](
    name: str, kind: type[T], work: Callable[[], T], journal: Journal | None, comm: MPI.Intracomm
) -> T:
    """Collective. Every rank gets what the collective `work` gives, or gave in an earlier run."""
    saved = comm.bcast(journal.load_stage(name) if journal and comm.rank == 0 else None)
    if saved is not None:
        return from_plain(kind, saved)
    with together(comm):
        found = work()
        if journal and comm.rank == 0:
            journal.save_stage(name, found)
    return found


def _with_rig(plan: Plan, rig: Rig) -> Plan:
    case = replace(plan.case, sensors=rig.sensors(plan.case.sensors, plan.omega))
    return replace(plan, case=case, response_errors=rig.errors, doubts=rig.doubts)
