"""A test's surveys one after another: each is imaged, or shares the image before it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mtinv_fx.inverse.imaging.keyframe import Keyframe
from mtinv_fx.inverse.imaging.tomography import Places
from mtinv_fx.inverse.imaging.uniform import SurveyFitter
from mtinv_fx.inverse.imaging.waves import paths_of
from mtinv_fx.model.material import Material
from mtinv_fx.model.surveys import with_moduli

from .images import CLEARLY, Checkpoint, Imaged, Imager, Traces
from .survey import Outcome, Survey
from .uniform import survey_of

# Shares of a survey's energy. A uniform specimen is tested again when so much more is unexplained,
# and an image that leaves less than the second is refined in its own last band.
_NOTICED, _NEAR = 0.005, 0.02


def follow_surveys(
    imager: Imager, uniform: list[Outcome], checkpoint: Checkpoint
) -> tuple[dict[int, Outcome], Places | None, list[str]]:
    """Collective. The outcomes with an image by the survey's number, the places, and remarks.

    A survey costs runs only if the last one that did explains it clearly worse than its own.
    """
    case, guess = imager.plan.case, imager.guess
    images: dict[int, Outcome] = {}
    last, last_uniform, left, remarks = Imaged(), None, 0.0, list[str]()
    for index, (shots, outcome) in enumerate(zip(survey_of(case), uniform, strict=True)):
        keyframe, own = last.keyframe, outcome.material
        is_as_before = left and outcome.unexplained < min(left / CLEARLY, left + _NOTICED)
        if keyframe is None and (own is None or is_as_before):
            continue
        survey, band = Survey(shots), 0
        survey.load(case, imager.omega, imager.duration)
        if survey.spectra is None:
            continue
        traces = traces_of(survey, imager)
        if keyframe is None:
            assert own is not None
            start = own.material(guess)
        else:
            near = _refit(survey, traces, imager, keyframe)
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
            f"image {index}", Imaged, partial(_fit, imager, traces, start, last, band, stage)
        )
        remarks += found.remarks
        if found.keyframe is None:
            last, left = found, outcome.unexplained
        elif (imaged := _refit(survey, traces, imager, found.keyframe)).material:
            last, left, last_uniform, images[index] = found, imaged.unexplained, own, imaged
    return images, last.places, list(dict.fromkeys(remarks))


def traces_of(survey: Survey, imager: Imager) -> Traces:
    """On the paths of all the case's surveys, so that one's waves serve another."""
    case = imager.plan.case
    assert survey.spectra is not None and case.surveys is not None
    names, senders = [s.name for s in case.sensors], {shot.sender for shot in case.surveys.shots}
    pairs, paths = paths_of(np.flatnonzero(np.isin(names, list(senders))), len(names))
    return Traces(
        name=f"the survey at {survey.time:.6g} s",
        spectra=survey.spectra,
        pairs=pairs,
        paths=paths,
        responses=survey.held_responses(case, imager.omega),
    )


def _fit(
    imager: Imager, traces: Traces, start: Material, earlier: Imaged, band: int, stage: str
) -> Imaged:
    return imager.fit(traces, start, earlier, band, stage)[0]


def _refit(survey: Survey, traces: Traces, imager: Imager, keyframe: Keyframe) -> Outcome:
    """Of the mean moduli and Q alone, with no run: the waves are the `keyframe`'s."""
    count, start = len(keyframe.waves), with_moduli(imager.guess, keyframe.moduli, keyframe.image.q)
    model = partial(keyframe.transmission, traces.paths)
    responses = None if traces.responses is None else traces.responses[:count]
    fitter = SurveyFitter(
        traces.spectra.first(count), imager.omega[:count], model, start, responses
    )
    fit = fitter.refine(start)
    assert fit.material.q is not None
    q = 1 / (1 / fit.material.q + keyframe.loss)
    stds = np.append(np.hypot(fit.stds[:5], keyframe.stds), fit.stds[5] * q / fit.material.q)
    survey.fit = replace(fit, material=replace(fit.material, q=q), stds=stds)
    return survey.outcome(replace(keyframe.image, q=fit.material.q))
