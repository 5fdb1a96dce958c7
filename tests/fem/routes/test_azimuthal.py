"""The azimuthal route against closed forms, identities and the three-dimensional mesh.

Run as a program under mpirun, this file compares several ranks with one.
"""

import sys
from dataclasses import replace

import numpy as np
import pytest
from closed_forms import full_space, full_space_dipoles, relative_error
from mpi4py import MPI
from route_requests import arrays_for, best_strategy, fields_for, request_for, worst

import mtinv_fx as mt
from mtinv_fx.fem.loads import Load, sensor_loads
from mtinv_fx.fem.routes.azimuthal import kernel
from mtinv_fx.fem.routes.azimuthal.fields import RoundGreens
from mtinv_fx.model.tensors import PAIRS

ROCK = mt.Material(density=2650, vp=5300, vs=3100)
CRACKED = replace(ROCK, epsilon=-0.1, delta=-0.08, gamma=-0.05, axis=(0, 0, 1))
CRACKED = replace(CRACKED, q=40, q_frequency=100e3)
STEEL = mt.Material(density=7850, vp=5900, vs=3200)
CORE = mt.Cylinder(0.015, 0.05, platens=mt.Platens(0.012, STEEL))
OMEGA = 2 * np.pi * np.linspace(60e3, 150e3, 4) - 50e3j
COARSE = {"degree": 4, "cell_size": 0.008}
SENSORS = [
    mt.Sensor("side", (0.009, 0.012, 0.047), (0.6, 0.8, 0), diameter=0.005),
    mt.Sensor("shear", (-0.015, 0, 0.002), (0.2, -0.7, 0.5)),
    mt.Sensor("platen", (0, -0.015, 0.056), (0, -1, 0)),
    mt.Sensor("end", (0.004, -0.007, -0.012), (0.5, 0, -0.8), diameter=0.004),
    mt.Sensor("axis", (0, 0, 0.062), (0.6, 0, 0.8)),
]
LOADS = sensor_loads(CORE, SENSORS)
# A whole cell or more from every sensor: on the axis, the mirror plane and the rim, and between.
POINTS = np.array(
    [[0, 0, 21], [0, 0, 25], [3, -4, 25], [-7, 2, 31], [5, 9, 20], [0, -15, 27], [-9, -9, 23]]
)
POINTS = POINTS / 1e3


@pytest.fixture(scope="module")
def arrays():
    return arrays_for(request_for(CORE, CRACKED, LOADS, OMEGA, **COARSE))


@pytest.fixture(scope="module")
def fields(arrays):
    return RoundGreens(arrays)


@pytest.mark.parametrize(
    "receiver", [(0, 0, 0.045), pytest.param((0.012, -0.016, 0.055), marks=pytest.mark.slow)]
)
def test_a_large_damped_cylinder_is_a_full_space(receiver):
    omega, rock = 2 * np.pi * 60e3 - 350e3j, replace(ROCK, q=20)
    loads = [Load(np.array([receiver]), direction[None]) for direction in np.eye(3)]
    found = fields_for(mt.Cylinder(0.07, 0.13), rock, loads, omega, degree=6, cell_size=0.012)
    points = np.array([[0, 0, 82], [1e-3, 0, 82], [-14, 9, 78], [-20, 15, 70]]) / 1e3
    exact = {
        "force": full_space(rock, omega, receiver - points),
        "moment_tensor": full_space_dipoles(rock, omega, receiver - points, PAIRS[3]),
    }
    for source, expected in exact.items():
        values = found.at(points, omega, source=source)[0].swapaxes(0, 1)
        assert max(map(relative_error, values, expected)) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("specimen", [CORE, replace(CORE, clamped="bottom")], ids=["free", "held"])
def test_it_agrees_with_the_whole_mesh_at_150_khz(specimen):
    loads = [load for load in LOADS if not specimen.clamped or load.points[0, 2] > 0]
    problem = specimen, CRACKED, loads, OMEGA[-1:]
    whole = fields_for(*problem, method="stepped", degree=6, cell_size=0.0085)
    split = fields_for(*problem, method="azimuthal", accuracy=0.001)
    for source in ("moment_tensor", "force"):
        found, exact = (each.at(POINTS, OMEGA[-1:], source=source) for each in (split, whole))
        assert worst(found, exact) < 0.005


@pytest.mark.slow
def test_platens_with_their_own_q_agree_with_a_factorisation_of_the_whole_mesh():
    core = replace(CORE, platens=mt.Platens(0.012, replace(STEEL, q=1000)))
    problem = core, CRACKED, LOADS, OMEGA[1:2]
    whole = fields_for(*problem, method="direct", degree=4, cell_size=0.01)
    split = fields_for(*problem, method="azimuthal", accuracy=0.001)
    found, exact = (each.at(POINTS, OMEGA[1:2], source="force") for each in (split, whole))
    assert worst(found, exact) < 0.005


def test_a_tensor_inside_and_a_sensor_can_change_places(fields):
    tensor = np.array([0.3, -1.0, 0.5, 0.7, -0.2, 0.9])
    sources = [Load(point[None], tensor[None], "moment_tensor") for point in POINTS[[0, 3]]]
    radiated = fields_for(CORE, CRACKED, sources, OMEGA, **COARSE)
    heard = [
        np.einsum("fspd,pd->fs", radiated.at(load.points, OMEGA, source="force"), load.strengths)
        for load in LOADS
    ]
    expected = fields.at(POINTS[[0, 3]], OMEGA) @ tensor
    assert max(map(relative_error, heard, expected.swapaxes(0, 1))) < 0.005


@pytest.mark.parametrize("source", ["moment_tensor", "force"])
def test_slopes_are_the_differences_of_values(fields, source):
    points = np.array([[0, 0, 21], [0.2, -0.1, 29], [3, -4, 16], [-9, 8, 33]]) / 1e3
    found = fields.with_slopes(points, OMEGA, source=source, speed=1.02, by_speed=True)

    def at(move=0.0, speed=1.02):
        return fields.at(points + move, OMEGA, source=source, speed=speed)

    differences = [(at(move) - at(-move)) / 1e-4 for move in 5e-5 * np.eye(3)]
    expected = [at(), *differences, (at(speed=1.021) - at(speed=1.019)) / 0.002]
    for values, exact in zip(np.moveaxis(found, 3, 0), expected, strict=True):
        assert max(map(relative_error, values.swapaxes(0, 2), exact.swapaxes(0, 2))) < 0.01
    plain = fields.with_slopes(points, OMEGA, source=source, speed=1.02, by_speed=False)
    assert np.array_equal(plain, found[:, :, :, :4])


def test_the_axis_is_the_same_from_every_side(fields):
    around = [[1e-8 * np.cos(turn), 1e-8 * np.sin(turn), 0.021] for turn in range(6)]
    found = fields.with_slopes(
        np.array(around), OMEGA, source="moment_tensor", speed=1.0, by_speed=False
    )
    for each in np.moveaxis(found, 2, 0):
        assert relative_error(each[:, :, 0], found[:, :, 0, 0]) < 1e-3
        assert relative_error(each, found[:, :, 0]) < 0.01  # rounding, over a tiny radius


def test_a_factor_on_the_speeds_gives_another_material(fields):
    def faster(material):
        return replace(material, vp=1.06 * material.vp, vs=1.06 * material.vs)

    core = replace(CORE, platens=mt.Platens(0.012, faster(STEEL)))
    exact = fields_for(core, faster(CRACKED), LOADS, OMEGA, **COARSE).at(POINTS, OMEGA)
    assert worst(fields.at(POINTS, OMEGA, speed=1.06), exact) < 0.005


@pytest.mark.parametrize("frequencies", [1, 17, 70])
def test_many_points_at_once_give_what_each_gives_alone(fields, frequencies):
    """A lattice has many points on each circle, and circles in every ring of each plane."""
    omega = np.linspace(OMEGA[0], OMEGA[-1], frequencies)
    across, along = np.linspace(-0.01, 0.01, 9), np.linspace(-0.012, 0.062, 7)
    points = np.stack(np.meshgrid(across, across, along), axis=-1).reshape(-1, 3)
    together = fields.at(points, omega)
    for index in range(0, len(points), 13):
        alone = fields.at(points[index : index + 1], omega[-1])
        assert relative_error(together[-1, :, index], alone[0, :, 0]) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [4, 8])
def test_processors_with_other_vectors_give_the_same(fields, lanes, monkeypatch):
    options = {"source": "moment_tensor", "speed": 1.0, "by_speed": True}
    omega = np.linspace(OMEGA[0], OMEGA[-1], 21)
    native = fields.with_slopes(POINTS[2:], omega, **options)
    monkeypatch.setattr(kernel, "_FLAGS", (*kernel._FLAGS, f"-DLANES={lanes}"))
    monkeypatch.setattr(kernel, "_library", kernel._library.__wrapped__)
    assert relative_error(fields.with_slopes(POINTS[2:], omega, **options), native) < 1e-5


def test_a_region_keeps_only_its_own_layers(arrays, fields):
    region = [[-0.015, -0.015, 0.019], [0.015, 0.015, 0.024]]
    kept = arrays_for(request_for(CORE, CRACKED, LOADS, OMEGA, region, **COARSE))
    assert len(kept["basis"]) < len(arrays["basis"]) / 3
    some = RoundGreens(kept)
    assert worst(some.at(POINTS[[0, 4]], OMEGA), fields.at(POINTS[[0, 4]], OMEGA)) < 1e-5
    outside = np.array([[0, 0, 0.005], [0.02, 0, 0.02]])
    assert not some.contains(outside).any()
    assert some.contains(some.confine(outside)).all()
    with pytest.raises(mt.InputError, match="outside"):
        some.at(outside, OMEGA)


def test_fields_of_a_later_layout_are_refused(arrays):
    with pytest.raises(mt.InputError, match="later version"):
        RoundGreens(arrays | {"layout": arrays["layout"] + 1})


def test_the_estimate_of_the_size_errs_on_the_safe_side(arrays):
    strategy = best_strategy(request_for(CORE, CRACKED, LOADS, OMEGA, **COARSE))
    assert strategy.method == "azimuthal"
    assert 1 < strategy.stored / arrays["basis"].nbytes < 2.5


@pytest.mark.parametrize(
    ("specimen", "material", "message"),
    [
        (mt.Box((0.03, 0.03, 0.05)), ROCK, "cylinder"),
        (CORE, replace(CRACKED, axis=(0.1, 0, 1)), "axis is z"),
        (replace(CORE, pinned=[(0, 0, 0)]), ROCK, "pinned"),
    ],
)
def test_other_bodies_take_other_routes(specimen, material, message):
    assert best_strategy(request_for(specimen, material, LOADS, OMEGA)).method != "azimuthal"
    with pytest.raises(mt.InputError, match=message):
        best_strategy(request_for(specimen, material, LOADS, OMEGA, method="azimuthal"))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_what_one_gives(ranks, fields, tmp_path):
    from commands import run

    words = [sys.executable, __file__, tmp_path / "shared.npz"]
    done = run(words, ranks=ranks, PYTHONPATH=":".join(sys.path))
    assert done.returncode == 0, done.stderr
    shared = RoundGreens(dict(np.load(tmp_path / "shared.npz")))
    assert worst(shared.at(POINTS, OMEGA), fields.at(POINTS, OMEGA)) < 1e-5


if __name__ == "__main__":
    if found := arrays_for(request_for(CORE, CRACKED, LOADS, OMEGA, **COARSE), MPI.COMM_WORLD):
        np.savez(sys.argv[1], **found)
