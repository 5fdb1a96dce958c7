"""The matched filter: how well an event at each place and time would explain what is left.

For templates g_k of the K unit sources at one place, made orthonormal, and weighted samples d,

    c_k(t) = Σ conj(g_k(τ)) d(t + τ) over τ and channels,    score = (‖c‖² + |c·c|) / 2,

which is the energy that the best real source explains, with any phase of its pulse. The templates
die away within a few crossings of the body, as their frequencies are complex.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mtinv_fx.inverse.locate.lattice import Lattice, tabulate
from mtinv_fx.inverse.problem import Setting
from mtinv_fx.model.arrays import Complexes, Floats, Indices

from .residual import Residual
from .scales import Scales

FINER = 2  # trial times to a step
_PER_WAVELENGTH = 3
_FEWEST_POINTS = 300
_MOST_BYTES = 150e6
_FADING = 1.3  # crossings, over which a template falls by e
_EARLY = 3  # steps of a block that come before its first trial time
_FAINT = 0.2  # of the passband's gain
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Match:
    """An event at `position` (dim,) with the unit `direction` (K,), at `step` of the residual."""

    step: float
    position: Floats
    direction: Floats


class Templates:
    """Green's functions on a lattice, for all stretches. Where those of the whole band would be too
    large, they are kept for its lower part, on a coarser lattice."""

    def __init__(self, setting: Setting, scales: Scales, channels: int, speed: float) -> None:
        self.setting, self.scales, self.speed = setting, scales, speed
        fading = _FADING * scales.crossing
        self.valid = math.ceil(2.6 * fading)
        self.length = 2 * self.valid + _EARLY
        omega = scales.frequencies(self.length, 1 / fading)
        self.omega = omega[scales.passband(omega.real / (2 * np.pi)) > _FAINT]
        self.rows = len(self.omega)
        while True:
            coarser = self.omega[-1].real / self.omega[self.rows - 1].real
            spacing = coarser * setting.wavelength / _PER_WAVELENGTH
            lattice = Lattice(setting.region, spacing, _FEWEST_POINTS, _PER_WAVELENGTH)
            size = 8 * lattice.counts.prod() * self.rows * channels * setting.constraint.size
            if size <= _MOST_BYTES or self.rows <= max(len(self.omega) // 4, 8):
                break
            self.rows -= 1
        self.spacing, self.points = lattice.spacing, lattice.in_body(setting)[0]
        self.table = self.at(self.points, self.omega[: self.rows])

    def at(self, points: Floats, omega: Complexes) -> Complexes:
        """The conjugate templates (F, C, K, points) in single precision, of order one."""
        table = np.empty(0, dtype=np.complex64)
        for some, values in tabulate(self.setting, points, omega, self.speed):
            values = values / (abs(values).max(axis=(0, 1, 3), keepdims=True) + 1e-37)
            if not some.start:
                table = np.empty((*values.shape[:2], values.shape[3], len(points)), np.complex64)
            table[..., some] = values.conj().swapaxes(2, 3)
        return table

    def around(self, point: Floats) -> Floats:
        """Points (n, dim) that are close enough for the whole band, in the cells at `point`."""
        setting, fine = self.setting, self.setting.wavelength / _PER_WAVELENGTH
        reach = math.ceil(0.75 * self.spacing / fine)
        offsets = [range(-reach, reach + 1) if free else [0] for free in setting.free_axes]
        points = point + fine * np.array(list(itertools.product(*offsets)))
        points = points[(np.clip(points, *setting.region) == points).all(axis=1)]
        return points[setting.greens.contains(points)]


class _Filter:
    """The templates `table` (F, C, K, P) as one stretch sees them through `gains` (F, C)."""

    def __init__(self, table: Complexes, gains: Complexes, mixing: Complexes, band: Floats) -> None:
        count, _, size, points = table.shape
        self.table = table.reshape(count, -1, size * points)
        gains = gains / abs(gains).max()
        # The samples are white, so the templates are made so too.
        sample = table[..., :: max(points // 64, 1)]
        power = (abs(gains) ** 2 * (abs(sample) ** 2).mean(axis=(2, 3))).sum(axis=1)
        self.seen = mixing * (gains * (band / np.sqrt(power))[:, None])[:, None]
        gram = np.zeros((points, size, size))
        for seen, values, gain in zip(self.seen, self.table, band, strict=True):
            mixed = ((gain * seen).conj().astype(np.complex64) @ values).reshape(-1, size, points)
            parts = np.concatenate([mixed.real, mixed.imag]).transpose(2, 1, 0).copy()
            gram += parts @ parts.mT
        gram += 1e-4 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(size) + 1e-30
        self.unmixing = np.linalg.inv(np.linalg.cholesky(gram)).astype(np.float32)

    def correlate(self, spectra: Complexes, delays: Complexes) -> Iterator[Complexes]:
        """Each c (P, K, times), from the `spectra` (F, blocks, C) and `delays` (F, times)."""
        products = (spectra @ self.seen.conj()).astype(np.complex64) @ self.table
        points, size, _ = self.unmixing.shape
        for block in products.swapaxes(0, 1):
            sums = (block.T @ delays.astype(np.complex64)).view(np.float32)
            yield (self.unmixing @ sums.reshape(size, points, -1).swapaxes(0, 1)).view(np.complex64)

    def direction(self, point: int, sums: Complexes) -> Floats:
        """The unit source (K,) for c = `sums` (K,)."""
        real = (sums * np.exp(-0.5j * np.angle(sums @ sums))).real
        direction = self.unmixing[point].T.astype(float) @ real + 1e-30
        return direction / np.linalg.norm(direction)


def _scores(sums: Complexes) -> Floats:
    parts = sums.view(np.float32)
    squares = np.einsum("pkt,pkt->pt", parts, parts)
    real, imaginary = squares[:, ::2], squares[:, 1::2]
    both = np.einsum("pkt,pkt->pt", sums.real, sums.imag)
    return (real + imaginary) / 2 + np.sqrt(((real - imaginary) / 2) ** 2 + both**2)


class Matcher:
    """Scans the residual of one stretch, a block of `templates.valid` steps at a time.

    A score is in units of the noise's variance: noise alone gives 20 or so at its best place.
    """

    def __init__(self, templates: Templates, residual: Residual, transfer: Complexes) -> None:
        """`transfer` (F, C) is that of the sensors at the templates' frequencies."""
        self._templates, self._residual = templates, residual
        omega, scales, rows = templates.omega, templates.scales, templates.rows
        self._gains = residual.gains(omega) * transfer
        self._band = scales.passband(omega.real / (2 * np.pi))
        self.share = rows / len(omega)
        """Of the band, that is scanned."""
        self._filter = _Filter(
            templates.table, self._gains[:rows], residual.mixing, self._band[:rows]
        )
        steps = np.arange(templates.length) - _EARLY
        phases = 1j * scales.step * omega.real[:, None]
        self._transform = np.exp(-phases * steps) * math.sqrt(scales.filled / templates.length)
        self._delays = np.exp(phases * np.arange(FINER * templates.valid) / FINER)

    def scan(self, firsts: Indices) -> Iterator[tuple[Floats, Indices, Complexes]]:
        """For the trial times from each of the steps `firsts`: the best score, its point and its
        c (times, K). Blocks that are scanned together share one pass through the table."""
        rows = self._templates.rows
        for some in itertools.batched(firsts.tolist(), _BLOCKS_AT_ONCE):
            spectra = np.stack([self._spectra(first)[:rows] for first in some], axis=1)
            for sums in self._filter.correlate(spectra, self._delays[:rows]):
                scores = _scores(sums)
                points, times = scores.argmax(axis=0), np.arange(scores.shape[1])
                yield scores[points, times], points, sums[points, :, times]

    def match(self, step: float, point: int, sums: Complexes) -> Match:
        """From what `scan` gave for the time `step`."""
        templates = self._templates
        if templates.rows == len(templates.omega):
            return Match(step, templates.points[point], self._filter.direction(point, sums))
        points = templates.around(templates.points[point])
        table = templates.at(points, templates.omega)
        close = _Filter(table, self._gains, self._residual.mixing, self._band)
        reach = math.ceil(len(templates.omega) / templates.rows)
        first = round(step) - reach
        delays = self._delays[:, : 2 * FINER * reach + 1]
        (sums,) = close.correlate(self._spectra(first)[:, None], delays)
        scores = _scores(sums)
        best, time = divmod(int(scores.argmax()), scores.shape[1])
        return Match(first + time / FINER, points[best], close.direction(best, sums[best, :, time]))

    def _spectra(self, first: int) -> Complexes:
        block = slice(first - _EARLY, first - _EARLY + self._templates.length)
        return self._transform @ self._residual.evened(block).T
