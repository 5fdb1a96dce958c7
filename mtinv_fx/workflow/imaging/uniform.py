"""The material at each survey of a test, from the waves that went from sensor to sensor."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from mtinv_fx.fem.reduction.moduli import Transmission
from mtinv_fx.fem.routes.choice import ROUTES
from mtinv_fx.fem.routes.seam import Arrays, Request, Strategy
from mtinv_fx.inverse.imaging.spectra import (
    FEWEST_RECEIVERS,
    SurveySpectra,
    early_omega,
    recorded_after,
    shot_spectra,
    weigh,
)
from mtinv_fx.inverse.imaging.timeline import contrast
from mtinv_fx.inverse.imaging.uniform import SurveyFit, SurveyFitter
from mtinv_fx.inverse.signal.spectra import sensor_transfer
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.io.store import Store
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case, Solver
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.model.surveys import Shot, SurveyedMaterial, group_shots, with_moduli
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.runtime.ranks import together
from mtinv_fx.workflow.plan import Plan, in_case
from mtinv_fx.workflow.provenance import greens_key
from mtinv_fx.workflow.supply import supply_arrays

_FEWEST_SENDERS = 3  # to tell the sensors' responses from the paths between them
_SHOTS_SAMPLED = 5
# The top of the fitted band, in shear wavelengths along the specimen's diagonal.
_WAVELENGTHS = {"azimuthal": 8.0, 2: 12.0, 3: 4.5}
_NARROWEST = 1.7  # the top of the fitted band over its bottom
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 8, 24
# A basis serves materials that differ from its own by a factor on the speeds of up to the first,
# and by the second in what is then left.
_REACH, _SHAPE_REACH = 1.15, 0.04
_MOST_BASES = 4
_MOST_NAMED = 5
_WELL_EXPLAINED, _EXPLAINED = 0.8, 0.5


def survey_of(case: Case) -> list[tuple[Shot, ...]]:
    """The shots of each survey, in order of time."""
    return group_shots(case.surveys.shots) if case.surveys else []


def check_surveys(case: Case) -> None:
    """Raises an InputError for surveys that cannot be fitted. It reads only a few of them."""
    if case.surveys is None:
        return
    with in_case(case, "surveys"):
        if not isinstance(case.material, Material):
            raise InputError("surveys need a specimen of one material, but this one has regions")
        if len(case.sensors) <= FEWEST_RECEIVERS:
            raise InputError(f"surveys need at least {FEWEST_RECEIVERS + 1} sensors")
        if case.learn and not any(_can_fit_responses(shots) for shots in survey_of(case)):
            raise InputError(
                f"with sensors that are not known, a survey needs shots from {_FEWEST_SENDERS} "
                "senders or more. State the responses, or pulse more sensors"
            )
        _recorded_duration(case)


def survey_model(plan: Plan) -> tuple[Request, Strategy]:
    """What the surveys will first be fitted with. An InputError if it does not fit in memory."""
    with in_case(plan.case, "surveys"):
        return _request(plan, min(plan.duration, _recorded_duration(plan.case)))


def fit_surveys(
    plan: Plan, store: Store | None, comm: MPI.Intracomm, progress: Progress
) -> tuple[tuple[SurveyedMaterial, ...], list[str]]:
    """Collective. Every rank gets the materials in order of time, and the warnings.

    A survey that cannot be fitted is left out, and it is an error if all are.
    """
    case, surveys = plan.case, [_Survey(shots) for shots in survey_of(plan.case)]
    with together(comm), in_case(case, "surveys"):
        check_surveys(case)
        duration = min(plan.duration, _recorded_duration(case))
        request, strategy = _request(plan, duration)
    guess = case.material
    assert isinstance(guess, Material)
    anchor, pending = guess, list(range(len(surveys)))
    for number in range(_MOST_BASES):
        model = _transmission(replace(request, material=anchor), strategy, store, comm, progress)
        with together(comm):
            share, earlier = np.array_split(pending, comm.size)[comm.rank].astype(int), None
            for done, index in enumerate(share):
                progress("Fitting the surveys", done / len(share))
                if number == 0:
                    _read(surveys[index], case, request, duration)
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
    remarks = [remark for survey in surveys for remark in survey.remarks()]
    materials = tuple(survey.result() for survey in surveys if survey.is_good)
    if not materials:
        with in_case(case, "surveys"):
            raise InputError(f"no survey could be fitted: {remarks[0]}")
    return materials, [*remarks, *_of_shots(surveys), *_of_channels(surveys, case)]


@dataclass(eq=False)
class _Survey:
    """`read` are the shots that have `spectra`, and `unread` says why the others have none."""

    shots: tuple[Shot, ...]
    unread: dict[Shot, str] = field(default_factory=dict)
    read: tuple[Shot, ...] = ()
    spectra: SurveySpectra | None = None
    early: SurveySpectra | None = None
    fit: SurveyFit | None = None

    @property
    def time(self) -> float:
        return (self.shots[0].time + self.shots[-1].time) / 2

    @property
    def is_good(self) -> bool:
        return self.fit is not None and self.fit.explained >= _EXPLAINED

    def passed_over(self) -> dict[Shot, str]:
        """With the reason for each."""
        if self.fit is None or not self.is_good:
            return self.unread
        misfits = (shot for shot, used in zip(self.read, self.fit.used, strict=True) if not used)
        return self.unread | dict.fromkeys(
            misfits, "it does not fit the others, so check its sender"
        )

    def remarks(self) -> list[str]:
        name, fit = f"the survey at {self.time:.6g} s", self.fit
        if fit is None:
            causes = [f" (shot {shot.record}: {why})" for shot, why in self.unread.items()]
            return [f"{name} is left out, as it has too few usable shots{''.join(causes[:1])}"]
        if not self.is_good:
            return [
                f"{name} is left out, as no material near the stated one explains it (the best "
                f"explains {max(fit.explained, 0):.0%}): check the senders, the sensors' places, "
                "the stated speeds, and that the shots stand above the noise"
            ]
        remarks = []
        if fit.explained < _WELL_EXPLAINED:
            remarks.append(f"a uniform material explains only {fit.explained:.0%} of {name}")
        if fit.contradicted:
            remarks.append(
                f"the first arrivals of {name} give other moduli than its echoes, so its bars are "
                "wide: check the specimen's size, its platens, its faces and the shots' times"
            )
        if fit.unfixed.any():
            loose = [
                key for key, flag in zip(fit.material.moduli, fit.unfixed, strict=True) if flag
            ]
            remarks.append(
                f"{name} does not fix {', '.join(loose)}, which follow the stated material"
            )
        return remarks

    def result(self) -> SurveyedMaterial:
        assert self.fit is not None
        material = self.fit.material
        values = material.moduli | {"q": material.q or math.inf}
        stds = {f"{key}_std": std for key, std in zip(values, self.fit.stds.tolist(), strict=True)}
        return SurveyedMaterial(
            time=self.time,
            density=material.density,
            variance_reduction=self.fit.variance_reduction,
            **values,
            **stds,
        )


def _of_shots(surveys: Sequence[_Survey]) -> list[str]:
    """One warning for each reason, since a fault tends to recur in every survey."""
    shots = defaultdict(list)
    for survey in surveys:
        for shot, reason in survey.passed_over().items():
            shots[reason].append(shot.record)
    warnings = [
        f"shot {first} is passed over: {reason}"
        + (f". The same holds for {_some_of(others)}" if others else "")
        for reason, (first, *others) in shots.items()
    ]
    if rest := [name for names in list(shots.values())[_MOST_NAMED:] for name in names]:
        warnings[_MOST_NAMED:] = [f"more shots are passed over: {_some_of(rest)}"]
    return warnings


def _some_of(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _of_channels(surveys: Sequence[_Survey], case: Case) -> list[str]:
    """For sensors that could not be used in most shots of some survey."""
    shares = np.array([each.spectra.unusable_shares() for each in surveys if each.spectra])
    return [
        f"sensor {sensor.name} is missing, flat or clipped in most shots of {count} of the "
        f"{len(surveys)} surveys, and is left out of those shots"
        for sensor, count in zip(case.sensors, (shares > 0.5).sum(axis=0), strict=True)
        if count and not sensor.dead
    ]


def _can_fit_responses(shots: Sequence[Shot]) -> bool:
    return len({shot.sender for shot in shots}) >= _FEWEST_SENDERS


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
    case, guess = plan.case, plan.case.material
    assert isinstance(guess, Material)
    # The axis counts even while the material is isotropic.
    tilted = replace(guess, epsilon=guess.epsilon or 1e-6, axis=guess.axis or (0.0, 0.0, 1.0))
    trial = replace(plan.request, material=tilted, solver=Solver())
    method = "reduced" if ROUTES["azimuthal"].objection(trial) else "azimuthal"
    waves = _WAVELENGTHS[method if method == "azimuthal" else case.specimen.dim]
    low, top = case.inversion.band
    high = min(top, max(waves * guess.slowest / case.specimen.diameter, _NARROWEST * low))
    count = np.clip(math.ceil((high - low) * duration) + 1, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES)
    omega = 2 * np.pi * np.linspace(low, high, count) - 1j * DECAY / duration
    stated = case.solver if isinstance(case.specimen, Mesh) else Solver()
    request = replace(
        plan.request,
        material=anchor or guess,
        solver=replace(stated, method=method, distribute=False),
        region=case.specimen.body_bounds,
        omega=omega,
        band=(2 * math.pi * low / _REACH, 2 * math.pi * high * _REACH),
        resolved=omega[-1] * _REACH,
        any_speed="needed",
    )
    strategy = ROUTES[method].estimate(request, plan.machine)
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


def _read(survey: _Survey, case: Case, request: Request, duration: float) -> None:
    assert case.surveys is not None and isinstance(case.material, Material)
    sources = {source.name: source for source in case.surveys.records}
    moduli, names = case.material.moduli, [sensor.name for sensor in case.sensors]
    fastest = math.sqrt(max(moduli.values()) / case.material.density)
    found, omega = {}, np.concatenate([request.omega, early_omega(request.omega)])
    for shot in survey.shots:
        try:
            record = sources[shot.record].read()
            found[shot] = shot_spectra(record, shot, case.sensors, omega, duration, fastest)
        except InputError as error:
            survey.unread[shot] = str(error)
    survey.read = tuple(found)
    if _can_fit_responses(survey.read) or (found and not case.learn):
        senders, count = [names.index(shot.sender) for shot in found], len(request.omega)
        survey.spectra, survey.early = (
            weigh([(values[half], noise[half]) for values, noise in found.values()], senders)
            for half in (slice(count), slice(count, None))
        )


def _fit(
    survey: _Survey, case: Case, request: Request, model: Transmission, earlier: SurveyFit | None
) -> None:
    """From its own last fit or the `earlier` survey's, and afresh if that does not serve."""
    if survey.spectra is None or survey.early is None:
        return

    def fitter_of(spectra: SurveySpectra, omega: Complexes) -> SurveyFitter:
        assert isinstance(case.material, Material)
        stated = None if _can_fit_responses(survey.read) else sensor_transfer(case.sensors, omega)
        return SurveyFitter(spectra, omega, model, case.material, stated)

    fitter, start = fitter_of(survey.spectra, request.omega), survey.fit or earlier
    fits = [fitter.refine(start.material)] if start else []
    if not fits or fits[0].explained < _WELL_EXPLAINED:
        fits.append(fitter.search())
    survey.fit = fit = max(fits, key=lambda fit: fit.explained)
    if survey.is_good:
        early = fitter_of(survey.early, early_omega(request.omega)).refine(fit.material)
        survey.fit = fit.checked_against(early)


def _moduli(*materials: Material) -> Floats:
    return np.array([list(material.moduli.values()) for material in materials])


def _is_beyond(survey: _Survey, anchor: Material) -> bool:
    """Whether its material is too far from the `anchor` for the basis that was made there."""
    if survey.fit is None or not survey.is_good:
        return False
    factor, shape = contrast(_moduli(survey.fit.material), _moduli(anchor))
    return bool(abs(np.log(factor.item())) > math.log(_REACH) or shape.item() > _SHAPE_REACH)


def _anchor(surveys: Sequence[_Survey], guess: Material) -> Material:
    """Near the middle one's material. Rounded, so that a second run finds its basis stored."""
    fit = surveys[len(surveys) // 2].fit
    assert fit is not None
    step = guess.moduli["c33"] / 500
    return with_moduli(guess, step * np.rint(_moduli(fit.material)[0] / step))
