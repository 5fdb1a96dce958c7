"""A material that varies in space, against the ordinary differential equation of a graded bar."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from route_requests import fields_for
from scipy.integrate import solve_ivp

import mtinv_fx as mt
from mtinv_fx.fem.loads import Load
from mtinv_fx.fem.mesh.shapes import crossed_mesh
from mtinv_fx.model.variation import Variation

LENGTH, WIDTH = 0.04, 0.005
OMEGA = 2 * np.pi * np.array([50e3, 90e3]) - 20e3j
STIFFNESS, DAMPING = np.array([1.0, 0.55, 0.8]), np.array([0.0, 6e4, 1e4])
# Without Poisson's effect a bar moves along its axis alone.
ROCK = mt.Material(density=2650, vp=3100 * 2**0.5, vs=3100)


def graded(dim):
    """Softer and lossier in the middle, along the last axis."""
    shape = (1,) * (dim - 1) + (3,)
    variation = Variation(
        origin=(0.0,) * dim,
        spacing=LENGTH / 2,
        factors=np.outer(STIFFNESS, np.ones(5)).reshape(*shape, 5),
        damping=DAMPING.reshape(shape),
    )
    return replace(ROCK, variation=variation)


def graded_bar(omega, places):
    """Displacement under a unit traction at 0, where the far end absorbs."""

    def at(values, place):
        return np.interp(place, np.linspace(0, LENGTH, 3), values)

    def slopes(place, state):
        inertia = ROCK.density * (2j * omega * at(DAMPING, place) - omega**2)
        return state[1] / (modulus * at(STIFFNESS, place)), inertia * state[0]

    modulus = ROCK.density * ROCK.vp**2
    end = [1, -1j * omega * np.sqrt(ROCK.density * modulus * STIFFNESS[-1])]
    motion = solve_ivp(slopes, (LENGTH, 0), end, dense_output=True, rtol=1e-9).sol
    return motion(places)[0] / -motion(0.0)[1]


STRIP = mt.Rectangle((WIDTH, LENGTH), absorbing="ymax")
BARS = {
    "quadrilaterals": (STRIP, {"degree": 4, "cell_size": 0.01}),
    "low degree": (STRIP, {"degree": 2, "cell_size": 0.0025}),
    "triangles": (crossed_mesh(STRIP, 4), {"degree": 4}),
    "hexahedra": (
        mt.Box((WIDTH, WIDTH, LENGTH), absorbing="zmax"),
        {"degree": 3, "cell_size": 0.005},
    ),
}


@pytest.mark.parametrize("method", ["direct", "reduced"])
@pytest.mark.parametrize("cells", BARS)
def test_a_graded_bar_moves_as_its_equation_says(cells, method):
    bar, solver = BARS[cells]
    nodes, weights = np.polynomial.legendre.leggauss(24)
    across = np.indices((24,) * (bar.dim - 1)).reshape(bar.dim - 1, -1).T
    points = np.column_stack([WIDTH * (nodes[across] + 1) / 2, np.zeros(len(across))])
    forces = np.outer((WIDTH * weights[across] / 2).prod(axis=1), np.eye(bar.dim)[-1])
    fields = fields_for(
        bar, graded(bar.dim), [Load(points, forces)], OMEGA, method=method, **solver
    )
    places = np.linspace(0.004, LENGTH, 7)
    line = np.column_stack([np.full((7, bar.dim - 1), 0.002), places])
    for omega, found in zip(OMEGA, fields.at(line, OMEGA, source="force"), strict=True):
        assert relative_error(found[0, :, -1], graded_bar(omega, places)) < 0.002


def test_a_cylinder_of_it_is_not_taken_for_a_round_body():
    loads = [Load(np.zeros((1, 3)), np.ones((1, 3)))]
    with pytest.raises(mt.InputError, match="vary"):
        fields_for(mt.Cylinder(WIDTH, LENGTH), graded(3), loads, OMEGA, method="azimuthal")
