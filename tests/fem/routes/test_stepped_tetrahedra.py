"""Tetrahedra on the stepped route, against a factorisation and against hexahedra."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from stepping_cases import BOX, LOSSY, ROCK, SENSORS, STEEL, as_tetrahedra, ask, solve, worst

import mtinv_fx as mt
from mtinv_fx.fem.mesh.cad.tetrahedra import tetrahedra
from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.mesh.files import read_geometry
from mtinv_fx.fem.mesh.parts import outer_facets
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.routes.stepped.cells.levels import inner_loads
from mtinv_fx.fem.routes.stepped.cells.tetrahedra import split_mesh
from mtinv_fx.fem.sampling import onto_cells
from mtinv_fx.model.specimen import Fluid

OMEGA = 2 * np.pi * np.array([40e3, 100e3]) - 1e5j
OIL = Fluid(870, 1500)
FAR = np.random.default_rng(0).uniform([0.024, 0.002, 0.002], [0.038, 0.028, 0.023], (30, 3))


@pytest.mark.parametrize("divisions", [1, 2])
def test_the_hexahedra_fill_the_body_and_join_up(divisions):
    given = replace(as_tetrahedra(BOX, 0.02), clamped="xmin")
    mesh = split_mesh(given, divisions)
    assert outer_facets(mesh).sum() == 3 * divisions**2 * outer_facets(given).sum()
    assert len(mesh.faces["xmin"]) == 3 * divisions**2 * len(given.faces["xmin"])
    assert abs(mesh.nodes[mesh.faces["xmin"], 0]).max() < 1e-15
    points = np.random.default_rng(0).uniform(*BOX.bounds, (200, 3))
    assert Cells.of(mesh).locate(points).points.tolist() == [*range(200)]


def test_a_point_that_a_tetrahedron_admits_is_found_in_its_hexahedra():
    given = as_tetrahedra(BOX, 0.05)
    points = np.random.default_rng(0).uniform(*BOX.bounds, (50, 3))
    points[:, 2] = -2e-5
    assert Cells.of(given).contains(points).all()
    moved = onto_cells(Cells.of(given), points)
    assert abs(moved - points).max() < 1e-4
    assert Cells.of(split_mesh(given, 1)).contains(moved).all()


def test_a_crack_of_no_width_stays_open():
    one = as_tetrahedra(BOX, 0.05)
    nodes = np.concatenate([one.nodes, one.nodes + np.array([BOX.size[0], 0, 0])])
    both = mt.Mesh(nodes, np.concatenate([one.cells, one.cells + 8]), "tetrahedron")
    assert outer_facets(split_mesh(both, 1)).sum() == 2 * outer_facets(split_mesh(one, 1)).sum()


@pytest.mark.parametrize("ratio", [1.0, 1.7, 4.0, 30.0])
def test_short_steps_give_each_mode_enough_mass_and_not_too_much(ratio):
    x = np.linspace(0, ratio**2, 2000)
    u, p = np.zeros((2, len(x)))
    for load in inner_loads(ratio):
        p += load - 4 * x * u
        u += p / ratio**2
    left = u * (1 + x)
    assert left[0] == pytest.approx(1)
    assert left.min() > 0.19
    assert left.max() < 1 + 1e-9


@pytest.mark.slow
def test_regions_faces_and_a_fluid_agree_with_factorised_hexahedra():
    materials = {"rock": LOSSY, "steel": replace(STEEL, q=LOSSY.q, q_frequency=LOSSY.q_frequency)}

    def strains(mesh, method, degree):
        is_steel = mesh.nodes[mesh.cells, 0].mean(axis=1) < 0.02
        regions = {"rock": np.flatnonzero(~is_steel), "steel": np.flatnonzero(is_steel)}
        mesh = replace(mesh, regions=regions, clamped="xmin", absorbing="xmax", fluid=OIL)
        solver = {"degree": degree, "cell_size": None}
        return solve(ask(mesh, materials, SENSORS[:1], OMEGA, method, solver=solver)).at(FAR, OMEGA)

    exact = strains(structured_mesh(BOX, 0.01), "direct", 4)
    assert worst(strains(as_tetrahedra(BOX, 0.0125), "stepped", 7), exact) < 0.03


@pytest.mark.slow
def test_tetrahedra_too_coarse_for_any_factorisation_are_divided():
    omega = 2 * np.pi * np.array([150e3, 300e3]) - 2e5j
    free = {"degree": None, "cell_size": None}
    found = solve(ask(as_tetrahedra(BOX, 0.05), ROCK, SENSORS[:1], omega, solver=free))
    exact = solve(ask(BOX, ROCK, SENSORS[:1], omega, solver={"degree": 5, "cell_size": 0.006}))
    assert len(found.space.cells) > 4 * 6
    assert worst(found.at(FAR, omega), exact.at(FAR, omega)) < 0.07


@pytest.mark.slow
def test_a_solid_with_no_flat_face_agrees_with_a_factorisation(tmp_path):
    """The sensor and half of the points are on the file's surface, which the cells only near."""
    heights = np.linspace(-1, 1, 1500)
    turns, radii = np.pi * (3 - 5**0.5) * np.arange(1500), np.sqrt(1 - heights**2)
    skin = np.c_[radii * np.cos(turns), radii * np.sin(turns), heights] * [0.024, 0.02, 0.028]
    meshio.write(tmp_path / "a.stl", meshio.Mesh(skin, [("triangle", ConvexHull(skin).simplices)]))
    solid, sensors = read_geometry(tmp_path / "a.stl"), [mt.Sensor("a", skin[-40], (0, 0.6, 0.8))]
    points, omega = np.r_[skin[:600:20], 0.6 * skin[:600:20]], OMEGA[1:]
    stepped, direct = (
        solve(ask(solid, ROCK, sensors, omega, method, solver={"degree": k, "cell_size": 0.02}))
        for method, k in (("stepped", 8), ("direct", 6))  # strains on the surface converge slowly
    )
    for source in ("moment_tensor", "force"):
        assert worst(*(each.at(points, omega, source=source) for each in (stepped, direct))) < 0.03


@pytest.mark.slow
def test_waves_go_round_a_narrow_notch():
    notch = mt.BoxCut((0.0195, -0.01, -0.01), (0.001, 0.05, 0.026))
    beam, omega = replace(BOX, cuts=(notch,)), OMEGA[1:]

    def motion(specimen, method, degree, cell_size):
        solver = {"degree": degree, "cell_size": cell_size}
        fields = solve(ask(specimen, ROCK, SENSORS[:1], omega, method, solver=solver))
        return fields.at(FAR, omega, source="force")

    exact = motion(beam, "direct", 4, 0.01)
    assert worst(motion(tetrahedra(beam, 0.012), "stepped", 7, None), exact) < 0.05
    assert worst(motion(BOX, "direct", 3, 0.012), exact) > 0.5
