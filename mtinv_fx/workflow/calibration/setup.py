"""Slips of the whole set-up: the array's height, the body's, its platens, its fluid, the clock.

Each usual explanation is tried on held-out records, and the best is taken if it is clearly better.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mtinv_fx.inverse.calibration.learner import CLEARLY_BETTER, Learner, State
from mtinv_fx.inverse.locate.refine import SPEED_LIMITS
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Block, Box, Cylinder, Specimen
from mtinv_fx.runtime.progress import Progress

from .corrections import Corrections
from .probe import Probe, lower_rows
from .sample import FEWEST_SENSORS

_SUSPECT = 0.02  # of the signal in the lower band
# Uneven rock and slight slips spoil short waves far more than long ones. A gross slip spoils both.
_FLAT = 0.4  # times the share in the upper band
_LOST = 0.15  # of the signal, beyond which the speeds may be out of the fit's reach
_DECISIVE = 0.25  # times the share before, which ends the trials
_MOST_PLACES = 12  # that are tried along one line
_HEIGHT = 0.1  # of the body, by which it may be misstated

type _Line = tuple[Callable[[float], Corrections], float, float]
"""The corrections for a move, and its least and greatest value in metres."""


def is_suspect(learner: Learner, state: State) -> bool:
    """Whether more is unexplained than noise accounts for."""
    return _shares(learner, state)[0] > _SUSPECT


def is_gross(learner: Learner, state: State) -> bool:
    """Whether uneven rock cannot account for that either."""
    lower, upper = _shares(learner, state)
    return lower > max(_SUSPECT, _FLAT * upper)


def _shares(learner: Learner, state: State) -> tuple[float, float]:
    """Unexplained in the lower band, and in the rest if there is any."""
    rows, events = lower_rows(learner.events[0].setting.omega), learner.all_events
    upper = state.unexplained(events, slice(rows, None)) if rows < len(state.responses) else 0.0
    return state.unexplained(events, slice(rows)), upper


def mend_setup(
    stated: Case,
    known: Corrections,
    learner: Learner,
    state: State,
    probe: Probe,
    progress: Progress,
) -> Corrections | None:
    """Collective. The `known` corrections of the `stated` case, whose sensors are placed, and one
    more; None if none helps."""
    specimen = known.applied(stated).specimen
    is_section = specimen.absorbing and not specimen.platens
    if len(stated.sensors) < FEWEST_SENSORS or is_section or len(probe.indices) < 4:
        return None
    scores: dict[Corrections, float] = {}

    def score(trial: Corrections) -> float:
        progress("Trying other set-ups", None)
        scores[trial], afresh = np.inf, trial.speed != known.speed
        with suppress(InputError):  # such as a sensor off the body
            case = trial.applied(stated)
            case = case if afresh else replace(case, material=probe.inverter.case.material)
            scores[trial] = probe.unexplained(case, trial.shift - known.shift, afresh=afresh)
        return scores[trial]

    before, searches = score(known), list[Callable[[], object]]()
    lines = [*_lines(stated, known)] if isinstance(specimen, Block | Cylinder) else []
    if is_gross(learner, state):
        if before > _LOST and (speed := _picked_speed(learner)) != 1:
            score(replace(known, speed=known.speed * speed))
        searches += [partial(score, trial) for trial in _missing_parts(specimen, known)]
        places = _MOST_PLACES
    else:  # each end alone, and only nearby
        lines, places = lines[-2:], 2
    searches += [
        partial(_search_line, each, score, before, probe.wavelength, places) for each in lines
    ]
    for search in searches:
        if min(scores.values()) < _DECISIVE * before:
            break
        search()
    best = min(scores, key=lambda trial: scores[trial])
    return best if scores[best] < CLEARLY_BETTER * before else None


def _picked_speed(learner: Learner) -> float:
    """The factor on the speeds that picks ask for, if the waveforms' own fit cannot reach it."""

    def scatter(speed: float) -> float:
        logs = []
        for each in learner.events[:12]:
            slowness = each.arrivals.slowness
            arrivals = replace(each.arrivals, slowness=lambda rays, s=slowness: s(rays) / speed)  # type: ignore[misc]
            picked = each.inverter.picked_place(arrivals)
            logs.append(
                np.log(picked.scatter if picked else np.abs(arrivals.times).max(initial=1e-9))
            )
        return float(np.mean(logs))

    best = float(min(2 ** (np.arange(-12, 13) / 12), key=lambda s: (scatter(s), abs(s - 1))))
    # Picks are rough, so they must be clearly beyond those limits.
    return 1.0 if SPEED_LIMITS[0] ** 1.3 < best < SPEED_LIMITS[1] ** 1.3 else best


def _missing_parts(specimen: Specimen, known: Corrections) -> Iterator[Corrections]:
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


def _lines(stated: Case, known: Corrections) -> Iterator[_Line]:
    """Moves of both ends past the array, of the upper one, and of the lower one."""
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
    line: _Line, score: Callable[[Corrections], float], before: float, wavelength: float, most: int
) -> None:
    """At the `most` nearest steps, which skip no cycle of an echo, and then around the best."""
    (trial_at, low, high), step, scores = line, wavelength / 4, {0.0: before}
    places = step * (np.arange(np.ceil(low / step - 0.5), np.floor(high / step - 0.5) + 1) + 0.5)
    for place in sorted(places.tolist(), key=abs)[:most]:
        scores[place] = score(trial_at(place))
        if scores[place] < CLEARLY_BETTER**2 * before:
            break
    for _ in range(_MOST_PLACES // 2):
        known = sorted(scores)
        index = int(np.argmin([scores[place] for place in known]))
        best, around = known[index], known[max(index - 1, 0) : index + 2]
        values = [scores[place] for place in around]
        if not np.isfinite(values).all() or (best == 0 and len(around) < 3):
            return
        if len(around) == 3:  # the share is nearly a parabola there
            curvature, slope, _ = np.polyfit(np.subtract(around, best), values, 2)
            place = best - slope / (2 * curvature + 1e-300)
            if scores[best] + slope * (place - best) / 2 > CLEARLY_BETTER**0.5 * before:
                return
        else:
            place = best + (step if index else -step)
        if abs((place := float(np.clip(place, low, high))) - best) < wavelength / 200:
            return
        scores[place] = score(trial_at(place))
