"""Meshes of the specimens that bring none.

They are made of quadrilaterals and hexahedra, which at high degree need several times fewer
unknowns than simplices for the same error. Only what no rule can block gets tetrahedra.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from mtinv_fx.model.arrays import Flags, Floats
from mtinv_fx.model.errors import InputError, whole
from mtinv_fx.model.specimen import (
    BOX_FACES,
    Block,
    Box,
    Cylinder,
    Disc,
    Mesh,
    Rectangle,
    Solid,
    Specimen,
)

from .blocking import blocked_cells, blocking, is_blockable
from .cad.tetrahedra import Body, tetrahedra, tetrahedron_count
from .cells import lagrange
from .parts import facets_of, merged, outer_facets

CURVED_ORDER = 4
# A disc is a bulged square core and four flanks. The core reaches this share of the radius.
_CORE = 0.5
_BULGE = 0.3


def is_plain(specimen: Specimen) -> bool:
    """Whether it is a built-in shape with the same section all along."""
    if isinstance(specimen, Cylinder) and specimen.platen_radius != specimen.radius:
        return False
    return not specimen.cuts and not isinstance(specimen, Mesh | Solid)


def needs_tetrahedra(specimen: Specimen) -> TypeGuard[Body]:
    """Whether `structured_mesh` gives tetrahedra."""
    if isinstance(specimen, Solid):
        return specimen.shape is None
    return _is_machined(specimen) and not is_blockable(specimen)


def _is_machined(specimen: Specimen) -> TypeGuard[Box | Cylinder]:
    return isinstance(specimen, Box | Cylinder) and not is_plain(specimen)


def cell_count(specimen: Specimen, cell_size: float) -> int:
    """The cells that `structured_mesh` would make; an estimate if they are very many, or
    tetrahedra."""
    if isinstance(specimen, Solid) and specimen.shape:
        return cell_count(specimen.shape, cell_size)
    if needs_tetrahedra(specimen):
        return tetrahedron_count(specimen, cell_size)
    if _is_machined(specimen):
        return blocked_cells(specimen, cell_size)[0]
    divisions = _divisions(specimen, cell_size)
    if isinstance(specimen, Block):
        return math.prod(divisions)
    around, outward, *layers = divisions
    return (around + 4 * outward) * around * math.prod(layers)


def cell_sides(specimen: Specimen, cell_size: float) -> Floats:
    """The sides (dim,) in metres of the hexahedra that set `structured_mesh`'s time step."""
    if isinstance(specimen, Solid) and specimen.shape:
        return np.roll(cell_sides(specimen.shape, cell_size), specimen.axis - 2)
    if _is_machined(specimen):
        return blocked_cells(specimen, cell_size)[1]
    divisions = _divisions(specimen, cell_size)
    if isinstance(specimen, Block):
        across = specimen.extent[:2] / divisions[:2]
    else:
        across = np.full(2, _CORE * specimen.extent[0] / divisions[0])
    if specimen.dim == 2:
        return across
    lengths = [specimen.extent[2], *([specimen.platens.length] if specimen.platens else [])]
    return np.append(across, min(each / math.ceil(each / cell_size - 1e-9) for each in lengths))


def structured_mesh(specimen: Specimen, cell_size: float) -> Mesh:
    """Cells with sides of at most `cell_size` metres, or tetrahedra with edges of about that."""
    if isinstance(specimen, Solid) and specimen.shape:
        upright = structured_mesh(specimen.shape, cell_size)
        nodes = np.roll(upright.nodes, specimen.axis - 2, axis=1) + specimen.origin
        return _with_faces(specimen, replace(upright, nodes=nodes))
    if needs_tetrahedra(specimen):
        return _with_faces(specimen, tetrahedra(specimen, cell_size))
    if _is_machined(specimen):
        return _with_faces(specimen, blocking(specimen, cell_size).mesh())
    divisions = _divisions(specimen, cell_size)
    cell_type = "quadrilateral" if specimen.dim == 2 else "hexahedron"
    if isinstance(specimen, Block):
        nodes = _patch(cell_type, 1, divisions)
        nodes[..., :2] = specimen.bounds[0, :2] + specimen.extent[:2] * nodes[..., :2]
        return _join(specimen, _layered(specimen, nodes, cell_size), cell_type, 1)
    around, outward, *layers = divisions
    core = _patch(cell_type, CURVED_ORDER, [around, around, *layers])
    core[..., :2] = _core_map(2 * core[..., :2] - 1)
    flank = _patch(cell_type, CURVED_ORDER, [outward, around, *layers])
    outness, along = flank[..., :1], 2 * flank[..., 1] - 1
    inner = _core_map(np.stack([np.ones_like(along), along], axis=-1))
    rim = np.stack([np.cos(along * np.pi / 4), np.sin(along * np.pi / 4)], axis=-1)
    flank[..., :2] = (1 - outness) * inner + outness * rim
    patches = [core]
    for _ in range(4):
        patches.append(flank.copy())
        flank[..., :2] = flank[..., :2] @ np.array([[0.0, 1.0], [-1.0, 0.0]])
    nodes = np.concatenate(patches)
    nodes[..., :2] *= specimen.bounds[1, :2]
    return _join(specimen, _layered(specimen, nodes, cell_size), cell_type, CURVED_ORDER)


def divide(start: float, end: float, cell_size: float) -> Floats:
    """The edges of equal cells of at most `cell_size` from `start` to `end`."""
    return np.linspace(start, end, 1 + max(1, math.ceil((end - start) / cell_size - 1e-9)))


def layer_edges(specimen: Specimen, cell_size: float) -> Floats:
    """The z of the planes between the layers of cells. The platens' faces are among them."""
    bottom, top = specimen.bounds[:, 2]
    edges = divide(bottom, top, cell_size)
    if specimen.platens is None:
        return edges
    beyond = divide(0.0, specimen.platens.length, cell_size)[1:]
    return np.concatenate([edges[0] - beyond[::-1], edges, edges[-1] + beyond])


def _layered(specimen: Specimen, nodes: Floats, cell_size: float) -> Floats:
    """`nodes` with any z, which runs from 0 to 1, spread over the layers."""
    if specimen.dim == 3 and specimen.platens is None:
        # Not by `interp`: the last bits reach the sensors' normals, and so the stored fields' keys.
        nodes[..., 2] = specimen.bounds[0, 2] + specimen.extent[2] * nodes[..., 2]
    elif specimen.dim == 3:
        edges = layer_edges(specimen, cell_size)
        nodes[..., 2] = np.interp(nodes[..., 2], np.linspace(0, 1, len(edges)), edges)
    return nodes


def crossed_mesh(specimen: Rectangle, divisions: int) -> Mesh:
    """The paper's mesh: `divisions` × `divisions` rectangles, each cut into four triangles.

    Its `nodes` are the paper's trial points: 221 of them for 10 divisions.
    """
    if not isinstance(specimen, Rectangle):
        raise InputError("a crossed mesh needs a Rectangle")
    n = whole("divisions", divisions, 1, 4096)
    corners = np.indices((n + 1, n + 1)).reshape(2, -1).T
    lowest = np.indices((n, n)).reshape(2, -1).T
    nodes = specimen.bounds[0] + specimen.extent * np.concatenate([corners, lowest + 0.5]) / n
    ring = (lowest @ [n + 1, 1])[:, None] + np.array([0, n + 1, n + 2, 1])
    centres = np.broadcast_to(len(corners) + np.arange(n * n)[:, None], ring.shape)
    cells = np.stack([ring, np.roll(ring, -1, axis=1), centres], axis=-1).reshape(-1, 3)
    return _with_faces(specimen, Mesh(nodes, cells, "triangle"))


def _divisions(specimen: Specimen, cell_size: float) -> list[int]:
    if isinstance(specimen, Disc | Cylinder):
        lengths = [specimen.radius * np.pi / 2, specimen.radius * (1 - _CORE)]
        fewest = [2, 1]
    else:
        lengths, fewest = list(specimen.extent[:2]), [1, 1]
    counts = [
        max(least, math.ceil(length / cell_size - 1e-9))
        for length, least in zip(lengths, fewest, strict=True)
    ]
    return counts if specimen.dim == 2 else [*counts, _layer_count(specimen, cell_size)]


def _layer_count(specimen: Specimen, cell_size: float) -> int:
    lengths = [specimen.extent[2], *([specimen.platens.length] * 2 if specimen.platens else [])]
    return sum(max(1, math.ceil(length / cell_size - 1e-9)) for length in lengths)


def _patch(cell_type: str, order: int, divisions: list[int]) -> Floats:
    """The nodes (cells, nodes per cell, dim) of a divided unit square or cube."""
    lowest = np.indices(divisions).reshape(len(divisions), -1).T
    return (lowest[:, None] + lagrange(cell_type, order, equispaced=True).points) / divisions


def _core_map(square: Floats) -> Floats:
    """From [−1, 1]² to the core. The bulge keeps its cells and the flanks' alike in size."""
    return _CORE * square * np.sqrt(1 - _BULGE * square[..., ::-1] ** 2)


def _join(specimen: Specimen, cell_nodes: Floats, cell_type: str, order: int) -> Mesh:
    """Merge the copies of the nodes that neighbouring cells share."""
    nodes, labels = merged(cell_nodes.reshape(-1, specimen.dim))
    return _with_faces(
        specimen, Mesh(nodes, labels.reshape(cell_nodes.shape[:2]), cell_type, order)
    )


def _with_faces(specimen: Specimen, mesh: Mesh) -> Mesh:
    facets = facets_of(mesh)[outer_facets(mesh)]
    faces = {
        name: facets[on_face(mesh.nodes[facets])] for name, on_face in _face_tests(specimen).items()
    }
    regions = {}
    if specimen.platens is not None:
        heights, (bottom, top) = mesh.nodes[mesh.cells, 2].mean(axis=1), specimen.bounds[:, 2]
        between = (heights > bottom) & (heights < top)
        regions = {"specimen": np.flatnonzero(between), "platens": np.flatnonzero(~between)}
    return Mesh(
        mesh.nodes,
        mesh.cells,
        mesh.cell_type,
        mesh.order,
        regions=regions,
        faces=faces,
        clamped=specimen.clamped,
        absorbing=specimen.absorbing,
        pinned=specimen.pinned,
        fluid=specimen.fluid,
    )


def _face_tests(specimen: Specimen) -> dict[str, Callable[[Floats], Flags]]:
    """Each takes the vertices (facets, vertices, dim) of facets on the surface."""
    near = 1e-5 * specimen.diameter if isinstance(specimen, Solid) else 1e-6 * specimen.extent.min()

    def plane(axis: int, end: int) -> Callable[[Floats], Flags]:
        return lambda x: (abs(x[..., axis] - specimen.body_bounds[end, axis]) < near).all(axis=1)

    def side(x: Floats) -> Flags:
        radii, own = np.hypot(x[..., 0], x[..., 1]), specimen.bounds[1, 0]
        found = (abs(radii - own) < near).all(axis=1)
        if not isinstance(specimen, Cylinder):
            return found
        for cut in specimen.cuts:
            found &= abs(cut.distance(x.mean(axis=1))) > near
        if specimen.platen_radius != own:
            beyond = abs(x[..., 2] - specimen.height / 2) - specimen.height / 2
            found |= ((abs(radii - specimen.platen_radius) < near) & (beyond > -near)).all(axis=1)
            shoulder = (abs(beyond) < near) & (radii > min(own, specimen.platen_radius) - near)
            found |= shoulder.all(axis=1)
        return found & ~plane(2, 0)(x) & ~plane(2, 1)(x)

    if isinstance(specimen, Block | Solid):
        return {name: plane(*divmod(BOX_FACES.index(name), 2)) for name in specimen.face_names}
    return dict(zip(specimen.face_names, [side, plane(2, 0), plane(2, 1)], strict=False))
