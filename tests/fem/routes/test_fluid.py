"""A fluid's dashpots against closed forms, on each route that factorises.

A rock without Poisson's effect moves in the plane, or along the axis, with no stress on the other
faces. So a finite cylinder of it has the closed forms of a disc and of a bar.
"""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import relative_error
from route_requests import fields_for
from scipy import special

import mtinv_fx as mt
from mtinv_fx.fem.loads import Load

ROCK = mt.Material(density=2650, vp=3100 * 2**0.5, vs=3100, q=40, q_frequency=250e3)
OIL = mt.Fluid(870, 1500)
SLOW = pytest.mark.slow
METHODS = ("direct", "reduced", "azimuthal")
OMEGA = 2 * np.pi * np.linspace(60e3, 140e3, 5) - 20e3j
RADIUS, HEIGHT, ORDER = 0.012, 0.01, 2


def speed_factor(material, omega):
    """The complex factor on the speeds, after Kjartansson (1979)."""
    gamma = np.arctan(1 / material.q) / np.pi
    return np.cos(np.pi * gamma / 2) * (1j * omega / (2 * np.pi * material.q_frequency)) ** gamma


def wetted_ring(material, impedance, omega, inner, radii):
    """(radii, 2): U and V of (U cos mθ, V sin mθ), in plane strain, when the rim is pulled by
    cos mθ. The potentials are Z(kr) cos mθ and Z(kr) sin mθ, for each Bessel function Z."""
    m, factor = ORDER, speed_factor(material, omega)
    mu, modulus = material.density * (factor * np.array([material.vs, material.vp])) ** 2
    kinds = [special.jvp, special.yvp] if inner else [special.jvp]

    def waves(r):
        """(4, waves): U, V, σ_rr and σ_rθ."""
        columns = []
        for kind in kinds:
            for speed in (material.vp, material.vs):
                k = omega / (factor * speed)
                z, slope, curve = (k**n * kind(m, k * r, n) for n in range(3))
                turn, turn_slope = m * z / r, m * (slope - z / r) / r
                u, du, v, dv = slope, curve, -turn, -turn_slope
                if speed == material.vs:
                    u, du, v, dv = turn, turn_slope, -slope, -curve
                normal = modulus * du + (modulus - 2 * mu) * (u + m * v) / r
                columns.append([u, v, normal, mu * (dv - (v + m * u) / r)])
        return np.transpose(columns)

    rows = []
    for r, outward in [(RADIUS, 1), (inner, -1)][: len(kinds)]:
        u, _, normal, shear = waves(r)
        rows += [outward * normal + 1j * omega * impedance * u, shear]
    amplitudes = np.linalg.solve(rows, np.eye(len(rows))[0])
    return np.array([waves(r)[:2] @ amplitudes for r in radii])


def gauss(count, length):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return length * (nodes + 1) / 2, length * weights / 2


def pull_on_the_rim(dim, spokes=96):
    angles = 2 * np.pi * (np.arange(spokes) + 0.3) / spokes
    normals = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    forces = normals * np.cos(ORDER * angles)[:, None] * 2 * np.pi * RADIUS / spokes
    if dim == 2:
        return Load(RADIUS * normals[:, :2], forces[:, :2])
    heights, shares = gauss(16, HEIGHT)
    points = RADIUS * normals + heights[:, None, None] * [0, 0, 1]
    return Load(points.reshape(-1, 3), (shares[:, None, None] * forces).reshape(-1, 3))


def ring_errors(specimen, material, inner=0.0, **solver):
    """From the closed form with the oil, and from that without it."""
    dim, angle = specimen.dim, np.pi / (4 * ORDER)
    fields = fields_for(specimen, material, [pull_on_the_rim(dim)], OMEGA, **solver)
    radii = np.linspace(inner + 0.001, 0.95 * RADIUS, 5)
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    points = np.column_stack([np.outer(radii, frame[0]), np.full(5, 0.003)])[:, :dim]
    found = fields.at(points, OMEGA, source="force")[:, 0, :, :2] @ frame.T * np.sqrt(2)
    return [
        max(
            relative_error(values, wetted_ring(material, impedance, omega, inner, radii))
            for omega, values in zip(OMEGA, found, strict=True)
        )
        for impedance in (OIL.impedance, 0.0)
    ]


@pytest.mark.parametrize(
    "method", [*(pytest.param(m, marks=SLOW) for m in METHODS[:2]), METHODS[2]]
)
def test_a_cylinder_in_oil_rings_as_the_closed_form_says(method):
    core = mt.Cylinder(RADIUS, HEIGHT, fluid=OIL)
    wet, dry = ring_errors(core, ROCK, method=method, degree=4, cell_size=0.01)
    assert wet < 0.003 and dry > 0.3


@pytest.mark.parametrize(
    ("method", "absorbing"),
    [
        *(("azimuthal", ends) for ends in [(), ("top",), ("bottom", "top")]),
        pytest.param("reduced", ("top",), marks=SLOW),
    ],
)
def test_a_bar_in_oil_reflects_by_the_impedances_at_its_ends(method, absorbing):
    length = 0.03
    bar = mt.Cylinder(0.004, length, fluid=OIL, absorbing=absorbing)
    radii, widths = gauss(6, 0.004)
    face = np.outer(radii, np.exp(2j * np.pi * (np.arange(32) + 0.3) / 32)).ravel()
    forces = np.outer(np.repeat(radii * widths, 32), [0, 0, 2 * np.pi / 32])
    load = Load(np.column_stack([face.real, face.imag, 0 * face.real]), forces)
    fields = fields_for(bar, ROCK, [load], OMEGA, method=method, degree=4, cell_size=0.01)
    heights = np.linspace(0.002, length, 6)
    found = fields.at([[0.001, 0.002, z] for z in heights], OMEGA, source="force")[:, 0, :, 2]
    for omega, values in zip(OMEGA, found, strict=True):
        speed = ROCK.vp * speed_factor(ROCK, omega)
        own, phase = ROCK.density * speed, -1j * omega / speed
        near, far = (own if end in absorbing else OIL.impedance for end in ("bottom", "top"))
        echo = (own - far) / (own + far) * np.exp(2 * phase * length)
        exact = np.exp(phase * heights) + echo * np.exp(-phase * heights)
        exact /= 1j * omega * (own * (1 - echo) + near * (1 + echo))
        assert relative_error(values, exact) < 0.003


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_disc_in_oil_rings_as_the_closed_form_says(method):
    disc, rock = mt.Disc(RADIUS, fluid=OIL), replace(ROCK, vp=5300)
    wet, dry = ring_errors(disc, rock, method=method, degree=4, cell_size=0.01)
    assert wet < 0.003 and dry > 0.3


@pytest.mark.parametrize("bore", [0.002, 0.009])
def test_oil_fills_the_bore_of_a_tube(bore):
    hole = mt.CylinderCut(bore, (0, 0, 0), (0, 0, HEIGHT))
    tube = mt.Cylinder(RADIUS, HEIGHT, fluid=OIL, cuts=(hole,))
    wet, dry = ring_errors(tube, ROCK, bore, method="azimuthal")
    assert wet < 0.003 and dry > 0.3
