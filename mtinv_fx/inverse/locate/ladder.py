"""The grids of a search that goes from coarse to fine.

A grid at a quarter wavelength for every frequency of a wide band would not fit in memory. So the
whole region is scanned in the lower part of the band. Records that this leaves unexplained are
also scanned higher up: everywhere as far as memory allows, and at the top around a likely place.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from mtinv_fx.inverse.problem import Setting
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import InputError

from .grid import Grid, grid_points

# Complex entries of a table.
_WHOLE_BAND = 1.2e7
_COARSE = 5e6
_UPPER = 4e7
_FEWEST_ROWS = 6
_UPPER_ROWS = 12
_WORTH_A_GRID = 1.25  # times the top of the coarse one
_NEARBY = (0.5, 1.25)  # shortest wavelengths


def rungs(
    region: Floats, wavelength: float, frequencies: Floats, columns: int
) -> list[tuple[Indices, float]]:
    """The rows of `frequencies` (F,) that each grid of the whole region uses, and its entries.

    `wavelength` is the shortest in m, and `columns` the channels times the source's components.
    """
    count = len(frequencies)
    wavelengths = wavelength / np.maximum(frequencies / frequencies[-1], 1e-6)
    per_row = columns * np.array([grid_points(region, each) for each in wavelengths])
    entries = per_row * np.arange(1, count + 1)
    if entries[-1] <= _WHOLE_BAND or count <= _FEWEST_ROWS:
        return [(np.arange(count), entries[-1])]
    low = max(int((entries <= _COARSE).sum()), _FEWEST_ROWS)
    high = int((per_row * _UPPER_ROWS <= _UPPER).sum())
    found: list[tuple[Indices, float]] = [(np.arange(low), entries[low - 1])]
    if high > low and frequencies[high - 1] > _WORTH_A_GRID * frequencies[low - 1]:
        found.append((_some(low, high), per_row[high - 1] * _UPPER_ROWS))
    return found


class Ladder:
    """For a setting with so many `channels`. Each grid is made when it is first needed."""

    def __init__(self, setting: Setting, channels: int) -> None:
        self._setting = setting
        shape = setting.region, setting.wavelength, setting.omega.real
        self._rows = [rows for rows, _ in rungs(*shape, channels * setting.constraint.size)]

    @cached_property
    def coarse(self) -> Grid:
        return Grid(self._setting, self._rows[0])

    @cached_property
    def upper(self) -> list[Grid]:
        """None or one."""
        return [Grid(self._setting, rows) for rows in self._rows[1:]]

    def around(self, position: Floats, radius: float) -> list[Grid]:
        """For the whole band, at `position` (dim,) in m and near it, where that is in the body."""
        setting, grids = self._setting, []
        for reach in (0.0, np.clip(radius, *np.multiply(_NEARBY, setting.wavelength))):
            box = np.clip([position - reach, position + reach], *setting.region)
            with suppress(InputError):
                grids.append(Grid(setting, _some(0, len(setting.omega)), box))
        return grids


def _some(first: int, stop: int) -> Indices:
    """Each frequency has a free amplitude, so a scan can skip some."""
    return np.unique(np.linspace(stop - 1, first, _UPPER_ROWS).round().astype(int))
