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

from mtinv_fx.fem.mesh.shapes import divide, layer_edges
from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.specimen import Cylinder
from mtinv_fx.model.tensors import PAIRS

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
    """Rectangular cells: `rings` equal ones out to `radius`, between the planes `edges`.

    Lengths are in metres. The specimen reaches from z = 0 to `height`, and platens lie beyond.
    A `mirrored` section is the upper half of a body that is symmetric about mid-height.
    Unknown 3 × (node along z × nodes along r + node along r) + k is P, N or W.
    The degree is at least 2.
    """

    radius: float
    height: float
    rings: int
    edges: Floats
    degree: int
    mirrored: bool

    @classmethod
    def of(cls, specimen: Cylinder, degree: int, cell_size: float) -> Section:
        conditions = specimen.clamped, specimen.absorbing
        mirrored = all(("top" in names) == ("bottom" in names) for names in conditions)
        edges, height = layer_edges(specimen, cell_size), specimen.height
        if mirrored:
            beyond = edges[edges > height * (1 + _SLACK)]
            edges = np.concatenate([divide(height / 2, height, cell_size), beyond])
        rings = len(divide(0.0, specimen.radius, cell_size)) - 1
        return cls(specimen.radius, height, rings, edges, degree, mirrored)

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
    def _planes(self) -> Floats:
        """The inner `edges`, moved so that the specimen's end faces belong to its own cells."""
        inner = self.edges[1:-1]
        return inner + _SLACK * (inner - self.height / 2)

    def sides(self, names: Sequence[str]) -> Flags:
        """(layers, rings, r or z, low or high): the cells' sides on the faces of these `names`."""
        sides = np.zeros((len(self.edges) - 1, self.rings, 2, 2), dtype=bool)
        sides[:, -1, 0, 1], sides[-1, :, 1, 1] = "side" in names, "top" in names
        sides[0, :, 1, 0] = "bottom" in names and not self.mirrored
        return sides

    def free(self, order: int, parity: int, first_ring: int, clamped: Sequence[str]) -> Flags:
        """Which unknowns are not held at zero. The `parity` is that of u_r about mid-height.

        An unknown that turns n times about the axis goes as r^|n| there, times an even function.
        Held to that up to r², strain and its derivatives are single-valued on the axis.
        """
        free, turns = np.ones(self.shape, dtype=bool), abs(order + TURNS)
        for power in range(min(self.degree, 3)):
            free[:, power] = (turns <= power) & ((turns + power) % 2 == 0)
        if first_ring:
            free[:, : first_ring * self.degree + 1] = False
        free[:, -1] &= "side" not in clamped
        free[-1] &= "top" not in clamped
        if self.mirrored:
            free[0, :, slice(2, 3) if parity == 1 else slice(2)] = False
        else:
            free[0] &= "bottom" not in clamped
        return free.ravel()

    def fold(self, heights: Floats) -> tuple[Floats, Flags]:
        """The z on the section of `heights` in the body, and which of them were reflected."""
        below = (heights < self.height / 2) & self.mirrored
        return np.where(below, self.height - heights, heights), below

    def layers_at(self, heights: Floats) -> Indices:
        return np.searchsorted(self._planes, heights)

    def locate(self, radii: Floats, heights: Floats) -> Places:
        """For `radii` and folded `heights`, both (points,) in metres."""
        out = np.maximum(radii * (self.rings / self.radius), _NEAR_THE_AXIS)
        rings, layers = np.minimum(out.astype(np.int64), self.rings - 1), self.layers_at(heights)
        low = self.edges[layers]
        thick = self.edges[layers + 1] - low
        places = np.concatenate([out - rings, (heights - low) / thick])
        widths = np.concatenate([np.full(len(out), 1 / self.rings), thick / self.radius])
        shapes = line_shapes(self.degree, places, widths)
        shapes[: len(out)][rings == 0] @= beside_axis(self.degree)
        return Places(out / self.rings, rings, layers, shapes[: len(out)], shapes[len(out) :])
