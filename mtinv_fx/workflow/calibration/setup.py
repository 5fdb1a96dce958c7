"""Slips of the whole set-up: the array's height, the body's, its platens, its fluid, the clock.

Each usual explanation is tried on held-out records, and the best is taken if it is clearly better.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from mtinv_fx.inverse.calibration.learner import CLEARLY_BETTER, Learner, State
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Block, Box, Cylinder
from mtinv_fx.runtime.progress import Progress

from .corrections import Corrections
from .probe import Probe, lower_rows

# Uneven rock scatters short waves far more than long ones, while a wrong set-up spoils both.
_SUSPECT = 0.03  # of the signal in the lower band
_FLAT = 0.4  # times the share in the upper band
_FEWEST_SENSORS = 8
_MOST_PLACES = 12  # that are tried along one line
_HEIGHT = 0.1  # of the body, by which it may be misstated


def is_suspect(learner: Learner, state: State) -> bool:
    """Whether more is unexplained than noise and uneven rock account for."""
    rows = lower_rows(learner.events[0].setting.omega)
    lower = state.unexplained(learner.all_events, slice(rows))
    if rows == len(state.responses):
        return lower > _SUSPECT
    return lower > max(_SUSPECT, _FLAT * state.unexplained(learner.all_events, slice(rows, None)))


def mend_setup(
    stated: Case, known: Corrections, learner: Learner, probe: Probe, progress: Progress
) -> Corrections | None:
    """Collective. The `known` corrections of the `stated` case, whose sensors are placed, and one
    more; None if none helps."""
    specimen = known.applied(stated).specimen
    is_section = specimen.absorbing and not specimen.platens
    if len(stated.sensors) < _FEWEST_SENSORS or is_section or len(probe.indices) < 4:
        return None
    scores: dict[Corrections, float] = {}

    def score(trial: Corrections) -> float:
        progress("Trying other set-ups", None)
        scores[trial], case = np.inf, stated
        with suppress(InputError):  # such as a sensor off the body
            case = trial.applied(stated)
            if trial.speed == known.speed:
                case = replace(case, material=probe.inverter.case.material)
            afresh = trial.speed != known.speed
            scores[trial] = probe.unexplained(case, trial.shift - known.shift, afresh=afresh)
        return scores[trial]

    enough = CLEARLY_BETTER * score(known)
    if (speed := _picked_speed(learner)) != 1 and score(
        faster := replace(known, speed=known.speed * speed)
    ) < enough:
        return faster
    for trial in _missing_parts(specimen, known):
        score(trial)
    if isinstance(specimen, Block | Cylinder):
        for line, low, high in _lines(stated, known):
            _search_line(lambda x, line=line: score(line(x)), low, high, probe.wavelength, enough)  # type: ignore[misc]
    best = min(scores, key=lambda trial: scores[trial])
    return best if scores[best] < enough else None


def _picked_speed(learner: Learner) -> float:
    """The factor on the speeds that picks ask for, if the waveforms' own fit cannot reach it."""

    def scatter(speed: float) -> float:
        logs = []
        for each in learner.events[:12]:
            slowness = each.arrivals.slowness
            arrivals = replace(each.arrivals, slowness=lambda rays, s=slowness: s(rays) / speed)  # type: ignore[misc]
            picked = each.inverter.picked_place(arrivals)
            logs.append(np.log(picked.scatter if picked else np.ptp(arrivals.times, initial=1e-3)))
        return float(np.mean(logs))

    best = float(min(2 ** (np.arange(-12, 13) / 12), key=lambda s: (scatter(s), abs(s - 1))))
    return 1.0 if SPEED_LIMITS[0] < best < SPEED_LIMITS[1] else best


def _missing_parts(specimen: object, known: Corrections) -> Iterator[Corrections]:
    if not isinstance(specimen, Box | Cylinder):
        return
    if specimen.fluid is None:
        yield replace(known, fluid=True)
    is_free = not (specimen.absorbing or specimen.clamped)
    if is_free and specimen.platens is not None:
        yield replace(known, pistons=True)
        if specimen.fluid is None:
            yield replace(known, pistons=True, fluid=True)
    elif is_free and specimen.extent[2] >= specimen.extent.min() > specimen.extent.max() / 4:
        platens = replace(known, platens=float(specimen.extent.min()) / 2)
        yield from (platens, replace(platens, pistons=True))


def _lines(
    stated: Case, known: Corrections
) -> Iterator[tuple[Callable[[float], Corrections], float, float]]:
    """Moves of both ends past the array, of the upper one, and of the lower one, with the range
    of each in metres."""
    case = known.applied(stated)
    bottom, top = case.specimen.bounds[:, -1]
    sides = [
        now.position[-1]
        for now, was in zip(case.sensors, stated.sensors, strict=True)
        if abs(np.array(was.direction)[-1]) < 0.5
    ]
    reach = _HEIGHT * (top - bottom)

    def moved(shift: float, height: float) -> Corrections:
        return replace(known, shift=known.shift + shift, height=known.height + height)

    if sides:
        down, up = bottom - min(sides), top - max(sides)
        yield lambda x: moved(x, 0.0), min(down, 0.0), max(up, 0.0)
    yield lambda x: moved(0.0, x), -reach, reach
    if sides:
        yield lambda x: moved(x, x), -reach, reach


def _search_line(
    score: Callable[[float], float], low: float, high: float, wavelength: float, enough: float
) -> None:
    """At steps that skip no cycle of an echo, and then closely around a promising one."""
    step = wavelength / 4
    places = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    places = sorted(places[places != 0].tolist(), key=abs)[:_MOST_PLACES]
    scores = {place: score(place) for place in places} | {0.0: enough / CLEARLY_BETTER}
    best = min(scores, key=lambda place: scores[place])
    if best == 0:  # the right place may lie within half a step
        scores |= {place: score(place) for place in (-step / 2, step / 2) if low < place < high}
        best = min(scores, key=lambda place: scores[place])
    if best != 0:
        bounds = max(best - step, low), min(best + step, high)
        options = {"xatol": wavelength / 100, "maxiter": 8}
        minimize_scalar(lambda x: min(score(x), 1.0), bounds=bounds, options=options)
