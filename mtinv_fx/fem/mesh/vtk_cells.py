"""Cells whose nodes are in VTK's order, as XDMF, Abaqus and meshio have them."""

from __future__ import annotations

import re

import numpy as np

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError

from .parts import SHAPES, Elements, MeshParts, lagrange_order

_ALIASES = {
    "polyvertex": "point",
    "vertex": "point",
    "polyline": "line",
    "edge": "line",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "tetra": "tetrahedron",
    "wedge": "prism",
    "hex": "hexahedron",
}
# For each node that a serendipity cell lacks: the vertices and the edges' middles round it.
_LACKING = {
    ("quadrilateral", 8): [([0, 1, 2, 3], [4, 5, 6, 7])],
    ("hexahedron", 20): [
        ([0, 3, 7, 4], [11, 19, 15, 16]),
        ([1, 2, 6, 5], [9, 18, 13, 17]),
        ([0, 1, 5, 4], [8, 17, 12, 16]),
        ([3, 2, 6, 7], [10, 18, 14, 19]),
        ([0, 1, 2, 3], [8, 9, 10, 11]),
        ([4, 5, 6, 7], [12, 13, 14, 15]),
        (list(range(8)), list(range(8, 20))),
    ],
}


def kind_of(title: str) -> tuple[str, int]:
    """The shape and the number of nodes, from a name such as Tetrahedron_10 or tetra10."""
    match = re.fullmatch(r"([a-z]+)_?(\d*)", title.lower())
    shape = _ALIASES.get(match[1], match[1]) if match else ""
    if match is None or shape not in SHAPES:
        raise InputError(f"a topology of type {title} is not supported")
    return shape, int(match[2] or SHAPES[shape][1])


def in_basix_order(block: Elements) -> Elements:
    from mtinv_fx.fem.backend import dolfinx

    count = block.nodes.shape[1]
    if lagrange_order(block.shape, count) is None:
        return block
    order = dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.CellType[block.shape], count)
    return Elements(block.shape, block.nodes[:, order])


def parts_in_basix_order(parts: MeshParts) -> MeshParts:
    """Serendipity cells also get the nodes that they lack, which leaves their shape as it is."""
    nodes, blocks = parts.nodes, []
    for kind in sorted({(each.shape, each.nodes.shape[1]) for each in parts.elements}):
        same = [each.nodes for each in parts.elements if (each.shape, each.nodes.shape[1]) == kind]
        block = Elements(kind[0], np.concatenate(same))
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(parts.nodes):
            raise InputError("its cells name nodes that it does not have")
        if kind in _LACKING:
            nodes, block = _completed(nodes, block)
        blocks.append(in_basix_order(block))
    return MeshParts(nodes, blocks, parts.groups)


def _completed(nodes: Floats, block: Elements) -> tuple[Floats, Elements]:
    cells, places, keys = block.nodes, [], []
    for vertices, middles in _LACKING[block.shape, cells.shape[1]]:
        corners, edges = nodes[cells[:, vertices]], nodes[cells[:, middles]]
        share = 2 if len(vertices) == 4 else 3
        places.append(share * edges.mean(axis=1) - (share - 1) * corners.mean(axis=1))
        keys.append(np.sort(np.tile(cells[:, vertices], 8 // len(vertices)), axis=1))
    _, firsts, labels = np.unique(np.vstack(keys), axis=0, return_index=True, return_inverse=True)
    added = len(nodes) + labels.reshape(len(keys), -1).T
    whole = Elements(block.shape, np.hstack([cells, added]))
    return np.vstack([nodes, np.vstack(places)[firsts]]), whole
