"""Meshes from Abaqus, and through meshio."""

import json

import meshio
import numpy as np
import pytest
from gmsh_meshes import group, meshing
from measures import area, volume

from mtinv_fx import InputError, load_case, read_mesh

DECK = """*Heading
** As Abaqus/CAE lays it out
*Part, name=Unused
*Node
1, 9., 9., 9.
*End Part
*Part, name=Bar
*Node
{nodes}
*Element, type=C3D8R
7, 10, 20, 50, 40, 70, 80, 110, 100
*Element, type=C3D8R, elset=Far
9, 20, 30, 60, 50, 80, 90, 120, 110
*Elset, elset=_PickedSet2, internal
7,
*Elset, elset=All, generate
7, 9, 2
*Solid Section, elset=_PickedSet2, material=Rock
,
*Solid Section, elset=Far, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name=Bar-1, part=Bar
10., 0., 0.
10., 0., 0., 10., 0., 1., 90.
*End Instance
*Node
10, 5., 5., 5.
*Elset, elset=_Base_S1, internal, instance=Bar-1
7, 9
*Surface, type=ELEMENT, name=Base
_Base_S1, S1
*Surface, type=ELEMENT, name=End
Bar-1.Far, S4
*End Assembly
""".format(
    nodes="\n".join(
        f"{10 * k}, {x}, {y}, {z}" for k, (z, y, x) in enumerate(np.ndindex(2, 2, 3), 1)
    )
)


def test_a_reported_abaqus_file(shared_data):
    folder = shared_data / "reported" / "abaqus_inp"
    mesh = load_case(folder / "case.toml").specimen
    regions = {name: len(cells) for name, cells in mesh.regions.items()}
    found = {"nodes": len(mesh.nodes), "cells": len(mesh.cells), "cell_type": mesh.cell_type}
    assert found | {"regions": regions} == json.loads((folder / "expected.json").read_text())


def test_an_assembly_places_its_instance_and_names_its_faces(tmp_path):
    (tmp_path / "a.inp").write_text(DECK)
    mesh = read_mesh(tmp_path / "a.inp")
    assert mesh.bounds == pytest.approx(np.array([[9, 0, 0], [10, 2, 1]]))
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {
        "Rock": [0],
        "Far": [1],
    }
    assert (area(mesh, "Base"), area(mesh, "End")) == pytest.approx((2, 1))
    assert mesh.nodes[mesh.faces["Base"], 2] == pytest.approx(0)
    assert mesh.nodes[mesh.faces["End"], 1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*End Assembly", "*Instance, name=B, part=Bar\n*End Instance", "2 parts or instances"),
        ("7, 10, 20,", "7, 11, 20,", "lacks 11"),
        (", 110, 100", ", 110", "damaged"),
        ("C3D8R", "CAX4", "axisymmetric"),
        ("C3D8R", "S8R", "no solid elements"),
        ("*Heading", "*Include, input=a.inp", "includes itself"),
    ],
)
def test_bad_abaqus_files_are_refused(tmp_path, old, new, message):
    (tmp_path / "a.inp").write_text(DECK.replace(old, new))
    with pytest.raises(InputError, match=rf"a\.inp: .*{message}"):
        read_mesh(tmp_path / "a.inp")


@pytest.mark.parametrize(
    "options", [{}, {"SubdivisionAlgorithm": 2, "SecondOrderIncomplete": 1}], ids=["C3D10", "C3D20"]
)
def test_curved_abaqus_cells(tmp_path, options):
    with meshing(tmp_path / "a.inp", size=0.6, order=2, **options) as occ:
        occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
        group(3, "rock")
    mesh = read_mesh(tmp_path / "a.inp")
    assert (volume(mesh, "rock"), area(mesh)) == pytest.approx((np.pi, 4 * np.pi), rel=1e-3)
    assert len(np.unique(mesh.nodes.round(9), axis=0)) == len(mesh.nodes)


@pytest.mark.parametrize(
    ("suffix", "tags"),
    [
        (".vtu", "material"),
        (".vtk", "material"),
        (".med", "cell_tags"),
        (".mesh", "medit:ref"),
        (".bdf", "nastran:ref"),
        (".vol", "netgen:index"),
    ],
)
def test_meshio_formats_with_numbered_regions(tmp_path, suffix, tags):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2.0]])
    cells, path = [("tetra", np.array([[0, 1, 2, 3], [0, 2, 1, 4]]))], tmp_path / f"a{suffix}"
    meshio.write(path, meshio.Mesh(points, cells, cell_data={tags: [np.array([3, 5])]}))
    mesh = read_mesh(path, 2.0)
    assert {name: volume(mesh, name) for name in mesh.regions} == pytest.approx(
        {"3": 4 / 3, "5": 8 / 3}
    )
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match=rf"a\{suffix}: "):
        read_mesh(path)
