"""From a record to weighted spectra at the complex frequencies ω − iα."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace
from mtinv_fx.model.sensors import Sensor

from .noise import Noise, fit_noise
from .window import Window, choose_window

_TAPER = 0.25  # periods at the top of the band


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """∫ x(t) e^(−iω(t − window.start)) dt of the motion x at each sensor, shape (F, sensors).

    Dropped channels have no weight. `noise` is the variance of each value, estimated from
    `noise_freedom` samples; it is None if the record starts too late to tell.
    """

    window: Window
    values: Complexes
    weights: Floats
    noise: Floats | None
    noise_freedom: float


def sensor_transfer(sensors: Sequence[Sensor], omega: Complexes) -> Complexes:
    """Recorded value per unit of motion, shape (F, sensors)."""
    responses = {sensor.response for sensor in sensors}
    values = {response: response(omega) if response else 1.0 for response in responses}
    columns = [
        sensor.polarity * sensor.gain * values[sensor.response] * np.exp(-1j * omega * sensor.delay)
        for sensor in sensors
    ]
    transfer = np.array(columns).T
    for sensor, column in zip(sensors, transfer.T, strict=True):
        if not (np.isfinite(column).all() and column.all()):
            raise InputError(f"sensor {sensor.name}: its response or delay is unusable in the band")
    return transfer


def to_spectra(
    record: Record, case: Case, omega: Complexes, duration: float, transfer: Complexes
) -> Spectra:
    window = choose_window(record, case, duration)
    view, top = window.overview, case.inversion.band[1]
    used = [index for index, sensor in enumerate(case.sensors) if sensor.name in window.traces]
    quiet = int(np.searchsorted(view.times, window.start))
    noise = fit_noise(view.values[:, :quiet], view.step)
    values = np.zeros(transfer.shape, dtype=complex)
    taper = _TAPER / top
    if noise is None:
        backgrounds = [np.full(2, np.nanmedian(trace.samples)) for trace in window.traces.values()]
        clock = np.array([window.start, window.end])
    else:
        steps = math.ceil((window.end - view.times[quiet - 1]) / view.step) + 1
        clock = view.times[quiet - 1] + view.step * np.arange(1, steps + 1)
        backgrounds = list(noise.forecast(steps))
    kernels: dict[tuple[float, float, int], Complexes] = {}
    for index, trace, background in zip(used, window.traces.values(), backgrounds, strict=True):
        times = trace.start - window.start + trace.interval * np.arange(len(trace.samples))
        key = trace.start, trace.interval, len(times)
        if key not in kernels:
            kernels[key] = _kernel(trace, times, omega, taper)
        values[:, index] = kernels[key] @ (
            trace.samples - np.interp(times, clock - window.start, background)
        )
    values /= transfer
    variance = None if noise is None else _variance(noise, omega, taper, transfer, used)
    weights = np.zeros(transfer.shape)
    expected = case.inversion.model_error**2 * _smooth_power(values[:, used], omega)
    weights[:, used] = (expected + (0.0 if variance is None else variance[:, used])) ** -0.5
    if not (np.isfinite(weights).all() and weights[:, used].all()):
        raise InputError("its values are too large or too small to compute with: check the gains")
    return Spectra(
        window=window,
        values=values,
        weights=weights,
        noise=variance,
        noise_freedom=noise.freedom if noise else 0.0,
    )


def _kernel(trace: Trace, times: Floats, omega: Complexes, taper: float) -> Complexes:
    ramp = np.sin(np.pi / 2 * np.clip(times / taper, 0.0, 1.0)) ** 2
    return np.exp(-1j * np.outer(omega, times)) * (ramp * trace.interval)


def _variance(
    noise: Noise, omega: Complexes, taper: float, transfer: Complexes, used: list[int]
) -> Floats:
    damping = -omega[0].imag
    variance = np.zeros(transfer.shape)
    variance[:, used] = noise.density(omega) * np.exp(-damping * taper) / (2 * damping)
    return variance / abs(transfer) ** 2


def _smooth_power(values: Complexes, omega: Complexes) -> Floats:
    """The power (F, channels) to which model error is taken to be proportional.

    It is a level per channel times a smooth spectrum. Part of the mean is mixed into both, because
    a weak channel or frequency still catches the errors of the strong waves.
    """
    power = abs(values) ** 2
    levels = power.mean(axis=0)
    levels = (levels + np.median(levels)) / 2
    spectrum = (power / levels).mean(axis=1)
    if len(omega) > 1:
        width = -2 * omega[0].imag / (omega[1] - omega[0]).real
        spectrum = gaussian_filter1d(spectrum, min(width, len(omega)), mode="nearest")
    return np.outer(spectrum + 0.05 * spectrum.mean(), levels)
