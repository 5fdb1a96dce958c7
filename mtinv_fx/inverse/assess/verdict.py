"""The reasons why an event is not reliable. `docs/trust.md` lists them."""

from __future__ import annotations

import numpy as np

from mtinv_fx.inverse.locate.arrivals import PickedPlace
from mtinv_fx.inverse.problem import Fit, Setting
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case

from .counting import BEYOND_CHANCE, Judge
from .pulse import Pulse, alias_period

LATE = 0.75  # of the window, where the exponential leaves 2%
LEAST_PULSE = 0.5
_LEAST_VARIANCE_REDUCTION = 0.6
# A reliable event is to be within 20° and a quarter wavelength, by a fair margin.
_WIDEST_ANGLE = 12.0  # degrees
_WIDEST_POSITION = 0.14  # shortest wavelengths
_RIVAL = 1.1  # times the misfit
_OTHER_SIGN = 1.3  # times the pulse's misfit
_ONE_CHANNEL = 0.9


def doubts_of_fit(case: Case, fit: Fit, index: int, others: Fit, judge: Judge) -> list[str]:
    """For event `index` of `fit`, without which the `others` remain."""
    doubts = []
    if judge.chance(others.misfit, fit.misfit, len(fit)) > BEYOND_CHANCE:
        doubts.append("it explains no more than noise could")
    elif not judge.beats_model_error(others.misfit, fit, index):
        doubts.append("it explains no more than model error could")
    energy = fit.problem.energy
    if judge.unexplained(fit.misfit, len(fit)) > (1 - _LEAST_VARIANCE_REDUCTION) * energy:
        doubts.append(f"the fit explains only {1 - fit.misfit / energy:.0%} of the data")
    own = (abs(others.residual - fit.residual) ** 2).sum(axis=0)
    if own.max() > _ONE_CHANNEL * own.sum():
        doubts.append(f"only sensor {case.sensors[int(own.argmax())].name} sees it")
    return doubts


def doubts_of_rivals(
    fit: Fit, index: int, rivals: list[Fit], picked: PickedPlace | None
) -> list[str]:
    for rival in rivals:
        if picked and len(fit) == 1 and picked.contradicts(rival.positions):
            continue
        distance = np.linalg.norm(rival.positions - fit.positions[index], axis=1).min()
        if rival.misfit < _RIVAL * fit.misfit and distance > fit.problem.setting.wavelength / 2:
            return [f"a place {distance * 1e3:.3g} mm away fits almost as well"]
    return []


def doubts_of_place(
    case: Case, setting: Setting, position: Floats, covariance: Floats
) -> list[str]:
    doubts = []
    spread = np.sqrt(abs(np.linalg.eigvalsh(covariance)[-1]))
    if spread > _WIDEST_POSITION * setting.wavelength:
        doubts.append(f"its position is uncertain by {spread * 1e3:.3g} mm")
    margin = 0.01 * setting.wavelength
    inner = abs(setting.region - case.specimen.bounds) > margin
    if ((abs(position - setting.region) < margin) & inner & setting.free_axes).any():
        doubts.append("it is on the edge of the region, and may lie beyond it")
    return doubts


def doubts_of_mechanism(angle_std: float, pulse: Pulse, hidden: int) -> list[str]:
    doubts = []
    if hidden:
        doubts.append(f"{hidden} source combinations are hidden from this array")
    if angle_std > _WIDEST_ANGLE:
        doubts.append(f"its mechanism is uncertain by {angle_std:.0f}°")
    if pulse.explained < LEAST_PULSE:
        doubts.append(
            "its time history is not one pulse, so sign, size and origin time are in doubt; "
            "are the sensors' responses stated?"
        )
    elif 1 - pulse.opposite < _OTHER_SIGN * (1 - pulse.explained):
        doubts.append("a pulse of the opposite sign fits almost as well, so its sign is in doubt")
    return doubts


def doubts_of_time(omega: Complexes, pulse: Pulse, earliest: float) -> list[str]:
    if not earliest <= pulse.time <= LATE * DECAY / -omega[0].imag:
        return ["its waves begin before the window or late in it, so its size is in doubt"]
    period = alias_period(omega)
    if period and pulse.time + period > -0.75 / omega[0].imag:  # else the alias is early too
        return []
    return ["the frequencies are too few to fix its origin time, and so its sign and size"]
