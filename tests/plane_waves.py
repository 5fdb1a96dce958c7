"""Green's functions in closed form, for tests of the statistics that need no solver.

They are the far-field P and S waves of an unbounded plane, heard on a ring of sensors.
"""

import numpy as np

from mtinv_fx.inverse.constraints import Constraint
from mtinv_fx.inverse.errors.mesh import MeshError
from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.errors.sizes import ErrorSizes
from mtinv_fx.inverse.locate.refine import refine
from mtinv_fx.inverse.problem import Fit, Setting
from mtinv_fx.inverse.signal.spectra import Spectra

OMEGA = 2 * np.pi * np.linspace(50e3, 250e3, 24) - 4e4j
TURNS = np.exp(2j * np.pi * (np.arange(14) + 0.3 * np.sin(np.arange(14))) / 14)
SENSORS = 0.05 * np.column_stack([TURNS.real, TURNS.imag])
PLACE, DIRECTION = np.array([[0.011, -0.007]]), np.array([[0.8, -0.36, 0.48]])


class Plane:
    any_speed = True

    def contains(self, points):
        return np.ones(len(points), dtype=bool)

    def confine(self, points):
        return points

    def at(self, points, omega, *, source="moment_tensor", speed=1.0):
        rays = SENSORS[:, None] - points
        lengths = np.linalg.norm(rays, axis=2, keepdims=True)
        x, y = np.moveaxis(rays / lengths, 2, 0)
        p, s = np.stack([x * x, y * y, 2 * x * y], 2), np.stack([-x * y, x * y, x * x - y * y], 2)
        phases = -1j * omega[:, None, None, None] * lengths / speed
        return p * np.exp(phases / 5000) + s * np.exp(phases / 3000)

    def with_slopes(self, points, omega, *, source, speed, by_speed):
        value = self.at(points, omega, speed=speed)
        moved = [self.at(points + 1e-9 * axis, omega, speed=speed) for axis in np.eye(2)]
        moved += [self.at(points, omega, speed=speed + 1e-9)] * by_speed
        return np.stack([value, *((each - value) / 1e-9 for each in moved)], axis=3)


SETTING = Setting(
    greens=Plane(),
    omega=OMEGA,
    constraint=Constraint(2),
    synchronous=True,
    region=np.array([[-0.03, -0.03], [0.03, 0.03]]),
    wavelength=0.012,
)


def waves(speed=1.0, place=PLACE, direction=DIRECTION):
    """(F, C)"""
    greens = Plane().at(place, OMEGA, speed=speed)[:, :, 0]
    return greens @ SETTING.constraint.basis @ direction[0]


def white(rng, std):
    """(F, C) with the variance `std`² in each value."""
    return std * rng.standard_normal((len(OMEGA), len(SENSORS), 2)) @ [1, 1j] / np.sqrt(2)


def fitted(values, noise=0.0, expected=None):
    """The fit at its minimum, with slopes by speed, and its error model."""
    ones = np.ones(values.shape)
    spectra = Spectra(
        window=None, values=values, weights=ones, noise=noise**2 * ones, noise_freedom=1e4
    )
    mesh = MeshError(0.0, SETTING.wavelength, SENSORS)
    errors = ErrorModel(
        spectra, SETTING, 1.0, least=0.05, mesh=mesh, expected=expected or ErrorSizes()
    )
    fit = refine(Fit(errors.problem, PLACE, DIRECTION))
    return fit.with_speed(1.0, free=True), errors
