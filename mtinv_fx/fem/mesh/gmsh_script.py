"""A script that has gmsh read a `.msh` file: `python THIS MESH.msh OUTPUT.npz [by-element]`.

It imports nothing of the package, so that it starts quickly.
"""

from __future__ import annotations

import json
import sys
from collections import defaultdict
from typing import Any

import gmsh
import numpy as np


def convert(source: str, target: str, *, by_element: bool) -> None:
    """Store nodes and blocks of elements in `target`, with a `listing` that describes the blocks.

    by_element: groups are stated for each element, as in format 2. gmsh would merge the groups
        within an entity, so each group is read as an entity of its own.
    """
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_element)
    gmsh.merge(source)
    if by_element and gmsh.model.getNumberOfPartitions():
        sys.exit("a partitioned mesh loses its groups in format 2. Save it whole, or in format 4.1")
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


def main(source: str, target: str, *options: str) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # The caller tells a bad file from a broken installation by this line.
    sys.stdout.write("started\n")
    sys.stdout.flush()
    convert(source, target, by_element="by-element" in options)


if __name__ == "__main__":
    main(*sys.argv[1:])
