"""Curved tetrahedra from gmsh, for the bodies that no rule blocks in hexahedra."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import basix
import numpy as np
from scipy.spatial import KDTree

from mtinv_fx.fem.mesh.cells import lagrange
from mtinv_fx.fem.mesh.gmsh_files import parts_of, run_job
from mtinv_fx.fem.mesh.parts import check_mesh, outer_facets, unchecked_mesh
from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Box, BoxCut, Cut, Cylinder, CylinderCut, Mesh, Solid

type Body = Solid | Box | Cylinder

_COARSEST = 7  # edges along the diagonal of the mesh that places sensors and counts cells
_PER_CUBE, _PER_SQUARE = 7.8, 2.7  # tetrahedra for each edge³ of volume and each edge² of surface
_LEAST_JACOBIAN = 0.3  # of the straight cell's
_FAITHFUL, _FINER, _ATTEMPTS = 1 / 60, 0.75, 4  # an STL surface is kept within that of an edge
_SAMPLES = 20_000


def outline_size(body: Body) -> float:
    """The edge in metres of tetrahedra that show the shape, whatever the band."""
    return body.diameter / _COARSEST


def tetrahedron_count(body: Body, size: float) -> int:
    """About the cells of `tetrahedra`. Only the coarsest mesh is made for this."""
    coarse = outline_size(body)
    mesh = tetrahedra(body, coarse)
    corners = mesh.nodes[mesh.cells[:, :4]]
    volume = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6
    facets = corners[:, basix.topology(basix.CellType.tetrahedron)[2]][outer_facets(mesh)]
    area = (
        np.linalg.norm(np.cross(*(facets[:, 1:] - facets[:, :1]).swapaxes(0, 1)), axis=1).sum() / 2
    )

    def plain(edge: float) -> float:
        return float(_PER_CUBE * volume / edge**3 + _PER_SQUARE * area / edge**2)

    return round(plain(size) + max(len(mesh.cells) - plain(coarse), 0.0))


@lru_cache(4)
def tetrahedra(body: Body, size: float) -> Mesh:
    """Of order 2, with edges of about `size` metres, and shorter ones at tightly curved walls."""
    if isinstance(body, Solid) and body.step is None:
        return _within_surface(body, size)
    if isinstance(body, Solid):
        return _meshed(size, step=body.step)
    bottom, top = body.bounds[:, 2]
    ends = [(body.body_bounds[0, 2], bottom), (top, body.body_bounds[1, 2])] if body.platens else []
    radius = body.radius if isinstance(body, Cylinder) else 0.0
    wide = body.platen_radius if isinstance(body, Cylinder) else 0.0
    pieces = [_slab(body, radius, bottom, top), *(_slab(body, wide, *each) for each in ends)]
    return _meshed(size, pieces=_rows(pieces), cuts=_rows(list(body.cuts)))


def _slab(body: Body, radius: float, bottom: float, top: float) -> Cut:
    if radius:
        return CylinderCut(radius, (0, 0, bottom), (0, 0, top))
    return BoxCut((*body.bounds[0, :2], bottom), (*body.extent[:2], top - bottom))


def _rows(shapes: list[Cut]) -> Floats:
    """(shapes, 7) in mm: a point, the way to the opposite one, and a radius that is 0 for a box."""
    rows = [
        [*each.origin, *each.size, 0.0]
        if isinstance(each, BoxCut)
        else [*each.start, *np.subtract(each.end, each.start), each.radius]
        for each in shapes
    ]
    return 1e3 * np.reshape(rows, (-1, 7))


def _meshed(size: float, **job: Any) -> Mesh:
    """gmsh works in mm, which suits the tolerances of its CAD kernel."""
    mesh = _untangled(unchecked_mesh(parts_of(run_job("volume", size=1e3 * size, **job)), 1e-3))
    check_mesh(mesh)
    return mesh


def _within_surface(solid: Solid, size: float) -> Mesh:
    """A new surface through the triangles, refined until it follows them. If gmsh cannot make one,
    the triangles themselves serve."""
    surface = {"points": 1e3 * solid.points, "triangles": solid.triangles}
    with suppress(InputError):  # even cells are three times cheaper, if they miss no detail
        mesh = _meshed(size, remesh=True, even=True, **surface)
        usual, worst = _deviation(solid, mesh), _deviation(solid, mesh, 0.999)
        if max(usual, worst / 2) <= _FAITHFUL * size:
            return mesh
    options = []
    for attempt in range(_ATTEMPTS):
        with suppress(InputError):
            mesh = _meshed(size * _FINER**attempt, remesh=True, **surface)
            options.append((_deviation(solid, mesh), attempt, mesh))
            if options[-1][0] <= _FAITHFUL * size:
                break
    if options and min(options)[0] <= 2 * _FAITHFUL * size:
        return min(options)[2]
    return _meshed(size, remesh=False, **surface)


def _deviation(solid: Solid, mesh: Mesh, share: float = 0.95) -> float:
    """The distance in metres from the mesh's surface that this `share` of the solid's keeps."""
    corners, rng = solid.points[solid.triangles], np.random.default_rng(0)
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1)
    drawn = corners[rng.choice(len(areas), _SAMPLES, p=areas / areas.sum())]
    samples = np.einsum("sc,scd->sd", rng.dirichlet(np.ones(3), _SAMPLES), drawn)
    kind, element = basix.CellType.tetrahedron, lagrange("tetrahedron", mesh.order, equispaced=True)
    within = basix.create_lattice(basix.CellType.triangle, 12, basix.LatticeType.equispaced, False)
    points, normals = [], []
    for vertices, cells in zip(basix.topology(kind)[2], outer_facets(mesh).T, strict=True):
        first, *others = basix.geometry(kind)[vertices]
        spans = np.array(others) - first
        table = element.tabulate(1, first + within @ spans)[..., 0]
        values = np.einsum("kpn,cnd->kcpd", table, mesh.nodes[mesh.cells[cells]]).reshape(4, -1, 3)
        points.append(values[0])
        normals.append(np.cross(*np.tensordot(spans, values[1:], 1)))
    feet, normal = np.concatenate(points), np.concatenate(normals)
    nearest = KDTree(feet).query(samples)[1]
    gaps = ((samples - feet[nearest]) * normal[nearest]).sum(axis=1)
    return float(np.quantile(abs(gaps) / np.linalg.norm(normal[nearest], axis=1), share))


def _untangled(mesh: Mesh) -> Mesh:
    """With the edges straightened, little by little, of the cells that curving has pinched."""
    if mesh.order == 1:
        return mesh
    kind = basix.CellType.tetrahedron
    lattice = basix.create_lattice(kind, 4, basix.LatticeType.equispaced, True)
    table = lagrange("tetrahedron", 2, equispaced=True).tabulate(1, lattice)[1:, ..., 0]
    straight, nodes = mesh.nodes.copy(), mesh.nodes.copy()
    straight[mesh.cells[:, 4:]] = nodes[mesh.cells[:, basix.topology(kind)[1]]].mean(axis=2)
    is_bent = abs(nodes - straight).max(axis=1) > 1e-9 * mesh.diameter
    cells = mesh.cells[is_bent[mesh.cells].any(axis=1)]
    volumes = np.linalg.det(nodes[cells[:, 1:4]] - nodes[cells[:, :1]])
    for _ in range(30):
        jacobians = np.linalg.det(table.swapaxes(0, 1) @ nodes[cells][:, None])
        pinched = (jacobians * volumes[:, None]).min(axis=1) < _LEAST_JACOBIAN * volumes**2
        if not pinched.any():
            break
        moved = np.unique(cells[pinched])
        nodes[moved] += 0.2 * (straight[moved] - nodes[moved])
    return replace(mesh, nodes=nodes)
