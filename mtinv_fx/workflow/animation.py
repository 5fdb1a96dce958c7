"""The waves of an event that was found, solved again and drawn as a GIF."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from mtinv_fx.analysis.magnitudes import size_of
from mtinv_fx.inverse.sought import shortest_wavelength
from mtinv_fx.io.files import atomic_write
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError, positive, whole
from mtinv_fx.model.material import slowest_speed
from mtinv_fx.model.results import Event, Result
from mtinv_fx.model.sources import Source
from mtinv_fx.runtime.progress import Progress, silent
from mtinv_fx.viz.catalogue import Catalogue, find_record
from mtinv_fx.viz.style import MM, literal
from mtinv_fx.viz.wavefield import planes_through, wavefield_gif

from .inversion import load_case
from .simulation import Radiation

_FRAMES = 60
_PIXELS_PER_WAVELENGTH = 10
_FEWEST_PIXELS, _MOST_PIXELS = 80, 200  # along the longest side
_MOST_PERIODS = 100


def animate(
    result: Result,
    path: Path | str,
    *,
    record: str | None = None,
    event: int | None = None,
    case: Case | None = None,
    duration: float | None = None,
    progress: Progress = silent,
) -> None:
    """Write the waves of one event to the GIF `path`, on planes through the event.

    `record` is a name and `event` counts from 1; the default is the largest reliable event. `case`
    defaults to the file that the result came from. `duration` is in seconds: by default a shear
    wave has the time to reach the farthest sensor.
    """
    chosen = find_record(result, record)
    if not chosen.events:
        raise InputError(f"record {chosen.name} has no event to animate")
    if event is None:
        ranks = [(bool(each.reliable), size_of(each)) for each in chosen.events]
        event = ranks.index(max(ranks)) + 1
    found = chosen.events[whole("event", event, 1, len(chosen.events)) - 1]
    case = case or _case_of(result)
    if not case.inversion.has_band:  # the inversion chose one from the records
        band = tuple(result.provenance["case"]["inversion"]["band"])
        case = replace(case, inversion=replace(case.inversion, band=band))
    top, bounds = case.inversion.band[1], case.specimen.body_bounds
    catalogue = Catalogue(result)
    drawn, slack = catalogue.bounds / MM, 0.02 * case.specimen.diameter
    if bounds.shape != drawn.shape or abs(bounds - drawn).max() > slack:
        raise InputError(f"{case.path or 'the case'} has another specimen than the result")
    if duration is None:
        farthest = max(np.linalg.norm(found.position - each.position) for each in result.sensors)
        duration = float(farthest) / slowest_speed(case.material) + 1 / top
    elif positive("duration", duration) * top > _MOST_PERIODS:
        raise InputError(f"a duration of {duration:g} s is too long to animate: it is in seconds")
    source = _source(found, top)
    times = np.linspace(-2 * source.pulse_width, duration, _FRAMES)
    longest = float(np.ptp(bounds, axis=0).max())
    step = shortest_wavelength(case) / _PIXELS_PER_WAVELENGTH
    step = float(np.clip(step, longest / _MOST_PIXELS, longest / _FEWEST_PIXELS))
    planes = planes_through(drawn, found.position, step)
    pixels = np.concatenate([each.reshape(-1, bounds.shape[1]) for each in planes.values()])
    radiation = Radiation(case, [source], pixels, times[0], times[-1], progress=progress)
    speeds = {view: _speeds(radiation, points, times) for view, points in planes.items()}
    title = f"Event {event} of {literal(chosen.name)}"
    gif = wavefield_gif(catalogue, found.position, times, speeds, title)
    with atomic_write(Path(path)) as file:
        file.write(gif)


def _case_of(result: Result) -> Case:
    path = result.provenance.get("path")
    if path is None or not Path(path).is_file():
        where = "" if path is None else f", which is not at {path} from here"
        raise InputError(f"the animation needs the case file{where}. Name it with --case")
    return load_case(path, need_records=False)


def _source(event: Event, top: float) -> Source:
    """`event` at time 0. A pulse too short for a band up to `top` in Hz has no stated width."""
    return Source(
        tuple(event.position),
        moment_tensor=event.moment_tensor,
        impulse=None if event.impulse is None else tuple(event.impulse),
        origin_time=0.0,
        pulse_width=max(event.pulse_width, 0.05 / top),
    )


def _speeds(radiation: Radiation, points: Floats, times: Floats) -> Floats:
    """(times, rows, columns) in m/s at `points` (rows, columns, dim) in m; NaN outside the body."""
    flat = points.reshape(-1, points.shape[-1])
    inside = radiation.contains(flat)
    speeds = np.full((len(times), len(flat)), np.nan)
    if inside.any():
        speeds[:, inside] = np.linalg.norm(radiation.at(flat[inside], times, "velocity"), axis=2)
    return speeds.reshape(len(times), *points.shape[:2])
