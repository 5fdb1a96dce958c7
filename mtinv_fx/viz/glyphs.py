"""The scene's meshes, in mm. Each holds all events' glyphs of one sort, however many there are.

Their cells carry `event`, an index into the catalogue.
"""

from __future__ import annotations

import itertools

import numpy as np
import pyvista as pv

from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.results import Outline

from .beachballs import first_motion
from .catalogue import Catalogue
from .style import MM


def in_space(vectors: Floats) -> Floats:
    """(..., dim) → (..., 3). A 2D specimen lies in z = 0."""
    vectors = np.asarray(vectors, dtype=float)
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def body(outline: Outline) -> pv.PolyData:
    points = MM * in_space(outline.points)
    if outline.facets.shape[1] == 3:
        return pv.PolyData.from_regular_faces(points, outline.facets)
    return pv.PolyData(points, lines=np.insert(outline.facets, 0, 2, axis=1).ravel())


def split_body(
    surface: pv.PolyData, between_platens: tuple[float, float] | None
) -> tuple[pv.PolyData, pv.PolyData]:
    """The specimen's part of the `surface`, and the platens' part."""
    if between_platens is None:
        return surface, pv.PolyData()
    # A cut through a ring of the surface's own points would leave triangles of no area.
    low, high = MM * np.array(between_platens) + 1e-4 * surface.length * np.array([1, -1])
    lower, rest = surface.clip("z", origin=(0, 0, low), return_clipped=True)
    specimen, upper = rest.clip("z", origin=(0, 0, high), return_clipped=True)
    return specimen.clean(), (lower + upper).clean()


def beachballs(
    catalogue: Catalogue, chosen: Indices, radii: Floats
) -> tuple[pv.PolyData, pv.PolyData]:
    """The parts of the `chosen` events' spheres where n·M·n is positive, and negative.

    `radii` (events,) in mm are those of all events, here and below.
    """
    sphere = _sphere(len(catalogue))
    balls = _copies(sphere, catalogue, chosen, radii[chosen, None, None] * np.eye(3))
    tensors = np.array([catalogue.entries[index].event.moment_tensor for index in chosen])
    tensors /= abs(tensors).max(axis=(1, 2), keepdims=True).clip(min=1e-300)
    balls["motion"] = first_motion(tensors, np.array(sphere.points)[:, : catalogue.dim]).ravel()
    inward, outward = balls.clip_scalar(scalars="motion", value=0.0, both=True)
    return outward, inward


def spheres(catalogue: Catalogue, chosen: Indices, radii: Floats) -> pv.PolyData:
    shapes = radii[chosen, None, None] * np.eye(3)
    return _copies(_sphere(len(catalogue)), catalogue, chosen, shapes)


def discs(catalogue: Catalogue, chosen: Indices, radii: Floats, normals: Floats) -> pv.PolyData:
    """Across the unit `normals` (chosen, dim)."""
    disc = pv.Cylinder(direction=(1, 0, 0), radius=1.0, height=0.14, resolution=32)
    return _copies(disc, catalogue, chosen, radii[chosen, None, None] * _frames(normals))


def arrows(catalogue: Catalogue, chosen: Indices, radii: Floats, along: Floats) -> pv.PolyData:
    """From each event, `along` (chosen, dim) at any length."""
    arrow = pv.Arrow(tip_length=0.35, tip_radius=0.16, shaft_radius=0.06, tip_resolution=16)
    return _copies(arrow, catalogue, chosen, radii[chosen, None, None] * _frames(along))


def ellipsoids(catalogue: Catalogue, chosen: Indices) -> pv.PolyData:
    shapes = np.zeros((len(chosen), 3, 3))
    shapes[:, : catalogue.dim, : catalogue.dim] = catalogue.error_axes()[chosen]
    return _copies(_sphere(4 * len(catalogue)), catalogue, chosen, shapes)


def error_rings(catalogue: Catalogue, chosen: Indices) -> pv.PolyData:
    """The ellipsoids' principal sections, as lines."""
    turn = np.linspace(0, 2 * np.pi, 49)
    circle = np.column_stack([np.cos(turn), np.sin(turn)])
    halves = in_space(catalogue.error_axes()[chosen].swapaxes(1, 2))
    rings = circle @ halves[:, list(itertools.combinations(range(catalogue.dim), 2))]
    points = (rings + in_space(catalogue.positions[chosen])[:, None, None]).reshape(-1, 3)
    lines = np.insert(np.arange(len(points)).reshape(-1, len(turn)), 0, len(turn), axis=1)
    mesh = pv.PolyData(points, lines=lines.ravel())
    mesh.cell_data["event"] = np.repeat(chosen, rings.shape[1])
    return mesh


def _sphere(count: int) -> pv.PolyData:
    """A unit sphere, coarser the more of them there are."""
    return pv.Icosphere(nsub=4 if count <= 50 else 3 if count <= 500 else 2 if count <= 2000 else 1)


def _frames(directions: Floats) -> Floats:
    """Rotations (n, 3, 3) that turn the x axis to `directions` (n, dim)."""
    first = in_space(directions)
    first /= np.linalg.norm(first, axis=1, keepdims=True).clip(min=1e-300)
    second = np.cross(first, np.eye(3)[abs(first).argmin(axis=1)])
    second /= np.linalg.norm(second, axis=1, keepdims=True).clip(min=1e-300)
    return np.stack([first, second, np.cross(first, second)], axis=2)


def _copies(
    template: pv.PolyData, catalogue: Catalogue, chosen: Indices, shapes: Floats
) -> pv.PolyData:
    """`template`, mapped by `shapes` (chosen, 3, 3) and moved to each of the `chosen` events."""
    template = template.triangulate()
    points = np.array(template.points) @ shapes.swapaxes(1, 2)
    points += in_space(catalogue.positions[chosen])[:, None]
    faces = template.regular_faces + template.n_points * np.arange(len(chosen))[:, None, None]
    mesh = pv.PolyData.from_regular_faces(points.reshape(-1, 3), faces.reshape(-1, 3))
    mesh.cell_data["event"] = np.repeat(chosen, template.n_cells)
    return mesh
