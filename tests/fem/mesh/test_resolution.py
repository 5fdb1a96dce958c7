"""The cells that a band needs in a thin body."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from scipy.special import hankel2

import mtinv_fx as mt
from mtinv_fx.fem.mesh.resolution import DEFAULT_ACCURACY, discretise, size_of
from mtinv_fx.model.specimen import flexural_wavelength

STEEL = mt.Material.from_young(density=7800, young=210e9, poisson=0.3)
LAMINATE = mt.Material.from_stiffness(
    density=1500, c11=60e9, c13=4e9, c33=10e9, c44=3.2e9, c66=20e9, axis=(0, 0, 1)
)


@pytest.mark.parametrize(
    ("bar", "gyration"),
    [(mt.Box((1.0, 0.004, 0.002)), 0.002 / 12**0.5), (mt.Cylinder(0.002, 1.0), 0.001)],
)
def test_long_bending_waves_are_those_of_euler_and_bernoulli(bar, gyration):
    omega = 2 * np.pi * 500
    exact = 2 * np.pi * (210e9 / 7800 * gyration**2 / omega**2) ** 0.25
    assert flexural_wavelength(bar, STEEL, omega) == pytest.approx(exact, rel=0.005)


def test_the_softest_direction_of_a_plate_sets_its_bending_wave():
    plate, omega = mt.Box((0.4, 0.4, 0.002)), 2 * np.pi * 100
    flat = flexural_wavelength(plate, LAMINATE, omega)
    on_edge = flexural_wavelength(plate, replace(LAMINATE, axis=(1, 0, 0)), omega)
    compliance = np.linalg.inv(LAMINATE.stiffness(3))
    assert on_edge / flat <= 1.001 * (compliance[0, 0] / compliance[2, 2]) ** 0.25 < 0.7


def test_a_thin_plate_gets_flat_cells_and_a_stout_body_does_not():
    plate, omega = mt.Box((0.4, 0.4, 0.0024)), 2 * np.pi * 40e3 - 13e3j
    chosen = discretise(plate, LAMINATE, omega, mt.Solver())
    assert chosen.finer.cell_size == pytest.approx(0.0048)
    assert size_of(plate, chosen).unknowns < size_of(plate, chosen.finer).unknowns / 10
    assert discretise(mt.Cylinder(0.025, 0.1), LAMINATE, omega, mt.Solver()).finer is None


@pytest.mark.slow
def test_flat_cells_give_the_point_response_of_a_kirchhoff_plate():
    side, thickness, omega = 0.16, 0.001, 2 * np.pi * 8e3 - 30e3j
    plate, middle = mt.Box((side, side, thickness)), np.array([0.083, 0.078, thickness])
    offsets = np.outer(np.linspace(0.01, 0.03, 5), [0.8, 0.6, 0.0])
    sensor = mt.Sensor("top", tuple(middle), direction=(0, 0, 1))
    model = mt.ForwardModel(plate, STEEL, omega)
    found = model.greens([sensor], middle + offsets, omega, source="force")[0, 0, :, 2]
    rigidity = 210e9 * thickness**3 / (12 * (1 - 0.3**2))
    k = (7800 * thickness * omega**2 / rigidity) ** 0.25
    kr = k * np.linalg.norm(offsets, axis=1)
    exact = -1j / (8 * rigidity * k**2) * (hankel2(0, kr) - hankel2(0, -1j * kr))
    assert relative_error(found, exact) < DEFAULT_ACCURACY[3]
