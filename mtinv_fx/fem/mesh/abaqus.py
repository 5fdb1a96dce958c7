"""Abaqus input files.

meshio's reader is not used. It ignores an instance's place, takes a reference point for the whole
list of nodes, can give a set to the wrong elements, and lacks most elements of plane strain.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from mtinv_fx.model.arrays import Floats
from mtinv_fx.model.errors import InputError

from .parts import Elements, MeshParts
from .vtk_cells import parts_in_basix_order

_PLANE = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral"}
_SOLID = {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron"}
_SOLID |= {5: "pyramid", 6: "prism", 15: "prism"}
# The vertices of the sides S1, S2 and so on, counted from 1 as in Abaqus's manual.
_SIDES = {
    "triangle": ["12", "23", "31"],
    "quadrilateral": ["12", "23", "34", "41"],
    "tetrahedron": ["123", "142", "243", "341"],
    "hexahedron": ["1234", "5876", "1562", "2673", "3784", "4851"],
}
_FACETS = {2: "line", 3: "triangle", 4: "quadrilateral"}


@dataclass(frozen=True)
class _Card:
    """A keyword in lower case, with its options and its lines of values."""

    keyword: str
    options: dict[str, str]
    lines: list[list[str]] = field(default_factory=list)

    @property
    def values(self) -> list[str]:
        return [value for line in self.lines for value in line]


def read_abaqus(path: Path) -> MeshParts:
    try:
        return _parts(_cards(path))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it lacks {error}, which it needs or names") from error
    except (IndexError, ValueError, OverflowError) as error:
        raise InputError(f"this is damaged, or is no Abaqus input file ({error})") from error


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    for line in map(str.strip, path.read_text("utf-8-sig", "replace").splitlines()):
        if match := re.fullmatch(r'\*include\s*,\s*input\s*=\s*"?(.*?)"?', line, re.IGNORECASE):
            if depth == 5 or not (path.parent / match[1]).is_file():
                raise InputError(f"it includes {match[1]}, which is missing or includes itself")
            yield from _lines(path.parent / match[1], depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(path: Path) -> list[_Card]:
    cards = [_Card("", {})]
    for line in _lines(path):
        values = [value.strip().strip('"') for value in line.rstrip(",").split(",")]
        if line.startswith("*"):
            pairs = (value.partition("=") for value in values[1:])
            options = {key.strip().lower(): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(values[0][1:].strip().lower(), options))
        else:
            cards[-1].lines.append(values)
    return cards


def _of_one_part(cards: list[_Card]) -> tuple[list[_Card], list[list[str]]]:
    """The cards without other parts and the assembly's own nodes, and the instance's place."""
    instances = [card for card in cards if card.keyword == "instance"]
    names = [card.options.get("part", "") for card in instances]
    names = names or [card.options.get("name", "") for card in cards if card.keyword == "part"]
    if len(names) > 1:
        raise InputError(
            f"it has {len(names)} parts or instances, which share no nodes, so waves could not "
            "cross between them. Merge them into one part, and keep their boundaries"
        )
    kept, scope = [], ""
    for card in cards:
        if card.keyword == "part":
            scope = "part" if card.options.get("name", "").lower() == names[0].lower() else "unused"
        elif card.keyword in ("assembly", "end instance"):
            scope = "assembly"
        elif card.keyword in ("instance", "end part"):
            scope = ""
        elif card.keyword == "system" and card.lines:
            raise InputError("*System is not supported: write the nodes in global coordinates")
        is_foreign = scope == "assembly" and card.keyword in ("node", "element", "elset")
        if scope != "unused" and (not is_foreign or "instance" in card.options):
            kept.append(card)
    return kept, instances[0].lines if instances else []


def _placed(nodes: Floats, place: list[list[str]]) -> Floats:
    """After an instance's translation, and its turn about the line between two points."""
    if place:
        nodes = nodes + np.array([*place[0], "0", "0"][:3], dtype=float)
    if len(place) > 1:
        values = np.array(place[1], dtype=float)
        start, axis = values[:3], values[3:6] - values[:3]
        turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
        nodes = start + turn.apply(nodes - start)
    return nodes


def _parts(cards: list[_Card]) -> MeshParts:
    cards, place = _of_one_part(cards)
    listed = [line for card in cards if card.keyword == "node" for line in card.lines]
    rows = {int(line[0]): row for row, line in enumerate(listed)}
    nodes = np.array([[x or "0" for x in [*line[1:], "", ""][:3]] for line in listed], dtype=float)
    elements: dict[int, tuple[str, list[int]]] = {}
    sets: dict[str, list[int]] = defaultdict(list)
    for card in cards:
        name = card.options.get("elset", "").lower()
        if card.keyword == "element" and (kind := _kind(card.options["type"])):
            for number, *own in np.array(card.values, dtype=int).reshape(-1, kind[1] + 1).tolist():
                elements[number] = kind[0], [rows[node] for node in own]
                sets[name].append(number)
        elif card.keyword == "elset":
            sets[name] += _members(card, sets)
    if not elements:
        raise InputError("it has no solid elements, such as C3D10 or CPE4")
    groups = [
        (name, block)
        for name, members in _regions(cards)
        for block in _blocks([elements[k] for k in sets[members.lower()] if k in elements])
    ]
    for card in cards:
        if card.keyword == "surface" and card.options.get("type", "element").lower() == "element":
            groups += [(card.options["name"], b) for b in _blocks(_facets(card, sets, elements))]
    blocks = _blocks(list(elements.values()))
    return parts_in_basix_order(MeshParts(_placed(nodes, place), blocks, groups))


def _kind(name: str) -> tuple[str, int] | None:
    """The shape and the number of nodes. None for beams, shells, springs and the like."""
    if name.upper().startswith("CAX"):
        raise InputError(f"{name} is axisymmetric. Give the body as a cylinder, or mesh it in 3D")
    match = re.match(r"(C3D|CP[ES])(\d+)", name.upper())
    if match is None:
        return None
    shapes, count = _SOLID if match[1] == "C3D" else _PLANE, int(match[2])
    if count not in shapes:
        raise InputError(f"elements of type {name} are not supported")
    return shapes[count], count


def _members(card: _Card, sets: dict[str, list[int]]) -> list[int]:
    if "generate" not in card.options:
        return [number for value in card.values for number in _named(value, sets)]
    spans = [[int(value) for value in [*line, "1"][:3]] for line in card.lines]
    return [number for first, last, step in spans for number in range(first, last + 1, step)]


def _named(value: str, sets: dict[str, list[int]]) -> list[int]:
    """The elements that a number or a set's name stands for, with or without its instance's."""
    name = value.lower() if value.lower() in sets else value.lower().rpartition(".")[2]
    return [int(name)] if name.isdigit() else sets.get(name, [])


def _regions(cards: list[_Card]) -> list[tuple[str, str]]:
    """Pairs of a name and a set: those with sections, which do not overlap, or else all. A set
    that Abaqus named goes by its material."""
    sections = [card.options for card in cards if card.keyword == "solid section"]
    if sections:
        return [(s["material" if s["elset"][:1] == "_" else "elset"], s["elset"]) for s in sections]
    names = [c.options.get("elset", "") for c in cards if c.keyword in ("element", "elset")]
    return [(name, name) for name in dict.fromkeys(names) if name and name[0] != "_"]


def _facets(
    card: _Card, sets: dict[str, list[int]], elements: dict[int, tuple[str, list[int]]]
) -> list[tuple[str, list[int]]]:
    facets = []
    for line in card.lines:
        side = re.fullmatch(r"S([1-6])", line[-1].upper()) if len(line) > 1 else None
        for number in _named(line[0], sets):
            shape, nodes = elements.get(number, ("", []))
            if side and shape in _SIDES:
                vertices = _SIDES[shape][int(side[1]) - 1]
                facets.append((_FACETS[len(vertices)], [nodes[int(k) - 1] for k in vertices]))
    return facets


def _blocks(elements: list[tuple[str, list[int]]]) -> list[Elements]:
    by_kind = defaultdict(list)
    for shape, nodes in elements:
        by_kind[shape, len(nodes)].append(nodes)
    return [Elements(shape, np.array(nodes)) for (shape, _), nodes in by_kind.items()]
