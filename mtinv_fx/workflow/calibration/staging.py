"""From the stated plan to the calibrated one, step by step. All functions are collective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case
from mtinv_fx.workflow.catalogue import checksum_of
from mtinv_fx.workflow.imaging.body import BodyFit, fit_body
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.plan import Plan, shared_plan
from mtinv_fx.workflow.provenance import key_of

from .corrections import Corrections


def corrected(plan: Plan, corrections: Corrections, job: Job) -> Plan:
    if key_of(corrections) == key_of(Corrections()):
        return plan
    return _replanned(plan, corrections.applied(plan.case), job)


def fitted_body(plan: Plan, job: Job) -> BodyFit:
    """Kept for as long as the set-up and the surveys stay the same."""
    case = plan.case
    shots = [case.surveys, [*map(checksum_of, case.surveys.records)]] if case.surveys else None
    job = job.depending_on(case.specimen, case.material, case.sensors, case.inversion.band, shots)
    return fit_body(plan, job.store, job.comm, job.progress, job.checkpoint)


def with_positions(plan: Plan, positions: Floats | None, job: Job) -> Plan:
    """With the sensors at `positions` (sensors, dim) in m, if there are any."""
    if positions is None:
        return plan
    surface, sensors = Surface(plan.case.specimen), []
    for sensor, position in zip(plan.case.sensors, positions, strict=True):
        before, after = (surface.nearest(np.array(each))[1] for each in (sensor.position, position))
        direction = np.array(sensor.direction)
        if not (sensor.embedded or before is None or after is None):  # it turns with the surface
            direction += (direction @ before) * (after - before)
        sensors.append(replace(sensor, position=tuple(position), direction=tuple(direction)))
    return _replanned(plan, replace(plan.case, sensors=sensors), job)


def _replanned(plan: Plan, case: Case, job: Job) -> Plan:
    new = shared_plan(case, job.comm, job.store, duration=plan.duration)
    return replace(new, warnings=plan.warnings)
