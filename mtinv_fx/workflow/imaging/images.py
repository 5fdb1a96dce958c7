"""The images of a test and the sensors' places, each where held-out waves ask for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.inverse.imaging.bands import bands_of, imaging_frequencies
from mtinv_fx.inverse.imaging.keyframe import Keyframe, fitted_places
from mtinv_fx.inverse.imaging.parameters import Parameters
from mtinv_fx.inverse.imaging.tomography import Places, Tomograph, Trial
from mtinv_fx.inverse.imaging.uniform import SurveyFitter
from mtinv_fx.inverse.imaging.waves import paths_of
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.model.surveys import Shot, own_material, own_region, with_moduli
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.workflow.plan import Plan, in_case

from .forward import Runs
from .sites import Sites
from .survey import Outcome, Survey
from .uniform import recorded_duration

CLEARLY = 0.75  # a block is fitted if it leaves at most this share of the held-out misfit
# Shares of the waves' energy in the case's band. An image, or sensors that have lost their
# symmetry, make the Green's functions dearer, and must explain the first. An image that leaves
# less than the second is not refined.
_WORTH_THE_COST, _SHARP = 0.03, 0.02
_SLOWED = 0.9  # of the first speeds, for which the images' lattice is made


@dataclass(frozen=True, kw_only=True, eq=False)
class Imaged:
    """What one survey's tomography gave: `places` and a `keyframe`, each if it was fitted."""

    places: Places | None = None
    keyframe: Keyframe | None = None
    remarks: tuple[str, ...] = ()


class Imager:
    """For the surveys of the case of `plan`, whose specimen is at `first` of this material."""

    def __init__(
        self, plan: Plan, first: Material, comm: MPI.Intracomm, progress: Progress
    ) -> None:
        case = plan.case
        assert case.surveys is not None
        self._plan, self._comm, self._progress = plan, comm, progress
        self._guess = own_material(case.specimen, case.material)
        self.duration = min(plan.duration, recorded_duration(case))
        surface = Surface(case.specimen)
        cells, bounds = surface.cells, case.specimen.bounds
        if region := own_region(case.specimen, case.material):
            assert isinstance(case.specimen, Mesh)
            nodes = cells.nodes[case.specimen.regions[region]]
            cells = Cells(nodes, cells.cell_type, cells.order)
            bounds = np.array([nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1))])
        speed = _SLOWED * first.slowest
        hertz = imaging_frequencies(case.inversion.band, self.duration, bounds, speed)
        self.omega = 2 * np.pi * hertz - 1j * DECAY / self.duration
        self.bands = bands_of(self.omega, bounds, speed, cells.contains)
        self.sites = Sites(surface, case.sensors)
        self.runs = Runs(plan, self.sites, bounds, self.duration, comm)
        names = [sensor.name for sensor in case.sensors]
        senders = np.array([names.index(shot.sender) for shot in case.surveys.shots])
        self._pairs, self._paths = paths_of(senders, len(names))

    def load(self, shots: Sequence[Shot]) -> Survey:
        survey = Survey(tuple(shots))
        survey.load(self._plan.case, self.omega, self.duration)
        return survey

    def fit(
        self, survey: Survey, start: Material, earlier: Imaged, band: int, stage: str
    ) -> Imaged:
        """Collective. From the `earlier` places and image, with the uniform material `start`, and
        from the `band` of this number on. Progress is reported as `stage`."""
        tomograph = self.tomograph(survey, start, earlier.places, stage)
        parameters, keyframe = tomograph.parameters, earlier.keyframe
        values = np.zeros(parameters.size()) if keyframe is None else keyframe.values.copy()
        values[parameters.places] = 0.0 if earlier.places is None else earlier.places.mean
        values = parameters.with_q(values, keyframe.image.q if keyframe else start.q or math.inf)
        trial = tomograph.start(values, ["image"] if keyframe else [], self.bands[band])
        blocks, remarks = self._choose(tomograph, trial, earlier)
        if "image" in blocks:
            on_trial = keyframe is None and self._plan.case.tomography is None
            imaged = self._image(tomograph, trial, blocks, band, on_trial=on_trial)
            if imaged is not None:
                return imaged
            remarks.append(
                f"the survey at {survey.time:.6g} s fits neither a uniform material nor a smooth "
                "image: check the specimen's size, its platens, its faces and the sensors' places"
            )
            return Imaged(places=earlier.places, remarks=tuple(remarks))
        places = fitted_places(tomograph.descend(trial, blocks), parameters) if blocks else None
        return Imaged(places=places, remarks=tuple(remarks))

    def refit(self, survey: Survey, keyframe: Keyframe) -> Outcome:
        """Of the mean moduli and Q alone, with no run: the waves are the `keyframe`'s."""
        assert survey.spectra is not None
        omega, case = self.omega[: len(keyframe.waves)], self._plan.case
        start = with_moduli(self._guess, keyframe.moduli, keyframe.image.q)
        model = partial(keyframe.transmission, self._paths)
        spectra, responses = survey.spectra.first(len(omega)), survey.held_responses(case, omega)
        fit = SurveyFitter(spectra, omega, model, start, responses).refine(start)
        assert fit.material.q is not None
        q = 1 / (1 / fit.material.q + keyframe.loss)
        stds = np.append(np.hypot(fit.stds[:5], keyframe.stds), fit.stds[5] * q / fit.material.q)
        survey.fit = replace(fit, material=replace(fit.material, q=q), stds=stds)
        return survey.outcome(replace(keyframe.image, q=fit.material.q))

    def tomograph(
        self, survey: Survey, start: Material, places: Places | None, stage: str
    ) -> Tomograph:
        assert survey.spectra is not None
        # A uniform fit takes the waves that a zone scatters for lost, so its Q is no guide.
        reference = replace(start, q=max(start.q or 0.0, self._guess.q or 0.0))
        middle = float(self.omega.real.mean())
        return Tomograph(
            parameters=Parameters(reference, self.bands[0].basis, self.sites.count, middle),
            forward=partial(self.runs, progress=partial(self._report, stage)),
            spectra=survey.spectra,
            omega=self.omega,
            pairs=self._pairs,
            paths=self._paths,
            places=places.discounted() if places else Places.stated(self.sites.count),
            responses=survey.held_responses(self._plan.case, self.omega),
            comm=self._comm,
        )

    def _choose(
        self, tomograph: Tomograph, trial: Trial, earlier: Imaged
    ) -> tuple[list[str], list[str]]:
        """The blocks to fit, and any remark. What the case or an earlier survey settled stays."""
        case, remarks = self._plan.case, []
        places = True if earlier.places else case.sensor_places
        image = True if earlier.keyframe else case.tomography

        def held_out(*blocks: str) -> float:
            return tomograph.held_out(trial, blocks)

        def is_better(left: float, before: float, least: float) -> bool:
            return left < CLEARLY * before and self._in_the_band(before - left, trial) > least

        if image is None:
            others = ["places"] * (places is not False)
            uniform = min(held_out(*others), held_out() if places is None else math.inf)
            image = is_better(held_out("image", *others), uniform, _WORTH_THE_COST)
        if image and not earlier.keyframe:
            try:
                self.runs.check_varying(trial.material)
            except InputError as error:
                if case.tomography:
                    with in_case(case, "inversion"):
                        raise
                image = False
                remarks.append(f"the specimen is not uniform, but is taken to be: {error}")
        blocks = ["image"] * image
        if places is None:
            least = 0.0 if image else _WORTH_THE_COST
            places = is_better(held_out("places", *blocks), held_out(*blocks), least)
        return blocks + ["places"] * places, remarks

    def _image(
        self, tomograph: Tomograph, trial: Trial, blocks: list[str], band: int, *, on_trial: bool
    ) -> Imaged | None:
        """None if an image that is `on_trial` does not keep the promise of its first step."""
        estimate = tomograph.descend(trial, blocks)
        held_out = tomograph.held_out
        if on_trial and held_out(estimate.trial, blocks) > CLEARLY**2 * held_out(trial, []):
            return None
        while band + 1 < len(self.bands):
            # The first band's waves are too long to tell what is missing.
            if (
                band
                and self._in_the_band(held_out(estimate.trial, blocks), estimate.trial) < _SHARP
            ):
                break
            band, values = band + 1, estimate.values
            estimate = tomograph.descend(tomograph.start(values, blocks, self.bands[band]), blocks)
        places = fitted_places(estimate, tomograph.parameters) if "places" in blocks else None
        return Imaged(places=places, keyframe=Keyframe.of(estimate, tomograph.parameters, band))

    def _in_the_band(self, share: float, trial: Trial) -> float:
        """A `share` of the energy in the trial's band, as it would be in the case's. An error of
        the speeds is one of phase, so it grows as the square of the frequency."""
        middle = self.omega[: trial.band.frequencies].real.mean()
        return float(share * (self._plan.omega.real.mean() / middle) ** 2)

    def _report(self, stage: str, top: float, done: float | None) -> None:
        self._progress(f"{stage}, up to {top / (2e3 * np.pi):.0f} kHz", done)

    def positions(self, places: Places) -> tuple[Floats, Floats]:
        """The sensors' (sensors, dim), and their standard deviations (sensors,), in m."""
        positions = np.array([sensor.position for sensor in self.sites.sensors(places.mean)])
        return positions, self.sites.stds(np.linalg.inv(places.precision))
