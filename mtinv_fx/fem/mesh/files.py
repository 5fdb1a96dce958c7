"""Specimens from files of meshes and of solids."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mtinv_fx.model.errors import InputError, positive
from mtinv_fx.model.specimen import SOLID_FILES, Mesh, Specimen

from .abaqus import read_abaqus
from .cad.files import read_step, read_stl
from .gmsh_files import read_gmsh
from .meshio_files import FORMATS, read_with_meshio
from .parts import build_mesh
from .xdmf import read_xdmf

_READERS = {".msh": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf, ".inp": read_abaqus}
_READERS |= dict.fromkeys(FORMATS, read_with_meshio)


def read_mesh(path: Path | str, scale: float = 1.0) -> Mesh:
    """The mesh in a file of gmsh, XDMF, Abaqus or another format, whose unit is `scale` metres.

    Groups of cells become regions and groups of facets become faces; one without a name goes by
    its number. Not collective: each rank reads for itself.
    """
    path, scale = Path(path), positive("the mesh's unit", scale)
    with _reading(path):
        if path.suffix.lower() in SOLID_FILES:
            raise InputError("this is a solid and no mesh: give it as geometry")
        reader = _READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError(
                f"a mesh must be a gmsh .msh file or one of {', '.join(list(_READERS)[1:])}"
            )
        _check_exists(path)
        return build_mesh(reader(path), scale)


def read_geometry(path: Path | str, scale: float = 1.0) -> Specimen:
    """The solid in a STEP file, which states its unit, or an STL file whose unit is `scale` metres.

    It is a `Box` or a `Cylinder` with cuts where it can be, and else a `Solid`. Each is meshed for
    the band. Not collective: each rank reads for itself.
    """
    path, scale = Path(path), positive("the file's unit", scale)
    with _reading(path):
        if path.suffix.lower() not in SOLID_FILES:
            raise InputError(
                f"geometry must be one of {', '.join(SOLID_FILES)}; give cells as mesh"
            )
        _check_exists(path)
        return read_stl(path, scale) if path.suffix.lower() == ".stl" else read_step(path)


def read_body(path: Path, scale: float) -> Specimen:
    """A solid or a mesh, as the file's name says."""
    return (read_geometry if path.suffix.lower() in SOLID_FILES else read_mesh)(path, scale)


def _check_exists(path: Path) -> None:
    if not path.is_file():
        raise InputError("there is no such file")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
