"""Solutions that share nothing with the finite elements. Time goes as e^(iωt)."""

from dataclasses import replace

import numpy as np
from scipy.special import hankel2

import mtinv_fx as mt
from mtinv_fx.fem.mesh.shapes import structured_mesh


def graded_mesh(*planes):
    """Cells between the given planes, in mm: large ones outside, where damping hides the walls."""
    shape = mt.Rectangle if len(planes) == 2 else mt.Box
    mesh = structured_mesh(shape([len(each) - 1 for each in planes]), 1.0)
    nodes = [np.interp(x, range(len(at)), at) for x, at in zip(mesh.nodes.T, planes, strict=True)]
    return replace(mesh, nodes=np.transpose(nodes) / 1e3)


def full_space(material, omega, offsets):
    """Displacement i per unit force j, (points, dim, dim), at `offsets` from the force."""
    dim, distance = offsets.shape[1], np.linalg.norm(offsets, axis=1)[:, None, None]
    along = offsets[:, :, None] * offsets[:, None] / distance**2
    stiffening = np.sqrt(1 + 1j / material.q) if material.q else 1.0

    def radial(speed):
        """The scalar Green's function g, its wavenumber, and the Hessian of g."""
        k = omega / (speed * stiffening)
        if dim == 2:
            g, slope = hankel2(0, k * distance) / 4j, -k * hankel2(1, k * distance) / 4j
        else:
            g = np.exp(-1j * k * distance) / (4 * np.pi * distance)
            slope = -(1j * k + 1 / distance) * g
        curvature = -(k**2) * g - (dim - 1) * slope / distance
        return g, k, curvature * along + slope / distance * (np.eye(dim) - along)

    (shear, k, of_shear), (_, _, of_pressure) = radial(material.vs), radial(material.vp)
    return (k**2 * shear * np.eye(dim) + of_shear - of_pressure) / (material.density * omega**2)


def full_space_dipoles(material, omega, offsets, pairs):
    """Displacement (points, dim, components) per unit moment, by moving the force."""
    dim = offsets.shape[1]
    step = 1e-5 * np.linalg.norm(offsets, axis=1).min()
    slopes = [
        (full_space(material, omega, offsets - move) - full_space(material, omega, offsets + move))
        / (2 * step)
        for move in step * np.eye(dim)
    ]
    columns = [slopes[b][:, :, a] + (slopes[a][:, :, b] if a != b else 0) for a, b in pairs]
    return np.stack(columns, axis=-1)


def blurred_full_space(elasticity, density, omega, offset, width, period, terms):
    """Displacement (dim, dim) of a force spread as a Gaussian, summed over plane waves."""
    dim = len(offset)
    k = 2 * np.pi / period * (np.indices((2 * terms + 1,) * dim).reshape(dim, -1).T - terms)
    christoffel = np.einsum("pj,ijkl,pl->pik", k, elasticity, k, optimize=True)
    phases = np.exp(1j * k @ offset - width**2 * (k**2).sum(axis=1) / 2)
    response = np.linalg.inv(christoffel - density * omega**2 * np.eye(dim))
    return np.einsum("p,pik->ik", phases, response) / period**dim


def layered_bar(layers, omega, end, places):
    """Displacement along a bar under unit traction at 0, for `layers` of (length, density, speed).

    The far `end` is "free", "clamped" or "absorbing". (u, stress) is carried back from it.
    """
    _, density, speed = layers[-1]
    state = {"free": [1, 0], "clamped": [0, 1], "absorbing": [1, -1j * omega * density * speed]}[
        end
    ]
    edges = np.cumsum([0, *(layer[0] for layer in layers)])

    def at(place):
        carried = np.array(state, dtype=complex)
        for (_, density, speed), low, high in list(zip(layers, edges, edges[1:], strict=False))[
            ::-1
        ]:
            phase, z = omega / speed * max(high - max(place, low), 0), omega * density * speed
            cos, sin = np.cos(phase), np.sin(phase)
            carried = np.array([[cos, -sin / z], [z * sin, cos]]) @ carried
        return carried

    return np.array([at(place)[0] for place in places]) / -at(0.0)[1]


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
