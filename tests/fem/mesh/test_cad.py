"""Solids from STEP and STL files."""

from math import pi

import gmsh
import meshio
import numpy as np
import pytest
from gmsh_meshes import session
from measures import area, volume
from scipy.spatial import ConvexHull

from mtinv_fx import Box, BoxCut, CylinderCut, InputError, Sensor, load_case
from mtinv_fx.fem.mesh.files import read_geometry
from mtinv_fx.fem.mesh.shapes import needs_tetrahedra, structured_mesh
from mtinv_fx.fem.mesh.surface import Surface


def write(path, build):
    """`build` takes the CAD kernel, and gives a body and what is cut from it, in mm."""
    with session():
        body, *tools = [(3, tag) for tag in build(gmsh.model.occ)] or [None]
        if tools:
            gmsh.model.occ.cut([body], tools)
        gmsh.model.occ.synchronize()
        if path.suffix == ".stl":
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 30)
            gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
            gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    return path


def write_hull(path, points, lost=0):
    """A binary STL file, whose triangles face either way."""
    triangles = ConvexHull(points).simplices[lost:]
    meshio.write(path, meshio.Mesh(points, [("triangle", triangles)]), binary=True)
    return path


def egg(count=1500):
    heights, turns = np.linspace(-1, 1, count), np.arange(count) * pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights]) * [30, 24, 40]


def machined(occ):
    return (
        occ.addBox(-5, 0, 0, 80, 30, 40),
        occ.addBox(50, -1, -1, 3, 40, 13),
        occ.addCylinder(15, 10, 20, 0, 30, 0, 6),
    )


@pytest.mark.parametrize("name", ["a.step", "a.stl"])
def test_a_box_with_cuts_is_recognised(tmp_path, name):
    found = read_geometry(write(tmp_path / name, machined), 1e-3)
    assert (type(found), found.origin, found.size) == (Box, (-0.005, 0, 0), (0.08, 0.03, 0.04))
    notch = BoxCut((0.05, 0, 0), (0.003, 0.03, 0.012))
    assert found.cuts == (notch, CylinderCut(0.006, (0.015, 0.01, 0.02), (0.015, 0.03, 0.02)))


def test_a_step_file_states_its_unit_in_a_case(tmp_path):
    path = write(tmp_path / "a.step", lambda occ: [occ.addCylinder(0, 0, 0, 0, 0, 10, 2.5)])
    path.write_text(path.read_text().replace(".MILLI.", ".CENTI."))
    keys = 'geometry = "a.step"\nabsorbing = "top"\nfluid = { density = 870, speed = 1500 }'
    material = "[material]\ndensity = 2650\nvp = 5300\nvs = 3100"
    rest = '[sensors]\nfile = "s.csv"\n[waveforms]\nquantity = "velocity"'
    (tmp_path / "s.csv").write_text("name,x_m,y_m,z_m\nS01,0.025,0,0.05")
    (tmp_path / "case.toml").write_text("\n".join(["[specimen]", keys, material, rest]))
    core = load_case(tmp_path / "case.toml", need_records=False).specimen
    assert (core.radius, core.height, core.absorbing) == (0.025, 0.1, ("top",))
    assert core.is_round and core.fluid.speed == 1500


@pytest.mark.slow
def test_a_cylinder_that_lies_elsewhere_still_gets_hexahedra(tmp_path):
    def build(occ):
        return occ.addCylinder(3, -50, 0, 0, 100, 0, 25), occ.addCylinder(3, 0, 0, 0, 50, 0, 4)

    solid = read_geometry(write(tmp_path / "a.step", build))
    mesh = structured_mesh(solid, 0.03)
    assert (mesh.cell_type, solid.face_names) == ("hexahedron", ("ymin", "ymax"))
    assert 1e9 * volume(mesh) == pytest.approx(61_700 * pi, rel=1e-5)
    assert 1e6 * area(mesh, "ymax") == pytest.approx(609 * pi, rel=1e-5)
    (placed,), moved = Surface(solid).place([Sensor("S", (0.007, 0.03, 0))])
    assert placed.direction == pytest.approx((-1, 0, 0), abs=2e-3) and moved < 1e-6


def test_a_cone_gets_curved_tetrahedra_of_the_size_that_is_asked(tmp_path):
    solid = read_geometry(
        write(tmp_path / "a.stp", lambda o: [o.addCone(0, 0, 0, 0, 0, 60, 30, 20)])
    )
    mesh = structured_mesh(solid, 0.012)
    assert (mesh.cell_type, mesh.order, solid.face_names) == ("tetrahedron", 2, ("zmin", "zmax"))
    assert 1e9 * volume(mesh) == pytest.approx(38_000 * pi, rel=2e-4)
    edges = np.linalg.norm(np.diff(mesh.nodes[mesh.cells[:, :4]], axis=1), axis=-1)
    assert edges.mean() == pytest.approx(0.012, rel=0.15)


def test_the_band_and_not_the_triangles_of_an_stl_file_sets_the_cells(tmp_path):
    solid = read_geometry(write_hull(tmp_path / "a.stl", egg()), 1e-3)
    mesh = structured_mesh(solid, 0.018)
    assert len(mesh.cells) < len(solid.triangles) / 5
    assert 1e9 * volume(mesh) == pytest.approx(ConvexHull(egg()).volume, rel=3e-3)


@pytest.mark.parametrize("sides", [6, 12])
def test_a_prism_is_not_taken_for_a_cylinder(tmp_path, sides):
    turns = np.exp(2j * pi * np.arange(sides) / sides)
    points = np.array([[t.real, t.imag, z] for t in turns for z in (0, 2)])
    assert needs_tetrahedra(read_geometry(write_hull(tmp_path / "a.stl", points)))


def two_boxes(occ):
    occ.addBox(20, 0, 0, 10, 10, 10)
    return [occ.addBox(0, 0, 0, 10, 10, 10)]


def open_box(occ):
    occ.remove([(3, occ.addBox(0, 0, 0, 10, 10, 10))])
    occ.remove([(2, 1)])
    return []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "build", "message"),
    [
        ("a.step", two_boxes, "holds 2 solids"),
        ("a.stl", two_boxes, "holds 2 closed surfaces"),
        ("a.step", open_box, "surface is not closed"),
    ],
)
def test_all_but_one_closed_solid_is_refused(tmp_path, name, build, message):
    with pytest.raises(InputError, match=rf"{name}: it.* {message}"):
        read_geometry(write(tmp_path / name, build))


def test_one_lost_triangle_is_found(tmp_path):
    with pytest.raises(InputError, match="not closed: 3 edges belong to only one triangle"):
        read_geometry(write_hull(tmp_path / "a.stl", egg(), lost=1))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.step", "Box(1) = {0, 0, 0, 1, 1, 1};", "no STEP file"),
        ("a.step", "ISO-10303-21;\nHEADER;", "cut short"),
        ("a.step", "ISO-10303-21;\nnonsense\nEND-ISO-10303-21;", "damaged"),
        ("a.stl", "", "no STL file"),
        ("a.stl", "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\n" * 3, "no STL file"),
        ("a.iges", "", "geometry must be one of"),
    ],
)
def test_damaged_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_geometry(tmp_path / name)
