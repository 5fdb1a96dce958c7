"""Platens, a causal Q and the sensors' diameter, on each route that factorises."""

import numpy as np
import pytest
from closed_forms import layered_bar, relative_error
from route_requests import fields_for

import mtinv_fx as mt
from mtinv_fx.fem.loads import Load, sensor_loads

METHODS = ("direct", "reduced", "azimuthal")
OMEGA = 2 * np.pi * np.array([20e3, 40e3]) - 30e3j
RADIUS, HEIGHT, PLATEN, STATED_AT = 0.006, 0.024, 0.01, 400e3


def disc(radius, rings, spokes):
    """Points x + iy, and their shares of the area."""
    nodes, weights = np.polynomial.legendre.leggauss(rings)
    radii, turns = (nodes + 1) / 2, np.exp(2j * np.pi * (np.arange(spokes) + 0.3) / spokes)
    return radius * np.outer(radii, turns).ravel(), np.repeat(weights * radii / spokes, spokes)


def shear_speed(material, q, omega):
    """ω/k, from the phase speed and the decay of Kjartansson (1979)."""
    gamma = np.arctan(1 / q) / np.pi
    phase_speed = material.vs * (omega / (2 * np.pi * STATED_AT)) ** gamma
    return phase_speed / (1 - 1j * np.tan(np.pi * gamma / 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("steel_q", "end"), [(None, "free"), (500, "clamped"), (None, "absorbing")]
)
def test_a_core_between_platens_twists_as_a_layered_bar(method, steel_q, end):
    """A traction that grows as r twists each section rigidly, at any frequency."""
    rock = mt.Material(density=2650, vp=5300, vs=2600, q=25, q_frequency=STATED_AT)
    steel = mt.Material(density=7850, vp=5900, vs=3200, q=steel_q)
    faces = {} if end == "free" else {end: "top"}
    core = mt.Cylinder(RADIUS, HEIGHT, platens=mt.Platens(PLATEN, steel), **faces)
    (face, shares), area = disc(RADIUS, 6, 16), np.pi * RADIUS**2
    traction = np.column_stack([-face.imag, face.real, 0 * shares]) * area * shares[:, None]
    load = Load(np.column_stack([face.real, face.imag, 0 * shares - PLATEN]), traction)
    fields = fields_for(core, rock, [load], OMEGA, method=method, degree=3, cell_size=0.012)
    heights = np.linspace(0, HEIGHT + 0.9 * PLATEN, 9)
    points = [[0.004, 0, z] for z in heights]
    twists = fields.at(points, OMEGA, source="force")[:, 0, :, 1] / 0.004
    for omega, found in zip(OMEGA, twists, strict=True):
        platen = PLATEN, steel.density, shear_speed(steel, steel_q or rock.q, omega)
        layers = [platen, (HEIGHT, rock.density, shear_speed(rock, rock.q, omega)), platen]
        assert relative_error(found, layered_bar(layers, omega, end, heights + PLATEN)) < 0.003


@pytest.mark.parametrize("method", METHODS)
def test_a_wide_sensor_gives_the_mean_over_its_face(method):
    """The mean is taken, on many more points, of the field of a force inside."""
    core, rock = mt.Cylinder(0.012, 0.03), mt.Material(density=2650, vp=5300, vs=3100)
    omega, inside = OMEGA[-1:] * 2.5, np.array([[0.002, -0.003, 0.008]])
    wide = mt.Sensor("wide", (0.002, 0.001, 0.03), (0, 0.6, 0.8), diameter=0.016)
    loads = [*sensor_loads(core, [wide]), Load(inside, np.array([[1.0, 0, 0]]))]
    fields = fields_for(core, rock, loads, omega, method=method, degree=3, cell_size=0.016)
    offsets, shares = disc(0.008, 10, 30)
    face = wide.position + np.column_stack([offsets.real, offsets.imag, 0 * shares])
    motion = fields.at(face, omega, source="force")[0, 1] @ wide.direction
    heard = fields.at(inside, omega, source="force")[0, 0, 0, 0]
    assert heard == pytest.approx(shares @ motion, rel=0.005, abs=0)
    assert heard != pytest.approx(motion[0], rel=0.05, abs=0)
