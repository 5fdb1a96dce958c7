"""Green's functions against closed forms, identities and rates."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import full_space, full_space_dipoles, graded_mesh, relative_error

import mtinv_fx as mt
from mtinv_fx.model.tensors import PAIRS

ROCK = mt.Material(density=2700, vp=5400, vs=3000)


def on_shell(dim, count, low, high):
    rng = np.random.default_rng(1)
    directions = rng.standard_normal((count, dim))
    return (
        directions
        / np.linalg.norm(directions, axis=1)[:, None]
        * rng.uniform(low, high, (count, 1))
    )


def compare(model, material, omega, receiver, points, source):
    found = model.greens(mt.biaxial([receiver]), points, omega, source=source)[0].swapaxes(0, 1)
    if source == "force":
        return found, full_space(material, omega, receiver - points)
    return found, full_space_dipoles(material, omega, receiver - points, PAIRS[len(receiver)])


@pytest.mark.parametrize("source", ["force", "moment_tensor"])
@pytest.mark.parametrize("specimen", [mt.Rectangle((0.2, 0.2), (-0.1, -0.1)), mt.Disc(0.1)])
@pytest.mark.parametrize("q", [None, 10])
def test_plane_strain_matches_the_full_space(specimen, q, source):
    material, omega = replace(ROCK, q=q), 2 * np.pi * 150e3 - 250e3j
    model = mt.ForwardModel(specimen, material, omega, solver=mt.Solver(accuracy=0.001))
    points = on_shell(2, 30, 0.025, 0.04)
    found, exact = compare(model, material, omega, np.array([0.0013, -0.0021]), points, source)
    assert max(relative_error(*pair) for pair in zip(found, exact, strict=True)) < 0.01


@pytest.mark.slow
def test_three_dimensions_match_the_full_space():
    """Whole cells lie between the two points: beside a point load the strain is rough."""
    omega, receiver = 2 * np.pi * 60e3 - 350e3j, np.array([-0.024, 0.0, 0.0])
    mesh = graded_mesh([-75, -36, -24, -12, 0, 12, 25, 70], *[[-65, -16, 0, 16, 65]] * 2)
    model = mt.ForwardModel(mesh, ROCK, omega, solver=mt.Solver(degree=5))
    fields = model.solved_fields(mt.biaxial([receiver]), [omega])
    points = np.array([[0.02, 0.011, 0.014], [0.017, -0.012, 0.004], [0.022, 0.003, -0.008]])
    exact = {
        "force": full_space(ROCK, omega, receiver - points),
        "moment_tensor": full_space_dipoles(ROCK, omega, receiver - points, PAIRS[3]),
    }
    for source, expected in exact.items():
        found = fields.at(points, omega, source=source)[0].swapaxes(0, 1)
        assert relative_error(found, expected) < 0.01


@pytest.mark.parametrize(("source", "lost"), [("force", 0), ("moment_tensor", 1)])
@pytest.mark.parametrize("degree", [2, 3, pytest.param(4, marks=pytest.mark.slow)])
def test_error_falls_at_the_rate_of_the_degree(degree, source, lost):
    omega, block = 2 * np.pi * 60e3 - 400e3j, mt.Rectangle((0.32, 0.32), (-0.16, -0.16))
    errors = []
    for size in (0.01, 0.005):
        model = mt.ForwardModel(block, ROCK, omega, solver=mt.Solver(degree=degree, cell_size=size))
        points = on_shell(2, 400, 0.05, 0.06)
        errors.append(relative_error(*compare(model, ROCK, omega, np.zeros(2), points, source)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1 - lost, abs=0.5)


def test_an_explosion_pushes_the_surface_outward():
    """Betti's theorem: a static isotropic moment M moves a disc's rim by M / (2πR (λ + μ))."""
    disc, omega = mt.Disc(0.05), -300j
    rim = mt.Sensor("rim", (0.03, 0.04))
    model = mt.ForwardModel(disc, ROCK, omega, solver=mt.Solver(degree=6, cell_size=0.01))
    xx, yy, _ = model.greens([rim], [[0.0, 0.0]], omega).ravel()
    modulus = ROCK.density * (ROCK.vp**2 - ROCK.vs**2)
    assert (xx + yy) * 2 * np.pi * disc.radius * modulus == pytest.approx(1, abs=1e-3)


@pytest.fixture(scope="module")
def block():
    return mt.Rectangle((0.1, 0.06), clamped="ymin")


SENSORS = [mt.Sensor("a", (0.02, 0.06)), mt.Sensor("b", (0.1, 0.031)), mt.Sensor("c", (0, 0.04))]
POINTS = np.random.default_rng(0).uniform(0, [0.1, 0.06], (25, 2))
OMEGA = 2 * np.pi * np.linspace(40e3, 120e3, 7) - 30e3j


def test_the_canonical_route_agrees_with_reciprocity(block):
    model = mt.ForwardModel(block, replace(ROCK, q=50), OMEGA[-1])
    routes = [
        model.greens(SENSORS, POINTS, OMEGA[:2], route=r) for r in ("canonical", "reciprocity")
    ]
    assert relative_error(*routes) < 1e-8


@pytest.mark.parametrize("absorbing", [(), ("xmin",)])
@pytest.mark.parametrize("source", ["force", "moment_tensor"])
def test_one_factorisation_serves_the_band_and_other_speeds(block, absorbing, source):
    block, lossy = replace(block, absorbing=absorbing), replace(ROCK, q=60)
    solver = mt.Solver(degree=5, cell_size=0.02)
    model = mt.ForwardModel(block, lossy, OMEGA[-1], solver=solver)
    fields = model.reduced_fields(SENSORS, (0.95 * OMEGA[0].real, OMEGA[-1].real), 30e3)
    faster = replace(lossy, vp=lossy.vp * 1.04, vs=lossy.vs * 1.04)
    for speed, material in ((1.0, lossy), (1.04, faster)):
        direct = mt.ForwardModel(block, material, OMEGA[-1], solver=solver)
        expected = direct.greens(SENSORS, POINTS, OMEGA, source=source)
        found = fields.at(POINTS, OMEGA, source=source, speed=speed)
        assert max(map(relative_error, found, expected)) < 2e-3


def test_slopes_are_those_of_the_values():
    model = mt.ForwardModel(mt.Disc(0.04), ROCK, OMEGA[-1])
    sensors = [mt.Sensor("a", (0.04, 0)), mt.Sensor("b", (0, -0.04))]
    fields = model.reduced_fields(sensors, OMEGA.real[[0, -1]], 30e3)
    point = np.array([[0.0271, 0.0113]])

    def value(move=(0, 0), speed=1.0):
        options = {"source": "moment_tensor", "speed": speed, "by_speed": True}
        return fields.with_slopes(point + move, OMEGA, **options)

    slopes = np.moveaxis(value(), 3, 0)
    differences = [
        (value((1e-6, 0)) - value((-1e-6, 0))) / 2e-6,
        (value((0, 1e-6)) - value((0, -1e-6))) / 2e-6,
        (value(speed=1 + 1e-6) - value(speed=1 - 1e-6)) / 2e-6,
    ]
    for slope, difference in zip(slopes[1:], differences, strict=True):
        assert relative_error(slope, difference[:, :, :, 0]) < 1e-4


def test_strain_on_a_vertex_is_the_mean_of_the_touching_cells():
    mesh = mt.crossed_mesh(mt.Rectangle((0.1, 0.06)), 4)
    model = mt.ForwardModel(mesh, ROCK, OMEGA[0], solver=mt.Solver(degree=1))
    centre = mesh.nodes[-1]
    around = centre + 1e-3 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    values = model.greens(SENSORS, [centre, *around], OMEGA[0])
    assert relative_error(values[:, :, 0], values[:, :, 1:].mean(axis=2)) < 1e-10
    assert relative_error(values[:, :, 0], values[:, :, 1]) > 0.01


def test_a_wavefield_is_the_sum_of_its_greens_functions(block):
    model = mt.ForwardModel(block, ROCK, OMEGA[-1])
    tensor = np.array([[1.0, 2 + 1j], [2 + 1j, -3.0]])
    greens = model.greens(mt.biaxial([POINTS[1]]), POINTS[:1], OMEGA[3])[0, :, 0]
    field = model.wavefield(POINTS[:1], [tensor], OMEGA[3])
    assert relative_error(field.at(POINTS[1])[0], greens @ [1, -3, 2 + 1j]) < 1e-9
