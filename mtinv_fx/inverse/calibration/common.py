"""The response that all sensors share, which no record can tell from what all sources share.

The shortest sources are taken to be impulses, so that all others are pulses. That leaves a delay,
which picked arrivals fix, and a sign, which first motions do.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.assess.history import History
from mtinv_fx.inverse.assess.pulse import Pulse, alias_period, fit_pulse
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.signal.window import DECAY
from mtinv_fx.model.arrays import Complexes, Flags, Floats
from mtinv_fx.model.sensors import Sensor

from .first_motions import first_swings, p_waves
from .learner import Learner, State

_ROUNDS = 4
_TIME_STEP = 0.1  # radians at the top of the band
_SHORTEST = 0.3  # of the sources
_PICKED_EARLY = 0.4  # periods at the top of the band


@dataclass(frozen=True, kw_only=True, eq=False)
class Common:
    """Each source's rate is about `signs` × a pulse at `times` in s × `response` (F,).

    `swings` (C,) are the sensors' first swings under it, all 0 if they do not settle the sign.
    """

    response: Complexes
    signs: Floats
    times: Floats
    swings: Floats


def histories_of(learner: Learner, state: State, indices: Sequence[int]) -> list[History]:
    """Collective."""
    quantity = learner.events[0].inverter.case.waveforms.quantity
    return learner.each_fit(
        state, indices, lambda fit, _: History.of(fit, 0, Fit.empty(fit.problem), quantity)
    )


def pulse_of(history: History, omega: Complexes) -> Pulse:
    """As if the sensors shared no response."""
    length = DECAY / -omega[0].imag
    return fit_pulse(omega, history.spectrum, history.precision, -length / 2, length)


def stated_signs(sensors: Sequence[Sensor]) -> Floats:
    return np.array([sensor.polarity * np.sign(sensor.gain) for sensor in sensors])


def shared_response(
    learner: Learner, state: State, good: Sequence[int], dead: Flags | None = None
) -> Common:
    """Collective. From the events `good`, the best first. Most sensors swing as is stated."""
    case, setting = learner.events[0].inverter.case, learner.events[0].setting
    sensors, band, omega = case.sensors, case.inversion.band, setting.omega
    histories, places = histories_of(learner, state, good), np.array([s.position for s in sensors])
    common = common_response(
        omega,
        np.array([each.spectrum for each in histories]),
        np.array([each.precision for each in histories]),
    )
    if case.inversion.force_direction and common.signs.sum() < 0:
        common = replace(common, response=-common.response, signs=-common.signs)
    examples, positions = [learner.events[i] for i in good], [f.position for f in state.of(good)]
    lags, fallback, travel = [], [], []
    for example, position, time in zip(examples, positions, common.times, strict=True):
        if len((arrivals := example.arrivals).times):
            lags += list(arrivals.times - arrivals.travel_times(position)[0] / state.speed - time)
        travel.append(replace(arrivals, sensors=places).travel_times(position)[0] / state.speed)
        fallback.append(1 / band[1] - travel[-1].min() - time)
    # Picks are late rather than early. A window starts about a period before the first.
    delay = float(np.quantile(lags, 0.25) if len(lags) > len(good) else np.median(fallback))
    stacks = []
    for n, (example, position) in enumerate(zip(examples, positions, strict=True)):
        source = setting.constraint.physical(common.signs[n] * histories[n].direction)
        onsets = example.spectra.window.start + common.times[n] + delay + travel[n]
        onsets += [sensor.delay for sensor in sensors]
        stacks.append(p_waves(example.record, sensors, band, source, position[0], onsets))
    swings, late = first_swings(np.sum(stacks, axis=0))
    delay += late / band[1] * (late > _PICKED_EARLY)
    swings *= 1 if dead is None else ~dead
    votes = swings @ stated_signs(sensors)
    is_signed = abs(votes) >= max(2.0, 0.25 * float(abs(swings).sum()))
    sign = np.sign(votes) if is_signed else 1.0
    return Common(
        response=sign * common.response * np.exp(1j * omega * delay),
        signs=sign * common.signs,
        times=common.times + delay,
        swings=sign * swings * is_signed,
    )


def common_response(omega: Complexes, rates: Complexes, precisions: Floats) -> Common:
    """From the spectra `rates` (sources, F), the best-fitted first, and their inverse variances."""
    quality = abs(rates) ** 2 * precisions
    quality /= quality.sum(axis=1, keepdims=True)
    span = alias_period(omega) / 2
    lags = np.arange(-span, span, _TIME_STEP / omega[-1].real)
    turns = np.exp(1j * np.outer(omega.real, lags))
    sizes = np.exp((quality.mean(axis=0) * np.log(abs(rates) + 1e-300)).sum(axis=1, keepdims=True))
    typical = rates[0] / sizes[0]
    for _ in range(_ROUNDS):
        matches = ((quality * np.exp(1j * np.angle(rates / typical))) @ turns).real
        best = abs(matches).argmax(axis=1)
        signs, times = np.sign(matches[np.arange(len(rates)), best]), lags[best]
        aligned = signs[:, None] * rates / sizes * turns[:, best].T
        typical = np.average(aligned, axis=0, weights=quality + 1e-12)

    x = np.linspace(-1, 1, len(omega))
    slopes = np.polyfit(x, np.log(abs(aligned / typical)).T, 1, w=np.sqrt(quality.mean(axis=0)))[0]
    short = slopes >= np.quantile(slopes, 1 - _SHORTEST)
    ratio = np.average(aligned[short], axis=0, weights=quality[short] + 1e-12) / typical
    # Pulses differ smoothly, and the shortest sources are the weakest and so the noisiest.
    smooth = np.polyval(np.polyfit(x, ratio, min(3, len(x) - 1)), x)
    return Common(response=typical * smooth, signs=signs, times=times, swings=np.zeros(0))
