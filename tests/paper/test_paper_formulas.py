"""The paper's formulas, written out literally, against the library."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

import mtinv_fx as mt
from mtinv_fx import paper
from mtinv_fx.paper import DAMPED_OMEGA, ROCK

SENSORS = mt.biaxial(paper.boundary_points(12)[4:])
WEIGHTS = paper.boundary_weights(SENSORS, faces=("xmax", "ymax", "xmin"))
POINTS = np.array([(0.25, 0.25), (0.75, 0.25), (0.5, 0.5), (0.125, 0.875), (0.625, 0.625)])
DIVISIONS = 8


def canonical_fields(omega):
    """p[i, k, l] at the channels, from linear triangles assembled here without the library."""
    mesh = mt.crossed_mesh(paper.BLOCK, DIVISIONS)
    nodes, cells, eye = mesh.nodes, mesh.cells, np.eye(2)
    corners = np.concatenate([np.ones((len(cells), 3, 1)), nodes[cells]], axis=2)
    areas, planes = abs(np.linalg.det(corners)) / 2, np.linalg.inv(corners)
    slopes = planes[:, 1:]
    moduli = sum(np.einsum(f"{pairs}->aibj", eye, eye) for pairs in ("ai,bj", "ab,ij", "aj,bi"))
    local = np.einsum("cim,aibj,cjn->cmanb", slopes, moduli, slopes) - omega**2 * np.einsum(
        "mn,ab->manb", (1 + np.eye(3)) / 12, eye
    )
    unknowns = (2 * cells[:, :, None] + np.arange(2)).reshape(-1, 6)
    entries = (areas[:, None, None] * local.reshape(-1, 6, 6)).ravel()
    matrix = csr_array((entries, (np.repeat(unknowns, 6), np.tile(unknowns, 6).ravel())))
    free = np.repeat(~((nodes[:, 1] == 0) & (nodes[:, 0] % 1 == 0)), 2)
    factors = splu(matrix[free][:, free].tocsc().astype(complex))

    def touching(point):
        shapes = np.array([1, *point]) @ planes
        found = np.flatnonzero(shapes.min(axis=1) > -1e-12)
        return found, shapes[found]

    fields = np.zeros((len(POINTS), 2, 2, len(SENSORS)), dtype=complex)
    for i, k, m in np.ndindex(fields.shape[:3]):
        around, load = touching(POINTS[i])[0], np.zeros(len(free), dtype=complex)
        np.add.at(load, 2 * cells[around] + k, slopes[around, m] / len(around))
        u = np.zeros_like(load)
        u[free] = factors.solve(load[free])
        for channel, sensor in enumerate(SENSORS):
            around, shapes = touching(sensor.position)
            fields[i, k, m, channel] = (
                shapes[0] @ u.reshape(-1, 2)[cells[around[0]]] @ sensor.direction
            )
    return fields


def literal_form(p, data):
    """g, h and G of section 3, with u = 0."""
    triples = [(each[0, 0], each[1, 1], each[0, 1] + each[1, 0]) for each in p]
    fields = [field for triple in triples for field in triple]
    g = [WEIGHTS @ (field * np.conj(0 - data)).real for field in fields]
    h = [WEIGHTS @ (-field * np.conj(0 - data)).imag for field in fields]
    matrix = [[WEIGHTS @ (one * np.conj(other)).real for other in fields] for one in fields]
    return np.array(g), np.array(h), np.array(matrix)


def algorithm_one(g, h, matrix, n):
    def solved(subset):
        rows = (3 * np.array(subset)[:, None] + np.arange(3)).ravel()
        a, b = (-np.linalg.solve(matrix[np.ix_(rows, rows)], side[rows]) for side in (g, h))
        return (g[rows] @ a + h[rows] @ b) / 2, subset, (a + 1j * b).reshape(n, 3)

    return min(map(solved, itertools.combinations(range(len(POINTS)), n)))


def experiment(omega, route="auto"):
    model = paper.block_model(DIVISIONS, 1)
    return paper.Experiment(model, SENSORS, omega, points=POINTS, weights=WEIGHTS, route=route)


@pytest.fixture
def data():
    return np.random.default_rng(0).normal(size=(len(SENSORS), 2)) @ [1, 1j]


@pytest.mark.parametrize("route", ["canonical", "reciprocity"])
@pytest.mark.parametrize("omega", [7.0, 7.0 - 1j])
def test_g_h_and_the_matrix_are_the_papers(omega, route, data):
    literal = literal_form(canonical_fields(omega), data)
    for ours, theirs in zip(experiment(omega, route).quadratic_form(data), literal, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10 * abs(theirs).max(), strict=True)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_undamped_reconstruction_is_algorithm_one(n, data):
    psi, subset, strengths = algorithm_one(*literal_form(canonical_fields(7.0), data), n)
    found = experiment(7.0).reconstruct(data, n)
    np.testing.assert_array_equal(found.positions, POINTS[list(subset)])
    np.testing.assert_allclose(found.tensors[:, [0, 1, 0], [0, 1, 1]], strengths, rtol=1e-7)
    assert found.psi == pytest.approx(psi, rel=1e-9)


def test_with_damping_only_the_hermitian_system_recovers_the_source():
    p, tensor = canonical_fields(7.0 - 1j), mt.mode_one(ROCK, angle=20, amplitude=0.05 + 0.03j)
    data = np.einsum("kl,klc->c", tensor, p[1])
    found = experiment(7.0 - 1j).reconstruct(data, 1)
    assert paper.tensor_error(tensor, found.tensors[0]) < 1e-10
    assert found.psi == pytest.approx(-WEIGHTS @ abs(data) ** 2 / 2)
    strengths = algorithm_one(*literal_form(p, data), 1)[2]
    assert paper.tensor_error(tensor, strengths[0, [[0, 2], [2, 1]]]) > 0.01


def test_both_routes_agree_on_all_221_points():
    model = paper.block_model(10, 3)
    one, other = (
        paper.Experiment(model, SENSORS, DAMPED_OMEGA, route=route).greens
        for route in ("canonical", "reciprocity")
    )
    assert one.shape == (1, len(SENSORS), 221, 3)
    assert abs(one - other).max() < 1e-8 * abs(other).max()


def test_eigenvalues_of_the_three_source_types():
    rock, gamma = mt.Material.from_lame(density=1, lame_lambda=3, lame_mu=2), 0.05 + 0.03j
    tensors = [
        mt.cavitation(rock, amplitude=gamma),
        mt.mode_one(rock, angle=20, amplitude=gamma),
        mt.mode_two(rock, angle=15, amplitude=gamma),
    ]
    values, vectors = paper.eigenpairs(tensors)
    np.testing.assert_allclose(values, gamma * np.array([(10, 10), (7, 3), (2, -2)]))
    angles = np.radians([0, 20, 60])
    expected = np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(vectors[:, :, 0], expected, atol=1e-12)


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_eigenpairs_solve_the_eigenproblem(imaginary):
    tensors = np.random.default_rng(1).normal(size=(200, 2, 2, 2)) @ [1, imaginary]
    tensors = tensors + tensors.swapaxes(1, 2)
    tensors[:4] = [np.diag([1, 2]), np.diag([2, 1]), np.zeros((2, 2)), [[0, -1], [-1, 0]]]
    values, vectors = paper.eigenpairs(tensors)
    np.testing.assert_allclose(tensors @ vectors, vectors * values[:, None], atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)
    np.testing.assert_allclose(values.prod(axis=1), np.linalg.det(tensors), atol=1e-12)


def test_tensor_error_counts_both_off_diagonal_entries():
    assert paper.tensor_error(np.diag([3, 4j]), [[3, 1], [1, 4j]]) == pytest.approx(2**0.5 / 5)


def test_noise_level_is_the_ratio_of_integrals():
    source = [(0.7, 0.2)], [mt.mode_two(ROCK, angle=15)], 7.0 - 1j
    plain, perturbed = (
        paper.block_model(DIVISIONS, 1, impedance=medium).wavefield(*source)
        for medium in (None, paper.RandomMedium(1.0, divisions=DIVISIONS))
    )
    mesh = mt.crossed_mesh(paper.BLOCK, DIVISIONS)
    # The midpoints of a triangle's edges integrate a quadratic exactly.
    midpoints = (mesh.nodes[mesh.cells] + mesh.nodes[np.roll(mesh.cells, 1, axis=1)]) / 2
    u, v = (field.at(midpoints.reshape(-1, 2)) for field in (plain, perturbed))
    expected = np.linalg.norm(u - v) / np.linalg.norm(u)
    assert paper.noise_level(plain, perturbed) == pytest.approx(expected, rel=1e-10)
