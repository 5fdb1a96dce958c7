"""The surveys' model against the Green's functions, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from mpi4py import MPI
from route_requests import best_strategy, fields_for, request_for

import mtinv_fx as mt
from mtinv_fx.fem.loads import sensor_loads
from mtinv_fx.fem.reduction.moduli import Transmission
from mtinv_fx.fem.transmission import compute_transmission
from mtinv_fx.model.specimen import Fluid
from mtinv_fx.model.surveys import with_moduli
from mtinv_fx.runtime.progress import silent

ROCK = mt.Material(density=2650, vp=5300, vs=3100, q=40, q_frequency=250e3)
STEEL = mt.Material(density=7850, vp=5900, vs=3200)
CORE = mt.Cylinder(
    0.012,
    0.03,
    platens=mt.Platens(0.008, STEEL),
    absorbing=("bottom", "top"),
    fluid=Fluid(870, 1500),
)
SENSORS = [
    mt.Sensor("low", (0.012, 0, 0.004), (1, 0, 0)),
    mt.Sensor("high", (0, -0.012, 0.026), (0, -1, 0)),
    mt.Sensor("across", (-0.012, 0, 0.026), (-1, 0, 0)),
]
LOADS, OMEGA = sensor_loads(CORE, SENSORS), 2 * np.pi * np.linspace(70e3, 130e3, 3) - 40e3j
MODULI = np.array(list(ROCK.moduli.values())) * [0.95, 0.97, 1.0, 0.98, 0.96]
OTHER = replace(with_moduli(ROCK, MODULI), q=30)


@pytest.fixture(scope="module", params=["azimuthal"])
def modelled(request):
    solver = {"method": request.param, "degree": 3, "cell_size": 0.016}
    asked = request_for(CORE, ROCK, LOADS, OMEGA, **solver)
    arrays = compute_transmission(asked, best_strategy(asked), MPI.COMM_SELF, silent)
    return Transmission(CORE, arrays), solver


def test_in_oil_between_pistons_it_gives_the_fields_of_another_material(modelled):
    model, solver = modelled
    fields = fields_for(CORE, OTHER, LOADS, OMEGA, **solver)
    motion = fields.at([each.position for each in SENSORS], OMEGA, source="force")
    exact = np.einsum("fabd,bd->fab", motion, [each.direction for each in SENSORS])
    apart = ~np.eye(len(SENSORS), dtype=bool)
    assert relative_error(model(OTHER, OMEGA, False)[0][:, apart], exact[:, apart]) < 0.005


def test_its_derivatives_are_the_differences_of_its_values(modelled):
    model = modelled[0]

    def at(change):
        material = replace(with_moduli(ROCK, MODULI + change[:5]), q=1 / (1 / 30 + change[5]))
        return model(material, OMEGA, False)[0]

    slopes = model(OTHER, OMEGA, True)[1:]
    for slope, step in zip(slopes, np.diag([1e6] * 5 + [1e-5]), strict=True):
        assert relative_error(slope, (at(step) - at(-step)) / (2 * step.sum())) < 1e-4
