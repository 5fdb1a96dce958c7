"""The one call that fits the body of a test."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mpi4py import MPI

from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import SurveyedMaterial, own_material
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.runtime.ranks import together
from mtinv_fx.workflow.plan import Plan, in_case

from .following import follow_surveys
from .images import Checkpoint, Imager
from .survey import Outcome, warnings_of
from .uniform import fit_surveys, window_of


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
    case = plan.case
    if case.surveys is None:
        return BodyFit()

    def uniform(name: str, plan: Plan, chosen: list[int] | None = None) -> list[Outcome]:
        def work() -> _Outcomes:
            return _Outcomes(tuple(fit_surveys(plan, store, comm, progress, chosen)))

        return list(checkpoint(name, _Outcomes, work).each)

    outcomes = uniform("uniform surveys", plan)
    first = next((each.material for each in outcomes if each.material), None)
    if first is None:
        with in_case(case, "surveys"):
            raise InputError(f"no survey could be fitted: {outcomes[0].remarks[0]}")
    positions = stds = None
    remarks: list[str] = []
    if case.tomography is not False or case.sensor_places is not False:
        with together(comm):
            guess = own_material(case.specimen, case.material)
            imager = Imager(plan, first.material(guess), window_of(plan), comm, progress)
            images, places, remarks = follow_surveys(imager, outcomes, checkpoint)
        if places is not None:
            positions, stds = imager.positions(places)
            if rest := [index for index in range(len(outcomes)) if index not in images]:
                sensors = imager.sites.sensors(places.mean)
                request = replace(plan.request, loads=sensor_loads(case.specimen, sensors))
                moved = replace(plan, case=replace(case, sensors=sensors), request=request)
                images |= zip(
                    rest, uniform("surveys at the fitted places", moved, rest), strict=True
                )
        outcomes = [images.get(index, each) for index, each in enumerate(outcomes)]
    materials = tuple(each.material for each in outcomes if each.material)
    return BodyFit(materials, positions, stds, (*remarks, *warnings_of(outcomes, case)))


def image_cost(plan: Plan) -> tuple[float, float] | None:
    """The seconds and bytes that each state of a specimen that is not uniform would take. None if
    the case has no surveys or forbids tomography, and an InputError if no route can serve it."""
    case = plan.case
    if case.surveys is None or case.tomography is False:
        return None
    guess = own_material(case.specimen, case.material)
    return Imager(plan, guess, window_of(plan), MPI.COMM_SELF, silent).cost()


@dataclass(frozen=True, eq=False)
class _Outcomes:
    each: tuple[Outcome, ...]
