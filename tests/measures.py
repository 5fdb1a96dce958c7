"""Volumes and areas of meshes, by quadrature on their own cells."""

import basix
import numpy as np

from mtinv_fx.fem.mesh.cells import lagrange
from mtinv_fx.fem.mesh.parts import facets_of, outer_facets


def _jacobians(mesh, cells, points):
    table = lagrange(mesh.cell_type, mesh.order, equispaced=True).tabulate(1, points)[1:, ..., 0]
    return table.swapaxes(0, 1) @ mesh.nodes[mesh.cells[cells]][:, None]


def volume(mesh, region=None):
    points, weights = basix.make_quadrature(basix.CellType[mesh.cell_type], 2 * mesh.order)
    cells = mesh.regions[region] if region else slice(None)
    return (abs(np.linalg.det(_jacobians(mesh, cells, points))) @ weights).sum()


def area(mesh, face=None):
    """Of a face or the whole surface of a 3D mesh. Cells that do not conform add to the whole."""
    kind, chosen = basix.CellType[mesh.cell_type], outer_facets(mesh)
    if face:
        wanted = set(map(frozenset, mesh.faces[face].tolist()))
        chosen = np.array([[frozenset(f) in wanted for f in c] for c in facets_of(mesh).tolist()])
    points, weights = basix.make_quadrature(basix.cell.subentity_types(kind)[2][0], 2 * mesh.order)
    total = 0.0
    for vertices, cells in zip(basix.topology(kind)[2], chosen.T, strict=True):
        corners = basix.geometry(kind)[vertices]
        spans = corners[1:3] - corners[0]
        tangents = spans @ _jacobians(mesh, cells, corners[0] + points @ spans)
        normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])
        total += (np.linalg.norm(normals, axis=-1) @ weights).sum()
    return total
