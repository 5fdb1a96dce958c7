"""Meshes for tests, written by gmsh. Each builder returns the path that it was given.

Further keywords set gmsh's mesh options, such as `MshFileVersion=2.2` or `Binary=1`.
"""

from contextlib import contextmanager

import gmsh


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield
    finally:
        gmsh.finalize()


@contextmanager
def meshing(path, *, size, order=1, **options):
    """Yields the OpenCASCADE kernel; what it then holds is meshed and written to `path`."""
    with session():
        options = {"MeshSizeMin": size, "MeshSizeMax": size, "ElementOrder": order} | options
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model.occ
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(path))


def group(dim, name, axis=0, low=-1e9, high=1e9, *, named=True):
    """A physical group of all entities between `low` and `high` along `axis`."""
    gmsh.model.occ.synchronize()
    box = [-1e9] * 3 + [1e9] * 3
    box[axis], box[axis + 3] = low - 1e-6, high + 1e-6
    tags = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim)]
    gmsh.model.addPhysicalGroup(dim, tags, name=name if named else "")


def cylinder_with_platens(path, *, radius=0.025, height=0.1, platen=0.02, size=0.015, **options):
    """`rock` from z = 0 to `height` between `steel` platens, with faces `bottom` and `top`."""
    with meshing(path, size=size, **options) as occ:
        spans = ((-platen, platen), (0, height), (height, platen))
        lower, rock, upper = (occ.addCylinder(0, 0, z, 0, 0, dz, radius) for z, dz in spans)
        occ.fragment([(3, rock)], [(3, lower), (3, upper)])
        group(3, "rock", 2, 0, height)
        gmsh.model.addPhysicalGroup(3, [lower, upper], name="steel")
        group(2, "bottom", 2, -platen, -platen)
        group(2, "top", 2, height + platen, height + platen)
    return path


def layered_rectangle(
    path, *, width=0.1, height=0.06, interface=0.02, size=0.01, named=True, joined=True, **options
):
    """Regions `lower` and `upper` (1, 2), with faces `bottom` and `top` (3, 4), from (0, 0)."""
    with meshing(path, size=size, **options) as occ:
        lower = occ.addRectangle(0, 0, 0, width, interface)
        upper = occ.addRectangle(0, interface, 0, width, height - interface)
        if joined:
            occ.fragment([(2, lower)], [(2, upper)])
        group(2, "lower", 1, 0, interface, named=named)
        group(2, "upper", 1, interface, height, named=named)
        group(1, "bottom", 1, 0, 0, named=named)
        group(1, "top", 1, height, height, named=named)
    return path


def disc(path, *, radius=0.05, size=0.012, order=2, **options):
    """The region `rock`, centred on 0, with the face `side`."""
    with meshing(path, size=size, order=order, **options) as occ:
        occ.addDisk(0, 0, 0, radius, radius)
        group(2, "rock")
        group(1, "side")
    return path
