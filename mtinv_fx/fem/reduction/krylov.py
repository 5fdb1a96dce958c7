"""One factorisation for a whole band: Galerkin projection on a block rational Krylov space.

The shift is complex. Its solves give two real vectors each, it cannot meet a resonance, and it
converges even where the body is so large that its modes form a continuum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtinv_fx.fem.mumps import Factorisation
from mtinv_fx.fem.system import System, multiply
from mtinv_fx.model.arrays import Complexes, Floats, Numbers
from mtinv_fx.model.errors import SolverError

from .modes import Modes, diagonalise

_PROBES = np.array([0.0, 0.4, 0.75, 0.92, 1.0])  # across the band; the top converges last
_GROWTH = 1.05  # of the basis between two estimates of the error
_MOST_VECTORS = 12_000


class _Projection:
    """A real basis V with VᵀMV = I, and the system's matrices and loads projected on it."""

    def __init__(self, system: System, loads: Numbers) -> None:
        self.system, self._loads = system, loads
        self.vectors = np.empty((0, len(loads)))
        self.matrices = [np.empty((0, 0)) for _ in system.matrices]
        self.loads = np.empty((0, loads.shape[1]), dtype=loads.dtype)

    def __len__(self) -> int:
        return len(self.vectors)

    def weigh(self, block: Numbers) -> Numbers:
        return multiply(self.system.mass, self.system.gather(block))

    def expand(self, coefficients: Numbers) -> Numbers:
        reals = np.ascontiguousarray(coefficients).view(np.float64)
        return (self.vectors.T @ reals).view(coefficients.dtype)

    def novel(self, block: Numbers) -> Numbers:
        """An M-orthonormal block for what `block` adds to the basis."""
        system, weighed = self.system, self.weigh(block)
        sizes = system.total(np.einsum("ij,ij->j", block.conj(), weighed).real)
        known = system.total(self.vectors @ weighed.view(np.float64)).view(block.dtype)
        sizes = np.sqrt(np.maximum(sizes, 1e-300))
        if (abs(known) > 1e-10 * sizes).any():
            block = block - self.expand(known)
        block = block / sizes
        strengths, mixes = np.linalg.eigh(system.total(block.conj().T @ self.weigh(block)))
        keep = strengths > max(1e-13 * strengths[-1], 1e-22)
        return np.ascontiguousarray(block @ (mixes[:, keep] / np.sqrt(strengths[keep])))

    def add(self, block: Floats) -> None:
        system, old, new = self.system, len(self), len(self) + block.shape[1]
        # In place, so that the basis is never held twice.
        self.vectors.resize((new, len(block)), refcheck=False)
        self.vectors[old:] = block.T
        whole = system.gather(block)
        for number, matrix in enumerate(system.matrices):
            if matrix is system.mass:
                self.matrices[number] = np.eye(new)
                continue
            border = system.total(self.vectors @ multiply(matrix, whole))
            self.matrices[number] = np.block([[self.matrices[number], border[:old]], [border.T]])
        self.loads = np.concatenate([self.loads, system.total(block.T @ self._loads)])

    def solve(self, omega: complex) -> Complexes:
        terms = zip(self.system.factors(omega), self.matrices, strict=True)
        return np.linalg.solve(sum(factor * matrix for factor, matrix in terms), self.loads)

    def residual(self, omega: complex) -> Numbers:
        return self._loads - self.system.apply(omega, self.expand(self.solve(omega)))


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
    damping *= system.units.time
    probes = low + (high - low) * _PROBES - 1j * damping
    projection = _Projection(system, loads)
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
        found = diagonalise(system, projection.matrices, projection.loads, band)
    rotation, modes = system.comm.bcast(found)
    return _rotated(projection.vectors, rotation), modes, float(error)


def _rotated(vectors: Floats, rotation: Floats) -> Floats:
    """Single precision is ample beside the tolerance, and halves the store."""
    basis = np.empty(vectors.shape[::-1], dtype=np.float32)
    for first in range(0, len(basis), 8192):
        rows = vectors[:, first : first + 8192].T.astype(np.float32)
        basis[first : first + 8192] = rows @ rotation.astype("f4")
    return basis
