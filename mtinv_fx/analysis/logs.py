"""The load frame's log, and its values at the times of events."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, settle


@dataclass(frozen=True, eq=False)
class LoadLog:
    """`columns` by heading, each (rows,) in its own unit and NaN where blank, at `times` (rows,)
    in seconds on the records' clock. `warnings` say what was assumed in reading it."""

    times: Floats = field(repr=False)
    columns: Mapping[str, Floats] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            times = np.asarray(self.times, dtype=float)
            columns = {str(name): np.asarray(x, dtype=float) for name, x in self.columns.items()}
        except (TypeError, ValueError) as error:
            raise InputError(f"a log holds only numbers: {error}") from error
        if times.ndim != 1 or len(times) < 2 or not np.isfinite(times).all():
            raise InputError("a log needs two or more rows, each with a time")
        if (np.diff(times) < 0).any():
            raise InputError("a log's times must not go back")
        if not columns or any(column.shape != times.shape for column in columns.values()):
            raise InputError("a log needs one or more columns, each with a value for every time")
        settle(self, times=times, columns=columns)

    def at(self, times: Floats) -> dict[str, Floats]:
        """Each column at `times` (n,) in s, linear between its values and NaN beyond them."""
        found = {}
        for name, column in self.columns.items():
            known = np.isfinite(column)
            found[name] = np.full(len(times), np.nan)
            if known.any():
                found[name] = np.interp(times, self.times[known], column[known], np.nan, np.nan)
        return found
