"""All that comes before the records: the plan, the calibration and the body of each time."""

from __future__ import annotations

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

from mtinv_fx.io.results.journal import Journal
from mtinv_fx.io.store import Store
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.results import RecordResult, Result
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together

from .band import band_advice, with_band
from .calibration.making import make_calibration
from .calibration.staging import corrected, fitted_body, with_positions
from .calibration.value import Calibration
from .epochs import Epochs
from .imaging.body import BodyFit
from .imaging.uniform import check_surveys
from .job import Job
from .plan import Plan, in_case, shared_plan
from .provenance import case_key, provenance

_CALIBRATION = "calibration 1"  # the stage's name, with the version of its layout


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """The `plan` with which records are inverted, and the one that the `case` itself `stated`."""

    case: Case
    stated: Plan
    plan: Plan
    epochs: Epochs
    body: BodyFit
    calibration: Calibration
    is_kept: bool
    journal: Journal | None

    def result(self, records: Sequence[RecordResult], warnings: Sequence[str]) -> Result:
        case, calibration, responses = self.plan.case, self.calibration, self.calibration.responses
        used = {sensor.name: sensor for sensor in case.sensors}
        order = {sensor.name: index for index, sensor in enumerate(self.case.sensors)}
        tables = responses.tables(case.sensors) if responses else ()
        is_stated = self.case.inversion.has_band and not case.waveforms.continuous
        advice = band_advice(case, self.plan.machine, records) if is_stated else None
        speeds = calibration.speed * calibration.vp_factor, calibration.speed
        return Result(
            records=records,
            sensors=tuple(
                replace(used[sensor.name], stated_position=sensor.position)
                for sensor in self.case.sensors
            ),
            outline=self.plan.outline,
            quantity=case.waveforms.quantity,
            calibrated=case.calibrated,
            warnings=(
                *calibration.corrections.warnings(self.stated.case),
                *(calibration.misfit_warnings(records) if self.is_kept else ()),
                *self.plan.warnings,
                *self.body.warnings,
                *calibration.warnings,
                *warnings,
                *([advice] if advice else []),
            ),
            materials=self.body.materials,
            responses=tuple(sorted(tables, key=lambda table: order[table.sensor])),
            provenance=provenance(self.stated, speeds if calibration.records else None),
        )


def prepare(
    case: Case,
    journal_for: Callable[[str], Journal | None],
    store: Store | None,
    comm: MPI.Intracomm,
    progress: Progress,
    *,
    relearn: bool = False,
) -> Prepared:
    """Collective. Every rank gets it, at little cost if the journal has a calibration.

    `journal_for` is called once, with the case's key, when the case has been found sound.
    """
    with together(comm), in_case(case, "waveforms"):
        if not case.waveforms.records:
            raise InputError("there are no records")
    stated = shared_plan(case, comm, store)
    with together(comm):
        check_surveys(stated.case)
        journal = journal_for(case_key(case))
    job = Job(store, comm, progress, journal)
    kept = None if relearn else job.saved(_CALIBRATION, Calibration)
    duration = kept.duration if kept and kept.records else None
    if kept and (
        kept.band != stated.case.inversion.band or duration not in (None, stated.duration)
    ):
        # The records that there are now would give others.
        stated = shared_plan(with_band(case, kept.band), comm, store, duration=duration)
        if not case.inversion.has_band:
            low, high = (f"{edge / 1e3:g}" for edge in kept.band)
            note = f"the band is {low} to {high} kHz, as it was chosen with the calibration"
            stated = replace(stated, warnings=(note, *stated.warnings))
    if kept is None or not kept.records:
        with together(comm):
            calibration = make_calibration(stated, job)
        job.save(_CALIBRATION, calibration)
        gc.collect()  # the Green's functions that it held may be gigabytes
    else:
        calibration = kept
    plan = corrected(stated, calibration.corrections, job)
    body = calibration.body or fitted_body(plan, job)
    plan = calibration.applied(with_positions(plan, calibration.sensor_positions, job))
    epochs = Epochs.of_case(plan.case, body.materials)
    return Prepared(
        case=case,
        stated=stated,
        plan=plan,
        epochs=epochs.corrected(calibration.speed, calibration.vp_factor),
        body=body,
        calibration=calibration,
        is_kept=calibration is kept,
        journal=journal,
    )
