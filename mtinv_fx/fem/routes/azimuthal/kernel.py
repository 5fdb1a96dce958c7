"""`kernel.c`, compiled for this processor, and the arrays that it reads."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from mtinv_fx.fem.jit import compile_library
from mtinv_fx.fem.routes.seam import Arrays
from mtinv_fx.model.arrays import Complexes, Flags, Floats, Indices, Numbers

SPARE = 16  # floats after the basis, which is read in whole vectors
TURNING = 2  # added to a kind of phase, 0 for cosines and 1 for sines, for its slope by the angle
_FLAGS = ("-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fno-signed-zeros")


@dataclass(frozen=True, kw_only=True, eq=False)
class Circles:
    """Circles about the axis, on each of which some rows of each mode are sampled.

    cells: (circles, 2) the first node of each one's cell along z and r. Like ones are adjacent.
    along: (circles, derivatives, nodes of a cell) the shape functions of z.
    weights: (circles, power of m, rows, derivatives × nodes of a cell × 3) gives each row.
    sloped: so many of the first rows are repeated after the last, with the gains squared.
    """

    cells: Indices
    along: Floats
    weights: Floats
    sloped: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """Points `firsts`[i] to `firsts`[i + 1] lie on circle i, or `below` on its mirror image.

    places, angles, below: (points,), where `places` are their indices in the result.
    plan: (terms, 2) the row that each term sums over the orders, and its kind of phase.
    matrices: (points, components, terms).
    """

    firsts: Indices
    places: Indices
    angles: Floats
    below: Flags
    plan: Indices
    matrices: Floats


class Modes:
    """The `arrays` are as `fields.pack` lays them out, with `nodes` along r, of which `cell_nodes`
    are in a cell. `mix` is (channels, all parts' loads)."""

    def __init__(self, arrays: Arrays, mix: Complexes, nodes: int, cell_nodes: int) -> None:
        table = arrays["table"]
        self._sizes = len(table), nodes, cell_nodes, *mix.shape, int(table[:, 2].max())
        self._arrays = [
            *_as(np.int64, table, arrays["parities"]),
            *_as(np.float32, arrays["basis"], arrays["poles"], arrays["loads"]),
            *_as(np.complex64, mix),
        ]

    def evaluate(
        self, circles: Circles, points: Points, squares: Complexes, scale: Complexes, out: Complexes
    ) -> None:
        """Writes `scale` Σ phase × mode × load / (pole − `squares`) to the points' places in `out`.

        squares: (F,). scale: (F, channels). out: (F, channels, places, components), contiguous
        and in single precision.
        """
        sizes = (
            *circles.along.shape[:2],
            circles.weights.shape[2],
            circles.sloped,
            len(points.plan),
            out.shape[3],
            len(squares),
            out.shape[2],
        )
        arrays = [
            *_as(np.int64, circles.cells, points.firsts, points.places, points.below, points.plan),
            *_as(np.float64, points.angles),
            *_as(np.float32, circles.along, circles.weights, points.matrices),
            *_as(np.complex64, squares, scale),
            out,
        ]
        if not _library().evaluate(_struct(self._sizes, self._arrays), _struct(sizes, arrays)):
            raise MemoryError("there is no room to evaluate the Green's functions")


def _as(dtype: type, *arrays: Numbers) -> list[Numbers]:
    return [np.ascontiguousarray(each, dtype=dtype) for each in arrays]


def _struct(sizes: tuple[int, ...], arrays: list[Numbers]) -> ctypes.Array[ctypes.c_int64]:
    """Integers and then pointers, all of 64 bits."""
    words = [*sizes, *(each.ctypes.data for each in arrays)]
    return (ctypes.c_int64 * len(words))(*words)


@cache
def _library() -> ctypes.CDLL:
    return compile_library((files(__package__) / "kernel.c").read_text(), _FLAGS)
