"""Specimens from gmsh and XDMF files."""

from __future__ import annotations

from pathlib import Path

from mtinv_fx.model.errors import InputError, positive
from mtinv_fx.model.specimen import Mesh

from .gmsh_files import read_gmsh
from .parts import build_mesh
from .xdmf import read_xdmf

_READERS = {".msh": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf}


def read_mesh(path: Path | str, scale: float = 1.0) -> Mesh:
    """The mesh in a `.msh` or `.xdmf` file whose unit of length is `scale` metres.

    Groups of cells become regions and groups of facets become faces; one without a name goes by
    its number. Not collective: each rank reads for itself.
    """
    path, scale = Path(path), positive("the mesh's unit", scale)
    try:
        reader = _READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError("a mesh must be a gmsh .msh file or an .xdmf file")
        if not path.is_file():
            raise InputError("there is no such file")
        return build_mesh(reader(path), scale)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
