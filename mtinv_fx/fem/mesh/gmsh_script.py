"""A script that runs gmsh, to read a mesh or to mesh a solid in mm:

    python THIS MESH.msh OUTPUT.npz [by-element]
    python THIS SOLID.npz OUTPUT.npz surface|volume

It imports nothing of the package, so that it starts quickly.
"""

from __future__ import annotations

import json
import math
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, NoReturn

import gmsh
import numpy as np

REFUSED = 3
TRIANGLE, CURVED_TRIANGLE = 2, 9
STRETCH = 1.39  # gmsh's edges within a volume, over the size that it is asked for
CREASE = math.radians(35)  # a sharper bend between the triangles of an STL file is an edge


def convert(source: str, target: str, *, by_element: bool) -> None:
    """Read a mesh, and store it.

    by_element: groups are stated for each element, as in format 2. gmsh would merge the groups
        within an entity, so each group is read as an entity of its own.
    """
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_element)
    gmsh.merge(source)
    if by_element and gmsh.model.getNumberOfPartitions():
        sys.exit("a partitioned mesh loses its groups in format 2. Save it whole, or in format 4.1")
    store(target, by_element=by_element)


def store(target: str, *, by_element: bool = False) -> None:
    """Store nodes and blocks of elements, with a `listing` that describes the blocks."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    arrays: dict[str, Any] = {"tags": tags, "nodes": np.reshape(coordinates, (-1, 3))}
    blocks = defaultdict(list)
    for dim, entity in gmsh.model.getEntities():
        groups = [entity] if by_element else gmsh.model.getPhysicalGroupsForEntity(dim, entity)
        numbers = [abs(int(group)) for group in groups if group]
        names = tuple(gmsh.model.getPhysicalName(dim, tag) or str(tag) for tag in numbers)
        kinds, _, nodes = gmsh.model.mesh.getElements(dim, entity)
        for kind, block in zip(kinds, nodes, strict=True):
            blocks[kind, names].append(block)
    listing = []
    for number, ((kind, names), nodes) in enumerate(blocks.items()):
        title, _, _, count, reference, _ = gmsh.model.mesh.getElementProperties(kind)
        arrays[f"block{number}"] = np.concatenate(nodes).reshape(-1, count)
        shape = title.split()[0].lower()
        listing.append({"shape": shape, "groups": names, "reference": list(reference)})
    np.savez(target, listing=json.dumps(listing), **arrays)


def refuse(message: str) -> NoReturn:
    sys.stderr.write(f"\n{message}\n")
    sys.exit(REFUSED)


def set_options(**options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def add_step(data: Any, folder: Path) -> None:
    (folder / "solid.step").write_bytes(data.tobytes())
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    try:
        gmsh.model.occ.importShapes(str(folder / "solid.step"), format="step")
    except Exception:
        refuse("this STEP file is damaged, or holds no shape")
    gmsh.model.occ.synchronize()
    count = len(gmsh.model.getEntities(3))
    if not count:
        refuse(
            "it holds no solid: its surface is not closed, or was exported as separate faces. "
            "Stitch them into a solid in the CAD program"
        )
    if count > 1:
        refuse(
            f"it holds {count} solids, and must hold one. Export the specimen alone; a body of "
            "several materials needs a mesh with regions"
        )


def add_shapes(pieces: Any, cuts: Any) -> None:
    """The first of `pieces` less the `cuts`, welded to the others. See `cad.tetrahedra._rows`."""
    occ = gmsh.model.occ
    (first, *others), tools = (
        [(3, occ.addCylinder(*row) if row[6] else occ.addBox(*row[:6])) for row in rows.tolist()]
        for rows in (pieces, cuts)
    )
    left = occ.cut([first], tools)[0] if tools else [first]
    if len(left) != 1:
        refuse(f"the cuts part the specimen into {len(left)} pieces; it must stay in one")
    if others:
        occ.fragment(left, others)
    occ.synchronize()


def add_triangles(points: Any, triangles: Any, *, remesh: bool) -> None:
    model = gmsh.model
    surface = model.addDiscreteEntity(2)
    model.mesh.addNodes(2, surface, np.arange(1, len(points) + 1), points.ravel())
    model.mesh.addElementsByType(surface, TRIANGLE, [], triangles.ravel() + 1)
    if remesh:
        model.mesh.classifySurfaces(CREASE, True, True, math.pi)
        model.mesh.createGeometry()
    model.geo.addVolume([model.geo.addSurfaceLoop([tag for _, tag in model.getEntities(2)])])
    model.geo.synchronize()


def mesh_surface(job: dict[str, Any], target: str) -> None:
    """Store the `points` and the curved `triangles` of a STEP file's surface."""
    add_step(job["step"], Path(target).parent)
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    set_options(MeshSizeMax=math.dist(low, high) / 12, MeshSizeFromCurvature=16, ElementOrder=2)
    set_options(MeshSizeMin=math.dist(low, high) / 1000, MeshSizeExtendFromBoundary=0)
    gmsh.model.mesh.generate(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    used, triangles = np.unique(
        gmsh.model.mesh.getElementsByType(CURVED_TRIANGLE)[1], return_inverse=True
    )
    order = np.argsort(tags)
    points = np.reshape(coordinates, (-1, 3))[order[np.searchsorted(tags[order], used)]]
    np.savez(target, points=points, triangles=triangles.reshape(-1, 6))


def mesh_volume(job: dict[str, Any], target: str) -> None:
    size, is_curved = float(job["size"]), bool(job.get("remesh", True))
    set_options(MeshSizeMax=size, MeshSizeFromPoints=0, MeshSizeExtendFromBoundary=0)
    # The curvature of triangles is overestimated, and on a scan it is partly noise.
    per_circle, finest = (5, size / 6) if "points" in job else (8, size / 100)
    per_circle *= not job.get("even", False)
    set_options(MeshSizeFromCurvature=per_circle, MeshSizeMin=finest)
    set_options(OptimizeNetgen=is_curved)
    if "step" in job:
        add_step(job["step"], Path(target).parent)
    elif "pieces" in job:
        add_shapes(job["pieces"], job["cuts"])
    else:
        add_triangles(job["points"], job["triangles"], remesh=is_curved)
    # Not by a second, smaller MeshSizeMax: gmsh would mesh an STL file's surface again with it.
    gmsh.model.mesh.setSizeCallback(
        lambda dim, _, x, y, z, wish: min(wish, size / STRETCH) if dim == 3 else wish
    )
    set_options(ElementOrder=1 + is_curved)
    gmsh.model.mesh.generate(3)
    if not len(gmsh.model.mesh.getElementTypes(3)):
        refuse("gmsh cannot fill its surface, which may cross itself")
    store(target)


def main(source: str, target: str, *options: str) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # The caller tells a bad file from a broken installation by this line.
    sys.stdout.write("started\n")
    sys.stdout.flush()
    jobs = {("surface",): mesh_surface, ("volume",): mesh_volume}
    if options in jobs:
        with np.load(source, allow_pickle=False) as job:
            jobs[options](dict(job), target)
    else:
        convert(source, target, by_element="by-element" in options)


if __name__ == "__main__":
    main(*sys.argv[1:])
