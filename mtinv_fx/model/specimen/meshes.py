"""Bodies of any shape, given by their surface or by their cells."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mtinv_fx.model.arrays import Floats, Indices, Numbers
from mtinv_fx.model.errors import InputError, choice, settle, whole

from .shapes import BOX_FACES, Cylinder, Specimen

SOLID_FILES = (".step", ".stp", ".stl")
CELL_DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


@dataclass(frozen=True, eq=False)
class Solid(Specimen):
    """A body of any shape, as `read_geometry` gives it, which is meshed for the band.

    Where it is flat on a side of its bounding box, it has the face `xmin`, `xmax` and so on.

    points, triangles: its closed surface, as (points, 3) in metres and (triangles, 3).
    step: the bytes of the STEP file that has its exact surface, if there is one.
    shape: the cylinder that it is, if any, whose bottom is at `origin` and which runs along `axis`.
    """

    points: Floats = field(repr=False)
    triangles: Indices = field(repr=False)
    step: Numbers | None = field(default=None, repr=False)
    shape: Cylinder | None = None
    axis: int = 2
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if not self.extent.min() > 0:
            raise InputError("its surface is flat, and encloses nothing")
        super().__post_init__()

    @cached_property
    def bounds(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def face_names(self) -> tuple[str, ...]:
        gaps = abs(self.points[:, :, None] - self.bounds.T) < 1e-6 * self.extent.min()
        is_flat = gaps[self.triangles].all(axis=1).any(axis=0).ravel()
        return tuple(name for name, flat in zip(BOX_FACES, is_flat, strict=True) if flat)


@dataclass(frozen=True, eq=False)
class Mesh(Specimen):
    """A body given as cells of one type, straight or curved.

    nodes: (nodes, dim) in metres.
    cells: (cells, nodes per cell), in Basix's order for equispaced Lagrange elements of degree
        `order`, which has the vertices first.
    regions: the cells of each named region.
    faces: the facets of each named face, as (facets, vertices per facet) node numbers in any order.
    """

    nodes: Floats = field(repr=False)
    cells: Indices = field(repr=False)
    cell_type: str
    order: int = 1
    regions: Mapping[str, Indices] = field(default_factory=dict, repr=False)
    faces: Mapping[str, Indices] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        choice("cell_type", self.cell_type, CELL_DIMENSIONS)
        dim, order = CELL_DIMENSIONS[self.cell_type], whole("order", self.order, 1, 8)
        nodes, cells = np.asarray(self.nodes, dtype=float), np.asarray(self.cells, dtype=np.int64)
        if nodes.ndim != 2 or nodes.shape[1] != dim or not np.isfinite(nodes).all():
            raise InputError(f"mesh nodes must be finite, with shape (nodes, {dim})")
        per_cell = math.comb(order + dim, dim) if self.is_simplex else (order + 1) ** dim
        if cells.ndim != 2 or cells.shape[1] != per_cell or not len(cells):
            raise InputError(f"mesh cells must have shape (cells, {per_cell}), not {cells.shape}")
        if cells.min() < 0 or cells.max() >= len(nodes):
            raise InputError("mesh cells name nodes that the mesh does not have")
        settle(self, nodes=nodes, cells=cells)
        for key in ("regions", "faces"):
            groups = getattr(self, key).items()
            settle(self, **{key: {name: np.asarray(ids, dtype=np.int64) for name, ids in groups}})
        super().__post_init__()

    @property
    def is_simplex(self) -> bool:
        return self.cell_type in ("triangle", "tetrahedron")

    @property
    def dim(self) -> int:
        return self.nodes.shape[1]

    @property
    def bounds(self) -> Floats:
        return np.array([self.nodes.min(axis=0), self.nodes.max(axis=0)])

    @property
    def face_names(self) -> tuple[str, ...]:
        return tuple(self.faces)
