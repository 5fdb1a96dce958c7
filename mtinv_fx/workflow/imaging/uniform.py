"""A uniform material for each survey of a test, from the waves that went from sensor to sensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from mtinv_fx.fem.reduction.moduli import Transmission
from mtinv_fx.fem.routes.choice import for_transmission, strategies
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.inverse.imaging.spectra import (
    FEWEST_RECEIVERS,
    SurveySpectra,
    early_omega,
    recorded_after,
)
from mtinv_fx.inverse.imaging.timeline import contrast
from mtinv_fx.inverse.imaging.uniform import SurveyFit, SurveyFitter
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case, Solver
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, each_material
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.model.surveys import (
    Shot,
    group_shots,
    own_material,
    with_moduli,
    with_own,
)
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together
from mtinv_fx.workflow.plan import Plan, in_case
from mtinv_fx.workflow.provenance import greens_key
from mtinv_fx.workflow.supply import supply_arrays

from .survey import FEWEST_SENDERS, WELL_EXPLAINED, Outcome, Survey, can_fit_responses

_SHOTS_SAMPLED = 5
# The top of the fitted band, in shear wavelengths along the specimen's diagonal.
_WAVELENGTHS = {"azimuthal": 8.0, 2: 12.0, 3: 4.5}
_NARROWEST = 1.7  # the top of the fitted band over its bottom
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 8, 24
# A basis serves materials that differ from its own by a factor on the speeds of up to the first,
# and by the second in what is then left.
_REACH, _SHAPE_REACH = 1.15, 0.04
_MOST_BASES = 4


def survey_of(case: Case) -> list[tuple[Shot, ...]]:
    """The shots of each survey, in order of time."""
    return group_shots(case.surveys.shots) if case.surveys else []


def check_surveys(case: Case) -> None:
    """Raises an InputError for surveys that cannot be fitted. It reads only a few of them."""
    if case.surveys is None:
        return
    with in_case(case, "surveys"):
        own = own_material(case.specimen, case.material)
        if own.variation is not None:
            raise InputError("surveys find how the material varies: state a uniform first guess")
        if any(each.q not in (None, own.q) for each in each_material(case.material)):
            raise InputError(
                "surveys fit one Q for all regions: state the same q, or only the specimen's"
            )
        if len(case.sensors) <= FEWEST_RECEIVERS:
            raise InputError(f"surveys need at least {FEWEST_RECEIVERS + 1} sensors")
        if case.learn and not any(can_fit_responses(shots) for shots in survey_of(case)):
            raise InputError(
                f"with sensors that are not known, a survey needs shots from {FEWEST_SENDERS} "
                "senders or more. State the responses, or pulse more sensors"
            )
        _recorded_duration(case)


def survey_model(plan: Plan) -> tuple[Request, Strategy]:
    """What the surveys will first be fitted with. An InputError if it does not fit in memory."""
    with in_case(plan.case, "surveys"):
        return _request(plan, window_of(plan))


def fit_surveys(
    plan: Plan,
    store: Store | None,
    comm: MPI.Intracomm,
    progress: Progress,
    chosen: Sequence[int] | None = None,
) -> list[Outcome]:
    """Collective. Every rank gets a uniform fit of each survey, or of those `chosen` by number."""
    case, surveys = plan.case, [Survey(shots) for shots in survey_of(plan.case)]
    surveys = surveys if chosen is None else [surveys[index] for index in chosen]
    with together(comm), in_case(case, "surveys"):
        check_surveys(case)
        duration = window_of(plan)
        request, strategy = _request(plan, duration)
    guess = own_material(case.specimen, case.material)
    anchor, pending = guess, list(range(len(surveys)))
    for number in range(_MOST_BASES):
        model = _transmission(request, strategy, store, comm, progress)
        with together(comm):
            share, earlier = np.array_split(pending, comm.size)[comm.rank].astype(int), None
            for done, index in enumerate(share):
                progress("Fitting the surveys", done / len(share))
                if number == 0:
                    surveys[index].load(case, request.omega, duration)
                _fit(surveys[index], case, request, model, earlier)
                earlier = surveys[index].fit if surveys[index].is_good else earlier
        for part in pkl5.Intracomm(comm).allgather({index: surveys[index] for index in share}):
            for index, survey in part.items():
                surveys[index] = survey
        pending = [index for index in pending if _is_beyond(surveys[index], anchor)]
        if not pending:
            break
        anchor = _anchor([surveys[index] for index in pending], guess)
        request, strategy = _request(plan, duration, anchor)
    return [survey.outcome() for survey in surveys]


def window_of(plan: Plan) -> float:
    """The seconds after each shot that are fitted."""
    return min(plan.duration, _recorded_duration(plan.case))


def _recorded_duration(case: Case) -> float:
    """How long the first usable records go on after their shots, in seconds."""
    assert case.surveys is not None
    sources, lengths = {source.name: source for source in case.surveys.records}, []
    failures: list[str] = []
    for shot in case.surveys.shots:
        try:
            lengths.append(recorded_after(sources[shot.record].read(), shot))
        except InputError as error:
            failures.append(f"shot {shot.record}: {error}")
        if len(lengths) == _SHOTS_SAMPLED or (not lengths and len(failures) > 10 * _SHOTS_SAMPLED):
            break
    if not lengths:
        raise InputError(failures[0])
    return float(np.median(lengths))


def _request(
    plan: Plan, duration: float, anchor: Material | None = None
) -> tuple[Request, Strategy]:
    """For the lower part of the band, which is cheap and does not skip cycles."""
    case, specimen = plan.case, plan.case.specimen
    guess = own_material(specimen, case.material)
    stated = case.solver if isinstance(specimen, Mesh) else Solver()
    # The axis counts even while the material is isotropic.
    tilted = replace(guess, epsilon=guess.epsilon or 1e-6, axis=guess.axis or (0.0, 0.0, 1.0))
    trial = replace(plan.request, material=with_own(specimen, case.material, tilted), solver=stated)
    method = for_transmission(trial, plan.machine).method
    waves = _WAVELENGTHS[method if method == "azimuthal" else case.specimen.dim]
    low, top = case.inversion.band
    high = min(top, max(waves * guess.slowest / case.specimen.diameter, _NARROWEST * low))
    count = np.clip(math.ceil((high - low) * duration) + 1, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES)
    omega = 2 * np.pi * np.linspace(low, high, count) - 1j * DECAY / duration
    request = replace(
        plan.request,
        material=with_own(specimen, case.material, anchor or guess),
        solver=replace(stated, method=method, distribute=False),
        region=case.specimen.body_bounds,
        omega=omega,
        band=(2 * math.pi * low / _REACH, 2 * math.pi * high * _REACH),
        resolved=omega[-1] * _REACH,
        any_speed="needed",
    )
    strategy = strategies(request, plan.machine)[0]
    memory, limit = 2 * strategy.working, case.solver.memory or plan.machine.memory
    if memory > limit:
        raise InputError(
            f"fitting them up to {high:g} Hz needs about {memory / 1e9:.3g} GB of memory, and "
            f"there is {limit / 1e9:.3g} GB. Lower the bottom of the band"
        )
    return request, strategy


def _transmission(
    request: Request,
    strategy: Strategy,
    store: Store | None,
    comm: MPI.Intracomm,
    progress: Progress,
) -> Transmission:
    """Collective. Every rank gets it."""
    key = greens_key(request, replace(strategy, method=f"{strategy.method} transmission"))

    def compute() -> Arrays:
        from mtinv_fx.fem.transmission import compute_transmission

        return compute_transmission(
            request, strategy, comm, lambda _, done: progress("Modelling the surveys", done)
        )

    # The Green's functions will warn of a store that cannot be written.
    return Transmission(request.specimen, supply_arrays(key, compute, store, comm)[0])


def _fit(
    survey: Survey, case: Case, request: Request, model: Transmission, earlier: SurveyFit | None
) -> None:
    """From its own last fit or the `earlier` survey's, and afresh if that does not serve."""
    if survey.spectra is None or survey.early is None:
        return

    def fitter_of(spectra: SurveySpectra, omega: Complexes) -> SurveyFitter:
        guess = own_material(case.specimen, case.material)
        return SurveyFitter(spectra, omega, model, guess, survey.held_responses(case, omega))

    fitter, start = fitter_of(survey.spectra, request.omega), survey.fit or earlier
    fits = [fitter.refine(start.material)] if start else []
    if not fits or fits[0].explained < WELL_EXPLAINED:
        fits.append(fitter.search())
    survey.fit = fit = max(fits, key=lambda fit: fit.explained)
    if survey.is_good:
        early = fitter_of(survey.early, early_omega(request.omega)).refine(fit.material)
        survey.fit = fit.checked_against(early)


def _moduli(*materials: Material) -> Floats:
    return np.array([list(material.moduli.values()) for material in materials])


def _is_beyond(survey: Survey, anchor: Material) -> bool:
    """Whether its material is too far from the `anchor` for the basis that was made there."""
    if survey.fit is None or not survey.is_good:
        return False
    factor, shape = contrast(_moduli(survey.fit.material), _moduli(anchor))
    return bool(abs(np.log(factor.item())) > math.log(_REACH) or shape.item() > _SHAPE_REACH)


def _anchor(surveys: Sequence[Survey], guess: Material) -> Material:
    """Near the middle one's material. Rounded, so that a second run finds its basis stored."""
    fit = surveys[len(surveys) // 2].fit
    assert fit is not None
    step = guess.moduli["c33"] / 500
    return with_moduli(guess, step * np.rint(_moduli(fit.material)[0] / step))
