"""Finding points in cells, and sensors on the surface."""

import numpy as np
import pytest

import mtinv_fx as mt
from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.mesh.shapes import cell_count, structured_mesh
from mtinv_fx.fem.mesh.surface import Surface

CYLINDER = mt.Cylinder(0.025, 0.1)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_containment_follows_curved_cells_at_any_scale(scale):
    mesh = structured_mesh(mt.Cylinder(0.025 * scale, 0.1 * scale), 0.02 * scale)
    cells = Cells.of(mesh)
    points = np.random.default_rng(0).uniform([-0.03, -0.03, -0.01], [0.03, 0.03, 0.11], (3000, 3))
    depth = np.minimum(0.025 - np.hypot(*points.T[:2]), 0.05 - abs(points[:, 2] - 0.05))
    clear = abs(depth) > 5e-5
    assert np.array_equal(cells.contains(points * scale)[clear], depth[clear] > 0)
    angles = np.linspace(0, 2 * np.pi, 97)
    rim = np.stack([0.025 * np.cos(angles), 0.025 * np.sin(angles), angles * 0 + 0.1], axis=1)
    assert cells.contains(rim * scale).all()
    assert cells.contains(mesh.nodes).all()


def test_a_point_in_a_bounding_box_is_not_thereby_in_the_cell():
    cells = Cells(np.array([[[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]]), "triangle", 1)
    assert cells.contains(np.array([[0.4, 0.4], [0.6, 0.6]])).tolist() == [True, False]
    assert cells.pull_inside(np.array([0.6, 0.6])) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("shape", [CYLINDER, mt.Disc(0.03), mt.Box((0.1, 0.03, 0.05))])
def test_cells_are_counted_without_meshing(shape):
    assert cell_count(shape, 0.011) == len(structured_mesh(shape, 0.011).cells)


def test_sensors_move_to_the_surface_and_face_outward():
    stated = [mt.Sensor("side", (0.0153, 0.0204, 0.037)), mt.Sensor("top", (0.01, -0.003, 0.0998))]
    (side, top), moved = Surface(CYLINDER).place(stated)
    assert side.position == pytest.approx((0.015, 0.02, 0.037), abs=2e-7)
    assert side.direction == pytest.approx((0.6, 0.8, 0), abs=1e-4)
    assert top.direction == pytest.approx((0, 0, 1))
    assert moved == pytest.approx([5e-4, 2e-4], rel=1e-3)


@pytest.mark.parametrize(
    ("positions", "words"),
    [
        ([(25, 0, 50), (0, 25, 20)], "mm and m"),
        ([(25e-6, 0, 50e-6), (0, 25e-6, 20e-6)], "mm and m"),
        ([(0.01, 0, 0.05)], "S0 .* 15 mm off"),
        ([(0.025, 0, 0.1)], "edge"),
    ],
)
def test_misplaced_sensors_are_refused(positions, words):
    with pytest.raises(mt.InputError, match=words):
        Surface(CYLINDER).place([mt.Sensor(f"S{i}", place) for i, place in enumerate(positions)])


def test_an_embedded_sensor_stays_where_it_is():
    sensor = mt.Sensor("in", (0.01, 0, 0.05), (0, 0, 1), embedded=True)
    assert Surface(CYLINDER).place([sensor])[0] == (sensor,)


def test_the_outline_has_the_area_of_the_surface():
    outline = Surface(CYLINDER).outline()
    a, b, c = outline.points[outline.facets].transpose(1, 0, 2)
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert area == pytest.approx(2 * np.pi * 0.025 * 0.125, rel=0.003)
