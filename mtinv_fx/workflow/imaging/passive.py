"""The body of a test without surveys: its clearest events stand in for the shots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from mtinv_fx.inverse.calibration.examples import clarity
from mtinv_fx.inverse.imaging.keyframe import mean_stds
from mtinv_fx.inverse.imaging.parameters import UNIFORM, UNIFORM_STDS, Parameters
from mtinv_fx.inverse.imaging.placing import place_events, searched_frequencies
from mtinv_fx.inverse.imaging.spectra import SurveySpectra, weigh
from mtinv_fx.inverse.imaging.tomography import Estimate
from mtinv_fx.inverse.imaging.uniform import USUAL_Q
from mtinv_fx.inverse.signal.screen import set_aside
from mtinv_fx.inverse.signal.spectra import Spectra, sensor_transfer, to_spectra
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.material import Material, varies
from mtinv_fx.model.records import RecordSource
from mtinv_fx.model.surveys import PAUSE, SurveyedMaterial, own_material, with_moduli
from mtinv_fx.runtime.progress import Progress
from mtinv_fx.workflow.catalogue.review import without
from mtinv_fx.workflow.epochs import evenly
from mtinv_fx.workflow.plan import Plan
from mtinv_fx.workflow.streams import isolated_records

from .body import BodyFit
from .images import CLEARLY, Checkpoint, Imaged, Imager, Traces
from .survey import EXPLAINED, WELL_EXPLAINED

# Each event costs as much as a shot. Half as many again as there are sensors give three times a
# survey's paths, which makes up for their unknown places and tensors.
_EVENTS_PER_SENSOR = 1.5
_FEWEST_EVENTS = 12  # of one period
_MOST_PERIODS = 6
_MOST_LOOKED_AT = 400  # records
_CLEAR = 3.0  # in power, over the noise


@dataclass(frozen=True, eq=False)
class _Period:
    imaged: Imaged
    material: SurveyedMaterial | None = None


def asks_for_events(case: Case, unexplained: Sequence[float]) -> bool:
    """Whether the body is to be fitted to the events: if the case says so, or if one material fits
    some part of the test clearly worse than another. `unexplained` are the shares that it leaves
    of records from all through the test, in order."""
    if case.surveys or not case.learn or varies(case.material) or len(unexplained) < _FEWEST_EVENTS:
        return False
    if case.tomography is not None:
        return case.tomography
    parts = np.array_split(unexplained, min(len(unexplained) // _FEWEST_EVENTS, _MOST_PERIODS))
    shares = [np.median(part) for part in parts]
    return bool(min(shares) < CLEARLY**2 * max(shares) and max(shares) > 1 - WELL_EXPLAINED)


def fit_body_to_events(
    plan: Plan, speed: float, comm: MPI.Intracomm, progress: Progress, checkpoint: Checkpoint
) -> BodyFit:
    """Collective. Every rank gets a material for each period of the test that could be fitted.

    The sensors of the `plan` have their responses, roughly, and `speed` is a first factor on its
    speeds.
    """
    case = plan.case
    guess = own_material(case.specimen, case.material)
    start = with_moduli(guess, speed**2 * np.array(list(guess.moduli.values())), guess.q or USUAL_Q)
    imager = Imager(plan, start, plan.duration, comm, progress)
    events = list(_clear_events(imager, progress))
    most = max(round(_EVENTS_PER_SENSOR * len(case.sensors)), _FEWEST_EVENTS)
    periods = _periods(np.array([each.window.start for each in events]), plan.duration, most)
    materials, last, remarks = [], _Period(Imaged()), list[str]()
    for number, period in enumerate(periods):
        stage = f"Imaging with events, {number + 1} of {len(periods)}"
        work = partial(_fit, imager, [events[k] for k in period], most, start, last, stage)
        found = checkpoint(f"image of events {number}", _Period, work)
        remarks += found.imaged.remarks
        if found.material is not None:
            materials.append(found.material)
            last = found
    places = last.imaged.places
    positions, stds = (None, None) if places is None else imager.positions(places)
    return BodyFit(tuple(materials), positions, stds, tuple(dict.fromkeys(remarks)))


def _clear_events(imager: Imager, progress: Progress) -> Iterator[Spectra]:
    case = imager.plan.case
    sources: Sequence[RecordSource]
    if case.waveforms.continuous:
        sources = isolated_records(case, imager.duration, _MOST_LOOKED_AT)
    else:
        sources = evenly(case.waveforms.records, _MOST_LOOKED_AT)
    case = replace(case, waveforms=replace(case.waveforms, continuous=False))
    transfer = sensor_transfer(case.sensors, imager.omega)
    for number, source in enumerate(sources):
        progress("Choosing events to image with", number / len(sources))
        with suppress(InputError):  # reported when the record is inverted
            record = without(source.read(), case.left_out)
            if not set_aside(record, case):
                spectra = to_spectra(record, case, imager.omega, imager.duration, transfer)
                if len(spectra.window.traces) > len(case.sensors) / 2 and clarity(spectra) > _CLEAR:
                    yield spectra


def _periods(times: Floats, duration: float, size: int) -> list[Indices]:
    """The events of each, from their `times` (events,) in seconds. A long pause ends a period, and
    so do twice `size` events. There is one period if each record counts from its own trigger."""
    order = np.argsort(times, kind="stable")
    if len(times) < _FEWEST_EVENTS:
        return []
    if np.ptp(times) <= len(times) * duration:
        return [order]
    gaps, length = np.diff(times[order]), max(2 * size, len(times) / _MOST_PERIODS)
    periods = [
        part
        for run in np.split(order, np.flatnonzero(gaps > PAUSE * np.quantile(gaps, 0.9)) + 1)
        for part in np.array_split(run, max(int(len(run) / length), 1))
    ]
    return [each for each in periods if len(each) >= _FEWEST_EVENTS] or [order]


def _fit(
    imager: Imager, events: list[Spectra], most: int, start: Material, last: _Period, stage: str
) -> _Period:
    """Collective. With the `most` clear of the `events` that can be placed in the `last` body."""
    time = float(np.median([each.window.start for each in events]))
    name, earlier = f"the events at about {time:.6g} s", last.imaged
    body = start if last.material is None else last.material.material(start)
    shifts = np.zeros(imager.sites.count) if earlier.places is None else earlier.places.mean
    band, events = imager.bands[0], sorted(events, key=clarity, reverse=True)[: most + most // 4]
    greens = imager.forward(stage)(body, shifts, searched_frequencies(imager.omega, band)).greens
    sources, speed, shares = place_events(greens, _weighed(events), imager.omega, band)
    kept = np.argsort(-shares)[:most]
    channels = len(imager.plan.case.sensors)
    paths = np.arange(len(kept) * channels).reshape(-1, channels)
    traces = Traces(
        name=name,
        spectra=_weighed([events[k] for k in kept]),
        pairs=np.column_stack(np.divmod(paths.ravel() + channels**2, channels)),
        paths=paths,
        responses=None,
        sources=replace(sources, positions=sources.positions[kept], tensors=sources.tensors[kept]),
    )
    moduli = earlier.keyframe.reference if earlier.keyframe else np.array([*body.moduli.values()])
    imaged, fitted = imager.fit(traces, with_moduli(body, speed**2 * moduli), earlier, 0, stage)
    if fitted is None:
        return _Period(imaged)
    material = _material(*fitted, imaged, time)
    if material.variance_reduction < EXPLAINED:
        return _Period(Imaged(remarks=(f"no body near the one before explains {name}",)))
    return _Period(imaged, material)


def _weighed(events: Sequence[Spectra]) -> SurveySpectra:
    def noise(each: Spectra) -> Floats:
        return np.where(each.weights > 0, 0.0 if each.noise is None else each.noise, np.inf)

    return weigh([(each.values, noise(each)) for each in events], range(len(events)))


def _material(
    estimate: Estimate, parameters: Parameters, imaged: Imaged, time: float
) -> SurveyedMaterial:
    uniform, keyframe = parameters.material(estimate.values, []), imaged.keyframe
    assert uniform.q is not None
    moduli = keyframe.moduli if keyframe else np.array(list(uniform.moduli.values()))
    q = 1 / (1 / uniform.q + (keyframe.loss if keyframe else 0.0))
    of_loss = estimate.solution.root(np.eye(1, len(estimate.solution.free), UNIFORM - 1))
    stds = *mean_stds(estimate, parameters, moduli), q * UNIFORM_STDS[-1] * np.linalg.norm(of_loss)
    values = dict(zip([*uniform.moduli, "q"], map(float, [*moduli, q]), strict=True))
    fit = estimate.trial.fit
    return SurveyedMaterial(
        time=time,
        density=uniform.density,
        variance_reduction=1 - fit.misfit / fit.energy,
        image=keyframe.image if keyframe else None,
        **values,
        **{f"{key}_std": float(std) for key, std in zip(values, stds, strict=True)},
    )
