"""One factorisation for a whole band: Galerkin projection on a block rational Krylov space.

The shift is complex. Its solves give two real vectors each, it cannot meet a resonance, and it
converges even where the body is so large that its modes form a continuum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtinv_fx.fem.mumps import Factorisation
from mtinv_fx.fem.system import System
from mtinv_fx.model.arrays import Floats, Numbers
from mtinv_fx.model.errors import SolverError

from .damped import modes_in_band
from .modes import Modes
from .projection import Projection

_PROBES = np.array([0.0, 0.4, 0.75, 0.92, 1.0])  # across the band; the top converges last
_GROWTH = 1.05  # of the basis between two estimates of the error
_MOST_VECTORS = 12_000


def reduce_band(
    system: System,
    loads: Numbers,
    band: tuple[float, float],
    damping: float,
    shift: complex,
    tolerance: float,
    report: Callable[[float], None],
) -> tuple[Floats, Modes, float]:
    """Collective. This rank's rows of a basis (rows, vectors), its modes, and the error estimate.

    `loads` is (this rank's rows, channels); `band`, `damping` and `shift` are in rad/s. The modes
    give metres per newton. The estimate extrapolates the largest relative change of the field, at
    frequencies across the band, as the basis grows; `report` hears each one.
    """
    low, high = np.multiply(band, system.units.time)
    probes = low + (high - low) * _PROBES - 1j * damping * system.units.time
    projection = Projection(system, loads)
    earlier = np.empty((len(probes), 0, loads.shape[1]), dtype=complex)
    is_pencil = len(system.matrices) == 2
    error, last_step, target, right = 1.0, 1.0, probes[-1], loads
    with Factorisation(system, rough=tolerance >= 1e-4) as factorisation:
        factorisation.factorise(shift * system.units.time)
        while error > tolerance:
            fresh = projection.novel(factorisation.solve(right, check=not len(projection)))
            if fresh.shape[1] == 0:
                error = 0.0  # the space is invariant, so the projection is exact
                break
            projection.add(projection.novel(fresh.view(np.float64)))
            if len(projection) >= _GROWTH * earlier.shape[1] + 8:
                current = np.array([projection.solve(omega) for omega in probes])
                change = current.copy()
                change[:, : earlier.shape[1]] -= earlier
                errors = np.linalg.norm(change, axis=(1, 2)) / np.linalg.norm(current, axis=(1, 2))
                step, worst = system.comm.bcast((errors.max(), errors.argmax()))
                # What is still to come, if the changes go on shrinking at the present rate.
                # Steps that each aim at one frequency are too uneven to show a fast one.
                rate = np.clip(step / last_step, 0.2 if is_pencil else 0.8, 0.8)
                error = step * rate / (1 - rate)
                earlier, target, last_step = current, probes[worst], step
                report(error)
            if len(projection) > _MOST_VECTORS:
                raise SolverError('the band is too wide to reduce: set method = "direct"')
            # With K and M alone, all frequencies have residuals in the span of M × fresh.
            right = projection.weigh(fresh) if is_pencil else projection.residual(target)
    found = None
    if system.comm.rank == 0:
        found = modes_in_band(projection, band, damping, tolerance)
    rotation, modes = system.comm.bcast(found)
    return _rotated(projection.vectors, rotation), modes, float(error)


def _rotated(vectors: Floats, rotation: Floats) -> Floats:
    """Single precision is ample beside the tolerance, and halves the store."""
    basis = np.empty(vectors.shape[::-1], dtype=np.float32)
    for first in range(0, len(basis), 8192):
        rows = vectors[:, first : first + 8192].T.astype(np.float32)
        basis[first : first + 8192] = rows @ rotation.astype("f4")
    return basis
