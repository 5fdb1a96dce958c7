"""The images of a test and the sensors' places, each where held-out waves ask for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from mpi4py import MPI

from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.inverse.imaging.bands import bands_of, imaging_frequencies
from mtinv_fx.inverse.imaging.keyframe import Keyframe, fitted_places
from mtinv_fx.inverse.imaging.parameters import Parameters
from mtinv_fx.inverse.imaging.spectra import SurveySpectra
from mtinv_fx.inverse.imaging.tomography import Estimate, Places, Tomograph, Trial
from mtinv_fx.inverse.imaging.uniform import USUAL_Q
from mtinv_fx.inverse.imaging.waves import Forward, Sources
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material
from mtinv_fx.model.specimen import Mesh
from mtinv_fx.model.surveys import own_material, own_region
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.workflow.plan import Plan

from .forward import Runs
from .sites import Sites

CLEARLY = 0.75  # a block is fitted if it leaves at most this share of the held-out misfit
# Shares of the waves' energy in the case's band. An image, or sensors that have lost their
# symmetry, make the Green's functions dearer, and must explain the first. An image that leaves
# less than the second is not refined.
_WORTH_THE_COST, _SHARP = 0.03, 0.02
_DECISIVE = 3  # a block that divides the misfit by this need explain so many times less
_USUAL_RUNS = 3  # in each of the first two bands, as on the faulting example
_SLOWED = 0.9  # of the first speeds, for which the images' lattice is made


class Checkpoint(Protocol):
    def __call__[T](self, name: str, kind: type[T], work: Callable[[], T], /) -> T:
        """Collective. The dataclass that the collective `work` gives, or gave in an earlier run."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Imaged:
    """What one fit gave: `places` and a `keyframe`, each if it was fitted."""

    places: Places | None = None
    keyframe: Keyframe | None = None
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Traces:
    """The data of one time, which messages call by `name`. The rest is as a `Tomograph` has it."""

    name: str
    spectra: SurveySpectra
    pairs: Indices
    paths: Indices
    responses: Complexes | None
    sources: Sources | None = None


class Imager:
    """For the case of `plan`, whose specimen is at `first` of this material, and for waves in a
    window of `duration` seconds."""

    def __init__(
        self, plan: Plan, first: Material, duration: float, comm: MPI.Intracomm, progress: Progress
    ) -> None:
        case = plan.case
        self.plan, self.duration, self._comm, self._progress = plan, duration, comm, progress
        self.guess = own_material(case.specimen, case.material)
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

    def fit(
        self, traces: Traces, start: Material, earlier: Imaged, band: int, stage: str
    ) -> tuple[Imaged, tuple[Estimate, Parameters] | None]:
        """Collective. From the `earlier` places and image about the uniform material `start`, and
        from the `band` of this number on. Progress is reported as `stage`.

        Also the last estimate, unless nothing was fitted.
        """
        tomograph = self.tomograph(traces, start, earlier.places, stage)
        parameters, keyframe = tomograph.parameters, earlier.keyframe
        shifts = (earlier.places or tomograph.places).mean
        if keyframe is None:
            values = parameters.values(np.zeros(5), start.q or USUAL_Q, shifts, None)
        else:
            values = parameters.values(keyframe.uniform, keyframe.image.q, shifts, keyframe.fields)
        trial = tomograph.start(values, ["image"] if keyframe else [], self.bands[band])
        blocks, remarks = self._choose(tomograph, trial, earlier)
        if not (blocks or traces.sources):
            return Imaged(remarks=tuple(remarks)), None
        estimate = tomograph.descend(trial, blocks)
        held_out = partial(tomograph.held_out, blocks=blocks)
        is_on_trial = "image" in blocks and not (keyframe or self.plan.case.tomography)
        if is_on_trial and held_out(estimate.trial) > CLEARLY**2 * tomograph.held_out(trial, []):
            remarks.append(
                f"neither a uniform material nor a smooth image explains {traces.name}: check the "
                "specimen's size, its platens, its faces and the sensors' places"
            )
            return Imaged(places=earlier.places, remarks=tuple(remarks)), None
        while "image" in blocks and band + 1 < len(self.bands):
            # The first band's waves are too long to tell what is missing.
            if band and self._in_the_band(held_out(estimate.trial), estimate.trial) < _SHARP:
                break
            band += 1
            trial = tomograph.start(estimate.values, blocks, self.bands[band])
            estimate = tomograph.descend(trial, blocks)
        imaged = Imaged(
            places=fitted_places(estimate, parameters) if "places" in blocks else None,
            keyframe=Keyframe.of(estimate, parameters, band) if "image" in blocks else None,
            remarks=tuple(remarks),
        )
        return imaged, (estimate, parameters)

    def tomograph(
        self, traces: Traces, start: Material, places: Places | None, stage: str
    ) -> Tomograph:
        # A uniform fit takes the waves that a zone scatters for lost, so its Q is no guide.
        reference = replace(start, q=max(start.q or 0.0, self.guess.q or USUAL_Q))
        counts = self.sites.count, traces.sources.unknowns if traces.sources else 0
        return Tomograph(
            parameters=Parameters(reference, self.bands[0].basis, *counts, self.omega.real.mean()),
            forward=self.forward(stage, traces.sources),
            spectra=traces.spectra,
            omega=self.omega,
            pairs=traces.pairs,
            paths=traces.paths,
            places=places.discounted() if places else Places.stated(self.sites.count),
            responses=traces.responses,
            comm=self._comm,
        )

    def forward(self, stage: str, sources: Sources | None = None) -> Forward:
        def report(top: float, done: float | None) -> None:
            self._progress(f"{stage}, up to {top / (2e3 * np.pi):.0f} kHz", done)

        return partial(self.runs, sources=sources, progress=report)

    def _choose(
        self, tomograph: Tomograph, trial: Trial, earlier: Imaged
    ) -> tuple[list[str], list[str]]:
        """The blocks to fit, and any remark. What the case or an earlier survey settled stays."""
        case, remarks = self.plan.case, []
        places = True if earlier.places else case.sensor_places
        image = True if earlier.keyframe else case.tomography

        def held_out(*blocks: str) -> float:
            return tomograph.held_out(trial, blocks)

        def is_better(left: float, before: float, least: float) -> bool:
            least /= _DECISIVE if _DECISIVE * left < before else 1
            return left < CLEARLY * before and self._in_the_band(before - left, trial) > least

        if image is None:
            others = ["places"] * (places is not False)
            uniform = min(held_out(*others), held_out() if places is None else math.inf)
            image = is_better(held_out("image", *others), uniform, _WORTH_THE_COST)
        if image and not earlier.keyframe:
            try:
                self.runs.for_events(trial.material)
            except InputError as error:
                if case.tomography:
                    raise
                image = False
                remarks.append(
                    f"the specimen is not uniform, but is taken to be. With an image, {error}"
                )
        blocks = ["image"] * image
        if places is None:
            least = 0.0 if image else _WORTH_THE_COST
            places = is_better(held_out("places", *blocks), held_out(*blocks), least)
        return blocks + ["places"] * places, remarks

    def _in_the_band(self, share: float, trial: Trial) -> float:
        """A `share` of the energy in the trial's band, as it would be in the case's. An error of
        the speeds is one of phase, so it grows as the square of the frequency."""
        middle = self.omega[: trial.band.frequencies].real.mean()
        return float(share * (self.plan.omega.real.mean() / middle) ** 2)

    def cost(self) -> tuple[float, float]:
        """Collective. The seconds and bytes of one image, with its Green's functions for the
        events. An InputError if it cannot be had."""
        plan, material = self.runs.for_events(self.guess), self.runs.varying(self.guess)
        runs = [self.runs.route(material, self.omega[: b.frequencies])[1] for b in self.bands[:2]]
        return _USUAL_RUNS * sum(each.seconds for each in runs) + plan.strategy.seconds, plan.memory

    def positions(self, places: Places) -> tuple[Floats, Floats]:
        """The sensors' (sensors, dim), and their standard deviations (sensors,), in m."""
        positions = np.array([sensor.position for sensor in self.sites.sensors(places.mean)])
        return positions, self.sites.stds(np.linalg.inv(places.precision))
