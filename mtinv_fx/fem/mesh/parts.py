"""From what a mesh file lists to a checked mesh, whatever the format."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import basix
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mtinv_fx.model.arrays import Flags, Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import CELL_DIMENSIONS, Mesh

from .cells import lagrange

# The dimension and the number of vertices.
SHAPES = {
    "point": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "tetrahedron": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
}
_CHUNK = 4096


@dataclass(frozen=True)
class Elements:
    """Elements of one of `SHAPES`: `nodes` (elements, nodes per element), vertices first."""

    shape: str
    nodes: Indices

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def vertices(self) -> Indices:
        return self.nodes[:, : SHAPES[self.shape][1]]


@dataclass(frozen=True)
class MeshParts:
    """A file's `nodes` (nodes, 2 or 3), its elements, and those of each named group.

    Those `elements` that can be cells are in Basix's order. Of a group only vertices are used.
    """

    nodes: Floats
    elements: list[Elements] = field(default_factory=list)
    groups: list[tuple[str, Elements]] = field(default_factory=list)


def lagrange_order(shape: str, nodes: int) -> int | None:
    """The order of a cell of `shape` with so many nodes; None if no supported cell has them."""
    if shape not in CELL_DIMENSIONS:
        return None
    dim, vertices = SHAPES[shape]
    for order in range(1, 9):
        if nodes == (math.comb(order + dim, dim) if vertices == dim + 1 else (order + 1) ** dim):
            return order
    return None


def build_mesh(parts: MeshParts, scale: float) -> Mesh:
    """The mesh of the elements of highest dimension. One unit of the nodes is `scale` metres."""
    mesh = unchecked_mesh(parts, scale)
    check_mesh(mesh)
    return mesh


def check_mesh(mesh: Mesh) -> None:
    _check_shapes(mesh)
    _check_one_piece(mesh)


def unchecked_mesh(parts: MeshParts, scale: float) -> Mesh:
    cells, order = _cells(parts.elements)
    if cells.nodes.min() < 0 or cells.nodes.max() >= len(parts.nodes):
        raise InputError("its cells name nodes that it does not have")
    used = np.unique(cells.nodes)
    topology = basix.topology(basix.CellType[cells.shape])
    regions = dict(_members(parts, cells.dim, cells.vertices))
    sides = np.array(topology[cells.dim - 1])
    facets = cells.vertices[:, sides].reshape(-1, sides.shape[1])
    faces = _members(parts, cells.dim - 1, facets)
    return Mesh(
        scale * _coordinates(parts.nodes[used], cells.dim),
        np.searchsorted(used, cells.nodes),
        cells.shape,
        order,
        regions,
        {name: np.searchsorted(used, facets[rows]) for name, rows in faces},
    )


def merged(points: Floats, rounding: float = 1e-10) -> tuple[Floats, Indices]:
    """`points` (n, dim) with each place once, and the row in that of each of them.

    Points count as one within `rounding` of the size of them all.
    """
    near = rounding * np.ptp(points, axis=0).max()
    pairs = KDTree(points).query_pairs(near, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return points[np.unique(labels, return_index=True)[1]], labels


def facets_of(mesh: Mesh) -> Indices:
    """The vertices (cells, sides, vertices per side) of each side of each cell."""
    return mesh.cells[:, basix.topology(basix.CellType[mesh.cell_type])[mesh.dim - 1]]


def outer_facets(mesh: Mesh) -> Flags:
    """(cells, sides) True for those on the surface."""
    facets = facets_of(mesh)
    rows = np.sort(facets, axis=-1).reshape(-1, facets.shape[2])
    order = np.lexsort(rows.T)
    twin = (rows[order[1:]] == rows[order[:-1]]).all(axis=1)
    outer = np.empty(len(rows), dtype=bool)
    outer[order] = ~(np.append(twin, False) | np.append(False, twin))
    return outer.reshape(facets.shape[:2])


def _cells(elements: list[Elements]) -> tuple[Elements, int]:
    """The elements of highest dimension, each once, and their order."""
    elements = [each for each in elements if len(each.nodes)]
    dim = max((each.dim for each in elements), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells. Once there are physical groups gmsh saves only their "
            "elements, so put the body in a physical surface or volume too"
        )
    blocks = [each for each in elements if each.dim == dim]
    kinds = sorted({(each.shape, each.nodes.shape[1]) for each in blocks})
    shape, count = kinds[0]
    if len(kinds) > 1 or shape not in CELL_DIMENSIONS:
        listed = " and ".join(f"{shape} ({count} nodes)" for shape, count in kinds)
        raise InputError(
            f"its cells are of type {listed}, but all must be triangles, quadrilaterals, "
            "tetrahedra or hexahedra, of one type and order. Mesh again without recombining"
        )
    order = lagrange_order(shape, count)
    if order is None:
        raise InputError(
            f"a {shape} with {count} nodes is a serendipity cell, or is above order 8. Use "
            "complete cells: in gmsh, set Mesh.SecondOrderIncomplete = 0"
        )
    listed_cells = Elements(shape, np.concatenate([each.nodes for each in blocks]))
    # Format 2.2 lists a cell once for each physical group that it is in.
    first = np.sort(np.unique(_keys(listed_cells.vertices), return_index=True)[1])
    return Elements(shape, listed_cells.nodes[first]), order


def _keys(vertices: Indices) -> np.ndarray:
    """One sortable value (rows,) for each row of `vertices`, whatever the order within it."""
    rows = np.ascontiguousarray(np.sort(vertices, axis=1), dtype=np.int64)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]


def _members(parts: MeshParts, dim: int, entities: Indices) -> Iterator[tuple[str, Indices]]:
    """The rows of `entities` (entities, vertices) in each group that has any."""
    groups: dict[str, list[Indices]] = {}
    for name, elements in parts.groups:
        if elements.dim == dim and elements.vertices.shape[1] == entities.shape[1]:
            groups.setdefault(name, []).append(elements.vertices)
    if not groups:
        return
    known, rows = np.unique(_keys(entities), return_index=True)
    for name, blocks in groups.items():
        wanted = _keys(np.concatenate(blocks))
        places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        if (found := known[places] == wanted).any():
            yield name, np.unique(rows[places[found]])


def _coordinates(nodes: Floats, dim: int) -> Floats:
    if nodes.shape[1] > dim and abs(nodes[:, dim]).max() > 1e-9 * np.ptp(nodes, axis=0).max():
        raise InputError(
            "its cells are 2D, so they must lie in the plane z = 0. For a 3D body, mesh the "
            "volume and put it in a physical group: gmsh saves only the groups' elements"
        )
    return nodes[:, :dim]


def _check_shapes(mesh: Mesh) -> None:
    """Refuse a cell whose Jacobian vanishes or changes sign. Either orientation will do."""
    points = basix.make_quadrature(basix.CellType[mesh.cell_type], 2 * mesh.order)[0]
    slopes = lagrange(mesh.cell_type, mesh.order, equispaced=True).tabulate(1, points)[1:, ..., 0]
    for first in range(0, len(mesh.cells), _CHUNK):
        nodes = mesh.nodes[mesh.cells[first : first + _CHUNK]]
        volumes = np.linalg.det(slopes.transpose(1, 0, 2) @ (nodes - nodes[:, :1])[:, None])
        least = 1e-12 * np.ptp(nodes, axis=1).max(axis=1) ** mesh.dim
        bad = (volumes.min(axis=1) <= least) & (volumes.max(axis=1) >= -least)
        if bad.any():
            place = ", ".join(f"{x:.4g}" for x in nodes[bad.argmax()].mean(axis=0))
            raise InputError(
                f"the cell at ({place}) m is flat or folded over. Mesh more finely there or, for "
                "curved cells in gmsh, set Mesh.HighOrderOptimize = 2"
            )


def piece_count(mesh: Mesh) -> int:
    starts = np.repeat(mesh.cells[:, 0], mesh.cells.shape[1])
    links = (np.ones(len(starts), dtype=bool), (starts, mesh.cells.ravel()))
    graph = coo_array(links, shape=(len(mesh.nodes),) * 2)
    return int(connected_components(graph, directed=False)[0])


def _check_one_piece(mesh: Mesh) -> None:
    """Parts that only touch would silently pass no waves to each other."""
    if (pieces := piece_count(mesh)) > 1:
        raise InputError(
            f"it is in {pieces} pieces that share no nodes, so waves could not cross between "
            "them. In gmsh, join the parts with BooleanFragments or Coherence before meshing"
        )
