"""A cheap first test, which sets aside triggers that hold only noise or an electrical burst.

A cosine transform cuts out the band and whitens it, and its inverse on those bins alone gives
samples that are independent under steady noise. Their power then follows χ². Whatever is in doubt
goes on to the fit.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtri, fdtri

from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.case import Case
from mtinv_fx.model.material import each_material, slowest_speed
from mtinv_fx.model.records import Record

from .onset import overview
from .window import crossing_time

NOISE = "only noise"
BURST = "an electrical burst"
ONE_CHANNEL = "a signal on one channel only"

_PASSED = 0.05  # the share of steady noise that may go on to the fit
_AVERAGED = 128  # powers in an estimate of the spectrum, which is then good to √(2/128) = 12%
_FEWEST = 16  # independent samples of a channel


@np.errstate(all="ignore")  # absurd values go on, and get their message
def set_aside(record: Record, case: Case) -> str | None:
    """Why the record cannot hold an event that could be trusted; None if it may."""
    low, top = case.inversion.band
    live = [
        (sensor.position, trace)
        for sensor in case.sensors
        if not sensor.dead and (trace := record.traces.get(sensor.name)) and len(trace.samples)
    ]
    if len(live) < 2 or any(top * trace.interval >= 0.5 for _, trace in live):
        return None
    view = overview([trace for _, trace in live], top)
    # Channels that trigger one by one may differ by a few steps at either end.
    known = np.isfinite(view.values)
    shared = np.flatnonzero(2 * known.sum(axis=0) > len(known))
    if len(shared) < max(0.9 * len(view.times), _FEWEST):
        return None
    values = view.values[:, shared[0] + 2 : shared[-1] - 1]
    usable = np.ptp(values, axis=1) > 0
    values, length = values[usable], values.shape[1] * view.step
    if len(values) < max(0.75 * len(live), 2) or 2 * length * (top - low) < _FEWEST:
        return None
    spectra = dct(values, norm="ortho")[:, math.ceil(2 * length * low) : int(6 * length * top)]
    bins = spectra[:, : int(2 * length * (top - low))]
    waves = idct(bins, norm="ortho")
    levels = np.sort(abs(waves), axis=1)[:, waves.shape[1] // 2, None]
    bins, waves = bins / levels, waves / levels
    if not np.isfinite(waves @ waves.T).all():
        return None
    # Waves that ring on to the end of a record are steady too. They differ from noise in being
    # absent at its very start, and in leaving the frequencies above them empty.
    rings = _damping(case, math.sqrt(low * top), length) > 0.05
    if _is_steady(_whitened(bins)):
        changes = np.diff(values) ** 2
        start = changes[:, : _FEWEST // 2].mean(axis=1) / changes.mean(axis=1)
        is_noise = np.median(start) > 0.1 and (not rings or _is_white(spectra))
        return NOISE if is_noise else None
    if len(bins) < 4:  # a wave's few channels are too easily alike
        return None

    # A burst or a hum is one waveform, times a gain for each channel.
    patterns = np.linalg.eigh(waves @ waves.T)[1].T
    main, rest = patterns[-1:] @ bins, _whitened(patterns[:-1] @ bins)
    places = np.array([place for place, _ in live])[usable]
    if not _is_steady(rest):
        is_burst = _start_at_once(values, waves, rest, view.step, places, case)
        return BURST if is_burst else None
    if _is_steady(_whitened(main)):
        return NOISE if not rings or _is_white(patterns[:-1] @ (spectra / levels)) else None
    # The other patterns may hide a few standard deviations of their own energy, so this one must
    # hold far more than that, or it is just the loudest part of a weak event.
    noise = np.mean((patterns[:-1] @ bins) ** 2)
    energies = (patterns[-1] ** 2) * (np.sum(main**2) / noise - main.size)
    if energies.sum() < 4 * _excess(rest.size):
        return None
    heard = energies > _excess(main.size) / 4
    if heard.sum() == 1:
        return ONE_CHANNEL
    if 2 * heard.sum() <= len(heard):
        return None
    # Waves too are alike on all channels, if they come from a place equally far from all.
    distance, spread = _most_even(places[heard], case)
    if spread * top > 0.1 * _fastest_speed(case):
        return BURST
    power = (patterns[-1] @ waves) ** 2 / noise - 1
    return BURST if _has_no_echo(power, length / len(power), distance, case) else None


def _whitened(bins: Floats) -> Floats:
    """The power (channels, samples) in time of cosine `bins` (channels, samples), with mean 1."""
    power = bins**2
    spectrum = (power / power.mean(axis=1, keepdims=True)).mean(axis=0)
    spectrum = uniform_filter1d(spectrum, min(_AVERAGED // len(bins), len(spectrum) // 4) | 1)
    power = idct(bins / np.sqrt(np.maximum(spectrum, 1e-12)), norm="ortho") ** 2
    return power / power.mean(axis=1, keepdims=True)


def _is_white(bins: Floats) -> bool:
    return _is_steady(bins**2 / np.mean(bins**2, axis=1, keepdims=True))


def _is_steady(power: Floats) -> bool:
    """Whether no stretch of `power` (channels, samples) is louder than the others by more than
    chance, nor its start quieter, as it is where waves fill all the rest."""
    sums = np.concatenate([[0.0], power.mean(axis=0).cumsum()])
    if not np.isfinite(sums[-1]):
        return False
    for width, least, most, _ in zip(*_limits(*power.shape), strict=True):
        within = sums[width:] - sums[:-width]
        if within[0] < least or within.max() > most:
            return False
    return True


@lru_cache(maxsize=32)
def _limits(channels: int, samples: int) -> tuple[Indices, Floats, Floats, Floats]:
    """Widths of 2, 4, 8, … samples; for each the least and most of a steady power of 1 that it
    may sum up, and the most by which it may exceed the stretch before it."""
    widths = 2 ** np.arange(1, int(math.log2(samples)))
    chance = _PASSED / len(widths) * widths / (3 * samples)  # a stretch is new after a third of it
    inside, outside = channels * widths, channels * (samples - widths)
    at_start = np.full(len(widths), _PASSED / len(widths) / 2)
    odds = fdtri(inside, outside, [at_start, 1 - chance]) * inside / outside
    least, most = samples * odds / (1 + odds)
    return widths, least, most, fdtri(inside, inside, 1 - chance / 10)


def _excess(samples: int) -> float:
    """The energy, in variances, by which so many samples of noise seldom exceed their mean."""
    return float(chdtri(samples, _PASSED / 10) - samples)


def _start_at_once(
    values: Floats, waves: Floats, rest: Floats, step: float, places: Floats, case: Case
) -> bool:
    """For a burst to which each channel rings in its own way: whether the `values` (channels,
    steps) at `places` (channels, dim) begin closer together than any wave could, their band's
    `waves` are mostly spent before one could travel there or else are mixes of two waveforms, and
    their `rest` only dies away."""
    sizes = abs(values - values[:, :_FEWEST].mean(axis=1, keepdims=True))
    clear = np.maximum(6 * np.median(values[:, :_FEWEST].std(axis=1)), sizes.max(axis=1) / 100)
    onsets = (sizes > clear[:, None]).argmax(axis=1)
    first = int(np.sort(onsets)[len(onsets) // 2])
    distance, spread = _most_even(places, case)
    even = spread / _fastest_speed(case) / step
    together = abs(onsets - first) < even / 2
    if first < _FEWEST or even < 2 or together.mean() < 0.85:
        return False
    times = np.array([first, first + distance / slowest_speed(case.material) / step])
    onset, spent = (times / values.shape[1] * waves.shape[1]).astype(int)
    early = np.median(np.sum(waves[:, :spent] ** 2, axis=1) / np.sum(waves**2, axis=1))
    energies = np.linalg.eigvalsh(waves @ waves.T)
    if early < 0.6 and energies[:-2].sum() > 0.01 * len(waves) * energies.sum():
        return False
    sums = rest.mean(axis=0)[onset:].cumsum()
    widths, _, _, rises = _limits(*rest.shape)
    for width, rise in zip(widths, rises, strict=True):
        within = sums[width:] - sums[:-width]
        if (within[width:] > rise * within[:-width]).any():
            return False
    return True


def _has_no_echo(power: Floats, step: float, distance: float, case: Case) -> bool:
    """Whether a `power` (samples,) over the noise's is gone before the body's echoes would be, for
    a source at `distance` in m. They have spread over the body and been damped for a crossing."""
    specimen, crossing = case.specimen, crossing_time(case)
    later = power[int((power > power.max() / 10).argmax() + crossing / step) + 1 :]
    if specimen.absorbing or specimen.fluid or len(later) * step < crossing:
        return False
    damped = _damping(case, case.inversion.band[1], crossing)
    return bool(later.sum() < damped * (distance / specimen.diameter) ** 2 / 4 * power.sum())


def _damping(case: Case, frequency: float, time: float) -> float:
    """The share of a wave's energy that is left after that time."""
    quality = max(each.q or math.inf for each in each_material(case.material))
    return math.exp(-2 * math.pi * frequency * time / quality)


def _fastest_speed(case: Case) -> float:
    materials = each_material(case.material)
    return max(math.sqrt(max(each.moduli.values()) / each.density) for each in materials)


def _most_even(places: Floats, case: Case) -> tuple[float, float]:
    """The mean and the standard deviation, in m, of the distances to `places` (n, dim) from that
    point of the specimen's box for which they differ least."""
    return _search_even(places.tobytes(), case.specimen.bounds.tobytes())


@lru_cache(maxsize=256)
def _search_even(places: bytes, bounds: bytes) -> tuple[float, float]:
    low, high = np.frombuffer(bounds).reshape(2, -1)
    sensors = np.frombuffer(places).reshape(-1, len(low))
    lattice = np.indices((5,) * len(low)).reshape(len(low), -1).T / 4 - 0.5
    best = (low + high) / 2
    for zoom in 0.4 ** np.arange(7):
        points = np.clip(best + zoom * lattice * (high - low), low, high)
        distances = np.linalg.norm(points[:, None] - sensors, axis=2)
        index = distances.std(axis=1).argmin()
        best = points[index]
    return float(distances[index].mean()), float(distances[index].std())
