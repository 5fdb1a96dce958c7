"""Before a test: a map of the errors that the case's sensors can be expected to give."""

from __future__ import annotations

import os

import numpy as np
from mpi4py import MPI

from mtinv_fx.analysis.resolution import DataErrors, ErrorMap, propagate
from mtinv_fx.inverse.sought import constraint_of, region_of
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import together
from mtinv_fx.workflow.plan import Plan, shared_plan
from mtinv_fx.workflow.supply import supply_greens

MISFIT, GAIN = 0.03, 0.1
_TIMING = 1 / 20  # of a period at the top of the band
_POINTS = {0: 1, 1: 60, 2: 900, 3: 1500}  # by the number of axes along which events are sought
_AT_ONCE = 50  # points


def expected_errors(
    case: Case,
    *,
    misfit: float = MISFIT,
    gain: float = GAIN,
    timing: float | None = None,
    cache: str | os.PathLike[str] | None = None,
    comm: MPI.Intracomm | None = None,
    progress: Progress = silent,
) -> ErrorMap:
    """The errors of place and mechanism that an event would have, throughout the case's region.

    misfit: the share of an event's energy that is noise.
    gain, timing: each sensor's unknown error of gain, as a share, and of delay, in seconds. The
        delay's default is a twentieth of a period at the top of the band.
    The case needs a band but no records. With `comm` this is collective, and all ranks get the map.
    """
    if not case.inversion.has_band:
        raise InputError("a map of errors needs the case's band")
    comm, store = comm or MPI.COMM_SELF, Store(cache)
    assumed = assumed_errors(case, misfit, gain, timing)
    return map_errors(shared_plan(case, comm, store), assumed, store, comm, progress)


def assumed_errors(case: Case, misfit: float, gain: float, timing: float | None) -> DataErrors:
    timing = _TIMING / case.inversion.band[1] if timing is None else timing
    return DataErrors(misfit=misfit, gain=gain, timing=timing)


def map_errors(
    plan: Plan, assumed: DataErrors, store: Store, comm: MPI.Intracomm, progress: Progress
) -> ErrorMap:
    """Collective. Every rank gets the map. The Green's functions are those that `invert` uses."""
    case, region = plan.case, region_of(plan.case)
    greens, _ = supply_greens(plan.request, plan.strategy, store, comm, progress)
    constraint = constraint_of(case.inversion, case.specimen.dim)
    axes, live = _lattice(region), [not sensor.dead for sensor in case.sensors]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    with together(comm):
        inside, found = np.flatnonzero(greens.contains(points)), np.zeros((2, len(points)))
        for first in range(comm.rank * _AT_ONCE, len(inside), comm.size * _AT_ONCE):
            progress("Mapping the errors", first / len(inside))
            own = inside[first : first + _AT_ONCE]
            fields = greens.with_slopes(
                points[own], plan.omega, source=constraint.source, speed=1.0, by_speed=False
            )
            fields = fields[:, live] @ constraint.basis
            found[:, own] = propagate(fields, plan.omega, region[1] > region[0], assumed)
    found = np.where(np.isin(np.arange(len(points)), inside), comm.allreduce(found), np.nan)
    position, angle = found.reshape(2, *map(len, axes))
    return ErrorMap(assumed=assumed, axes=axes, position=position, angle=angle)


def _lattice(region: Floats) -> tuple[Floats, ...]:
    """The middles of nearly cubic cells, in odd numbers so that one lies at the centre."""
    sides = region[1] - region[0]
    free = sides[sides > 0]
    spacing = (free.prod() / _POINTS[len(free)]) ** (1 / max(len(free), 1))
    counts = np.where(sides > 0, np.maximum(2 * (sides / spacing // 2) + 1, 3), 1).astype(int)
    return tuple(
        low + side * (np.arange(count) + 0.5) / count
        for low, side, count in zip(region[0], sides, counts, strict=True)
    )
