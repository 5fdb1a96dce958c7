"""Green's functions from the folded motion of each channel, sampled wherever a source might be."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.sampling import Space, pattern
from mtinv_fx.model.arrays import Complexes, Flags, Floats, Numbers
from mtinv_fx.model.case import SOURCES
from mtinv_fx.model.errors import InputError, as_points, choice

from .transform import SPEEDS, Transform

_CHUNK = 512  # points
_RECENT = 6  # cells, and sets of frequencies, that are kept ready
_MANY_POINTS = 32
_SPECTRA_BYTES = 2**28
_SPEED_STEP = 1e-7
_OUT_OF_REACH = 0.02  # of a frequency's weights, where the basis does not span them


class SteppedFields:
    """Displacement at each channel, in metres per N·m of a dipole or per newton of a force.

    `folded` (nodes, channels, dim, vectors) is the motion times the basis of `transform`, in units
    of each channel's `scales`.
    """

    def __init__(self, space: Space, folded: Floats, scales: Floats, transform: Transform) -> None:
        self.space, self.folded, self.scales = space, np.asarray(folded), scales
        self.transform = transform
        self._response = lru_cache(2 * _RECENT)(self._find_response)
        self._cell = lru_cache(_RECENT)(self._read_cell)
        self._cell_spectra: dict[tuple[bytes, float, int], Floats] = {}
        self._kept_bytes = 0

    @property
    def any_speed(self) -> bool:
        return self.transform.omega is None

    def contains(self, points: Floats) -> Flags:
        return self.space.cells.contains(points)

    def confine(self, points: Floats) -> Floats:
        """`points` (points, dim), with those outside the body moved to its surface."""
        confined = np.array(points)
        for index in np.flatnonzero(~self.contains(points)):
            confined[index] = self.space.cells.pull_inside(points[index])
        return confined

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
        space, dim = self.space, self.space.cells.dim
        points = as_points("points", points, dim)
        key = np.asarray(omega, dtype=complex).tobytes()
        weights = self._response(key, speed).astype(np.float32)
        # A grid has many points in each cell, and comes back to it call after call.
        by_nodes = len(points) >= _MANY_POINTS and weights.shape[1] < len(weights)
        shape = weights.shape[1] // 2, len(self.scales), len(points), len(pattern(source, dim))
        values = np.zeros(shape, dtype=np.complex64)
        hits, shares = space.locate(points)
        by_cell = np.argsort(hits.cells, kind="stable")
        for first in range(0, len(by_cell), _CHUNK):
            chunk = by_cell[first : first + _CHUNK]
            cells = hits.cells[chunk]
            shapes = space.shapes(cells, hits.reference[chunk], source) * shares[chunk, None, None]
            for cell in np.unique(cells).tolist():
                here = cells == cell
                nodal = self._at_nodes(key, speed, cell) if by_nodes else self._cell(cell)
                samples = self._sample(nodal, shapes[here], source)
                samples = samples if by_nodes else _times(samples, weights)
                values[:, :, hits.points[chunk[here]]] += self._spectra(samples)
        return values

    def with_slopes(
        self, points: Floats, omega: Complexes, *, source: str, speed: float, by_speed: bool
    ) -> Complexes:
        """(frequencies, channels, points, orders, components), smooth to about 1e-6.

        The orders are the value, its derivative along each axis and, if asked, that by `speed`.
        """
        hits, shares = self.space.locate(points)
        shapes = self.space.shapes_and_slopes(hits.cells, hits.reference, source)
        parts = [
            self._sample(self._cell(cell), share * each, source)
            for cell, share, each in zip(hits.cells, shares, shapes, strict=True)
        ]
        samples = np.add.reduceat(parts, np.flatnonzero(np.diff(hits.points, prepend=-1)), axis=0)
        key = np.asarray(omega, dtype=complex).tobytes()
        response = self._response(key, speed)
        values = self._spectra(_times(samples, response))
        if not by_speed:
            return values
        slope = (self._response(key, speed + _SPEED_STEP) - response) / _SPEED_STEP
        return np.concatenate([values, self._spectra(_times(samples[:, :1], slope))], axis=3)

    def _read_cell(self, cell: int) -> Floats:
        return self.folded[self.space.dofmap[cell]]

    def _at_nodes(self, frequencies: bytes, speed: float, cell: int) -> Floats:
        """The spectra (nodes, channels, dim, 2 F) of a cell. The latest are kept."""
        kept, key = self._cell_spectra, (frequencies, speed, cell)
        spectra = kept.pop(key, None)
        if spectra is None:
            weights = self._response(frequencies, speed).astype(np.float32)
            spectra = _times(self._read_cell(cell), weights)
            self._kept_bytes += spectra.nbytes
            while kept and self._kept_bytes > _SPECTRA_BYTES:
                self._kept_bytes -= kept.pop(next(iter(kept))).nbytes
        kept[key] = spectra
        return spectra

    def _sample(self, nodal: Floats, shapes: Floats, source: str) -> Floats:
        """From a cell's `nodal` values (nodes, channels, dim, vectors) and `shapes`
        (n, 1 or dim, nodes) to (n, channels, components, vectors)."""
        nodes, channels, _, vectors = nodal.shape
        which = pattern(source, nodal.shape[2]).astype(nodal.dtype)
        local = shapes.reshape(-1, nodes).astype(nodal.dtype) @ nodal.reshape(nodes, -1)
        local = local.reshape(*shapes.shape[:2], *nodal.shape[1:]).swapaxes(1, 2)
        return which.reshape(len(which), -1) @ local.reshape(len(shapes), channels, -1, vectors)

    def _spectra(self, values: Floats) -> Complexes:
        """From (..., channels, components, 2 F), scaled in place, to (F, channels, ..., K)."""
        values *= self.scales[:, None, None]
        return np.moveaxis(values.view(np.result_type(values, np.complex64)), (-1, -3), (0, 1))

    def _find_response(self, frequencies: bytes, speed: float) -> Floats:
        """(vectors, 2 F): the real and imaginary weights of the vectors at each frequency."""
        omega, transform = np.frombuffer(frequencies, dtype=complex), self.transform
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

    def to_arrays(self) -> dict[str, Numbers]:
        """All that `from_arrays` needs, for the store."""
        cells = self.space.cells
        return self.transform.to_arrays() | {
            "nodes": cells.nodes,
            "cell_type": np.asarray(cells.cell_type),
            "order": np.asarray(cells.order),
            "dofmap": self.space.dofmap,
            "degree": np.asarray(self.space.degree),
            "folded": self.folded,
            "scales": self.scales,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Numbers]) -> SteppedFields:
        cells = Cells(np.array(arrays["nodes"]), str(arrays["cell_type"]), int(arrays["order"]))
        space = Space(cells, np.array(arrays["dofmap"]), int(arrays["degree"]))
        scales = np.array(arrays["scales"])
        return cls(space, arrays["folded"], scales, Transform.from_arrays(arrays))


def _times(values: Floats, matrix: Floats) -> Floats:
    """`values @ matrix` as one product, which is faster than NumPy's stack of small ones."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _energies(parts: Floats) -> Floats:
    return np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
