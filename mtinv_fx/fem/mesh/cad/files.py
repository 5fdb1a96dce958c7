"""Specimens from STEP and STL files."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mtinv_fx.fem.mesh.gmsh_files import run_job
from mtinv_fx.fem.mesh.parts import merged
from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.model.errors import InputError
from mtinv_fx.model.specimen import Solid, Specimen

from .recognition import recognised

# The four flat triangles of a curved one, whose nodes are its vertices and then its edges' middles.
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_STL_ROUNDING = 1e-7  # of the body's size: its numbers are in single precision


def read_step(path: Path) -> Specimen:
    """The file states its unit."""
    data = path.read_bytes()
    if b"ISO-10303-21" not in data[:256]:
        raise InputError("this is no STEP file, as it does not begin with ISO-10303-21")
    if b"END-ISO-10303-21" not in data:
        raise InputError("the file is cut short")
    step = np.frombuffer(data, dtype=np.uint8)
    found = run_job("surface", step=step)
    triangles = found["triangles"][:, _QUARTERS].reshape(-1, 3)
    return recognised(Solid(1e-3 * found["points"], triangles, step))


def read_stl(path: Path, scale: float) -> Specimen:
    """One unit of the file is `scale` metres."""
    import meshio

    try:
        with warnings.catch_warnings(action="ignore"):  # its test for a binary file overflows
            listed = meshio.stl.read(str(path))
        corners = np.asarray(listed.points, dtype=float)[listed.cells_dict["triangle"]]
    except (meshio.ReadError, ValueError, LookupError, TypeError) as error:
        raise InputError("this is damaged, or is no STL file") from error
    if not np.isfinite(corners).all():
        raise InputError("its points must be finite")
    points, labels = merged(corners.reshape(-1, 3), _STL_ROUNDING)
    triangles = labels.reshape(-1, 3)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    _check_closed(points, triangles)
    return recognised(Solid(scale * points, _oriented(triangles)))


def _oriented(triangles: Indices) -> Indices:
    """Those of a closed surface, all facing one way. gmsh takes a change of side for an edge."""
    count = len(triangles)
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    first, second = (
        np.lexsort([np.minimum(starts, ends), np.maximum(starts, ends)]).reshape(-1, 2).T
    )
    # Each triangle appears as it is and turned over, and joins the neighbour that agrees with it.
    turned = count * (starts[first] == starts[second])
    rows = np.concatenate([first // 3, first // 3 + count])
    columns = np.concatenate([second // 3 + turned, second // 3 + count - turned])
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(2 * count, 2 * count))
    sides = connected_components(graph, directed=False)[1]
    return np.where((sides[:count] == sides[0])[:, None], triangles, triangles[:, ::-1])


def _check_closed(points: Floats, triangles: Indices) -> None:
    """Each edge must join two triangles, and all of them must hang together."""
    pairs = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    keys, counts = np.unique(pairs.astype(np.int64) @ [len(points), 1], return_counts=True)
    edges = np.stack(np.divmod(keys, len(points)), axis=1)
    for wrong, fault in (
        (counts == 1, "is not closed: {} edges belong to only one triangle"),
        (counts > 2, "is not closed round one solid: {} edges belong to more than two triangles"),
    ):
        if wrong.any():
            place = ", ".join(f"{x:.5g}" for x in points[edges[wrong.argmax()]].mean(axis=0))
            raise InputError(
                f"its surface {fault.format(wrong.sum())}, such as that at ({place}). Repair it, "
                "for example in MeshLab, or export the solid as STEP"
            )
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    shells = [points[labels == label] for label in np.unique(labels[triangles])]
    if len(shells) != 1:
        raise InputError(
            f"it holds {len(shells)} closed surfaces, and must hold one. Export the specimen "
            "alone, or as STEP if it has cavities"
        )
