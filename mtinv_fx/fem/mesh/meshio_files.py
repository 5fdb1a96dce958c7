"""Meshes in the formats that meshio reads."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from mtinv_fx.model.errors import InputError

from .parts import Elements, MeshParts
from .vtk_cells import kind_of, parts_in_basix_order

FORMATS = {
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".med": "med",
    ".mesh": "medit",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".vol": "netgen",
}


def read_with_meshio(path: Path) -> MeshParts:
    import meshio

    kind = FORMATS[path.suffix.lower()]
    try:
        # Its readers print their remarks, and fail in any way on a damaged file.
        remarks = io.StringIO()
        with redirect_stdout(remarks), redirect_stderr(remarks), catch_warnings(action="ignore"):
            mesh = getattr(meshio, kind).read(str(path))
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"this is damaged, or is no {kind} mesh ({error!r})") from error
    blocks = [Elements(kind_of(b.type)[0], np.asarray(b.data, dtype=np.int64)) for b in mesh.cells]
    nodes = np.asarray(mesh.points, dtype=float)
    return parts_in_basix_order(MeshParts(nodes, blocks, list(_groups(mesh, blocks))))


def _groups(mesh: Any, blocks: list[Elements]) -> Iterator[tuple[str, Elements]]:
    """The named sets of cells or, without any, the cell data that are whole numbers."""
    for name, members in mesh.cell_sets.items():
        for block, rows in zip(blocks, members, strict=False):
            if rows is not None and len(rows):
                yield name, Elements(block.shape, block.nodes[np.asarray(rows, dtype=np.int64)])
    tagged = {
        title: values
        for title, values in mesh.cell_data.items()
        if not mesh.cell_sets and title not in ("gmsh:geometrical", "cell_ids")
        if all(np.ndim(each) == 1 and np.asarray(each).dtype.kind in "iu" for each in values)
    }
    families = getattr(mesh, "cell_tags", {})  # MED's names for its numbers
    for title, values in tagged.items():
        for block, tags in zip(blocks, values, strict=True):
            for tag in np.unique(tags).tolist():
                for name in families.get(tag) or [
                    f"{title}:{tag}" if len(tagged) > 1 else str(tag)
                ]:
                    yield name, Elements(block.shape, block.nodes[tags == tag])
