"""The search grid, and the Green's functions tabulated on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mtinv_fx.inverse.problem import Fit, Setting
from mtinv_fx.model.arrays import Complexes, Floats, Indices

from .lattice import Lattice, tabulate
from .scan_kernel import LANES, scan

_PER_WAVELENGTH = 4
_FEWEST_POINTS = 1000
_SPEED_STEP = 0.02  # a table serves speeds within half of this
_TABLES_KEPT = 3


def _lattice(region: Floats, wavelength: float, fewest: int = _FEWEST_POINTS) -> Lattice:
    return Lattice(region, wavelength / _PER_WAVELENGTH, fewest, _PER_WAVELENGTH)


def grid_points(region: Floats, wavelength: float) -> float:
    """How many points fill `region` (2, dim), in the body or not."""
    return float(_lattice(region, wavelength).counts.prod())


@dataclass(frozen=True, eq=False)
class Scan:
    """For one more event at each grid point: the drop in misfit (P,) and its direction (P, K)."""

    gains: Floats
    directions: Floats


class Grid:
    """The centres of equal boxes that fill the region, where they lie in the body.

    It may use only the frequencies `rows`, and is then as coarse as they allow. With a `box`
    (2, dim) it covers only that part of the region.
    """

    def __init__(
        self, setting: Setting, rows: Indices | None = None, box: Floats | None = None
    ) -> None:
        self.rows = np.arange(len(setting.omega)) if rows is None else rows
        setting = setting.within(self.rows)
        self.setting = setting = setting if box is None else replace(setting, region=box)
        lattice = _lattice(setting.region, setting.wavelength, _FEWEST_POINTS if box is None else 1)
        self.axes, (self.points, self.inside) = lattice.axes, lattice.in_body(setting)
        self._tables: dict[int, Floats] = {}

    def values(self) -> Complexes:
        """(F, C, P, K) in the constraint's coordinates, scaled by point and frequency."""
        table = self._table(1.0)
        values = (table[..., 0, :] + 1j * table[..., 1, :]).transpose(1, 2, 0, 4, 3)
        return values.reshape(*values.shape[:2], -1, values.shape[-1])[:, :, : len(self.points)]

    def scan(self, fit: Fit) -> Scan:
        """What one event more than `fit` has would gain, with all spectra fitted afresh."""
        if len(fit.residual) != len(self.rows):
            fit = fit.of(fit.problem.within(self.rows))
        if not self.setting.synchronous:
            return self._free_scan(fit)
        weights, count = fit.problem.weights, len(self.points)
        weights = (weights / weights.max(axis=1, keepdims=True)).astype(np.float32)
        residual, span = _seen_through_muting(fit)
        residual = residual / np.sqrt(fit.misfit + 1e-300)
        gains, directions = scan(self._table(fit.speed), weights, _split(residual), _split(span))
        directions = directions.transpose(0, 2, 1).reshape(gains.size, -1)[:count]
        return Scan(fit.misfit * np.nan_to_num(gains.ravel()[:count].astype(float)), directions)

    def _free_scan(self, fit: Fit) -> Scan:
        gains = np.zeros(len(self.points))
        for values, weights, residual, span in zip(
            self.values(), fit.problem.weights, *_seen_through_muting(fit), strict=True
        ):
            columns = values.transpose(1, 0, 2) * (weights / weights.max())[:, None]
            known = span.conj().T @ columns
            gram = columns.conj().mT @ columns - known.conj().mT @ known
            gram += 1e-8 * np.eye(columns.shape[2])
            cross = (residual @ columns.conj())[..., None]
            gains += (cross.conj() * np.linalg.solve(gram, cross)).real.sum(axis=(1, 2))
        return Scan(gains, np.ones((len(gains), self.setting.constraint.size)))

    def _table(self, speed: float) -> Floats:
        step = round((speed - 1) / _SPEED_STEP)
        table = self._tables.pop(step, None)
        if table is None:
            if len(self._tables) == _TABLES_KEPT:
                del self._tables[next(iter(self._tables))]
            table = self._tabulate(1 + step * _SPEED_STEP)
        self._tables[step] = table
        return table

    def _tabulate(self, speed: float) -> Floats:
        setting, blocks = self.setting, -(-len(self.points) // LANES)
        padded = self.points[np.minimum(np.arange(blocks * LANES), len(self.points) - 1)]
        table = np.empty(0, dtype=np.float32)
        for some, values in tabulate(setting, padded, setting.omega, speed):
            # Each frequency has a free amplitude, so its scale may suit single precision.
            values = values / (abs(values).max(axis=(1, 3), keepdims=True) + 1e-37)
            values = values.reshape(*values.shape[:2], -1, LANES, values.shape[3])
            values = values.transpose(2, 0, 1, 4, 3)
            if not some.start:
                table = np.empty((blocks, *values.shape[1:4], 2, LANES), dtype=np.float32)
            part = table[some.start // LANES : some.stop // LANES]
            part[..., 0, :], part[..., 1, :] = values.real, values.imag
        return table


def _seen_through_muting(fit: Fit) -> tuple[Complexes, Complexes]:
    """A residual (F, C) and a span (F, C, n) that give unmuted columns G the sums of muted ones:
    (WG)ᴴ r = Gᴴ (W r), and (WG)ᴴ (I − S Sᴴ) (WG) = Gᴴ (I − shared sharedᴴ − (WS)(WS)ᴴ) G."""
    problem = fit.problem
    if problem.shared is None:
        return fit.residual, fit.span
    span = np.concatenate([problem.shared, problem.muted(fit.span)], axis=2)
    return problem.muted(fit.residual), span


def _split(values: Complexes) -> Floats:
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis=-1), dtype=np.float32)
