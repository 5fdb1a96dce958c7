"""The widening bands in which an image is fitted, and how fine it can be in each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats

from .basis import Basis, Inside, Quadrature, cosine_orders

_MOST_MODES = 800  # of one field. Sixteen sensors give about as many values for each
_FIRST, _WIDENING = 1.5, 1.45  # the first top over the band's bottom, and each over the last
_FEWEST_FREQUENCIES = 6
# Two waves that meet head on vary twice as fast as each, and the modes add to that.
_POINTS_PER_WAVELENGTH = 4.0
_CORRELATION = 0.1  # of the specimen's diagonal


@dataclass(frozen=True, eq=False)
class Band:
    """The first so many `frequencies`, whose shortest shear wave has the `wavenumber` in rad/m."""

    frequencies: int
    wavenumber: float
    basis: Basis
    inside: Inside

    @cached_property
    def modes(self) -> int:
        """Of the basis: those that are no shorter than the waves."""
        return self.basis.count(self.wavenumber)

    @cached_property
    def quadrature(self) -> Quadrature:
        spacing = 2 * np.pi / self.wavenumber / _POINTS_PER_WAVELENGTH
        return Quadrature.of(self.basis.bounds, spacing, self.inside)


def imaging_frequencies(
    band: tuple[float, float], duration: float, bounds: Floats, speed: float
) -> Floats:
    """In Hz: the lower part of the `band`, up to where an image of the box `bounds` (2, dim) in m
    would have too many modes. `duration` is the window's in s, and `speed` the shear waves'."""
    low, top = band
    while (
        top > _FIRST * low
        and len(cosine_orders(np.ptp(bounds, axis=0), 2 * np.pi * top / speed)) > _MOST_MODES
    ):
        top *= 0.98
    return np.linspace(low, top, max(math.ceil((top - low) * duration) + 1, _FEWEST_FREQUENCIES))


def bands_of(omega: Complexes, bounds: Floats, speed: float, inside: Inside) -> list[Band]:
    """For the `imaging_frequencies` as ω − iα (F,) in rad/s, the narrowest first."""
    extent, wavenumbers = bounds[1] - bounds[0], omega.real / speed
    basis = Basis(bounds, wavenumbers[-1], _CORRELATION * float(np.linalg.norm(extent)))
    first = max(_FIRST * wavenumbers[0], wavenumbers[_FEWEST_FREQUENCIES - 1])
    steps = max(math.ceil(math.log(wavenumbers[-1] / first) / math.log(_WIDENING)), 0)
    tops = np.geomspace(wavenumbers[-1], first, steps + 1)
    lasts = np.unique(abs(wavenumbers - tops[:, None]).argmin(axis=1)).tolist()
    return [Band(last + 1, wavenumbers[last], basis, inside) for last in lasts]
