"""Events found one at a time on the grid, each picked again with the others projected out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtinv_fx.inverse.problem import Fit, Problem
from mtinv_fx.inverse.subsets.exact import search
from mtinv_fx.inverse.subsets.greedy import exact_search_is_affordable, greedy_search
from mtinv_fx.model.arrays import Floats

from .grid import Grid, Scan
from .refine import misfit_of, refine, refine_upwards

_STARTS = 3
_CONTENDER = 0.8  # of the best gain on the grid
_ROUGH = 1e-3  # tolerance while the events are still being chosen
_PASSES = 3


class Pursuit:
    """The best fits of one record for each number of events.

    Starting places come from `grid`. With `by_speed` the fits have
    a factor on the wave speeds. `comm` shares the subsets of an exact search, and then all calls
    are collective.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        *,
        by_speed: bool,
        comm: Any = None,
    ) -> None:
        self.problem, self.grid, self._by_speed, self._comm = problem, grid, by_speed, comm
        self._further: Sequence[Grid] = ()
        self.fits = [Fit.empty(problem)]
        self.methods = ["exact"]
        self.trials: list[Fit] = []
        self._scans: dict[tuple[Grid, bytes, bytes, float], Scan] = {}
        self._firsts: dict[Grid, list[Fit]] = {}

    def with_grids(self, further: Sequence[Grid]) -> Pursuit:
        """A new one with starts from `further` grids too, which repeats no work of this one."""
        new = Pursuit(self.problem, self.grid, by_speed=self._by_speed, comm=self._comm)
        new._further, new._scans, new._firsts = further, self._scans, self._firsts
        return new

    def scan(self, fit: Fit, grid: Grid | None = None) -> Scan:
        fit, grid = fit if len(fit) else self.fits[0], grid or self.grid
        key = grid, fit.positions.tobytes(), fit.directions.tobytes(), fit.speed
        if key not in self._scans:
            self._scans[key] = grid.scan(fit)
        return self._scans[key]

    def best(self, count: int) -> Fit:
        while len(self.fits) <= count:
            if self.problem.setting.synchronous:
                self._grow()
            else:
                self._search_subsets(len(self.fits))
        return self.fits[count]

    def _grow(self) -> None:
        fit = self._repicked(self._with_one_more(self.fits[-1]))
        self.fits.append(fit)
        self.methods.append("exact" if len(fit) == 1 else "greedy")
        if len(fit) > 1:
            # An early pick can be a compromise between events that are only now told apart.
            fewer = min((fit.without(event) for event in range(len(fit))), key=misfit_of)
            if fewer.misfit < self.fits[-2].misfit:
                self.fits[-2] = self._refined(fewer.positions, fewer.directions, fewer.speed)

    def _search_subsets(self, count: int) -> None:
        """The paper's Algorithm 1 on the grid, where it is affordable."""
        problem = self.problem.within(self.grid.rows)
        greens = problem.muted(self.grid.values() * problem.weights[..., None, None])
        if exact_search_is_affordable(greens.shape, count):
            found = search(greens, problem.data, count, comm=self._comm)
        else:
            found = greedy_search(greens, problem.data, count)
        directions = np.ones((count, greens.shape[3]))
        places = self.grid.points[list(found.indices)]
        fit = self._refined(places, directions, problem.speed, self.grid)
        self.fits.append(self._repicked(fit))
        self.methods.append(found.method)

    def _repicked(self, fit: Fit) -> Fit:
        for _ in range(_PASSES if len(fit) > 1 else 0):
            before = fit.misfit
            for event in range(len(fit)):
                fit = min(fit, self._with_one_more(fit.without(event), fit, event), key=misfit_of)
            if fit.misfit > 0.99 * before:
                break
        return fit

    def _with_one_more(self, others: Fit, known: Fit | None = None, event: int = -1) -> Fit:
        """`others` and the best further event, unless that is `event` of the `known` fit again."""
        options = []
        for grid in (self.grid, *self._further):
            if len(others):
                options += self._from_grid(grid, others, known, event)
                continue
            if grid not in self._firsts:
                self._firsts[grid] = self._from_grid(grid, others, known, event)
            options += self._firsts[grid]
        self.trials += options
        return min(options if known is None else [known, *options], key=misfit_of)

    def _from_grid(self, grid: Grid, others: Fit, known: Fit | None, event: int) -> list[Fit]:
        setting, scan = grid.setting, self.scan(others, grid)
        gains, points = scan.gains.copy(), grid.points
        least, reach = _CONTENDER * gains.max(), setting.wavelength / 2
        if known is not None:
            gains[np.linalg.norm(points - known.positions[event], axis=1) < reach] = -1
        slot = len(others) if known is None else event
        options: list[Fit] = []
        while len(options) < _STARTS - (known is not None) and gains.max() >= least:
            pick = int(gains.argmax())
            gains[np.linalg.norm(points - points[pick], axis=1) < reach] = -1
            start = np.nan_to_num(scan.directions[pick].astype(float)) + 1e-30
            direction = setting.constraint.nearest(start, points[pick], setting.stiffness_at)
            positions = np.insert(others.positions, slot, points[pick], axis=0)
            directions = np.insert(others.directions, slot, direction, axis=0)
            options.append(self._refined(positions, directions, others.speed, grid))
        return options

    def _refined(
        self, positions: Floats, directions: Floats, speed: float, grid: Grid | None = None
    ) -> Fit:
        """From places that are as close as `grid` can put them, or else as close as need be."""
        part = self.problem if grid is None else self.problem.within(grid.rows)
        start = Fit(part, positions, directions, speed, by_speed=self._by_speed)
        return refine(refine_upwards(start, self.problem), tolerance=_ROUGH, steps=25)
