"""Blocked hexahedra, against closed forms for their volume and area and against tetrahedra."""

from math import acos, pi, sqrt

import numpy as np
import pytest
from measures import area, volume

import mtinv_fx as mt
from mtinv_fx import Box, BoxCut, Cylinder, CylinderCut, InputError, Platens
from mtinv_fx.fem.mesh.cad.tetrahedra import tetrahedra
from mtinv_fx.fem.mesh.cells import Cells
from mtinv_fx.fem.mesh.resolution import discretise
from mtinv_fx.fem.mesh.shapes import cell_count, needs_tetrahedra, structured_mesh
from mtinv_fx.fem.mesh.surface import Surface
from mtinv_fx.model.specimen import wall_wavelength

STEEL = mt.Material(density=7850, vp=5900, vs=3200)
BEAM = Box((400, 100, 100), cuts=[BoxCut((198, 0, 0), (4, 100, 33))])
BLOCK = Box((150, 150, 150), cuts=[CylinderCut(6, (75, 75, 75), (75, 75, 160))])
CORE = Cylinder(
    25, 100, platens=Platens(25, STEEL, 35), cuts=[CylinderCut(6, (0, 0, 60), (0, 0, 110))]
)


def cap(radius, depth):
    """The area, the arc and the chord of a circle's segment."""
    angle, chord = 2 * acos(1 - depth / radius), 2 * sqrt(depth * (2 * radius - depth))
    return (radius**2 * angle - chord * (radius - depth)) / 2, radius * angle, chord


FLAT, NOTCH = cap(25, 0.5), cap(25, 10)
BODIES = {
    "beam": (BEAM, 4e6 - 13_200, 180_000 - 264 + 6600),
    "blind hole": (BLOCK, 150**3 - 2700 * pi, 135_000 + 900 * pi),
    "wide platens and a bore": (CORE, 122_310 * pi, (5000 + 3500 + 2450 + 1200 + 552) * pi),
    "narrow platens": (Cylinder(25, 50, platens=Platens(10, STEEL, 20)), 39_250 * pi, 4550 * pi),
    "tube": (
        Cylinder(25, 50, cuts=[CylinderCut(20, (0, 0, 0), (0, 0, 50))]),
        11_250 * pi,
        4950 * pi,
    ),
    "two holes along y, one counterbored, with platens": (
        Box(
            (100, 60, 80),
            cuts=[
                CylinderCut(6, (30, -5, 40), (30, 70, 40)),
                CylinderCut(4, (55, 30, 47), (55, 60, 47)),
                CylinderCut(7, (55, 50, 47), (55, 60, 47)),
            ],
            platens=Platens(10, STEEL),
        ),
        600_000 - 2970 * pi,
        44_000 + (720 - 72 + 160 + 140) * pi,
    ),
    "slotted disc": (
        Cylinder(25, 20, cuts=[BoxCut((-12, -0.5, 0), (24, 1, 20))]),
        12_500 * pi - 480,
        2250 * pi - 48 + 1000,
    ),
    "notched half disc": (
        Cylinder(
            50, 20, cuts=[BoxCut((-50, -50, 0), (100, 50, 20)), BoxCut((-1, 0, 0), (2, 25, 20))]
        ),
        25_000 * pi - 1000,
        3500 * pi - 100 + 3000,
    ),
    "flattened disc": (
        Cylinder(25, 20, cuts=[BoxCut((x, -25, 0), (5, 50, 20)) for x in (24.5, -29.5)]),
        12_500 * pi - 40 * FLAT[0],
        2250 * pi - 4 * FLAT[0] + 40 * (FLAT[2] - FLAT[1]),
    ),
    "notched core": (
        Cylinder(25, 50, cuts=[BoxCut((15, -25, 24), (20, 50, 2))]),
        31_250 * pi - 2 * NOTCH[0],
        3750 * pi + 2 * (NOTCH[0] - NOTCH[1] + NOTCH[2]),
    ),
}


@pytest.mark.parametrize("across", [1, 9])
@pytest.mark.parametrize("name", BODIES)
def test_cells_fill_the_body_conform_and_keep_to_their_size(name, across):
    body, true_volume, true_area = BODIES[name]
    size = body.diameter / across
    mesh = structured_mesh(body, size)
    assert (mesh.cell_type, len(mesh.cells)) == ("hexahedron", cell_count(body, size))
    assert (volume(mesh), area(mesh)) == pytest.approx((true_volume, true_area), rel=1e-4)
    corners = mesh.nodes[mesh.cells[:, :8]].reshape(-1, 2, 2, 2, 3)
    assert (
        max(np.linalg.norm(np.diff(corners, axis=k), axis=-1).max() for k in (1, 2, 3))
        < size * 1.001
    )


@pytest.mark.slow
def test_random_cuts_are_blocked_rightly_or_not_at_all():
    rng, blocked = np.random.default_rng(1), 0
    for trial in range(16):
        cuts = []
        for _ in range(rng.integers(1, 4)):
            x, y, z = rng.integers(-12, 12), rng.integers(-12, 12), rng.integers(2, 18)
            hole = CylinderCut(rng.integers(2, 6), (x, y, z), (x, y, 30))
            cuts.append(hole if rng.random() < 0.5 else BoxCut((x, y, z), rng.integers(1, 30, 3)))
        body = (
            Cylinder(25, 20, cuts=cuts)
            if trial % 2
            else Box((50, 50, 20), (-25, -25, 0), cuts=cuts)
        )
        if needs_tetrahedra(body):
            continue
        blocked += 1
        mesh = structured_mesh(body, rng.uniform(9, 30))
        assert abs(body.distance(Surface(mesh).outline().points)).max() < 2e-3, cuts
        points = rng.uniform(*body.bounds, (300, 3))
        points = points[abs(body.distance(points)) > 0.05]
        assert (Cells.of(mesh).contains(points) == (body.distance(points) < 0)).all(), cuts
    assert blocked >= 8


def test_cells_grow_gradually_away_from_a_narrow_bore():
    mesh = structured_mesh(Cylinder(30, 10, cuts=[CylinderCut(1, (0, 0, 0), (0, 0, 10))]), 40)
    radii = np.linalg.norm(mesh.nodes[mesh.cells[:, :8], :2], axis=-1)
    assert (radii.max(axis=1) / radii.min(axis=1)).max() < 4


def test_a_thin_tube_is_meshed_for_its_bending_waves():
    tube, omega = Cylinder(0.05, 0.1, cuts=[CylinderCut(0.0495, (0, 0, 0), (0, 0, 0.1))]), 6e5
    bar_speed = sqrt(3200**2 * (3 * 5900**2 - 4 * 3200**2) / (5900**2 - 3200**2))
    euler = 2 * pi * sqrt(bar_speed * 0.0005 / sqrt(12) / omega)
    assert wall_wavelength(tube, STEEL, omega) == pytest.approx(euler, rel=0.03)
    assert discretise(tube, STEEL, omega - 2e4j, mt.Solver()).cell_size < 1.2 * euler


def test_faces_and_regions():
    mesh = structured_mesh(CORE, 20)
    found = [area(mesh, face) for face in ("side", "bottom", "top")]
    assert found == pytest.approx(pi * np.array([9700, 1225, 1225]), rel=1e-5)
    assert volume(mesh, "platens") == pytest.approx(61_250 * pi, rel=1e-5)
    assert area(structured_mesh(BEAM, 50), "zmin") == pytest.approx(39_600)


@pytest.mark.parametrize(
    ("body", "position", "normal"),
    [
        (BLOCK, (81.2, 75, 100), (-1, 0, 0)),
        (BLOCK, (75, 75, 75.5), (0, 0, 1)),
        (BEAM, (202, 50, 20), (-1, 0, 0)),
        (CORE, (0, -35, 110), (0, -1, 0)),
        (CORE, (30, 0, 100), (0, 0, -1)),
    ],
)
def test_sensors_sit_on_the_walls_of_cuts_and_on_platens(body, position, normal):
    (placed,), _ = Surface(body).place([mt.Sensor("S", position)])
    assert placed.direction == pytest.approx(normal, abs=2e-3)
    assert body.distance(np.array(placed.position)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("embedded", [False, True])
@pytest.mark.parametrize(
    ("body", "position"),
    [(BLOCK, (75, 75, 100)), (BLOCK, (75, 75, 150)), (BEAM, (200, 0, 20)), (BEAM, (200, 50, 0))],
)
def test_a_sensor_in_a_cut_is_refused(body, position, embedded):
    sensor = mt.Sensor("S", position, direction=(0, 0, 1), embedded=embedded)
    with pytest.raises(InputError, match=r"sensor S .* is in cut 1"):
        Surface(body).place([sensor])


def test_crossing_holes_get_tetrahedra():
    holes = [CylinderCut(5, (0, 20, 20), (40, 20, 20)), CylinderCut(5, (20, 0, 20), (20, 40, 20))]
    body = Box((40, 40, 40), cuts=holes, platens=Platens(10, STEEL), absorbing="zmax")
    mesh = structured_mesh(body, 12)
    assert (mesh.cell_type, mesh.absorbing) == ("tetrahedron", ("zmax",))
    removed = 2000 * pi - 16 * 125 / 3  # less Steinmetz's solid, which they share
    assert 64_000 - volume(mesh, "specimen") == pytest.approx(removed, rel=5e-3)
    assert (volume(mesh, "platens"), area(mesh, "zmax")) == pytest.approx((32_000, 1600))
    assert len(mesh.cells) == pytest.approx(cell_count(body, 12), rel=0.3)


@pytest.mark.slow
def test_waves_agree_with_those_on_tetrahedra():
    cuts = [CylinderCut(0.005, (0.012, 0.01, 0.008), (0.012, 0.01, 0.02))]
    cuts.append(BoxCut((0.028, 0, 0), (0.003, 0.03, 0.005)))
    body, rock = Box((0.04, 0.02, 0.016), cuts=cuts), mt.Material(density=2700, vp=5200, vs=3000)
    sensors = [mt.Sensor("hole", (0.007, 0.01, 0.012)), mt.Sensor("end", (0.04, 0.007, 0.01))]
    omega = 2 * pi * 80e3 - 6e4j

    def waves(specimen, sensors, **solver):
        model = mt.ForwardModel(specimen, rock, omega, solver=mt.Solver(**solver))
        return model.greens(sensors, [[0.0225, 0.014, 0.0115]], [omega])[0]

    blocked, reference = (
        waves(body, sensors, degree=4),
        waves(tetrahedra(body, 0.005), sensors, degree=3),
    )
    # Each is about 2% from its limit, which the cuts' sharp edges make slow to reach.
    assert np.linalg.norm(blocked - reference) < 0.03 * np.linalg.norm(reference)
    uncut = waves(Box(body.size), sensors[1:], degree=4)
    assert np.linalg.norm(uncut - reference[1:]) > 0.2 * np.linalg.norm(uncut)
