"""The one call that fits the body of a test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.surveys import SurveyedMaterial
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.workflow.plan import Plan

from .uniform import fit_surveys


class Checkpoint(Protocol):
    def __call__[T](self, name: str, kind: type[T], work: Callable[[], T], /) -> T:
        """Collective. The dataclass that the collective `work` gives, or gave in an earlier run."""


@dataclass(frozen=True, eq=False)
class BodyFit:
    """The `materials` in order of time.

    sensor_positions: (sensors, dim) in m, on the surface; None where the stated ones are kept.
    sensor_position_std: (sensors,) in m, along the surface.
    """

    materials: tuple[SurveyedMaterial, ...] = ()
    sensor_positions: Floats | None = None
    sensor_position_std: Floats | None = None
    warnings: tuple[str, ...] = ()


def fit_body(
    plan: Plan, store: Store | None, comm: MPI.Intracomm, progress: Progress, checkpoint: Checkpoint
) -> BodyFit:
    """Collective. Every rank gets the fit, which is empty for a case without surveys."""
    if plan.case.surveys is None:
        return BodyFit()

    def uniform() -> BodyFit:
        materials, warnings = fit_surveys(plan, store, comm, progress)
        return BodyFit(materials, warnings=tuple(warnings))

    return checkpoint("surveys", BodyFit, uniform)
