"""Noise that reaches several channels at once, as from the mains or a ground loop.

Taken for independent noise it looks like a wave, and breeds events. It is modelled as a few fixed
patterns across the channels, each with a spectrum of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import correlate1d, minimum_filter1d, uniform_filter1d
from scipy.special import fdtri

from mtinv_fx.model.arrays import Complexes, Floats

from .onset import Overview, hum_in

LOUDER = 4.0  # in power, than a short stretch of the same noise may be by chance
_BLOCK = 48  # steps over which loudness is judged
_STEADY = 12.0  # the most that loudness varies by in noise with one pattern
_MOST_STEPS = 1500  # on either side of the window's start
_FEWEST_SAMPLES = 4
_CHANCE = 0.003
_TRACY_WIDOM = 2.0  # its 99% point


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """In the records' unit: the two-sided spectral density (F, channels) of what is `own` to each
    channel, from about `freedom` samples, and its root for the `patterns` (F, channels, n)."""

    own: Floats
    patterns: Floats
    freedom: float


def find_shared_noise(view: Overview, quiet: int, omega: Complexes) -> SharedNoise | None:
    """From the first `quiet` steps of `view`, and from the rest if it is no louder.

    None if the channels are no more alike there than chance allows.
    """
    first = max(quiet - _MOST_STEPS, 0)
    # Differences keep offsets and slow drifts from leaking into the band.
    changes = np.diff(view.values[:, first : quiet + _MOST_STEPS], axis=1)
    channels, mask = len(changes), _background(changes, max(quiet - first - 1, 0))
    if channels < 4 or mask.sum() < 2 * _FEWEST_SAMPLES:
        return None
    used = slice(*np.flatnonzero(mask)[[0, -1]] + [0, 1])
    changes, mask = np.where(mask[used] > 0, changes[:, used], 0.0) * mask[used], mask[used]
    damping = -omega[0].imag
    size = next_fast_len(max(2 * len(mask), int(8 / (damping * view.step))), real=True)
    bins = 2 * np.pi * np.fft.rfftfreq(size, view.step)
    near = (bins > max(omega[0].real - damping, omega[0].real / 2)) & (
        bins < omega[-1].real + damping
    )
    values = np.fft.rfft(changes, size)[:, near] / (2 * np.sin(bins[near] * view.step / 2))
    values *= np.sqrt(view.step / (mask @ mask))
    if not (values.size and values.any(axis=1).all()):
        return None
    independent = 2 * near.sum() * (mask @ mask) ** 2 / (mask**4).sum() / size
    scales, patterns = _patterns(values, independent)
    if not patterns.shape[1]:
        return None
    along = patterns.T @ (values / scales[:, None])
    rest = values / scales[:, None] - patterns @ along
    # The window's exponential blurs a spectrum by a Lorentzian.
    blur = 1 / (damping**2 + (omega.real[:, None] - bins[near]) ** 2)
    blur /= blur.sum(axis=1, keepdims=True)
    own = blur @ (abs(rest) ** 2).sum(axis=0) / (channels - patterns.shape[1])
    strengths = np.sqrt(blur @ abs(along.T) ** 2)
    return SharedNoise(
        np.outer(own, scales**2),
        scales[:, None] * patterns * strengths[:, None],
        4 * independent * (channels - patterns.shape[1]),
    )


def _background(changes: Floats, quiet: int) -> Floats:
    """A mask (steps,) with soft edges: the quiet start, or all of a record that stays as calm."""
    known = np.isfinite(changes).all(axis=0)
    if not known.any():
        return np.zeros(len(known))
    # Two running means of half a period turn the differences into a filter for the band.
    waves = correlate1d(np.where(known, changes, 0.0), [1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0])
    start = slice(known.argmax(), max(quiet, known.argmax() + _FEWEST_SAMPLES))

    def power_of(waves: Floats) -> tuple[Floats, float]:
        """With all channels alike, and how much it has grown since the start."""
        power = 1 / (np.vecdot(waves, waves) + 1e-300) @ waves**2
        return power, power[known].mean() / (power[start].mean() + 1e-300)

    power, growth = whole = power_of(waves)
    if (hum := hum_in(waves)) is not None:  # a narrow hum swells and fades by itself
        power, growth = power_of(waves - np.outer(hum, hum @ waves))
    loudness = uniform_filter1d(power, _BLOCK)[known]
    calm = np.arange(len(known)) < quiet
    # Waves that never die away are as steady as noise, but they were not there from the start.
    if growth <= LOUDER and whole[1] <= _STEADY:
        calm |= loudness.max() <= _STEADY * np.sort(loudness)[len(loudness) // 10]
    inner = minimum_filter1d((calm & known).astype(float), 5, mode="constant")
    return np.convolve(inner, np.hanning(7)[1:-1] / 3, mode="same")


def _patterns(values: Complexes, independent: float) -> tuple[Floats, Floats]:
    """Each channel's own level (channels,), and orthonormal patterns (channels, n) in those units.

    `values` (channels, bins) hold so many `independent` real samples, if their spectrum is flat.
    """
    covariance = (values @ values.conj().T).real
    scales, channels = np.sqrt(covariance.diagonal()), len(values)
    count = 0
    while count < channels // 4:
        powers, patterns = np.linalg.eigh(covariance / np.outer(scales, scales))
        rest = patterns[:, : channels - count - 1].T @ (values / scales[:, None])
        spectrum = (abs(rest) ** 2).sum(axis=0)
        samples = independent * spectrum.mean() ** 2 / (np.mean(spectrum**2) + 1e-300)
        left = powers[: channels - count]
        if samples < _FEWEST_SAMPLES:
            return scales, patterns[:, channels - count :]
        if left[-1] <= largest_by_chance(len(left), samples) * left.mean():
            break
        count += 1
        for _ in range(3):  # level the channels by what is left to each
            powers, patterns = np.linalg.eigh(covariance / np.outer(scales, scales))
            others = patterns[:, :-count] ** 2
            own = others @ np.maximum(powers[:-count], 1e-9 * powers[-1]) / others.sum(axis=1)
            scales = scales * np.sqrt(np.clip(own / np.median(own), 0.25, 4.0))
    scaled = covariance / np.outer(scales, scales)
    if count:
        return scales, np.linalg.eigh(scaled)[1][:, -count:]
    # The same voltage on every channel is so likely that it gets a sharper test of its own.
    common = 1 / scales / np.linalg.norm(1 / scales)
    along = common @ scaled @ common
    critical = fdtri(samples, samples * (channels - 1), 1 - _CHANCE)
    found = along * (channels - 1) > critical * (channels - along)
    return scales, common[:, None][:, : int(found)]


def largest_by_chance(channels: int, samples: float) -> float:
    """The largest eigenvalue of white noise's covariance, over the mean one (Johnstone 2001)."""
    root = np.sqrt(channels) + np.sqrt(samples)
    width = root * (channels**-0.5 + samples**-0.5) ** (1 / 3)
    return float((root**2 + _TRACY_WIDOM * width) / samples)
