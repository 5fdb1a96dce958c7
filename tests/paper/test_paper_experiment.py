"""Weights, the random medium, grids and refinement."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import DAMPED_OMEGA, ROCK

SENSORS = mt.biaxial(paper.boundary_points(16)[5:])
TENSORS = np.array(
    [
        mt.mode_one(ROCK, angle=20, amplitude=0.05 + 0.03j),
        mt.mode_two(ROCK, angle=15, amplitude=0.05j),
    ]
)
OFF_GRID = [(0.3837, 0.2939), (0.7257, 0.37)]


@pytest.fixture(scope="module")
def model():
    return paper.block_model(10, 4, block=mt.Rectangle((1, 1), clamped=("ymin",)))


def test_weights_integrate_round_the_boundary():
    block = mt.Rectangle((2, 1), origin=(-1, 3))
    points = paper.boundary_points(120, block=block)
    weights = paper.boundary_weights(mt.biaxial(points), block=block)
    np.testing.assert_allclose(weights, 6 / 120)
    assert weights[::2] @ points[:, 0] ** 2 == pytest.approx(2 + 4 / 3, rel=1e-3)


@pytest.mark.parametrize("face", ["ymax", "xmin"])
def test_weights_on_one_face_are_the_trapezoidal_rule(face):
    along = np.array([0, 0.1, 0.45, 0.5, 1])
    points = [(s, 1) if face == "ymax" else (0, s) for s in along]
    weights = paper.boundary_weights(mt.biaxial(points), faces=[face])
    np.testing.assert_allclose(weights[::2], np.trapezoid(np.eye(5), along))


def test_medium_is_uniform_noise_on_the_triangles_of_its_mesh():
    medium, mesh = paper.RandomMedium(0.02, seed=3), mt.crossed_mesh(paper.BLOCK, 80)
    corners = mesh.nodes[mesh.cells]
    factor = medium(corners.mean(axis=1))
    assert len(np.unique(factor)) == 100 * 4**4
    quantiles = np.linspace(0, 1, 11)
    np.testing.assert_allclose(np.quantile((factor - 1) / 0.02, quantiles), quantiles, atol=0.01)
    for shares in 0.01 + 0.97 * np.eye(3):
        np.testing.assert_array_equal(medium(shares @ corners), factor)
    stronger, other = paper.RandomMedium(0.04, seed=3), paper.RandomMedium(0.02, seed=4)
    np.testing.assert_allclose(stronger(corners.mean(axis=1)) - 1, 2 * (factor - 1))
    assert abs(np.corrcoef(other(corners.mean(axis=1)), factor)[0, 1]) < 0.03


def test_grids_are_the_crossed_meshes_cut_to_the_papers_circles(model):
    experiment = paper.Experiment(model, SENSORS, DAMPED_OMEGA)
    data = experiment.observe(model.wavefield(OFF_GRID, TENSORS, DAMPED_OMEGA))
    levels = experiment.refine_grid(data, 3, levels=5, recentre=False)
    assert len(levels[0].points) == 41
    for n in range(2, 6):
        nodes = mt.crossed_mesh(paper.BLOCK, 2 ** (n + 1)).nodes
        kept = nodes[cdist(nodes, levels[n - 2].positions).min(axis=1) <= 2.0**-n]
        np.testing.assert_array_equal(levels[n - 1].points, np.unique(kept, axis=0))
        assert levels[n - 1].psi <= levels[n - 2].psi


def test_weighted_refinement_frees_the_tensor_at_each_frequency(model):
    omega, tensors = [20 - 1j, 25 - 1j], np.array([TENSORS, TENSORS[::-1]])
    weights = np.linspace(1, 3, len(SENSORS))
    experiment = paper.Experiment(model, SENSORS, omega, weights=weights)
    fields = (model.wavefield(OFF_GRID, *each) for each in zip(tensors, omega, strict=True))
    data = np.array([experiment.observe(field) for field in fields])
    start = experiment.reconstruct(data, 2)
    found = experiment.refine(data, start).matched(OFF_GRID)
    assert start.residual > 0.05
    np.testing.assert_allclose(found.positions, OFF_GRID, atol=1e-9)
    assert paper.tensor_error(tensors, found.tensors).max() < 1e-8
    assert found.psi == pytest.approx(-(weights * abs(data) ** 2).sum() / 2)
    np.testing.assert_allclose(found.matched(OFF_GRID[1:]).tensors, found.tensors[:, ::-1])


def test_a_box_takes_trial_points_of_its_own():
    box, omega = mt.Box((1, 1, 1)), 4 - 1j
    model = mt.ForwardModel(box, ROCK, omega, solver=mt.Solver(degree=2, cell_size=0.5))
    sensors = mt.biaxial([(0, 0.3, 0.4), (0.6, 1, 0.2), (0.3, 0.7, 1)])
    points = np.random.default_rng(0).uniform(0.1, 0.9, size=(10, 3))
    tensor = (1 + 2j) * np.array([[1, 4, 5], [4, 2, 6], [5, 6, 3]])
    experiment = paper.Experiment(model, sensors, omega, points=points)
    data = experiment.observe(model.wavefield(points[7], [tensor], omega))
    found = experiment.reconstruct(data, 1)
    np.testing.assert_array_equal(found.positions, points[[7]])
    np.testing.assert_allclose(found.tensors, [tensor], rtol=1e-8)
    with pytest.raises(mt.InputError, match="grids are plane"):
        experiment.refine_grid(data, 1)


def test_bad_input_is_named(model):
    experiment = paper.Experiment(model, SENSORS[:4], DAMPED_OMEGA)
    linear = paper.Experiment(paper.block_model(4, 1), SENSORS[:4], DAMPED_OMEGA)
    mistakes = {
        "degree 2 or more": lambda: linear.refine(np.ones(4), linear.reconstruct(np.ones(4), 1)),
        r"shape \(4,\)": lambda: experiment.reconstruct(np.ones(5), 1),
        "finite": lambda: experiment.reconstruct([1, 2, 3, np.nan], 1),
        "more unknowns than data": lambda: experiment.reconstruct(np.ones(4), 2),
        "levels": lambda: experiment.refine_grid(np.ones(4), 1, levels=0),
        "weights": lambda: paper.Experiment(model, SENSORS[:2], 1.0, weights=[1, -1]),
        "direction": lambda: paper.Experiment(model, [mt.Sensor("A", (0, 0.5))], 1.0),
        "not on the faces": lambda: paper.boundary_weights(SENSORS, faces=["ymax"]),
        "a face cannot be": lambda: paper.boundary_weights(SENSORS, faces=["top"]),
        "symmetric": lambda: paper.eigenpairs([[0, 1], [2, 0]]),
        "moduli positive": lambda: paper.RandomMedium(-1),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(mt.InputError, match=message):
            mistake()


def test_the_manuals_example_finds_its_event():
    page = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    np.testing.assert_allclose(names["found"].positions, [(0.71, 0.33)], atol=1e-9)
    assert paper.tensor_error(names["tensor"], names["found"].tensors[0]) < 1e-8
