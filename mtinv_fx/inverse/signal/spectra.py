"""From a record to weighted spectra at the complex frequencies ω − iα."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.problem import Problem, Setting
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace
from mtinv_fx.model.sensors import Sensor

from .noise import fit_noise
from .shared_noise import find_shared_noise
from .window import Window, choose_window

_TAPER = 0.25  # periods at the top of the band
_LOUDER = 4.0  # in power
_SHARED_MARGIN = 3.0  # in amplitude: muting too much costs a channel, and too little breeds events


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """∫ x(t) e^(−iω(t − window.start)) dt of the motion x at each sensor, shape (F, sensors).

    Dropped channels have no weight. `noise` is the variance of each value, estimated from
    `noise_freedom` samples; it is None if the record starts too late to tell. `shared`
    (F, sensors, n) holds patterns of noise across the sensors, each one standard deviation in size.
    """

    window: Window
    values: Complexes
    weights: Floats
    noise: Floats | None
    noise_freedom: float
    shared: Complexes | None = None

    def through(self, transfer: Numbers, omega: Complexes, model_error: float) -> Spectra:
        """With `transfer` (F, sensors) divided out, and weighted afresh."""
        values, used = self.values / transfer, self.weights.any(axis=0)
        noise = None if self.noise is None else self.noise / abs(transfer) ** 2
        shared = None if self.shared is None else self.shared / transfer[..., None]
        weights = np.zeros(transfer.shape)
        expected = model_error**2 * _smooth_power(values[:, used], omega)
        weights[:, used] = (expected + (0.0 if noise is None else noise[:, used])) ** -0.5
        if not (np.isfinite(weights).all() and weights[:, used].all()):
            raise InputError(
                "its values are too large or too small to compute with: check the gains"
            )
        return replace(self, values=values, weights=weights, noise=noise, shared=shared)

    def problem(self, setting: Setting, speed: float = 1.0) -> Problem:
        """With A for the weighted patterns, the errors' covariance is I + A Aᴴ = W⁻²."""
        problem = Problem(setting, self.values * self.weights, self.weights, speed=speed)
        if self.shared is None:
            return problem
        patterns = _SHARED_MARGIN * self.shared * self.weights[..., None]
        directions, sizes, _ = np.linalg.svd(patterns, full_matrices=False)
        sizes = np.minimum(sizes, 1e5)
        problem = replace(problem, shared=directions * (sizes / np.hypot(1, sizes))[:, None])
        return replace(problem, data=problem.muted(problem.data))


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
    recorded = Spectra(
        window=window,
        values=values,
        weights=np.zeros(values.shape) + np.isin(np.arange(len(case.sensors)), used),
        noise=None,
        noise_freedom=0.0,
    )
    # A spectral density S gives each value the variance S ∫ e^(−2αt) dt.
    spread = np.eye(len(case.sensors))[used] * np.exp(omega[0].imag * taper) / (-2 * omega[0].imag)
    if noise:
        variance = noise.density(omega) @ spread
        recorded = replace(recorded, noise=variance, noise_freedom=noise.freedom)
    if shared := find_shared_noise(view, quiet, omega):
        recorded = replace(recorded, shared=np.sqrt(spread.T) @ shared.patterns + 0j)
        # Ringing that fills a short record is as steady as noise, but louder than its quiet start.
        own = shared.own @ spread
        if recorded.noise is None or own.sum() < _LOUDER * recorded.noise.sum():
            recorded = replace(recorded, noise=own, noise_freedom=shared.freedom)
    return recorded.through(transfer, omega, case.inversion.model_error)


def _kernel(trace: Trace, times: Floats, omega: Complexes, taper: float) -> Complexes:
    ramp = np.sin(np.pi / 2 * np.clip(times / taper, 0.0, 1.0)) ** 2
    kernel = np.empty((len(omega), len(times)), dtype=complex)
    kernel[0] = np.exp(-1j * omega[0] * times) * (ramp * trace.interval)
    if len(omega) > 1:  # they are evenly spaced, and products are far cheaper than exponentials
        kernel[1:] = np.exp(-1j * (omega[1] - omega[0]) * times)
    return kernel.cumprod(axis=0)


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
