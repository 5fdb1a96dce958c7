"""The one call that fits the body of a test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.inverse.imaging.tomography import Places
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.surveys import SurveyedMaterial, own_material, with_moduli
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together
from mtinv_fx.workflow.plan import Plan, in_case

from .images import CLEARLY, Imaged, Imager
from .survey import Outcome, warnings_of
from .uniform import fit_surveys, survey_of

_NEAR = 0.05  # of a survey's energy: an image that leaves less is refined in its own last band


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
            imager = Imager(
                plan, first.material(own_material(case.specimen, case.material)), comm, progress
            )
            images, places, remarks = _follow(plan, imager, outcomes, checkpoint)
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


@dataclass(frozen=True, eq=False)
class _Outcomes:
    each: tuple[Outcome, ...]


def _follow(
    plan: Plan, imager: Imager, uniform: list[Outcome], checkpoint: Checkpoint
) -> tuple[dict[int, Outcome], Places | None, list[str]]:
    """Collective. The outcomes with an image by the survey's number, the places, and remarks.

    A survey costs runs only if the last one that did explains it clearly worse than its own.
    """
    case, guess = plan.case, own_material(plan.case.specimen, plan.case.material)
    images: dict[int, Outcome] = {}
    last, last_uniform, left, remarks = Imaged(), None, 0.0, list[str]()
    for index, (shots, outcome) in enumerate(zip(survey_of(case), uniform, strict=True)):
        keyframe, own = last.keyframe, outcome.material
        if keyframe is None and (
            own is None or (outcome.unexplained < left / CLEARLY and not case.tomography)
        ):
            continue
        survey, band = imager.load(shots), 0
        if survey.spectra is None:
            continue
        if keyframe is None:
            assert own is not None
            start = own.material(guess)
        else:
            near = imager.refit(survey, keyframe)
            if near.unexplained < left / CLEARLY**2:
                images[index] = near
                continue
            # The uniform fits skip no cycle, but a good refit follows a small change better.
            if near.material and near.unexplained < _NEAR:
                change, band = near.material.moduli / keyframe.moduli, keyframe.band
            elif own and last_uniform:
                change = own.moduli / last_uniform.moduli
            elif near.material:
                change = np.ones(5)
            else:
                continue
            start = with_moduli(guess, keyframe.reference * change, keyframe.image.q)
        stage = f"Imaging survey {index + 1} of {len(uniform)}"
        found = checkpoint(
            f"image {index}", Imaged, partial(imager.fit, survey, start, last, band, stage)
        )
        remarks += found.remarks
        if found.keyframe is None:
            last, left = found, outcome.unexplained
        elif (imaged := imager.refit(survey, found.keyframe)).material:
            last, left, last_uniform, images[index] = found, imaged.unexplained, own, imaged
    return images, last.places, list(dict.fromkeys(remarks))
