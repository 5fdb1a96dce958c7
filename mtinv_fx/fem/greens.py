"""Green's functions by reciprocity: each channel's field, sampled wherever a source might be."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.reduction.modes import Modes
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.case import SOURCES
from mtinv_fx.model.errors import InputError, as_points, choice

from .sampling import FieldsOnCells, Space

_CHUNK = 1024


class Greens(FieldsOnCells):
    """Displacement at each channel, in metres per N·m of a dipole or per newton of a force.

    The channels' fields are combinations of the columns of `basis` (unknowns, vectors). With
    `modes` they are known at any frequency of the band that was reduced. Otherwise the columns
    are the fields themselves, by frequency and then by channel, at the frequencies `omega`.
    """

    def __init__(
        self,
        space: Space,
        basis: Numbers,
        *,
        modes: Modes | None = None,
        omega: Complexes | None = None,
        error: float = 0.0,
    ) -> None:
        self.space, self.basis, self.modes, self.omega = space, basis, modes, omega
        self.error = error
        self._nodal = np.asarray(basis).reshape(-1, 1, space.cells.dim, basis.shape[1])
        self._responses: dict[bool, tuple[object, Complexes]] = {}

    @property
    def any_speed(self) -> bool:
        """Whether a factor on the wave speeds may be given."""
        return self.modes is not None

    def at(
        self,
        points: ArrayLike,
        omega: ArrayLike,
        *,
        source: str = "moment_tensor",
        speed: float = 1.0,
    ) -> Complexes:
        """(frequencies, channels, points, components) for `points` (points, dim) in metres."""
        choice("source", source, SOURCES)
        points, parts = as_points("points", points, self.space.cells.dim), []
        for first in range(0, len(points), _CHUNK):
            samples = self.space.sample(points[first : first + _CHUNK], source, self._cell)
            parts.append(self._combine(samples[:, 0, 0], omega, speed))
        return np.concatenate(parts, axis=2)

    def with_slopes(
        self, points: Floats, omega: Complexes, *, source: str, speed: float, by_speed: bool
    ) -> Complexes:
        """(frequencies, channels, points, orders, components), in double precision.

        The orders are the value, its derivative along each axis and, if asked, that by `speed`.
        """
        samples = self.space.sample(points, source, self._cell, slopes=True)[:, :, 0]
        values = self._combine(samples, omega, speed)
        if not by_speed:
            return values
        return np.concatenate([values, self._combine(samples[:, :1], omega, speed, True)], axis=3)

    def _cell(self, cell: int) -> Numbers:
        return self._nodal[self.space.dofmap[cell]]

    def _combine(
        self, samples: Numbers, omega: ArrayLike, speed: float, slope: bool = False
    ) -> Complexes:
        """From (..., vectors) to (frequencies, channels, ...)."""
        omega = np.atleast_1d(np.asarray(omega, dtype=complex))
        values = samples.reshape(-1, samples.shape[-1])
        if self.modes is None:
            own = np.asarray(self.omega)
            # The store takes frequencies that differ by rounding for the same.
            same = omega.shape == own.shape and np.allclose(omega, own, rtol=1e-9, atol=0)
            if speed != 1 or slope or not same:
                raise InputError(
                    "directly solved fields hold only their own frequencies and speeds"
                )
        else:
            key = (omega.tobytes(), speed)
            if self._responses.get(slope, (None,))[0] != key:
                self._responses[slope] = key, self.modes.response(omega, speed, slope=slope)
            response = self._responses[slope][1].reshape(len(self.modes.poles), -1)
            if self.modes.mixing is not None:
                values = values @ self.modes.mixing @ response
            else:
                kind = np.result_type(values, np.complex64)
                values = (values @ response.astype(kind, copy=False).view(values.dtype)).view(kind)
        return values.T.reshape(len(omega), -1, *samples.shape[:-1])

    def to_arrays(self) -> dict[str, Numbers]:
        """All that `from_arrays` needs, for the store."""
        own = {"basis": self.basis, "omega": self.omega, "error": self.error}
        arrays = {**own, **self.space.to_arrays(), **(self.modes.to_arrays() if self.modes else {})}
        return {name: np.asarray(value) for name, value in arrays.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Numbers]) -> Greens:
        space = Space.from_arrays(arrays)
        modes = Modes.from_arrays(arrays) if "poles" in arrays else None
        error = float(arrays["error"])
        return cls(space, arrays["basis"], modes=modes, omega=arrays.get("omega"), error=error)
