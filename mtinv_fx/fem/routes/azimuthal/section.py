"""The (r, z) section of a round body, and what a displacement of order m looks like on it.

Order m has two families of displacements, with the same equations:

    (u_r, u_θ, u_z) = Re or Im of (U, −iV, W) e^(imθ).

The unknowns are P = U + V, N = U − V and W. In Cartesian components they turn m + 1, m − 1 and
m times about the axis, so each has a condition of its own there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.specimen import Cylinder
from mtinv_fx.model.tensors import PAIRS

from .grid import cell_grid, is_mirrored

TURNS = np.array([1, -1, 0])  # of P, N and W, beyond m
BY_R, BY_Z, OVER_R, VALUE = range(4)  # the terms ∂f/∂r, ∂f/∂z, f/r and f of an unknown f
# Which components go with sin mθ where u_r goes with cos mθ.
SINES = {"force": np.array([0, 1, 0]), "moment_tensor": np.array([0, 0, 0, 1, 0, 1])}
_NEAR_THE_AXIS = 1e-4  # of a cell: closer points are taken to lie there, so that f/r is finite
_SLACK = 1e-9


@cache
def operator(source: str) -> Floats:
    """(power of m, component, unknown, term): displacement for a force, or else the strain

    ε_rr = ∂U/∂r,           ε_θθ = (U + mV)/r,      ε_zz = ∂W/∂z,
    2ε_θz = ∂V/∂z − mW/r,   2ε_rz = ∂U/∂z + ∂W/∂r,  2ε_rθ = ∂V/∂r − (V + mU)/r.
    """
    u, v, w = np.array([[0.5, 0.5, 0.0], [0.5, -0.5, 0.0], [0.0, 0.0, 1.0]])
    table = np.zeros((2, len(SINES[source]), 3, 4))
    plain, times_m = table
    if source == "force":
        plain[:, :, VALUE] = u, v, w
        return table
    plain[[0, 4, 5], :, BY_R] = u, w, v
    plain[[2, 3, 4], :, BY_Z] = w, v, u
    plain[[1, 5], :, OVER_R] = u, -v
    times_m[[1, 3, 5], :, OVER_R] = v, -w, -u
    return table


def frames(angles: Floats, below: Flags, source: str) -> tuple[Floats, Floats]:
    """The matrices (points, components, components) from cylindrical components to Cartesian
    ones, and their derivatives by θ. Points `below` the mirror plane were reflected in it."""
    turn, rate = np.zeros((2, len(angles), 3, 3))
    cos, sin = np.cos(angles), np.sin(angles)
    turn[:, 0, 0] = turn[:, 1, 1] = rate[:, 1, 0] = cos
    turn[:, 1, 0], turn[:, 0, 1], turn[:, 2, 2] = sin, -sin, 1 - 2.0 * below
    rate[:, 0, 0] = rate[:, 1, 1] = -sin
    rate[:, 0, 1] = -cos
    if source == "force":
        return turn, rate
    flat, changing, pairing = turn.reshape(-1, 9, 1), rate.reshape(-1, 1, 9), _pairing()
    products = np.array([flat * flat.transpose(0, 2, 1), 2 * flat * changing])
    both = (products.reshape(2, -1, 81) @ pairing).reshape(2, -1, 6, 6)
    return both[0], both[1]


@cache
def _pairing() -> Floats:
    """(81, 36): from the products R_ai R_bj to the matrix that turns engineering strain."""
    units = np.zeros((6, 3, 3))
    for unit, pair in zip(units, PAIRS[3], strict=True):
        unit[pair] = unit[pair[::-1]] = 1.0
    halves = units / units.sum(axis=(1, 2), keepdims=True)
    return np.einsum("kab,lij->aibjkl", units, halves).reshape(81, 36)


@cache
def lobatto(degree: int) -> Floats:
    """The nodes of a cell from 0 to 1."""
    inner = legendre.Legendre.basis(degree).deriv().roots().real
    return (np.concatenate([[-1.0], inner, [1.0]]) + 1) / 2


@cache
def _polynomials(degree: int) -> Floats:
    """(powers of x − ½, 3 × nodes): the shape functions and their first two derivatives."""
    values = np.linalg.inv(np.vander(lobatto(degree) - 0.5, increasing=True))
    differentiate = np.diag(np.arange(1.0, degree + 1), 1)
    return np.hstack([values, differentiate @ values, differentiate @ differentiate @ values])


def line_shapes(degree: int, places: Floats, widths: Floats) -> Floats:
    """(points, derivative 0 to 2, nodes) at `places` from 0 to 1 in cells of these `widths`."""
    table = (places[:, None] - 0.5) ** np.arange(degree + 1) @ _polynomials(degree)
    return table.reshape(len(places), 3, -1) / widths[:, None, None] ** np.arange(3)[:, None]


@cache
def beside_axis(degree: int) -> Floats:
    """(nodes, unknowns) in the innermost ring, whose first are the derivatives on the axis.

    So the conditions there hold exactly, even in single precision, where rounding over r² would
    swamp the derivatives of strain.
    """
    unknowns, count = np.eye(degree + 1), min(degree, 3)
    derivatives = line_shapes(degree, np.zeros(1), np.ones(1))[0, :count]
    unknowns[:count] = derivatives / abs(derivatives).max(axis=1, keepdims=True)
    unknowns[0] = np.eye(degree + 1)[0]
    return np.linalg.inv(unknowns)


@dataclass(frozen=True, eq=False)
class Places:
    """Points on a section. Lengths are in radii of the body.

    rings, layers: (points,) their cells along r and z.
    across, along: (points, derivative 0 to 2, nodes) the shape functions of r and of z.
    """

    radii: Floats
    rings: Indices
    layers: Indices
    across: Floats
    along: Floats

    def terms(self, *, slopes: bool = False) -> Floats:
        """(points, 1 or 3, term, derivative by z, nodes along r): each term as a sum of products
        with `along`. With `slopes` its derivatives by r and z follow the term itself."""
        value, slope, curvature = self.across.transpose(1, 0, 2)
        radii = self.radii[:, None]
        terms = np.zeros((len(radii), 3 if slopes else 1, 4, 3 if slopes else 2, value.shape[1]))
        plain = terms[:, 0]
        plain[:, BY_R, 0], plain[:, OVER_R, 0] = slope, value / radii
        plain[:, BY_Z, 1] = plain[:, VALUE, 0] = value
        if slopes:
            by_r = terms[:, 1]
            by_r[:, BY_R, 0], by_r[:, OVER_R, 0] = curvature, (slope - value / radii) / radii
            by_r[:, BY_Z, 1] = by_r[:, VALUE, 0] = slope
            terms[:, 2, :, 1:] = plain[:, :, :2]
        return terms


@dataclass(frozen=True, eq=False)
class Section:
    """Rectangular cells, in rings between the `radii` and layers between the planes `edges`.

    Lengths are in metres. The specimen has the `radius`, and reaches from z = 0 to `height`;
    platens lie beyond. The `solid` cells (layers, rings) of a layer are adjacent, and the others
    are empty. A `mirrored` section is the upper half of a body that is symmetric about mid-height.
    Unknown 3 × (node along z × nodes along r + node along r) + k is P, N or W.
    The degree is at least 2.
    """

    radius: float
    height: float
    radii: Floats
    edges: Floats
    solid: Flags
    degree: int
    mirrored: bool

    @classmethod
    def of(cls, specimen: Cylinder, degree: int, cell_size: float) -> Section:
        grid = cell_grid(specimen, cell_size)
        return cls(specimen.radius, specimen.height, *grid, degree, is_mirrored(specimen))

    @property
    def rings(self) -> int:
        return len(self.radii) - 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the unknowns: nodes along z, nodes along r, and 3."""
        return (len(self.edges) - 1) * self.degree + 1, self.rings * self.degree + 1, 3

    @cached_property
    def in_specimen(self) -> Flags:
        """(layers,) False for those of the platens."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return (middles > 0) & (middles < self.height)

    @cached_property
    def spans(self) -> Indices:
        """(2, layers): each one's first solid ring, and the one after its last."""
        first = self.solid.argmax(axis=1)
        return np.array([first, first + self.solid.sum(axis=1)])

    @cached_property
    def solid_nodes(self) -> Flags:
        """(nodes along z, nodes along r)."""
        nodes, degree = np.zeros(self.shape[:2], dtype=bool), self.degree
        for layer, (first, stop) in enumerate(degree * self.spans.T):
            nodes[layer * degree :][: degree + 1, first : stop + 1] = True
        return nodes

    @cached_property
    def surface(self) -> Flags:
        """(layers, rings, r or z, low or high): the sides of solid cells that touch no other."""
        empty = ~np.pad(self.solid, 1)
        empty[:, 0] = False  # the axis
        empty[0] = not self.mirrored
        beside = [[empty[1:-1, :-2], empty[1:-1, 2:]], [empty[:-2, 1:-1], empty[2:, 1:-1]]]
        return np.transpose(self.solid & np.array(beside), (2, 3, 0, 1))

    def sides(self, names: Sequence[str]) -> Flags:
        """Those of the `surface` that lie on the faces of these `names`."""
        named = np.zeros_like(self.surface)
        if "side" in names:
            beyond = np.arange(self.rings) >= self.spans[1, :, None]
            named[:, :, 0, 1] = True
            named[1:, :, 1, 0], named[:-1, :, 1, 1] = beyond[:-1], beyond[1:]  # the shoulders
        named[0, :, 1, 0], named[-1, :, 1, 1] = "bottom" in names, "top" in names
        return named & self.surface

    def nodes_on(self, layer: int, ring: int, normal: int, end: int) -> tuple[slice, slice]:
        """The nodes along z and along r of one side of a cell."""
        first = self.degree * np.array([layer + end * normal, ring + end * (1 - normal)])
        stop = first + self.degree * np.array([1 - normal, normal]) + 1
        return slice(first[0], stop[0]), slice(first[1], stop[1])

    @cached_property
    def _planes(self) -> Floats:
        """The inner `edges`, moved so that the specimen's end faces belong to its own cells."""
        inner = self.edges[1:-1]
        return inner + _SLACK * (inner - self.height / 2)

    def free(self, order: int, parity: int, first_ring: int, clamped: Sequence[str]) -> Flags:
        """Which unknowns are not held at zero. The `parity` is that of u_r about mid-height.

        An unknown that turns n times about the axis goes as r^|n| there, times an even function.
        Held to that up to r², strain and its derivatives are single-valued on the axis.
        """
        free, turns = np.repeat(self.solid_nodes[..., None], 3, axis=2), abs(order + TURNS)
        for power in range(min(self.degree, 3)):
            free[:, power] &= (turns <= power) & ((turns + power) % 2 == 0)
        if first_ring:
            free[:, : first_ring * self.degree + 1] = False
        for side in np.argwhere(self.sides(clamped)) if clamped else ():
            free[self.nodes_on(*side)] = False
        if self.mirrored:
            free[0, :, slice(2, 3) if parity == 1 else slice(2)] = False
        return free.ravel()

    def fold(self, heights: Floats) -> tuple[Floats, Flags]:
        """The z on the section of `heights` in the body, and which of them were reflected."""
        below = (heights < self.height / 2) & self.mirrored
        return np.where(below, self.height - heights, heights), below

    def layers_at(self, heights: Floats) -> Indices:
        return np.searchsorted(self._planes, heights)

    def nearest(self, radii: Floats, heights: Floats) -> tuple[Floats, Floats, Indices]:
        """The r, the z and the layer of the nearest solid point, for `radii` and folded `heights`,
        both (points,) in metres. Points beyond the ends must have been moved to them."""
        layers, (inner, outer) = self.layers_at(heights), self.radii[self.spans]
        off = (radii < inner[layers]) | (radii > outer[layers])
        if not off.any():
            return radii, heights, layers
        r, z = radii[off, None], heights[off, None]
        feet = r.clip(inner, outer), z.clip(self.edges[:-1], self.edges[1:])
        layers[off] = np.hypot(feet[0] - r, feet[1] - z).argmin(axis=1)
        heights = np.where(off, heights.clip(self.edges[layers], self.edges[layers + 1]), heights)
        return radii.clip(inner[layers], outer[layers]), heights, layers

    def locate(self, radii: Floats, heights: Floats) -> Places:
        """For `radii` and folded `heights`, both (points,) in metres."""
        radii, heights, layers = self.nearest(radii, heights)
        radii = np.maximum(radii, _NEAR_THE_AXIS * self.radii[1])
        rings = np.minimum(np.searchsorted(self.radii, radii, "right"), self.spans[1, layers]) - 1
        low = np.concatenate([self.radii[rings], self.edges[layers]])
        widths = np.concatenate([self.radii[rings + 1], self.edges[layers + 1]]) - low
        places = (np.concatenate([radii, heights]) - low) / widths
        shapes, count = line_shapes(self.degree, places, widths / self.radius), len(radii)
        shapes[:count][rings == 0] @= beside_axis(self.degree)
        return Places(radii / self.radius, rings, layers, shapes[:count], shapes[count:])
