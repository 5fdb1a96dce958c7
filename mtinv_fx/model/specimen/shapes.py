"""The body: its shape and what holds its faces. Lengths are in metres."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError, positive, settle, suggestion, vector
from mtinv_fx.model.material import Material, Materials

from .cuts import BoxCut, Cut, CylinderCut, box_distance, check_cuts, cylinder_distance

BOX_FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


@dataclass(frozen=True)
class Platens:
    """Two end pieces, each `length` metres long, welded to the specimen along z. They have its
    uncut cross-section or, on a cylinder, their own `radius`. A `material` without a `q` takes the
    specimen's."""

    length: float
    material: Material
    radius: float | None = None

    def __post_init__(self) -> None:
        settle(self, length=positive("the platens' length", self.length))
        if self.radius is not None:
            settle(self, radius=positive("the platens' radius", self.radius))


@dataclass(frozen=True)
class Fluid:
    """A fluid round the body, of `density` in kg/m³ and sound `speed` in m/s.

    It acts as a dashpot of its impedance on the normal motion of the faces that it wets.
    """

    density: float
    speed: float

    def __post_init__(self) -> None:
        settle(self, density=positive("the fluid's density", self.density))
        settle(self, speed=positive("the fluid's speed", self.speed))

    @property
    def impedance(self) -> float:
        """In Pa·s/m."""
        return self.density * self.speed


class Bore(NamedTuple):
    """A stretch of a cylinder's axial hole, from z = `bottom` to `top`, in metres."""

    radius: float
    bottom: float
    top: float


class Ring(NamedTuple):
    """A slice of a body of revolution, between two radii and two heights in metres."""

    inner: float
    outer: float
    bottom: float
    top: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Specimen(ABC):
    """A body in plane strain or in 3D. Faces are traction-free unless named here.

    `absorbing` faces let waves out, for a section cut from a larger body. `pinned` points hold
    the nearest mesh node still, which has no limit under refinement: it is there for the paper.
    With `platens`, the two faces across z are the platens' outer ends, and a cylinder's `side` is
    all that lies between them outside. `cuts` are removed from a box or a cylinder, but not from
    its platens; their walls belong to no named face. A `fluid` wets all of the surface that is
    neither clamped nor absorbing, those walls too.
    """

    clamped: tuple[str, ...] = ()
    absorbing: tuple[str, ...] = ()
    pinned: tuple[tuple[float, ...], ...] = ()
    platens: Platens | None = None
    fluid: Fluid | None = None
    cuts: tuple[Cut, ...] = ()

    def __post_init__(self) -> None:
        if self.platens is not None and not isinstance(self, Box | Cylinder):
            raise InputError("platens need a specimen that is a cylinder or a box")
        if self.platens is not None and self.platens.radius and not isinstance(self, Cylinder):
            raise InputError("platens with their own radius need a specimen that is a cylinder")
        if not isinstance(self.fluid, Fluid | None):
            raise InputError(f"fluid must be a Fluid, not {self.fluid!r}")
        self._settle_cuts()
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

    def _settle_cuts(self) -> None:
        cuts = tuple(self.cuts) if isinstance(self.cuts, list | tuple) else (self.cuts,)
        settle(self, cuts=cuts)
        if not cuts:
            return
        if not isinstance(self, Box | Cylinder):
            raise InputError("cuts need a specimen that is a cylinder or a box")
        if not all(isinstance(cut, BoxCut | CylinderCut) for cut in cuts):
            raise InputError("each of the cuts must be a BoxCut or a CylinderCut")
        check_cuts(cuts, self.bounds, self.uncut_distance, isinstance(self, Cylinder))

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
        wider = max(0.0, self.platens.radius - self.bounds[1, 0]) if self.platens.radius else 0.0
        return self.bounds + np.outer([-1, 1], [wider, wider, self.platens.length])

    @property
    def extent(self) -> Floats:
        return self.bounds[1] - self.bounds[0]

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        return math.hypot(*self.extent)


class Machined(Specimen):
    """What boxes and cylinders share: they may have cuts and platens."""

    @abstractmethod
    def uncut_distance(self, points: Floats) -> Floats:
        """From `points` (..., 3) to the shape without cuts or platens, in m; negative inside."""

    def distance(self, points: Floats) -> Floats:
        """At most that from `points` (..., 3) to the body with its cuts and platens, in m;
        negative inside."""
        own = np.max([self.uncut_distance(points), *(-c.distance(points) for c in self.cuts)], 0)
        if self.platens is None:
            return own
        (bottom, top), z = self.bounds[:, 2], points[..., 2]
        return np.minimum(own, np.maximum(self._column(points), np.minimum(z - bottom, top - z)))

    def _column(self, points: Floats) -> Floats:
        """The distance to the platens and all that lies between them."""
        return box_distance(points, self.body_bounds)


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
        return BOX_FACES[: 2 * len(self.axes)]


class Rectangle(Block):
    """A rectangle in plane strain, whose lowest corner is `origin`."""

    axes = "xy"


class Box(Block, Machined):
    """A box whose lowest corner is `origin`."""

    axes = "xyz"

    def uncut_distance(self, points: Floats) -> Floats:
        return box_distance(points, self.bounds)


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
class Cylinder(Machined):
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

    def uncut_distance(self, points: Floats) -> Floats:
        return cylinder_distance(points, self.radius, (0, 0, 0), (0, 0, self.height))

    def _column(self, points: Floats) -> Floats:
        bottom, top = self.body_bounds[:, 2]
        return cylinder_distance(points, self.platen_radius, (0, 0, bottom), (0, 0, top))

    @property
    def platen_radius(self) -> float:
        return (self.platens and self.platens.radius) or self.radius

    @property
    def is_round(self) -> bool:
        """Whether it is a body of revolution, which `rings` then describes in full."""
        return all(map(self._is_bore, self.cuts))

    @property
    def bore(self) -> tuple[Bore, ...]:
        """The cuts along the axis, within the specimen, from the bottom up. None overlap."""
        holes = [
            Bore(cut.radius, *np.clip(cut.bounds[:, 2], 0, self.height).tolist())
            for cut in self.cuts
            if isinstance(cut, CylinderCut) and self._is_bore(cut)
        ]
        stretches: list[Bore] = []
        for bottom, top in pairwise(self._levels(holes)):
            middle = (bottom + top) / 2
            radius = max((h.radius for h in holes if h.bottom < middle < h.top), default=0.0)
            if stretches and stretches[-1].radius == radius:
                bottom = stretches.pop().bottom
            stretches.append(Bore(radius, bottom, top))
        return tuple(each for each in stretches if each.radius)

    @property
    def rings(self) -> tuple[Ring, ...]:
        """The body with its `bore` and platens, as a stack from the bottom up."""
        bore = self.bore
        radii = {each.bottom: each.radius for each in bore}
        own = [Ring(radii.get(a, 0.0), self.radius, a, b) for a, b in pairwise(self._levels(bore))]
        if self.platens is None:
            return tuple(own)
        radius, length, top = self.platen_radius, self.platens.length, self.height
        return (Ring(0.0, radius, -length, 0.0), *own, Ring(0.0, radius, top, top + length))

    def _levels(self, holes: Sequence[Bore]) -> list[float]:
        levels, near = [0.0], 1e-9 * self.height
        for z in sorted(z for hole in holes for z in hole[1:]):
            if levels[-1] + near < z < self.height - near:
                levels.append(z)
        return [*levels, self.height]

    def _is_bore(self, cut: Cut) -> bool:
        if not isinstance(cut, CylinderCut) or cut.radius >= self.radius:
            return False
        return math.hypot(*cut.start[:2], *cut.end[:2]) < 1e-9 * self.radius


def body_materials(specimen: Specimen, materials: Materials) -> Materials:
    """`materials`, or with platens those of the regions "specimen" and "platens"."""
    if specimen.platens is None or not isinstance(materials, Material):
        return materials
    ends = specimen.platens.material
    q = ends.q or materials.q
    ends = replace(ends, q=q, q_frequency=ends.q_frequency or materials.q_frequency)
    return {"specimen": materials, "platens": ends}
