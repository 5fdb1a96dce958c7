"""Anisotropy, regions, clamped and absorbing faces, each against an independent solution."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from closed_forms import blurred_full_space, full_space, graded_mesh, layered_bar, relative_error
from scipy.spatial.transform import Rotation

import mtinv_fx as mt
from mtinv_fx.fem.mesh.shapes import structured_mesh

SHALE = {"c11": 62e9, "c13": 14e9, "c33": 40e9, "c44": 14e9, "c66": 21e9}


def rotated_shale(axis):
    """C_ijkl from the textbook Voigt matrix, turned so that z goes to `axis`."""
    c11, c13, c33, c44, c66 = SHALE.values()
    c12 = c11 - 2 * c66
    voigt = np.diag([0, 0, 0, c44, c44, c66]).astype(float)
    voigt[:3, :3] = [[c11, c12, c13], [c12, c11, c13], [c13, c13, c33]]
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    turn = Rotation.align_vectors([axis], [[0, 0, 1]])[0].as_matrix()
    tensor = voigt[index[:, :, None, None], index]
    return np.einsum("ai,bj,ck,dl,ijkl->abcd", turn, turn, turn, turn, tensor, optimize=True)


def test_a_tilted_axis_turns_the_stiffness():
    axis = np.array([1.0, -2.0, 2.0]) / 3
    material = mt.Material.from_stiffness(density=2500, axis=axis, **SHALE)
    assert relative_error(material.elasticity, rotated_shale(axis)) < 1e-12


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_tilted_shale_matches_a_sum_of_plane_waves(dim):
    axis = np.array([0.6, 0.8, 0.0]) if dim == 2 else np.array([1.0, -2.0, 2.0]) / 3
    material = mt.Material.from_stiffness(density=2500, axis=axis, **SHALE)
    omega, width = 2 * np.pi * 45e3 - 330e3j, 0.002
    receiver, place = np.array([[-0.025, 0, 0], [0.018, -0.012, 0.013]])[:, :dim]
    mesh = graded_mesh(*[[-75, -25, 0, 25, 70]] * dim)
    model = mt.ForwardModel(mesh, material, omega, solver=mt.Solver(degree=5))
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    points = place + width * np.array(list(itertools.product(nodes, repeat=dim)))
    shares = np.prod(list(itertools.product(weights / weights.sum(), repeat=dim)), axis=1)
    greens = model.greens(mt.biaxial([receiver]), points, omega, source="force")[0]
    elasticity = rotated_shale(axis)[:dim, :dim, :dim, :dim]
    exact = blurred_full_space(elasticity, 2500, omega, receiver - place, width, 0.2, 64)
    found = np.einsum("ipj,p->ij", greens, shares)
    assert relative_error(found, exact) < 0.01


def pushed_bar(specimen, material, omega, places):
    """The displacement along x under unit traction on the face x = 0."""
    dim, side = specimen.dim, specimen.extent[1]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    across = side * (np.array(list(itertools.product(nodes, repeat=dim - 1))) + 1) / 2
    areas = np.prod(list(itertools.product(side * weights / 2, repeat=dim - 1)), axis=1)
    model = mt.ForwardModel(specimen, material, omega, solver=mt.Solver(degree=5))
    points, forces = np.insert(across, 0, 0.0, axis=1), np.outer(areas, np.eye(dim)[0])
    field = model.wavefield(points, forces, omega, source="force")
    return field.at([[place, *[0.3 * side] * (dim - 1)] for place in places])[:, 0]


@pytest.mark.parametrize("end", ["free", "clamped", "absorbing"])
@pytest.mark.parametrize("dim", [2, 3])
def test_rock_on_steel_matches_the_layered_bar(dim, end):
    """With Poisson's ratio 0, free sides leave a plane wave exact."""
    held = {} if end == "free" else {end: "xmax"}
    shape = (mt.Rectangle if dim == 2 else mt.Box)((0.1, 0.01, 0.01)[:dim], **held)
    mesh = structured_mesh(shape, 0.01)
    in_rock = mesh.nodes[mesh.cells].mean(axis=1)[:, 0] < 0.06
    mesh = replace(
        mesh, regions={"rock": np.flatnonzero(in_rock), "steel": np.flatnonzero(~in_rock)}
    )
    rock = mt.Material.from_young(density=2600, young=50e9, poisson=0.0, q=20)
    steel = mt.Material.from_young(density=7800, young=210e9, poisson=0.0)
    layers = [(0.06, 2600, rock.vp * np.sqrt(1 + 1j / 20)), (0.04, 7800, steel.vp)]
    omega, places = 2 * np.pi * 110e3, np.linspace(0, 0.1, 13)
    found = pushed_bar(mesh, {"steel": steel, "rock": rock}, omega, places)
    assert relative_error(found, layered_bar(layers, omega, end, places)) < 1e-4


def test_an_absorbing_face_matches_an_anisotropic_bar():
    material = mt.Material.from_stiffness(density=2500, axis=(0, 1, 0), **SHALE | {"c13": 0.0})
    mesh = structured_mesh(mt.Rectangle((0.1, 0.01), absorbing="xmax"), 0.01)
    omega, places = 2 * np.pi * 110e3, np.linspace(0, 0.1, 13)
    exact = layered_bar([(0.1, 2500, np.sqrt(SHALE["c11"] / 2500))], omega, "absorbing", places)
    assert relative_error(pushed_bar(mesh, material, omega, places), exact) < 1e-4


def test_an_absorbing_face_ends_a_lossy_bar_without_an_echo():
    rock = mt.Material.from_young(density=2600, young=50e9, poisson=0.0, q=20)
    mesh = structured_mesh(mt.Rectangle((0.1, 0.01), absorbing="xmax"), 0.01)
    omega, places, speed = 2 * np.pi * 110e3, np.linspace(0, 0.1, 13), rock.vp * (1 + 0.05j) ** 0.5
    exact = np.exp(-1j * omega * places / speed) / (1j * omega * 2600 * speed)
    assert relative_error(pushed_bar(mesh, rock, omega, places), exact) < 1e-4


def test_an_absorbing_rim_lets_both_waves_out():
    rock, omega = mt.Material(density=2700, vp=5400, vs=3000), 2 * np.pi * 200e3
    points = np.random.default_rng(0).uniform(0.015, 0.04, (20, 2))
    errors = []
    for faces in (("side",), ()):
        model = mt.ForwardModel(mt.Disc(0.1, absorbing=faces), rock, omega)
        found = model.greens(mt.biaxial([[0, 0]]), points, omega, source="force")[0].swapaxes(0, 1)
        errors.append(relative_error(found, full_space(rock, omega, -points)))
    assert errors[0] < 0.04
    assert errors[1] > 0.5
