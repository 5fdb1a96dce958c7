"""The body: its shape and what holds its faces. Lengths are in metres."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from .arrays import Floats, Indices
from .errors import InputError, choice, positive, settle, suggestion, vector, whole
from .material import Material, Materials, each_material, slowest_speed
from .tensors import PAIRS, frobenius_weights

CELL_DIMENSIONS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
_SLENDER = 4  # the longest side over the shortest
_SHEAR_FACTOR = 5 / 6


@dataclass(frozen=True)
class Platens:
    """Two end pieces, each `length` metres long, with the specimen's cross-section and welded to
    it along z. A `material` without a `q` takes the specimen's."""

    length: float
    material: Material

    def __post_init__(self) -> None:
        settle(self, length=positive("the platens' length", self.length))


@dataclass(frozen=True, kw_only=True, eq=False)
class Specimen(ABC):
    """A body in plane strain or in 3D. Faces are traction-free unless named here.

    `absorbing` faces let waves out, for a section cut from a larger body. `pinned` points hold
    the nearest mesh node still, which has no limit under refinement: it is there for the paper.
    With `platens`, the two faces across z are the platens' outer ends.
    """

    clamped: tuple[str, ...] = ()
    absorbing: tuple[str, ...] = ()
    pinned: tuple[tuple[float, ...], ...] = ()
    platens: Platens | None = None

    def __post_init__(self) -> None:
        if self.platens is not None and not isinstance(self, Box | Cylinder):
            raise InputError("platens need a specimen that is a cylinder or a box")
        for key in ("clamped", "absorbing"):
            names = getattr(self, key)
            names = (names,) if isinstance(names, str) else tuple(names)
            for name in names:
                if name not in self.face_names:
                    hint = suggestion(str(name), self.face_names)
                    raise InputError(f"{key}: the specimen has no face '{name}'; {hint}")
            settle(self, **{key: names})
        if both := set(self.clamped) & set(self.absorbing):
            raise InputError(f"face '{min(both)}' cannot be both clamped and absorbing")
        settle(self, pinned=tuple(vector("pinned", point, (self.dim,)) for point in self.pinned))

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The lowest and highest corners of the bounding box, shape (2, dim)."""

    @property
    @abstractmethod
    def face_names(self) -> tuple[str, ...]: ...

    @property
    def dim(self) -> int:
        return self.bounds.shape[1]

    @property
    def body_bounds(self) -> Floats:
        """`bounds` with the platens, if there are any."""
        if self.platens is None:
            return self.bounds
        return self.bounds + np.outer([-1, 1], [0.0, 0.0, self.platens.length])

    @property
    def extent(self) -> Floats:
        return self.bounds[1] - self.bounds[0]

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        return math.hypot(*self.extent)


@dataclass(frozen=True, eq=False)
class Block(Specimen):
    """What rectangles and boxes share. Faces are `xmin`, `xmax`, `ymin` and so on."""

    size: tuple[float, ...]
    origin: tuple[float, ...] = ()
    axes: ClassVar[str]

    def __post_init__(self) -> None:
        dim = len(self.axes)
        size = tuple(positive("size", side) for side in vector("size", self.size, (dim,)))
        unset = isinstance(self.origin, tuple) and not self.origin
        origin = (0.0,) * dim if unset else vector("origin", self.origin, (dim,))
        settle(self, size=size, origin=origin)
        super().__post_init__()

    @property
    def bounds(self) -> Floats:
        return np.array([self.origin, np.add(self.origin, self.size)])

    @property
    def face_names(self) -> tuple[str, ...]:
        return tuple(axis + end for axis in self.axes for end in ("min", "max"))


class Rectangle(Block):
    """A rectangle in plane strain, whose lowest corner is `origin`."""

    axes = "xy"


class Box(Block):
    """A box whose lowest corner is `origin`."""

    axes = "xyz"


@dataclass(frozen=True, eq=False)
class Disc(Specimen):
    """A disc in plane strain, centred on 0. Its one face is `side`."""

    radius: float

    def __post_init__(self) -> None:
        settle(self, radius=positive("radius", self.radius))
        super().__post_init__()

    @property
    def bounds(self) -> Floats:
        return self.radius * np.array([[-1.0, -1.0], [1.0, 1.0]])

    @property
    def face_names(self) -> tuple[str, ...]:
        return ("side",)


@dataclass(frozen=True, eq=False)
class Cylinder(Specimen):
    """A cylinder along z from z = 0. Its faces are `side`, `bottom` and `top`."""

    radius: float
    height: float

    def __post_init__(self) -> None:
        settle(self, radius=positive("radius", self.radius), height=positive("height", self.height))
        super().__post_init__()

    @property
    def bounds(self) -> Floats:
        radius = self.radius
        return np.array([[-radius, -radius, 0.0], [radius, radius, self.height]])

    @property
    def face_names(self) -> tuple[str, ...]:
        return ("side", "bottom", "top")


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


def body_materials(specimen: Specimen, materials: Materials) -> Materials:
    """`materials`, or with platens those of the regions "specimen" and "platens"."""
    if specimen.platens is None or not isinstance(materials, Material):
        return materials
    ends = specimen.platens.material
    q = ends.q or materials.q
    ends = replace(ends, q=q, q_frequency=ends.q_frequency or materials.q_frequency)
    return {"specimen": materials, "platens": ends}


def flexural_wavelength(specimen: Specimen, materials: Materials, omega: float) -> float | None:
    """The shortest bending wave in metres at `omega` in rad/s.

    None unless the body is a box or a cylinder that is slender, and thinner than a shear wave.
    """
    if specimen.dim != 3 or not isinstance(specimen, Block | Cylinder):
        return None
    sides, media = np.ptp(specimen.body_bounds, axis=0), body_materials(specimen, materials)
    shear_wavelength = 2 * math.pi * slowest_speed(media) / omega
    if sides.max() < _SLENDER * sides.min() or sides.min() > shear_wavelength:
        return None
    wavenumber = 2 * math.pi / shear_wavelength
    for across in np.flatnonzero(_SLENDER * sides <= sides.max()).tolist():
        is_round = isinstance(specimen, Cylinder) and across < 2
        gyration = sides[across] / (4 if is_round else math.sqrt(12))
        for medium in each_material(media):
            wavenumber = max(wavenumber, _bending_wavenumber(medium, across, gyration, omega))
    return 2 * math.pi / wavenumber


def _bending_wavenumber(material: Material, across: int, gyration: float, omega: float) -> float:
    """The largest k in 1/m, over the directions normal to the axis `across`, in Timoshenko's

        (k² − ρω²/E)(k² − ρω²/κG) = ρω²/(E r²),

    where E is Young's modulus along the wave, G the shear modulus across the thickness, and r the
    radius of `gyration`. A plate is a little stiffer than this bar, so its waves are no shorter.
    """
    weights = frobenius_weights(3)
    compliance = np.linalg.inv(material.stiffness(3) * np.outer(weights, weights))
    normal, first, second = np.roll(np.eye(3), -across, axis=0)
    angles = np.linspace(0, np.pi, 36, endpoint=False)[:, None]
    along = np.cos(angles) * first + np.sin(angles) * second
    i, j = np.array(PAIRS[3]).T
    pull = weights * along[:, i] * along[:, j]
    shear = weights * (along[:, i] * normal[j] + along[:, j] * normal[i])
    inertia = material.density * omega**2
    a = inertia * ((pull @ compliance) * pull).sum(axis=1)
    b = inertia * ((shear @ compliance) * shear).sum(axis=1) / _SHEAR_FACTOR
    return math.sqrt(((a + b) / 2 + np.sqrt((a - b) ** 2 / 4 + a / gyration**2)).max())
