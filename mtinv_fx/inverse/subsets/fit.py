"""The stable, rank-revealing fit of given subsets. It alone decides which subset wins."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats, Indices, Numbers
from mtinv_fx.model.errors import InputError, whole
from mtinv_fx.runtime.compiled import compiled

# A direction weaker than this share of its point's strongest column is rounding, not signal.
RANK_TOLERANCE = 1e-10
# Residual norms are compared in steps of this share of the data's norm, so that rounding
# does not decide between equal fits.
TIE_STEP = 2.0**-40
# In the minimum norm, points weaker than this share of the strongest count as this weak.
# Otherwise the rounding of a strong point would be a cheap stand-in for a weak one.
WEAKEST_SCALE = 1e-4


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The subset of trial points that fits the data best.

    Attributes:
        indices: The chosen points, ascending.
        psi: Ψ* = ½ (‖residual‖² − ‖data‖²), summed over frequencies, in the data's unit squared.
        strengths: (frequencies, events, components), in the unit of data / greens. Where the
            least-squares solution is not unique, it is the one of least norm.
        method: "exact" if no other subset fits better, "greedy" if that is not certain.
    """

    indices: tuple[int, ...]
    psi: float
    strengths: Numbers
    method: Literal["exact", "greedy"]


class Leader(NamedTuple):
    """The best subset so far. The least of several leaders is the best, and then the first."""

    steps: float = math.inf  # its residual norm, in units of TIE_STEP
    indices: tuple[int, ...] = ()

    @property
    def misfit(self) -> float:
        """A subset whose misfit is above this is worse."""
        return ((self.steps + 1) * TIE_STEP) ** 2


def checked(greens: Any, data: Any, n_events: int) -> tuple[Numbers, Numbers]:
    """`greens` and `data` as double-precision arrays that a search for `n_events` can use."""
    greens = _numbers("greens", greens, ("frequencies", "channels", "points", "components"))
    data = _numbers("data", data, ("frequencies", "channels"))
    if data.shape != greens.shape[:2]:
        raise InputError(
            f"data must have the frequencies and channels of greens, {greens.shape[:2]}, "
            f"not {data.shape}"
        )
    _, channels, points, components = greens.shape
    unknowns = whole("n_events", n_events, 1, points) * components
    if unknowns > channels:
        raise InputError(
            f"more unknowns than data: {n_events} events of {components} components need at "
            f"least {unknowns} channels, and there are {channels}"
        )
    return greens, data


def _numbers(name: str, value: Any, axes: tuple[str, ...]) -> Numbers:
    wanted = f"{name} must be an array of numbers with shape ({', '.join(axes)})"
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{wanted}; its rows differ in length") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"{wanted}, not of {array.dtype}")
    if array.ndim != len(axes) or array.size == 0:
        raise InputError(f"{wanted}, not {array.shape}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} must be finite, but {name}{place} is {array[tuple(place)]}")
    return array


class ScaledSystem:
    """Checked Green's functions and data, scaled to order one.

    Attributes:
        columns: (frequencies, points, components, channels). The columns of a point are
            orthogonal and span what its Green's functions span. Those beyond its rank are zero.
        target: (frequencies, channels), the data scaled to norm one.
    """

    def __init__(self, greens: Numbers, data: Numbers) -> None:
        self.greens, self.data = greens, data
        self.is_complex = np.iscomplexobj(greens) or np.iscomplexobj(data)
        self.columns = np.array(greens.transpose(0, 2, 3, 1), dtype=complex, order="C")
        for at_frequency in self.columns:
            at_frequency /= _scales(at_frequency)[:, None, None]
            _reduce_points(at_frequency)
        self.target = np.array(data / _scales(data.reshape(1, 1, -1)), dtype=complex, order="C")

    def challenge(self, leader: Leader, subsets: Indices) -> Leader:
        """The best of `leader` and `subsets` (subsets, events); among equals, the earliest."""
        if len(subsets) == 0:
            return leader
        found = misfits(self.columns, self.target, subsets, limit=leader.misfit)
        steps = np.rint(np.sqrt(found) / TIE_STEP)
        best = steps.argmin()
        return min(leader, Leader(float(steps[best]), tuple(subsets[best].tolist())))

    def result(self, indices: tuple[int, ...], method: Literal["exact", "greedy"]) -> SearchResult:
        fits = [
            _least_squares(greens[:, list(indices)], data)
            for greens, data in zip(self.greens, self.data, strict=True)
        ]
        psi = -0.5 * math.fsum(explained for _, explained in fits)
        return SearchResult(indices, psi, np.array([strengths for strengths, _ in fits]), method)


def misfits(
    columns: Complexes, target: Complexes, subsets: Indices, *, limit: float = math.inf
) -> Floats:
    """‖residual‖² of each of `subsets` (subsets, events), or some value above `limit` if it is.

    `columns` and `target` are shaped and scaled as in `ScaledSystem`.
    """
    _, _, components, channels = columns.shape
    found = np.zeros(len(subsets))
    vectors = np.empty((subsets.shape[1] * components + 1, channels), complex)
    _fit_subsets(columns, target, subsets, limit, vectors, found)
    return found


def _scales(points: Numbers) -> Floats:
    """The norm of each point's strongest column, or 1; of (points, components, channels)."""
    sizes = np.abs(points)
    largest = sizes.max(axis=(1, 2))
    largest[largest < np.finfo(float).tiny] = 1
    sizes /= largest[:, None, None]  # so that squares neither overflow nor vanish
    return largest * np.sqrt(np.einsum("pcm,pcm->pc", sizes, sizes).max(axis=1).clip(min=1))


def _least_squares(greens: Numbers, data: Numbers) -> tuple[Numbers, float]:
    """Strengths and ‖fitted data‖² at one frequency; `greens` is (channels, events, components)."""
    channels, events, components = greens.shape
    scales = np.repeat(_scales(greens.transpose(1, 2, 0)), components)
    left, values, right = np.linalg.svd(greens.reshape(channels, -1) / scales, full_matrices=False)
    kept = values > RANK_TOLERANCE
    shares = left[:, kept].conj().T @ data
    scaled = right[kept].conj().T @ (shares / values[kept])
    if not kept.all():
        null = right[~kept].conj().T
        weights = 1 / np.maximum(scales / scales.max(), WEAKEST_SCALE)
        scaled -= null @ np.linalg.lstsq(weights[:, None] * null, weights * scaled)[0]
    return (scaled / scales).reshape(events, components), float(np.vdot(shares, shares).real)


@compiled
def _squared_norm(vector: Complexes) -> float:
    total = 0.0
    for entry in vector:
        total += entry.real * entry.real + entry.imag * entry.imag
    return total


@compiled
def _orthogonalise(vectors: Complexes, count: int) -> int:
    """Pivoted modified Gram–Schmidt on the first `count` rows, in place. Returns their rank.

    Their span is projected out of the further rows, which gives least-squares residuals as
    stably as Householder's method does.
    """
    rows, length = vectors.shape
    for rank in range(count):
        pivot, largest = -1, RANK_TOLERANCE * RANK_TOLERANCE
        for row in range(rank, count):
            size = _squared_norm(vectors[row])
            if size > largest:
                pivot, largest = row, size
        if pivot < 0:
            return rank
        for i in range(length):
            vectors[rank, i], vectors[pivot, i] = vectors[pivot, i], vectors[rank, i]
        for row in range(rank + 1, rows):
            overlap = 0j
            for i in range(length):
                overlap += vectors[rank, i].conjugate() * vectors[row, i]
            overlap *= 1 / largest
            for i in range(length):
                vectors[row, i] -= overlap * vectors[rank, i]
    return count


@compiled
def _reduce_points(columns: Complexes) -> None:
    points, components, channels = columns.shape
    for point in range(points):
        for beyond in range(_orthogonalise(columns[point], components), components):
            for i in range(channels):
                columns[point, beyond, i] = 0


@compiled
def _fit_subsets(
    columns: Complexes,
    target: Complexes,
    subsets: Indices,
    limit: float,
    vectors: Complexes,
    found: Floats,
) -> None:
    frequencies, _, components, channels = columns.shape
    unknowns = len(vectors) - 1
    for subset in range(len(subsets)):
        for f in range(frequencies):
            for row in range(unknowns):
                column = columns[f, subsets[subset, row // components], row % components]
                for i in range(channels):
                    vectors[row, i] = column[i]
            for i in range(channels):
                vectors[unknowns, i] = target[f, i]
            _orthogonalise(vectors, unknowns)
            found[subset] += _squared_norm(vectors[unknowns])
            if found[subset] > limit:
                break
