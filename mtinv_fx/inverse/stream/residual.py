"""What is left of a stretch, made white, and how much of it to expect at each time and channel."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from mtinv_fx.inverse.signal.onset import DYNAMIC_RANGE, onsets
from mtinv_fx.inverse.signal.shared_noise import largest_by_chance
from mtinv_fx.model.arrays import Complexes, Floats, Indices

from .reduction import Reduced

_SEGMENT = 16  # steps, from which the spectrum is estimated
_TRUSTED_SEGMENTS = 8  # with which a channel's own spectrum counts as much as the common one
_SHORT, _LONG = 1.5, 4.0  # steps over which the power of all channels, and of one, is smoothed
_SHARED = 2.25  # times the largest eigenvalue by chance, as even quiet times hold some ringing
_ONSET = 6.0  # in power
_FLOOR = 0.6  # of the quiet power


class Residual:
    """`values` (C, steps) are the reduced samples, filtered and mixed, less all that has been
    subtracted. They are padded with unusable steps: step `pad` is the first that was recorded.

    Their power is the measure of the noise: that of the sensors, of events not yet found, and of
    what the model got wrong about those that were. `weights` (C, steps) are its inverse.
    """

    def __init__(self, reduced: Reduced) -> None:
        self.reduced, self.scales = reduced, reduced.scales
        self.pad = 2 * len(self.scales.omega)
        self._taps = _whitening(reduced)
        padded = np.pad(reduced.whole, ((0, 0), (self.pad, self.pad)))
        self.usable = np.pad(reduced.usable, ((0, 0), (self.pad, self.pad)))
        rows = zip(padded, self._taps, strict=True)
        white = np.array([np.convolve(row, taps, "same") for row, taps in rows])
        loudness = np.pad(reduced.loudness, self.pad, constant_values=np.inf)
        counts = self.usable.sum(axis=0)
        whole = counts >= np.median(counts[counts > 0])
        quiet = whole & (loudness <= np.quantile(loudness[whole], 0.2))
        self.mixing = _muting((white * self.usable)[:, quiet])
        white = self.mixing @ white
        self.values = white * self.usable
        self._clipped = np.pad(reduced.clipped, ((0, 0), (self.pad, self.pad)))
        self._hidden = white * self._clipped
        self._observed = self.values.copy()
        power = (abs(self.values) ** 2).sum(axis=0) / counts.clip(min=1)
        self._quiet, self._least = quiet, DYNAMIC_RANGE * power.max()
        self._floor = max(_FLOOR * power[quiet].mean(), self._least)
        self.weights = np.zeros(self.values.shape)
        self.reweigh(0, len(counts))

    def time(self, step: float) -> float:
        return self.reduced.time(step - self.pad)

    def whitening(self, omega: Complexes) -> Complexes:
        """Its gain (F, C); 0 for a channel that holds nothing."""
        lags = self.scales.step * (np.arange(self._taps.shape[1]) - self._taps.shape[1] // 2)
        return np.exp(-1j * np.outer(omega, lags)) @ self._taps.T

    def gains(self, omega: Complexes) -> Complexes:
        """(F, C): what the passband and the whitening do to a spectrum, before the mixing."""
        return self.whitening(omega) * self.scales.passband_at(omega)[:, None]

    def onsets(self) -> Indices:
        """The steps at which new waves plainly begin in what is left."""
        power = (abs(self.values) ** 2).sum(axis=0)
        return onsets(power, self.usable, self.scales.crossing, _ONSET)

    def as_recorded(self) -> Complexes:
        """What is left of the reduced samples (C, steps), with neither filter nor padding."""
        taken = np.linalg.solve(self.mixing, self._observed - self.values)
        count = taken.shape[1]
        gains = self.whitening(self.scales.frequencies(count, 0.0)).T
        carrier = np.exp(2j * np.pi * self.scales.low * self.scales.step * np.arange(count))
        taken = np.fft.ifft(np.fft.fft(taken / carrier) / np.where(gains == 0, np.inf, gains))
        taken = (taken * carrier)[:, self.pad : -self.pad]
        return (self.reduced.values - taken) * self.reduced.usable

    def variance(self, span: slice, added: Complexes | float = 0.0) -> float:
        """The mean power of the usable values within `span`, plus `added`; 0 if there are none."""
        usable = self.usable[:, span]
        return float((abs(self.values[:, span] + added) ** 2)[usable].sum() / max(usable.sum(), 1))

    def add(self, first: int, waves: Complexes) -> None:
        """`waves` (C, n), from step `first`."""
        span = slice(first, first + waves.shape[1])
        self.values[:, span] += waves * self.usable[:, span]
        self._hidden[:, span] += waves * self._clipped[:, span]

    def evened(self, span: slice) -> Complexes:
        """The values (C, steps) over their expected size. Clipped ones are put in with the size 1:
        they cannot be fitted, but their phases still tell where to start."""
        values, hidden = self.values[:, span], self._hidden[:, span]
        evened = values * np.sqrt(self.weights[:, span])
        if not hidden.any():
            return evened
        power = _smooth(abs(values + hidden) ** 2, _SHORT)
        return evened + hidden / np.sqrt(np.maximum(power, self._floor))

    def lower_floor(self) -> bool:
        """Where even the quietest times held ringing, that is now gone. True if it changed."""
        power = (abs(self.values[:, self._quiet]) ** 2).sum() / self.usable[:, self._quiet].sum()
        if (floor := max(_FLOOR * power, self._least)) > self._floor / 2:
            return False
        self._floor = floor
        self.reweigh(0, self.values.shape[1])
        return True

    def reweigh(self, first: int, stop: int) -> None:
        """After the values have changed between these steps."""
        reach = int(3 * _LONG)
        low, high = max(first - 2 * reach, 0), min(stop + 2 * reach, self.values.shape[1])
        usable = self.usable[:, low:high].astype(float)
        power = abs(self.values[:, low:high]) ** 2
        together = _smooth(power.sum(axis=0), _SHORT) / (_smooth(usable.sum(axis=0), _SHORT) + 1e-9)
        together += 1e-3 * self._floor
        own = _smooth(power / together, _LONG) / (_smooth(usable, _LONG) + 1e-9)
        weights = usable / np.maximum(together * (1 + own) / 2, self._floor)
        inner = slice(max(first - reach, 0), stop + reach)
        self.weights[:, inner] = weights[:, inner.start - low : inner.stop - low]


def _smooth(values: Floats, width: float) -> Floats:
    return gaussian_filter1d(values, width, axis=-1, mode="constant", truncate=3.0)


def _whitening(reduced: Reduced) -> Complexes:
    """Taps (C, 15) that make each channel's spectrum like the passband's while events ring."""
    scales, pad = reduced.scales, ((0, 0), (0, _SEGMENT))
    hertz = scales.frequencies(_SEGMENT, 0.0).real / (2 * np.pi)
    window = np.sin(np.pi * (np.arange(_SEGMENT) + 0.5) / _SEGMENT) ** 2
    transform = np.exp(-2j * np.pi * scales.step * np.outer(np.arange(_SEGMENT), hertz))
    transform *= window[:, None]

    def segments(values: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.pad(values, pad), _SEGMENT, axis=1)[:, :: _SEGMENT // 2]

    shares = segments(reduced.usable).mean(axis=2)
    shares *= np.where(segments(reduced.active[None])[0].any(axis=1), 1.0, 1e-4)
    power = abs(segments(reduced.values) @ transform) ** 2 / reduced.levels[:, None, None]
    power /= power.mean(axis=(0, 2), keepdims=True) + 1e-300
    counts = shares.sum(axis=1, keepdims=True)
    own = np.einsum("cs,csf->cf", shares, power) / (counts + 1e-300)
    levels = own.mean(axis=1, keepdims=True) + 1e-300
    common = (own / levels * counts).sum(axis=0) / counts.sum()
    trust = counts / (counts + _TRUSTED_SEGMENTS)
    spectra = trust * own + (1 - trust) * levels * common
    # What the same estimate gives for white noise.
    fine = np.linspace(scales.low, scales.high, 8 * _SEGMENT, endpoint=False)
    seen = abs(np.exp(2j * np.pi * scales.step * np.outer(fine, np.arange(_SEGMENT))) @ transform)
    white = scales.passband(fine) ** 2 @ seen**2
    spectra = spectra / (white / white.mean())
    spectra = (
        np.maximum(spectra, 1e-4 * spectra.max(axis=1, keepdims=True)) * reduced.levels[:, None]
    )
    gains = np.where(levels > 1e-200, (spectra + 1e-300) ** -0.5, 0.0)
    lags = np.arange(1 - _SEGMENT // 2, _SEGMENT // 2)
    taps = gains @ np.exp(2j * np.pi * scales.step * np.outer(hertz, lags)) / _SEGMENT
    return taps * np.cos(np.pi * lags / _SEGMENT)


def _muting(quiet: Complexes) -> Complexes:
    """(C, C), which turns down what the channels share while they are `quiet` (C, steps)."""
    channels, steps = quiet.shape
    sizes = np.linalg.norm(quiet, axis=1)
    if steps < 4 * channels or not sizes.any():
        return np.eye(channels, dtype=complex)
    powers, shapes = np.linalg.eigh(quiet @ quiet.conj().T)
    typical = np.median(powers[powers > 1e-12 * powers[-1]])
    shared = powers > _SHARED * largest_by_chance(channels, steps) * typical
    shared[: -max(channels // 4, 1)] = False
    shapes = shapes[:, shared]
    return np.eye(channels) - shapes * (1 - np.sqrt(typical / powers[shared])) @ shapes.conj().T
