"""Green's functions from the folded motion of each channel, sampled wherever a source might be."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.sampling import FieldsOnCells, Space
from mtinv_fx.model.arrays import Complexes, Floats, Indices, Numbers
from mtinv_fx.model.case import SOURCES
from mtinv_fx.model.errors import InputError, as_points, choice

from .transform import SPEEDS, Transform

_RECENT = 6  # cells, and sets of frequencies, that are kept ready
_MANY_POINTS = 32
_SPECTRA_BYTES = 2**28
_SPEED_STEP = 1e-7
_OUT_OF_REACH = 0.02  # of a frequency's weights, where the basis does not span them


class SteppedFields(FieldsOnCells):
    """Displacement at each channel, in metres per N·m of a dipole or per newton of a force.

    `folded` (nodes, channels, dim, vectors) is the motion times the basis of `transform`, in units
    of each channel's `scales`. Large fields are whole numbers of `quanta` (nodes, channels).
    """

    def __init__(self, arrays: Mapping[str, Numbers]) -> None:
        self.space, self.transform = Space.from_arrays(arrays), Transform.from_arrays(arrays)
        self.folded, self.quanta = np.asarray(arrays["folded"]), arrays.get("quanta")
        self.scales = np.array(arrays["scales"])
        # Not methods: a cycle would keep gigabytes mapped after the fields are dropped.
        self._response = lru_cache(2 * _RECENT)(partial(_find_response, self.transform))
        self._cell = lru_cache(_RECENT)(
            partial(_read_cell, self.space.dofmap, self.folded, self.quanta)
        )
        self._cell_spectra: dict[tuple[bytes, float, int], Floats] = {}
        self._kept_bytes = 0

    @property
    def any_speed(self) -> bool:
        return self.transform.omega is None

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
        points = as_points("points", points, self.space.cells.dim)
        key = np.asarray(omega, dtype=complex).tobytes()
        weights = self._response(key, speed).astype(np.float32)
        # A grid has many points in each cell, and comes back to it call after call.
        if len(points) >= _MANY_POINTS and weights.shape[1] < len(weights):
            samples = self.space.sample(points, source, partial(self._at_nodes, key, speed))
        else:
            samples = _times(self.space.sample(points, source, self._cell), weights)
        return self._spectra(samples)[:, :, :, 0]

    def with_slopes(
        self, points: Floats, omega: Complexes, *, source: str, speed: float, by_speed: bool
    ) -> Complexes:
        """(frequencies, channels, points, orders, components), smooth to about 1e-6.

        The orders are the value, its derivative along each axis and, if asked, that by `speed`.
        """
        samples = self.space.sample(points, source, self._cell, slopes=True)
        key = np.asarray(omega, dtype=complex).tobytes()
        response = self._response(key, speed)
        values = self._spectra(_times(samples, response))
        if not by_speed:
            return values
        slope = (self._response(key, speed + _SPEED_STEP) - response) / _SPEED_STEP
        return np.concatenate([values, self._spectra(_times(samples[:, :1], slope))], axis=3)

    def _at_nodes(self, frequencies: bytes, speed: float, cell: int) -> Floats:
        """The spectra (nodes, channels, dim, 2 F) of a cell. The latest are kept."""
        kept, key = self._cell_spectra, (frequencies, speed, cell)
        spectra = kept.pop(key, None)
        if spectra is None:
            weights = self._response(frequencies, speed).astype(np.float32)
            spectra = _times(self._cell(cell), weights)
            self._kept_bytes += spectra.nbytes
            while kept and self._kept_bytes > _SPECTRA_BYTES:
                self._kept_bytes -= kept.pop(next(iter(kept))).nbytes
        kept[key] = spectra
        return spectra

    def _spectra(self, values: Floats) -> Complexes:
        """From (..., channels, components, 2 F), scaled in place, to (F, channels, ..., K)."""
        values *= self.scales[:, None, None]
        return np.moveaxis(values.view(np.result_type(values, np.complex64)), (-1, -3), (0, 1))


def _read_cell(dofmap: Indices, folded: Numbers, quanta: Floats | None, cell: int) -> Floats:
    nodes = dofmap[cell]
    return folded[nodes] if quanta is None else folded[nodes] * quanta[nodes][:, :, None, None]


def _find_response(transform: Transform, frequencies: bytes, speed: float) -> Floats:
    """(vectors, 2 F): the real and imaginary weights of the vectors at each frequency."""
    omega = np.frombuffer(frequencies, dtype=complex)
    if transform.omega is None:
        rows = np.ascontiguousarray(transform.rows(omega, speed).T)
        response = transform.basis.T @ rows.view(float)
        if (_energies(response) >= (1 - _OUT_OF_REACH**2) * _energies(rows.view(float))).all():
            return response
        raise InputError(
            "stepped fields hold only the band that was asked for, at speeds from "
            f"{SPEEDS[0]} to {SPEEDS[1]} times those stated"
        )
    # The store takes frequencies that differ by rounding for the same.
    nearest = abs(omega[:, None] - transform.omega).argmin(axis=1)
    if speed != 1 or not np.allclose(omega, transform.omega[nearest], rtol=1e-9, atol=0):
        raise InputError("these stepped fields hold only their own frequencies and speeds")
    return np.eye(2 * len(transform.omega))[:, (2 * nearest[:, None] + [0, 1]).ravel()]


def _times(values: Floats, matrix: Floats) -> Floats:
    """`values @ matrix` as one product, which is faster than NumPy's stack of small ones."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])


def _energies(parts: Floats) -> Floats:
    return np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
