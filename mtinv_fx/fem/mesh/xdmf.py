"""XDMF meshes, as DOLFINx writes them (tags in further grids) and as meshio does (in one grid).

No library reads both. meshio refuses DOLFINx's files and its own mixed quadratic ones; VTK's reader
crashes on DOLFINx's files and drops the groups' names. So the structure is read here, with h5py
for the data and DOLFINx for the order of the nodes.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import h5py
import numpy as np

from mtinv_fx.model.arrays import Indices, Numbers
from mtinv_fx.model.errors import InputError

from .parts import Elements, MeshParts
from .vtk_cells import in_basix_order, kind_of

# What announces each element of a mixed topology.
_CODES = {
    **{1: "polyvertex", 2: "polyline", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge"},
    **{9: "hex", 34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10"},
    **{39: "pyramid_13", 40: "wedge_15", 41: "wedge_18", 48: "hex_20", 49: "hex_24", 50: "hex_27"},
}
_PHYSICAL = "gmsh:physical"

type _Tagged = tuple[str, Elements, Indices]


def read_xdmf(path: Path) -> MeshParts:
    try:
        return _read(fromstring(path.read_bytes()), path.parent)
    except InputError:
        raise
    except (ParseError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"this is damaged, or is no XDMF mesh ({error})") from error


def _read(root: Element, folder: Path) -> MeshParts:
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    meshes = [grid for grid in grids if grid.find("Geometry/DataItem") is not None]
    count = len({grid.findtext("Geometry/DataItem", "").strip() for grid in meshes})
    if count != 1:
        raise InputError(f"it must hold one mesh with its geometry, but it holds {count}")
    geometry = meshes[0].findall("Geometry")[0]
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ"):
        raise InputError(f"its geometry must be of type XY or XYZ, not {layout}")
    parts = MeshParts(_data(geometry, folder).astype(float).reshape(-1, len(layout)))
    tagged: list[_Tagged] = []
    for grid in grids:
        blocks = _topology(grid.findall("Topology")[0], folder)
        if grid is meshes[0]:
            parts.elements.extend(in_basix_order(block) for block in blocks)
        tagged.extend(_tags(grid, blocks, folder))
    parts.groups.extend(_groups(tagged, _names(root)))
    return parts


def _data(parent: Element, folder: Path) -> Numbers:
    """The values of the data item in `parent`, flat."""
    item = parent.find("DataItem")
    if item is None or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(f"its {parent.tag} must hold one plain DataItem")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        return np.array(text.split(), dtype=float)
    name, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    if not (folder / name).is_file():
        raise InputError(f"its data are in {folder / name}, which is missing")
    if storage == "HDF":
        with h5py.File(folder / name, "r") as file:
            return np.asarray(file[dataset]).ravel()
    kind = {"Float": "f", "Int": "i", "UInt": "u"}[
        item.get("DataType", item.get("NumberType", "Float"))
    ]
    endian = {"Native": "=", "Big": ">", "Little": "<"}[item.get("Endian", "Native")]
    dtype = endian + kind + item.get("Precision", "4")
    count = int(np.prod([int(size) for size in item.attrib["Dimensions"].split()]))
    return np.fromfile(folder / name, dtype, count, offset=int(item.get("Seek", 0)))


def _topology(topology: Element, folder: Path) -> list[Elements]:
    title = topology.get("TopologyType", topology.get("Type", ""))
    values = _data(topology, folder).astype(np.int64) - int(topology.get("BaseOffset", 0))
    if title.lower() == "mixed":
        return list(_mixed(values))
    shape, count = kind_of(title)
    return [Elements(shape, values.reshape(-1, int(topology.get("NodesPerElement", count))))]


def _mixed(values: Indices) -> Iterator[Elements]:
    """The runs of equal elements in `values` (values,), where each follows its type's code."""
    while len(values):
        code = int(values[0])
        if code not in _CODES:
            raise InputError(f"elements with the XDMF code {code} are not supported")
        shape, count = kind_of(_CODES[code])
        # Points and lines also state their length, which meshio gets wrong.
        lead = 2 if code <= 2 else 1
        others = np.flatnonzero(values[:: lead + count] != code)
        end = others[0] * (lead + count) if len(others) else len(values)
        yield Elements(shape, values[:end].reshape(-1, lead + count)[:, lead:])
        values = values[end:]


def _tags(grid: Element, blocks: list[Elements], folder: Path) -> Iterator[_Tagged]:
    """Each block with each attribute that gives a whole number to every element."""
    attributes = {
        each.get("Name", ""): each
        for each in grid.findall("Attribute")
        if each.get("Center") == "Cell" and each.get("AttributeType", "Scalar") == "Scalar"
    }
    titles = [title for title in attributes if not title.startswith("gmsh:")]
    ends = np.cumsum([0] + [len(block.nodes) for block in blocks])
    for title in [_PHYSICAL] if _PHYSICAL in attributes else titles:
        values = _data(attributes[title], folder)
        if len(values) != ends[-1]:
            raise InputError(f"'{title}' has {len(values)} values for {ends[-1]} elements")
        if np.isfinite(values).all() and (values == values.round()).all():
            for block, tags in zip(blocks, np.split(values, ends[1:-1]), strict=False):
                yield title, block, tags.astype(np.int64)


def _names(root: Element) -> dict[tuple[int, int], str]:
    """Names by dimension and tag, from <map key="name" dim="3">tag</map> in an Information."""
    return {
        (int(entry.attrib["dim"]), int(entry.text or "")): entry.attrib["key"]
        for information in root.iter("Information")
        if re.match(r"\s*<main>", information.text or "")
        for entry in fromstring(information.text or "").iter("map")
    }


def _groups(
    tagged: list[_Tagged], names: dict[tuple[int, int], str]
) -> Iterator[tuple[str, Elements]]:
    titles = defaultdict(set)
    for title, block, _ in tagged:
        titles[block.dim].add(title)
    for title, block, tags in tagged:
        for tag in np.unique(tags).tolist():
            if title == _PHYSICAL and tag == 0:
                continue
            # The same number in two sets of tags is not the same group.
            alone = len(titles[block.dim]) == 1
            name = names.get((block.dim, tag), str(tag)) if alone else f"{title}:{tag}"
            yield name, Elements(block.shape, block.nodes[tags == tag])
