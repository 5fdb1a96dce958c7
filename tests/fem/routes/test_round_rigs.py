"""Wide platens, bores, oil and pistons on the azimuthal route, against the whole mesh."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from route_requests import best_strategy, fields_for, request_for, worst

import mtinv_fx as mt
from mtinv_fx.fem.loads import sensor_loads

ROCK = mt.Material(density=2650, vp=5300, vs=3100, q=60, q_frequency=250e3)
STEEL = mt.Material(density=7850, vp=5900, vs=3200)
OIL, PISTONS = mt.Fluid(870, 1500), ("bottom", "top")
RIG = mt.Cylinder(
    0.015, 0.05, platens=mt.Platens(0.014, STEEL, 0.021), absorbing=PISTONS, fluid=OIL
)
RIG_SENSORS = [
    mt.Sensor("side", (0.009, 0.012, 0.041), (0.6, 0.8, 0), diameter=0.005),
    mt.Sensor("rim", (0, -0.021, 0.058), (0, -1, 0), diameter=0.005),
    mt.Sensor("buried", (0.004, 0.006, -0.008), (0, 0.6, 0.8), diameter=0.005, embedded=True),
]
DRILLED = mt.Cylinder(
    0.015,
    0.04,
    platens=mt.Platens(0.01, STEEL, 0.021),
    absorbing="bottom",
    fluid=OIL,
    cuts=(mt.CylinderCut(0.005, (0, 0, 0.022), (0, 0, 0.04)),),
)
DRILLED_SENSORS = [
    mt.Sensor("wall", (0.003, 0.004, 0.033), (-0.6, -0.8, 0), diameter=0.003),
    mt.Sensor("rim", (0, -0.021, -0.005), (0.6, -0.8, 0)),
]
DRILLED_LOADS = sensor_loads(DRILLED, DRILLED_SENSORS)
IN_THE_ROCK = np.array([[0, 0, 12], [7, -4, 15], [-10, 3, 20], [-6, -9, 29], [0, 15, 11]]) / 1e3
OMEGA = 2 * np.pi * np.linspace(60e3, 100e3, 3) - 50e3j
COARSE = {"degree": 3, "cell_size": 0.011}


@pytest.fixture(scope="module")
def drilled():
    return fields_for(DRILLED, ROCK, DRILLED_LOADS, OMEGA, **COARSE)


@pytest.mark.slow
def test_a_core_in_oil_between_wide_platens_agrees_with_the_stepped_mesh():
    problem = RIG, ROCK, sensor_loads(RIG, RIG_SENSORS), OMEGA
    points = np.array([[0, 0, 25], [7, -5, 15], [-12, 3, 32], [0, 15, 20], [-5, -5, 39]]) / 1e3
    whole = fields_for(*problem, method="stepped", degree=5, cell_size=0.0085)
    split = fields_for(*problem)
    for source in ("moment_tensor", "force"):
        found, exact = (each.at(points, OMEGA, source=source) for each in (split, whole))
        assert worst(found, exact) < 0.01


@pytest.mark.slow
def test_a_blind_bore_agrees_with_the_stepped_mesh():
    problem = DRILLED, ROCK, DRILLED_LOADS, OMEGA
    whole = fields_for(*problem, method="stepped", degree=4, cell_size=0.008)
    found, exact = (
        each.at(IN_THE_ROCK, OMEGA, source="force") for each in (fields_for(*problem), whole)
    )
    assert worst(found, exact) < 0.01


def test_a_factor_on_the_speeds_includes_the_fluid(drilled):
    def faster(material):
        return replace(material, vp=1.06 * material.vp, vs=1.06 * material.vs)

    platens, oil = replace(DRILLED.platens, material=faster(STEEL)), replace(OIL, speed=1590)
    body = replace(DRILLED, platens=platens, fluid=oil)
    exact = fields_for(body, faster(ROCK), DRILLED_LOADS, OMEGA, **COARSE).at(IN_THE_ROCK, OMEGA)
    assert worst(drilled.at(IN_THE_ROCK, OMEGA, speed=1.06), exact) < 0.005


def test_slopes_of_damped_modes_are_the_differences_of_values(drilled):
    points = IN_THE_ROCK[1:4]
    found = drilled.with_slopes(points, OMEGA, source="moment_tensor", speed=1.02, by_speed=True)

    def at(move=0.0, speed=1.02):
        return drilled.at(points + move, OMEGA, speed=speed)

    differences = [(at(move) - at(-move)) / 1e-4 for move in 5e-5 * np.eye(3)]
    expected = [at(), *differences, (at(speed=1.021) - at(speed=1.019)) / 0.002]
    assert max(map(relative_error, np.moveaxis(found, 3, 0), expected)) < 0.01


def test_points_in_the_bore_or_under_a_platen_go_to_the_nearest_face(drilled):
    outside = np.array([[3, 0, 30], [0, 1, 23], [0, 0, 39], [0, -20, 2], [16, 0, 20], [30, 0, 60]])
    nearest = np.array([[5, 0, 30], [0, 1, 22], [0, 0, 40], [0, -20, 0], [15, 0, 20], [21, 0, 50]])
    assert not drilled.contains(outside / 1e3).any() and drilled.contains(nearest / 1e3).all()
    assert drilled.confine(outside / 1e3) == pytest.approx(nearest / 1e3, abs=1e-12)
    with pytest.raises(mt.InputError, match="outside"):
        drilled.at(outside[:1] / 1e3, OMEGA)


def test_a_face_of_the_body_has_the_motion_of_the_solid_behind_it(drilled):
    faces = np.array([[5, 0, 30], [0, 1, 22], [2, 0, 40], [0, -19, 0], [15, 0, 20], [18, 0, 40]])
    inward = np.array([[1, 0, 0], [0, 0, -1], [0, 0, 1], [0, 0, -1], [-1, 0, 0], [0, 0, 1]])
    on, behind = (drilled.at((faces + depth * inward) / 1e3, OMEGA) for depth in (0, 1e-3))
    assert max(map(relative_error, on.swapaxes(0, 2), behind.swapaxes(0, 2))) < 0.005


def test_a_region_in_the_specimen_leaves_the_platens_out(drilled):
    kept = fields_for(DRILLED, ROCK, DRILLED_LOADS, OMEGA, DRILLED.bounds, **COARSE)
    assert worst(kept.at(IN_THE_ROCK, OMEGA), drilled.at(IN_THE_ROCK, OMEGA)) < 1e-5
    assert not kept.contains(np.array([[0.018, 0, 0.045]])).any()


def test_a_sensor_lies_on_the_wall_of_the_bore():
    assert np.hypot(*DRILLED_LOADS[0].points[:, :2].T) == pytest.approx(0.005, rel=1e-12)


def test_a_hole_off_the_axis_takes_another_route():
    body = replace(DRILLED, cuts=(mt.CylinderCut(0.003, (0.004, 0, 0), (0.004, 0, 0.04)),))
    with pytest.raises(mt.InputError, match="along the axis"):
        best_strategy(request_for(body, ROCK, DRILLED_LOADS[1:], OMEGA, method="azimuthal"))
