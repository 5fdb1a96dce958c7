"""From a record to weighted spectra at the complex frequencies ω − iα."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.problem import Problem, Setting
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.case import Case
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.records import Record, Trace
from mtinv_fx.model.sensors import Sensor

from .clipping import restored
from .noise import Noise, fit_noise
from .shared_noise import LOUDER, find_shared_noise
from .window import Window, choose_window

_TAPER = 0.25  # periods at the top of the band
_SHARED_MARGIN = 3.0  # in amplitude: muting too much costs a channel, and too little breeds events


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """∫ x(t) e^(−iω(t − window.start)) dt of the motion x at each sensor, shape (F, sensors).

    Dropped channels have no weight. `noise` is the variance of each value, estimated from
    `noise_freedom` samples; it is None if the record starts too late to tell. `shared`
    (F, sensors, n) holds patterns of noise across the sensors, each one standard deviation in size.
    What clipping leaves open counts as noise, and `clipping` is that part of it.
    """

    window: Window
    values: Complexes
    weights: Floats
    noise: Floats | None
    noise_freedom: float
    shared: Complexes | None = None
    clipping: Floats | float = 0.0

    def through(self, transfer: Numbers, omega: Complexes, model_error: float) -> Spectra:
        """With `transfer` (F, sensors) divided out, and weighted afresh."""
        values, used = self.values / transfer, self.weights.any(axis=0)
        noise = None if self.noise is None else self.noise / abs(transfer) ** 2
        shared = None if self.shared is None else self.shared / transfer[..., None]
        weights, clipping = np.zeros(transfer.shape), self.clipping / abs(transfer) ** 2
        expected = model_error**2 * _smooth_power(values[:, used], omega)
        weights[:, used] = (expected + (clipping if noise is None else noise)[:, used]) ** -0.5
        if not (np.isfinite(weights).all() and weights[:, used].all()):
            raise InputError(
                "its values are too large or too small to compute with: check the gains"
            )
        return replace(
            self, values=values, weights=weights, noise=noise, shared=shared, clipping=clipping
        )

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
    values, lost = np.zeros(transfer.shape, dtype=complex), np.zeros(transfer.shape)
    taper = _TAPER / top
    backgrounds = _backgrounds(record, window, noise, quiet, taper, case.waveforms.quantity)
    for index, (name, trace), background in zip(
        used, window.traces.items(), backgrounds, strict=True
    ):
        values[:, index], lost[:, index] = spectrum_of(
            trace, background, omega, window.start, taper, window.clipped.get(name)
        )
        if case.waveforms.quantity == "displacement":  # it stays, where a velocity would stop
            rest = np.exp(-1j * omega * (trace.end + trace.interval / 2 - window.start)) / (
                1j * omega
            )
            values[:, index] += (trace.samples - background)[-1] * rest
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
        if recorded.noise is None or own.sum() < LOUDER * recorded.noise.sum():
            recorded = replace(recorded, noise=own, noise_freedom=shared.freedom)
    if window.clipped:
        total = None if recorded.noise is None else recorded.noise + lost
        recorded = replace(recorded, noise=total, clipping=lost)
    return recorded.through(transfer, omega, case.inversion.model_error)


def spectrum_of(
    trace: Trace,
    background: Floats | float,
    omega: Complexes,
    start: float,
    taper: float,
    clipped: Floats | None = None,
) -> tuple[Complexes, Floats]:
    """∫ x(t) e^(−iω(t − `start`)) dt (F,) of a trace that begins at `start` or later, less its
    `background` (samples,), and faded in over `taper` seconds. And the variance (F,) that is left
    by restoring the samples that `clipped` marks, as `clipped_sides` does."""
    samples, late, lost = trace.samples - background, trace.start - start, np.zeros(len(omega))
    rows = 2 ** math.ceil(math.log2(len(samples)))
    kernel = _kernel(omega.tobytes(), trace.interval, rows)[: len(samples)]
    delay = np.exp(-1j * late * omega)
    if clipped is not None:
        period = 2 * np.pi / (omega[-1].real * trace.interval)
        samples, variances = restored(samples, clipped, period, kernel)
        lost[:] = variances.reshape(-1, 2).sum(axis=1) * abs(delay) ** 2
    rising = np.arange(late, taper, trace.interval)[: len(samples)]
    samples[: len(rising)] *= np.sin(np.pi / 2 / taper * rising) ** 2
    return (samples @ kernel).view(complex) * delay, lost


@lru_cache(maxsize=4)
def _kernel(omega: bytes, interval: float, rows: int) -> Floats:
    """(rows, 2F): the real and imaginary part of e^(−iωt) dt, side by side."""
    phases = np.outer(interval * np.arange(rows), np.frombuffer(omega, dtype=complex))
    return (interval * np.exp(-1j * phases)).view(float)


def _backgrounds(
    record: Record, window: Window, noise: Noise | None, quiet: int, taper: float, quantity: str
) -> Sequence[Floats | float]:
    """What each of the window's traces would show without the event."""
    view = window.overview
    if noise is None and quantity == "displacement":  # it need not return to its zero
        before = ((record.traces[name], each) for name, each in window.traces.items())
        return [_level_before(whole, each.start + taper) for whole, each in before]
    if noise is None:
        return [float(np.median(trace.samples)) for trace in window.traces.values()]
    if not len(noise.coefficients):
        return list(noise.offsets)
    steps = math.ceil((window.end - view.times[quiet - 1]) / view.step) + 1
    clock = view.times[quiet - 1] + view.step * np.arange(1, steps + 1)
    pairs = zip(window.traces.values(), noise.forecast(steps), strict=True)
    return [np.interp(trace.times, clock, forecast) for trace, forecast in pairs]


def _level_before(trace: Trace, time: float) -> float:
    early = trace.samples[trace.times <= time]
    return float(early[np.isfinite(early)].mean())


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
