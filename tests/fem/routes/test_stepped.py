"""Stepping in time against factorising at each frequency, on the same mesh."""

import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
import stepping_cases
from commands import run
from gmsh_meshes import group, meshing
from mpi4py import MPI
from stepping_cases import (
    BOX,
    LOSSY,
    OMEGA,
    POINTS,
    ROCK,
    SENSORS,
    SHALE,
    STEEL,
    ask,
    solve,
    with_a_flat_corner,
    worst,
)

import mtinv_fx as mt
from mtinv_fx.fem.mesh.resolution import Discretisation
from mtinv_fx.fem.mesh.shapes import structured_mesh
from mtinv_fx.fem.routes.choice import strategies
from mtinv_fx.fem.routes.stepped.body import Body
from mtinv_fx.fem.routes.stepped.cells.layout import lay_out
from mtinv_fx.fem.routes.stepped.cells.parts import cut_up
from mtinv_fx.fem.routes.stepped.stepper import Stepper
from mtinv_fx.model.specimen import Fluid, Platens
from mtinv_fx.model.variation import Variation
from mtinv_fx.runtime.machine import Machine

AGREEMENT = 0.002


def check_against_direct(
    specimen, material, sensors=SENSORS, points=POINTS, within=AGREEMENT, **others
):
    stepped = solve(ask(specimen, material, sensors, **others))
    direct = solve(ask(specimen, material, sensors, method="direct", **others))
    for source in ("moment_tensor", "force"):
        found, exact = (each.at(points, OMEGA, source=source) for each in (stepped, direct))
        assert worst(found, exact) < within


@pytest.fixture(scope="module")
def any_speed():
    return solve(ask(material=LOSSY, any_speed="needed"))


@pytest.mark.parametrize(
    ("specimen", "material"),
    [
        (BOX, ROCK),
        (replace(BOX, clamped="ymax", absorbing=("xmax", "zmin")), LOSSY),
        pytest.param(
            replace(BOX, platens=Platens(0.008, STEEL), absorbing="zmin"),
            SHALE,
            marks=pytest.mark.slow,
        ),
        (replace(BOX, absorbing=("xmax", "zmin")), replace(ROCK, q=30)),
    ],
)
def test_a_box_agrees_with_the_direct_route(specimen, material):
    check_against_direct(specimen, material)


@pytest.mark.slow
def test_a_cylinder_with_seven_channels_agrees_with_the_direct_route():
    turns = [(np.cos(angle), np.sin(angle), 0.0) for angle in range(7)]
    sensors = [
        mt.Sensor(f"s{k}", (0.018 * x, 0.018 * y, 0.003 * k + 0.002), direction=(x, y, z))
        for k, (x, y, z) in enumerate(turns)
    ]
    check_against_direct(mt.Cylinder(0.018, 0.025), ROCK, sensors)


@pytest.mark.slow
def test_a_users_mesh_of_curved_hexahedra_agrees_with_the_direct_route(tmp_path):
    with meshing(tmp_path / "a.msh", size=0.02, order=2, RecombineAll=1) as occ:
        face = (2, occ.addDisk(0, 0, 0, 0.018, 0.018))
        for length, layers in ((0.025, 2), (0.012, 1)):
            face = occ.extrude([face], 0, 0, length, [layers], recombine=True)[0]
        group(3, "rock", 2, 0, 0.025)
        group(3, "steel", 2, 0.025, 0.037)
        group(2, "bottom", 2, 0, 0)
    mesh = replace(mt.read_mesh(tmp_path / "a.msh"), clamped="bottom")
    materials = {"rock": SHALE, "steel": replace(STEEL, q=SHALE.q)}
    sensors = [mt.Sensor("top", (0.003, 0.002, 0.037), direction=(0, 0.6, 0.8))]
    check_against_direct(mesh, materials, sensors, 0.9 * POINTS, solver={"cell_size": None})


def test_a_nearly_flat_corner_does_not_shorten_the_steps():
    steps = []
    for mesh in (structured_mesh(BOX, 0.0085), with_a_flat_corner(BOX)):
        request = ask(mesh, solver={"cell_size": None})
        levels = lay_out(request, Discretisation(3, None, 0.0), 1e-3).levels
        body = Body(cut_up(mesh, ROCK, 3, shares=levels.shares)[0], ROCK, MPI.COMM_SELF)
        steps.append(Stepper(body, 3).longest_step() * body.units.time)
        assert 0.7 < levels.step / steps[-1] < 1.4
    plain = Body(cut_up(mesh, ROCK, 3)[0], ROCK, MPI.COMM_SELF)
    assert Stepper(plain, 3).longest_step() * plain.units.time < steps[0] / 10 < steps[1] / 5


def test_local_steps_agree_with_the_direct_route():
    mesh = with_a_flat_corner(replace(BOX, absorbing="zmin", clamped="ymax"))
    points = POINTS + np.array([0.003, 0.003, 0])
    check_against_direct(mesh, LOSSY, points=points, within=0.0035, solver={"cell_size": None})


def test_even_factors_and_damping_are_another_material_at_another_frequency():
    """ρ(ü + 2d u̇) turns ω² into ω² − 2iωd."""
    rate, ones = 2e4, np.ones((2, 2, 2))
    factors = ones[..., None] * [0.81, 0.7, 0.9, 0.75, 0.85]
    lattice = Variation(origin=(0, 0, 0), spacing=0.02, factors=factors, damping=rate * ones)
    varied = replace(ROCK, variation=lattice)
    moduli = dict(zip(ROCK.moduli, varied.moduli_at(POINTS)[0], strict=True))
    uniform = mt.Material.from_stiffness(density=ROCK.density, axis=(0, 0, 1), **moduli)
    shifted = np.sqrt(OMEGA**2 - 2j * OMEGA * rate)
    exact = solve(ask(material=uniform, omega=shifted, method="direct")).at(POINTS, shifted)
    assert worst(solve(ask(material=varied)).at(POINTS, OMEGA), exact) < 2 * AGREEMENT


@pytest.mark.slow
def test_a_varying_material_in_a_fluid_agrees_with_the_direct_route():
    rng = np.random.default_rng(0)
    factors = rng.uniform(0.7, 1.0, (5, 4, 4, 1)) * rng.uniform(0.9, 1.1, (5, 4, 4, 5))
    damping = rng.uniform(0, 2e4, factors.shape[:3])
    lattice = Variation(origin=(0, 0, 0), spacing=0.01, factors=factors, damping=damping)
    specimen = replace(BOX, absorbing="xmax", fluid=Fluid(870, 1500))
    check_against_direct(specimen, replace(ROCK, q=80, variation=lattice), within=0.004)


def test_a_run_ends_when_the_waves_have_left(monkeypatch):
    heard, omega = [], OMEGA.real - 1e4j
    specimen = replace(BOX, absorbing=("xmin", "xmax", "ymax"), fluid=Fluid(870, 1500))
    early = solve(ask(specimen, omega=omega), progress=lambda _, done: heard.append(done))
    assert heard[-2] < 0.6
    monkeypatch.setattr("mtinv_fx.fem.routes.stepped.transform._MARGIN", 0.0)
    whole = solve(ask(specimen, omega=omega), progress=lambda _, done: heard.append(done))
    assert heard[-2] > 0.99
    assert worst(early.at(POINTS, omega), whole.at(POINTS, omega)) < 1e-3


def test_large_fields_take_half_the_room(any_speed, monkeypatch):
    monkeypatch.setattr("mtinv_fx.fem.routes.stepped.sharing._QUANTISED", 0)
    small = solve(ask(material=LOSSY, any_speed="needed"))
    assert small.folded.nbytes == any_speed.folded.nbytes / 2
    assert worst(small.at(POINTS, OMEGA), any_speed.at(POINTS, OMEGA)) < 1e-3
    held = weakref.ref(small)
    del small
    assert held() is None


def test_a_section_with_absorbing_ends_stands_for_a_long_beam():
    """The cuts are 60 mm from the sensor. The long beam's echoes are damped away."""

    def fields(half, absorbing=()):
        beam = mt.Box((2 * half, 0.024, 0.024), origin=(0.012 - half, 0, 0), absorbing=absorbing)
        region = np.array([[0, 0, 0], [0.012, 0.012, 0.024]])
        return solve(ask(beam, sensors=SENSORS[:1], region=region)).at(POINTS, OMEGA)

    whole = fields(0.36)
    absorbing, free = (worst(fields(0.06, ends), whole) for ends in (("xmin", "xmax"), ()))
    assert absorbing < min(0.03, free / 3)


@pytest.mark.slow
def test_plane_strain_agrees_with_the_direct_route():
    sensors = mt.biaxial([[0.0, 0.011]])
    check_against_direct(mt.Rectangle((0.05, 0.04), clamped="xmax"), LOSSY, sensors, POINTS[:, 1:])


@pytest.mark.parametrize(("speed", "damping"), [(0.9, 5e4), (1.1, 5e4), (1.03, 9e4)])
def test_other_speeds_and_frequencies_are_those_of_another_material(any_speed, speed, damping):
    omega = 2 * np.pi * np.array([30e3, 77e3, 150e3]) - 1j * damping
    faster = replace(LOSSY, vp=speed * LOSSY.vp, vs=speed * LOSSY.vs)
    exact = solve(ask(material=faster, omega=omega, method="direct")).at(POINTS, omega)
    assert any_speed.any_speed
    assert worst(any_speed.at(POINTS, omega, speed=speed), exact) < AGREEMENT


def test_slopes_are_the_differences_of_values(any_speed):
    # The last point lies between two cells.
    points, step = (
        np.array([[0.007, 0.013, 0.011], [0.0313, 0.004, 0.02], [0.01, 0.013, 0.011]]),
        1e-5,
    )
    options = {"source": "moment_tensor", "speed": 1.02}
    found = any_speed.with_slopes(points, OMEGA, **options, by_speed=True)
    assert worst(found[:, :, :, 0], any_speed.at(points, OMEGA, **options)) < 1e-5
    for axis in (1, 2):
        ahead, behind = (
            any_speed.at(points + s * np.eye(3)[axis], OMEGA, **options) for s in (step, -step)
        )
        assert worst(found[:, :, :, 1 + axis], (ahead - behind) / (2 * step)) < 0.005
    ahead, behind = (any_speed.at(points, OMEGA, speed=1.02 + s) for s in (1e-3, -1e-3))
    assert worst(found[:, :, :, 4], (ahead - behind) / 2e-3) < 0.002


def test_many_points_give_what_few_give(any_speed, monkeypatch):
    monkeypatch.setattr("mtinv_fx.fem.routes.stepped.fields._SPECTRA_BYTES", 2e5)
    points = np.random.default_rng(1).uniform(*BOX.bounds, (120, 3))
    for speed in (1.0, 0.95, 1.0):
        few = [any_speed.at(each, OMEGA, speed=speed) for each in np.split(points, 12)]
        assert worst(any_speed.at(points, OMEGA, speed=speed), np.concatenate(few, axis=2)) < 1e-5


def test_fields_refuse_what_they_do_not_hold(any_speed):
    with pytest.raises(mt.InputError, match="only the band"):
        any_speed.at(POINTS, 1.5 * OMEGA[-1:])
    heard = []
    region = np.array([[0.001, 0.001, 0.001], [0.008, 0.008, 0.024]])
    request = ask(material=LOSSY, region=region)
    fixed = solve(request, progress=lambda _, done: heard.append(done), lean=True)
    assert heard[1:] == sorted(heard[1:])
    assert heard[-1] == 1
    assert not fixed.any_speed
    assert fixed.contains(np.array([[0.005, 0.005, 0.01], [0.03, 0.005, 0.01]])).tolist() == [1, 0]
    points, some = region.mean(axis=0)[None], OMEGA[[3, 1]]
    assert worst(fixed.at(points, some), any_speed.at(points, some)) < AGREEMENT
    for omega, speed in ((OMEGA, 1.01), (OMEGA + 100, 1.0)):
        with pytest.raises(mt.InputError, match="only their own"):
            fixed.at(points, omega, speed=speed)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solver": {"degree": 2}}, "degree of 3"),
        ({"solver": {"accuracy": 1e-5}}, "single precision"),
        ({"specimen": replace(BOX, platens=Platens(0.01, replace(STEEL, q=500)))}, "same q"),
    ],
)
def test_what_it_cannot_do_is_said(changes, message):
    with pytest.raises(mt.InputError, match=message):
        strategies(ask(**changes), Machine(1, 1, 1, 1e10))


@pytest.mark.parametrize(
    ("specimen", "top", "method"),
    [
        (mt.Box((0.09, 0.08, 0.07)), 280e3, "stepped"),
        (mt.Box((0.09, 0.08, 0.07), platens=Platens(0.01, replace(STEEL, q=500))), 60e3, "reduced"),
        (mt.Cylinder(0.025, 0.1), 280e3, "azimuthal"),
        (mt.Cylinder(0.025, 0.1, absorbing="top"), 280e3, "azimuthal"),
    ],
)
def test_the_route_is_chosen_by_itself(specimen, top, method):
    omega, free = 2 * np.pi * np.linspace(30e3, top, 20) - 5e4j, {"degree": None, "cell_size": None}
    request = ask(specimen, omega=omega, sensors=SENSORS[::2], method="auto", solver=free)
    assert strategies(request, Machine(1, 1, 1, 1e10))[0].method == method


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_what_one_gives(ranks):
    done = run([sys.executable, stepping_cases.__file__], ranks=ranks)
    assert done.returncode == 0, done.stderr
    errors = [float(word) for word in done.stdout.split()]
    assert len(errors) == 4
    assert max(errors) < 1e-4
