"""The spectra of a survey's shots, and how far each is to be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mtinv_fx.inverse.signal.channels import fault_of, unpadded
from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace
from mtinv_fx.model.sensors import Sensor
from mtinv_fx.model.surveys import Shot

FEWEST_RECEIVERS = 3
_MUTED = 0.5  # of the first arrival's travel time. The pulse leaks into the cables before that
_SHORTEST = 0.7  # of the duration
_FEWEST_QUIET = 16  # samples
_MODEL_ERROR = 0.1
_EARLY = 3.0


@dataclass(frozen=True, eq=False)
class SurveySpectra:
    """values, weights: (F, shots, channels). Channels that were left out have no weight.
    senders: (shots,) the channel that each shot was sent from."""

    values: Complexes
    weights: Floats
    senders: Indices

    def first(self, count: int) -> SurveySpectra:
        """At the first so many frequencies."""
        return SurveySpectra(self.values[:count], self.weights[:count], self.senders)

    def unusable_shares(self) -> Floats:
        """(channels,) of the shots from other sensors, the share in which each was left out."""
        received = self.senders[:, None] != np.arange(self.weights.shape[2])
        return (received & (self.weights[0] == 0)).sum(axis=0) / received.sum(axis=0).clip(min=1)


def early_omega(omega: Complexes) -> Complexes:
    """The same frequencies, so damped that first arrivals count and echoes hardly do."""
    return omega.real + _EARLY * 1j * omega.imag


def recorded_after(record: Record, shot: Shot) -> float:
    """For how many seconds most channels go on after the shot. An error if it is not on them."""
    spans = np.array([_span(trace) for trace in record.traces.values()]).reshape(-1, 2)
    spans = spans[np.isfinite(spans).all(axis=1)]
    if not len(spans):
        raise InputError("it holds no samples")
    start, end = np.median(spans, axis=0)
    if not start - 0.05 * (end - start) <= shot.time < end:
        raise InputError(
            f"its time, {shot.time:.9g} s, is not within its record, which runs from "
            f"{start:.9g} to {end:.9g} s. The table's times are on the records' clock"
        )
    return float(end - shot.time)


def _span(trace: Trace) -> Floats:
    if not np.isfinite(trace.samples).any():
        return np.full(2, np.nan)
    return trace.start + trace.interval * np.array(unpadded(trace.samples))


def shot_spectra(
    record: Record,
    shot: Shot,
    sensors: Sequence[Sensor],
    omega: Complexes,
    duration: float,
    speed: float,
) -> tuple[Complexes, Floats]:
    """∫ x(t) e^(−iω(t − shot.time)) dt over `duration` seconds, and the variance of its noise.

    Both are (F, channels), and the variance is infinite for the sender and for faulty channels.
    `speed` is that of the fastest wave, in m/s.
    """
    if recorded_after(record, shot) < _SHORTEST * duration:
        raise InputError("its record ends too soon after it")
    values = np.zeros((len(omega), len(sensors)), dtype=complex)
    noise = np.full(values.shape, np.inf)
    sender = next(each for each in sensors if each.name == shot.sender)
    kernels: dict[tuple[float, float, int], Complexes] = {}
    for index, sensor in enumerate(sensors):
        trace = record.traces.get(sensor.name)
        quiet = _MUTED * np.linalg.norm(np.subtract(sensor.position, sender.position)) / speed
        if sensor.dead or trace is None or not quiet or omega[-1].real * trace.interval >= np.pi:
            continue
        times = (trace.start - shot.time) + trace.interval * np.arange(len(trace.samples))
        within = (times > 0) & (times <= duration)
        heard = trace.samples[within & (times > quiet)]
        if (
            _span(trace)[1] < shot.time + _SHORTEST * duration
            or times[0] > quiet
            or fault_of(heard)
        ):
            continue
        if abs(heard).max() > 1e100:
            continue
        before = trace.samples[(times < 0) & (times > -duration) & np.isfinite(trace.samples)]
        offset = before.mean() if len(before) >= _FEWEST_QUIET else heard.mean()
        key = trace.start, trace.interval, len(times)
        if key not in kernels:
            kernels[key] = np.exp(-1j * omega[:, None] * times[within]) * trace.interval
        opened = times[within] > quiet
        ramp = np.sin(np.pi / 2 * np.minimum(3 * (times[within][opened] / quiet - 1), 1)) ** 2
        values[:, index] = kernels[key][:, opened] @ (ramp * (heard - offset))
        noise[:, index] = 0.0
        if len(before) >= _FEWEST_QUIET:  # taken as white
            noise[:, index] = before.var() * (abs(kernels[key][:, opened]) ** 2 @ ramp**2)
    if np.isfinite(noise[0]).sum() < FEWEST_RECEIVERS:
        raise InputError(
            f"fewer than {FEWEST_RECEIVERS} of its receivers are usable: the others are missing, "
            "flat, clipped, too short or sampled too slowly"
        )
    return values, noise


def weigh(shots: Sequence[tuple[Complexes, Floats]], senders: Sequence[int]) -> SurveySpectra:
    """From each shot's `shot_spectra`. The model's error is taken to be a share of the typical
    amplitude, which is a spectrum of the shot times one of the channel."""
    values, noise = (np.stack(each, axis=1) for each in zip(*shots, strict=True))
    values, noise = values / abs(values).max(), noise / abs(values).max() ** 2
    used, power = np.isfinite(noise), abs(values) ** 2

    def mean(values: Floats, axis: int) -> Floats:
        counts = used.sum(axis, keepdims=True).clip(min=1)
        return np.maximum(values.sum(axis, keepdims=True) / counts, 1e-100)

    of_shot = mean(power, 2)
    of_channel = mean(power / of_shot, 1)
    if len(shots) < 3:  # too few to tell a channel's spectrum from that of its path
        of_channel = of_channel.mean(axis=0)
    weights = (noise + _MODEL_ERROR**2 * of_shot * of_channel) ** -0.5
    return SurveySpectra(values, weights, np.array(senders))
