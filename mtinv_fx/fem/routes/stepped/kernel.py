"""`kernel.c`, compiled for one kind of cell and this processor, and the arrays that it reads."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from mtinv_fx.fem.jit import compile_library
from mtinv_fx.model.arrays import Flags, Floats, Indices, Numbers
from mtinv_fx.model.tensors import PAIRS, to_matrix

from .cells.lobatto import Geometry, lobatto, significant

FLAGS = ("-ffp-contract=fast", "-fno-signed-zeros", "-fno-trapping-math", "-fno-strict-aliasing")
_LINE = 64  # bytes in a line of cache, and in the widest vector


class Sweep(ctypes.Structure):
    _fields_ = [("batches", ctypes.c_int64)] + [
        (name, ctypes.c_void_p)
        for name in (
            "offsets",
            "metric",
            "moduli",
            "finished",
            "needed",
            "starts",
            "gain",
            "keep",
            "u",
            "p",
            "work",
        )
    ]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The stiffness of some cells, without the entries that are zero in all of them.

    metric: (cells, points, entries) of (∂X_a/∂x_i) √det J, which are those `in_metric` (a, i).
    moduli: (cells, nodes per cell or 1, entries), the distinct ones of the Voigt matrix, in which
        `modulus` (strains, strains) has their numbers, or -1; λ and μ if that is None.
    """

    degree: int
    strides: Indices
    metric: Floats
    in_metric: Flags
    moduli: Floats
    modulus: Indices | None

    @classmethod
    def of(
        cls, degree: int, geometry: Geometry, moduli: Floats, modulus: Indices | None
    ) -> Coefficients:
        in_metric = significant(geometry.inverse)
        metric = geometry.inverse[:, :, in_metric] * np.sqrt(geometry.volume)[..., None]
        return cls(degree, geometry.strides, metric.astype(np.float32), in_metric, moduli, modulus)

    @property
    def flops(self) -> int:
        """The additions and multiplications that the kernel does for one cell and one channel."""
        dim, count = len(self.strides), self.degree + 1
        half, odd, strains = count // 2, count % 2, len(PAIRS[dim])
        line = 4 * half + half * (4 * half - 2 + 2 * odd) + odd * (2 * half - 1)
        node = 4 * dim * int(self.in_metric.sum()) - strains - dim**2 + dim * (dim - 1)
        if self.modulus is None:
            node += 3 * dim + strains
        else:
            node += 2 * int((self.modulus >= 0).sum()) - strains
        return count ** (dim - 1) * (2 * dim**2 * line + count * node)

    def definitions(self, channels: int) -> str:
        dim, strains = len(self.strides), len(PAIRS[len(self.strides)])
        cell = lobatto(dim, self.degree)
        modulus = np.full((strains, strains), -1) if self.modulus is None else self.modulus
        numbers = {
            "DIM": dim,
            "N": self.degree + 1,
            "CHANNELS": channels,
            "POINTS": self.metric.shape[1],
            "METRICS": self.metric.shape[2],
            "MODULI": self.moduli.shape[2],
            "ISOTROPIC": int(self.modulus is None),
            "VARIES": int(self.moduli.shape[1] > 1),
        }
        tables = {
            "float GRADIENT": cell.gradient.round(10) + 0.0,
            "float DIVERGENCE": cell.divergence.round(10) + 0.0,
            "int METRIC": _numbered(self.in_metric),
            "int STRIDE": self.strides,
            "int VOIGT": to_matrix(np.arange(strains)).astype(int),
            "int MODULUS": modulus,
        }
        lines = [f"#define {name} {value}" for name, value in numbers.items()]
        for name, table in tables.items():
            sizes = "".join(f"[{size}]" for size in table.shape)
            values = str(table.tolist()).replace("[", "{").replace("]", "}")
            lines.append(f"static const {name}{sizes} = {values};")
        return "\n".join(lines)


def _numbered(present: Flags) -> Indices:
    return np.where(present, present.cumsum().reshape(present.shape) - 1, -1)


@cache
def load_kernel(definitions: str, flags: tuple[str, ...]) -> ctypes.CDLL:
    source = (files(__package__) / "kernel.c").read_text()
    kernel = compile_library(f"{definitions}\n{source}", flags)
    kernel.sweep.argtypes = [ctypes.POINTER(Sweep), ctypes.c_int]
    kernel.advance_by_blocks.argtypes = [*[ctypes.c_void_p] * 3, ctypes.c_int64]
    kernel.set_off.argtypes = [ctypes.POINTER(Sweep)]
    kernel.add_scaled.argtypes = [*[ctypes.c_void_p] * 2, ctypes.c_float, ctypes.c_int64]
    for function in (kernel.sweep, kernel.advance_by_blocks, kernel.set_off, kernel.add_scaled):
        function.restype = None
    return kernel


def aligned_zeros(*shape: int) -> Floats:
    """Single precision, starting at a line of cache."""
    count = int(np.prod(shape))
    room = np.full(count + _LINE // 4, 0.0, dtype=np.float32)  # unlike zeros, in huge pages
    first = -room.ctypes.data % _LINE // 4
    return room[first : first + count].reshape(shape)


def across_lanes(values: Numbers, lanes: int) -> Floats:
    """From (cells, ...) to (batches, ..., lanes), with zeros in the spare lanes of the last."""
    batched = aligned_zeros(-(-len(values) // lanes), *values.shape[1:], lanes)
    for lane in range(lanes):
        batched[: len(values[lane::lanes]), ..., lane] = values[lane::lanes]
    return batched


def lines_needed(offsets: Indices, record: int) -> tuple[Indices, Indices]:
    """The lines of cache that each batch reads and the one before it did not, and where each
    batch's begin. `offsets` (batches, ...) and the lines are in floats, `record` to a node."""
    floats, lists, before = _LINE // 4, [], np.empty(0, dtype=np.uint32)
    for nodes in offsets:
        lines = np.union1d(nodes // floats, (nodes + record - 1) // floats)
        lists.append(floats * np.setdiff1d(lines, before, assume_unique=True))
        before = lines
    starts = np.cumsum([0, *map(len, lists), 0], dtype=np.int64)
    return np.concatenate([*lists, before[:0]]), starts
