"""The reasons why an event, or its place, is not reliable. `docs/trust.md` lists them.

The limits here are no estimates: they say what "reliable" means.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mtinv_fx.inverse.errors.model import MOST_UNEXPLAINED
from mtinv_fx.inverse.finding import Found
from mtinv_fx.inverse.problem import Fit, Setting
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.results import Event

from .pulse import Pulse, alias_period

LATE = 0.75  # of the window, where the exponential leaves 2%
GOOD_PULSE, _LEAST_PULSE = 0.85, 0.5  # of the source's spectrum, that a pulse explains
_BEYOND_CHANCE = 1e-6  # so that 100,000 triggers of noise give no reliable event
# A reliable event is to be within 20° and a quarter wavelength, by a fair margin. So that a wider
# band costs no trust, the limit on the position never falls below a share of the paths' length.
_WIDEST_ANGLE = 12.0  # degrees
_OF_WAVELENGTH, _OF_PATHS = 0.14, 0.025
_RIVAL = 1.1  # times the misfit
_OTHER_SIGN = 1.3  # times the pulse's misfit
_ONE_CHANNEL = 0.9


def with_warnings(event: Event, warnings: Sequence[str]) -> Event:
    """For reasons that hold against its place too."""
    if not warnings:
        return event
    joined = (*warnings, *event.warnings)
    return replace(event, reliable=False, place_is_reliable=False, warnings=joined)


def of_fit(case: Case, found: Found, index: int, others: Fit) -> Iterator[str]:
    """For event `index`, without which the `others` remain."""
    fit, errors = found.fit, found.errors
    if errors.chance(others.misfit, fit.misfit, len(fit)) > _BEYOND_CHANCE:
        yield "it explains no more than noise could"
    elif not errors.beats_model_error(others.misfit, fit, index):
        yield "it explains no more than model error could"
    if errors.share(fit) > MOST_UNEXPLAINED:
        yield f"the fit explains only {1 - fit.misfit / fit.problem.energy:.0%} of the data"
    elif errors.expected.total**2 > MOST_UNEXPLAINED:
        yield "the model does not explain the records of its time"
    own = (abs(others.residual - fit.residual) ** 2).sum(axis=0)
    if own.max() > _ONE_CHANNEL * own.sum():
        yield f"only sensor {case.sensors[int(own.argmax())].name} sees it"


def of_rivals(found: Found, index: int) -> Iterator[str]:
    fit, picked = found.fit, found.picked
    for rival in found.rivals:
        distance = np.linalg.norm(rival.positions - fit.positions[index], axis=1).min()
        if rival.misfit > _RIVAL * fit.misfit or distance < fit.problem.setting.wavelength / 2:
            continue
        if not (picked and len(fit) == 1 and picked.contradicts(rival.positions)):
            yield f"a place {distance * 1e3:.3g} mm away fits almost as well"
            return


def of_picks(found: Found, times: Floats, starts: Floats) -> Iterator[str]:
    """For the first of events centred on `times` that begin at `starts`, (events,) in seconds.

    Waveforms that fit well have skipped no cycle, so late picks are no case against them.
    """
    fit, picked, errors = found.fit, found.picked, found.errors
    if picked is None or errors.outweighs_picks(fit):
        return
    is_a_case = errors.is_rough(fit) or picked.come_before(fit.positions, starts)
    if is_a_case and picked.contradicts(fit.positions, times):
        apart = 1e3 * np.linalg.norm(fit.positions[times.argmin()] - picked.position)
        yield f"its first arrivals and its waveforms put it at places {apart:.3g} mm apart"


def of_region(case: Case, setting: Setting, position: Floats) -> Iterator[str]:
    margin = 0.01 * setting.wavelength
    inner = abs(setting.region - case.specimen.bounds) > margin
    if ((abs(position - setting.region) < margin) & inner & setting.free_axes).any():
        yield "it is on the edge of the region, and may lie beyond it"


def of_precision(
    found: Found, position: Floats, covariance: Floats, angle_std: float
) -> Iterator[str]:
    spread, mesh = np.sqrt(abs(np.linalg.eigvalsh(covariance)[-1])), found.errors.mesh
    paths = np.linalg.norm(mesh.sensors - position, axis=1).mean()
    if spread > max(_OF_WAVELENGTH * mesh.wavelength, _OF_PATHS * paths):
        yield f"its position is uncertain by {spread * 1e3:.3g} mm"
    if angle_std > _WIDEST_ANGLE:
        yield f"its mechanism is uncertain by {angle_std:.0f}°"


def of_mechanism(pulse: Pulse, hidden: int) -> Iterator[str]:
    if hidden:
        yield f"{hidden} source combinations are hidden from this array"
    if pulse.explained < _LEAST_PULSE:
        yield (
            "its time history is not one pulse, so sign, size and origin time are in doubt; "
            "are the sensors' responses stated?"
        )
    elif 1 - pulse.opposite < _OTHER_SIGN * (1 - pulse.explained):
        yield "a pulse of the opposite sign fits almost as well, so its sign is in doubt"


def of_time(omega: Complexes, pulse: Pulse, earliest: float) -> Iterator[str]:
    period = alias_period(omega)
    if not earliest <= pulse.time <= LATE * DECAY / -omega[0].imag:
        yield "its waves begin before the window or late in it, so its size is in doubt"
    elif not period or pulse.time + period <= -0.75 / omega[0].imag:  # the alias is early too
        yield "the frequencies are too few to fix its origin time, and so its sign and size"


def notes_on_size(pulse: Pulse, is_resolved: bool) -> Iterator[str]:
    """These leave the event reliable."""
    if pulse.explained < _LEAST_PULSE:
        return
    if not is_resolved:
        yield "the band cannot fix its static size: band_moment is the size within the band"
    elif pulse.explained < GOOD_PULSE:
        yield f"a pulse fits {pulse.explained:.0%} of its history, so its size is rough"
