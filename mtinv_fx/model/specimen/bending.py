"""Bending waves, which are the shortest that a slender body carries."""

from __future__ import annotations

import math

import numpy as np

from mtinv_fx.model.material import Material, Materials, each_material, slowest_speed
from mtinv_fx.model.tensors import PAIRS, frobenius_weights

from .meshes import Mesh, Solid
from .shapes import Cylinder, Specimen, body_materials

_SLENDER = 4  # the longest side over the shortest
_SHEAR_FACTOR = 5 / 6


def flexural_wavelength(specimen: Specimen, materials: Materials, omega: float) -> float | None:
    """The shortest bending wave in metres at `omega` in rad/s.

    None unless the body is slender, thinner than a shear wave, and not given as a mesh.
    """
    if specimen.dim != 3 or isinstance(specimen, Mesh):
        return None
    sides, media = np.ptp(specimen.body_bounds, axis=0), body_materials(specimen, materials)
    shear_wavelength = 2 * math.pi * slowest_speed(media) / omega
    if sides.max() < _SLENDER * sides.min() or sides.min() > shear_wavelength:
        return None
    wavenumber = 2 * math.pi / shear_wavelength
    for across in np.flatnonzero(_SLENDER * sides <= sides.max()).tolist():
        is_round = isinstance(specimen, Cylinder) and across < 2
        gyration = sides[across] / (4 if is_round else math.sqrt(12))
        for medium in each_material(media):
            wavenumber = max(wavenumber, _bending_wavenumber(medium, across, gyration, omega))
    return 2 * math.pi / wavenumber


def wall_wavelength(specimen: Specimen, materials: Materials, omega: float) -> float:
    """The shortest bending wave in metres, at `omega` in rad/s, of a tube's wall or of the rim of
    a wide platen. Infinite if there is neither."""
    body = specimen.shape if isinstance(specimen, Solid) else specimen
    if not isinstance(body, Cylinder):
        return math.inf
    walls = [(0, body.radius - stretch.radius) for stretch in body.bore]
    if body.platens and body.platen_radius > body.radius:
        walls.append((2, body.platens.length))
    wavenumbers = [
        _bending_wavenumber(medium, across, thickness / math.sqrt(12), omega)
        for across, thickness in walls
        for medium in each_material(body_materials(body, materials))
    ]
    return 2 * math.pi / max(wavenumbers) if walls else math.inf


def _bending_wavenumber(material: Material, across: int, gyration: float, omega: float) -> float:
    """The largest k in 1/m, over the directions normal to the axis `across`, in Timoshenko's

        (k² − ρω²/E)(k² − ρω²/κG) = ρω²/(E r²),

    where E is Young's modulus along the wave, G the shear modulus across the thickness, and r the
    radius of `gyration`. A plate is a little stiffer than this bar, so its waves are no shorter.
    """
    weights = frobenius_weights(3)
    compliance = np.linalg.inv(material.stiffness(3) * np.outer(weights, weights))
    normal, first, second = np.roll(np.eye(3), -across, axis=0)
    angles = np.linspace(0, np.pi, 36, endpoint=False)[:, None]
    along = np.cos(angles) * first + np.sin(angles) * second
    i, j = np.array(PAIRS[3]).T
    pull = weights * along[:, i] * along[:, j]
    shear = weights * (along[:, i] * normal[j] + along[:, j] * normal[i])
    inertia = material.density * omega**2
    a = inertia * ((pull @ compliance) * pull).sum(axis=1)
    b = inertia * ((shear @ compliance) * shear).sum(axis=1) / _SHEAR_FACTOR
    return math.sqrt(((a + b) / 2 + np.sqrt((a - b) ** 2 / 4 + a / gyration**2)).max())
