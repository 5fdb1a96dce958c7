"""The few complex modes that a body with dashpots shows in a band.

With the stiffness S², the state y = (S x, z x) makes (S² + i z D − z²) x = b linear in z:

    (T − z) y = (0, b),    T = [[0, S], [S, iD]].

T has two modes for each vector of the basis, of which most lie far from the band. So it is
projected on the principal components of y along the band. |y|² is the energy, which T can only
lose, and so no mode of the projection grows.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lu_factor, lu_solve, svd

from mtinv_fx.model.arrays import Complexes, Floats

from .modes import Modes, diagonalise, lossless_modes
from .projection import Projection

# Snapshots Δ apart miss exp(−2πa/Δ) of a resonance of half-width a. Δ is this share of the most
# that the tolerance allows.
_SPACING = 0.7
# Components are kept down to one of these shares of the tolerance: the first that is enough.
_MARGINS = (0.3, 0.06, 0.01, 1e-3)
_ROUGH = 1e-3  # a tolerance for which single precision will do, in half the time
_SPARE = 4  # snapshots, for a narrow band
_MOST_SNAPSHOTS = 600  # beyond which all the modes cost much less to find


def modes_in_band(
    projection: Projection, band: tuple[float, float], damping: float, tolerance: float
) -> tuple[Floats, Modes]:
    """As `diagonalise`, but good only in `band` and for α of at least `damping`, all in rad/s."""
    system = projection.system
    laws = [system.attenuation, *(law for law, _ in system.contrasts)]
    loss = min(1 / (law.q or math.inf) for law in laws)
    steps, spacing = [band[0]], _SPACING * 2 * math.pi / -math.log(min(tolerance, 0.01))
    while system.drags and len(steps) < _MOST_SNAPSHOTS:
        steps.append(steps[-1] + spacing * (damping + loss * steps[-1] / 2))
        if steps[-1] >= band[1]:
            places = np.linspace(0, len(steps) - 1, len(steps) + _SPARE)
            omega = np.interp(places, range(len(steps)), steps) - 1j * damping
            return _principal_modes(projection, band, omega, tolerance)
    return diagonalise(system, projection.matrices, projection.loads, band)


def _principal_modes(
    projection: Projection, band: tuple[float, float], omega: Complexes, tolerance: float
) -> tuple[Floats, Modes]:
    """From snapshots at `omega`, in rad/s."""
    system, time, damping = projection.system, projection.system.units.time, -omega[0].imag
    rotation, stiffness, drag = lossless_modes(system, projection.matrices, band)
    assert drag is not None
    causal = system.attenuation if system.attenuation.frequency else None
    loads, size = rotation.T @ projection.loads, len(rotation)
    omega = omega * time / system.attenuation.dispersion(omega)
    # A rigid motion has no strain energy, and would drop out of the state.
    roots = np.maximum(np.sqrt(abs(stiffness.diagonal())), damping * time)[:, None]
    weights = np.maximum(roots, abs(omega[-1]))  # so that displacement counts as well as strain
    kind = np.complex64 if tolerance >= _ROUGH else np.complex128
    states = np.empty((2, size, len(omega), loads.shape[1]), dtype=kind)
    plain, lossy, right = (np.asfortranarray(each, kind) for each in (stiffness, drag, loads))
    for index, z in enumerate(omega.astype(kind)):
        matrix = plain + z * lossy
        matrix.flat[:: size + 1] -= z**2
        field = lu_solve(lu_factor(matrix, overwrite_a=True), right)
        states[:, :, index] = weights * field, z * field
    sizes = np.sqrt((abs(states) ** 2).sum(axis=(0, 1, 3)))
    states /= sizes[:, None]
    shapes, strengths, _ = svd(states.reshape(2 * size, -1), full_matrices=False)
    shapes = shapes[:, strengths > _MARGINS[-1] * tolerance].astype(complex)
    shapes[:size] *= roots / weights
    strain, motion = np.vsplit(np.linalg.qr(shapes)[0], 2)
    operator = strain.conj().T @ (roots * motion)
    operator += motion.conj().T @ (stiffness @ (strain / roots) + drag @ motion)
    for margin in _MARGINS:
        kept = slice((strengths > margin * tolerance).sum())
        poles, modes = np.linalg.eig(operator[kept, kept])
        forces = np.linalg.solve(modes, motion[:, kept].conj().T @ loads)
        mixing = strain[:, kept] / roots @ modes
        gains = forces[:, None] / ((poles[:, None] - omega) * sizes)[..., None]
        errors = np.tensordot(weights * mixing, gains, 1) - states[0]
        if np.linalg.norm(errors, axis=(0, 2)).max() < tolerance / 2:
            break
    return rotation, Modes(poles / time, forces * system.compliance / time, 1, mixing, causal)
