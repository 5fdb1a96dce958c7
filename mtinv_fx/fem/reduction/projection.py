"""A system projected on a basis that grows."""

from __future__ import annotations

import numpy as np

from mtinv_fx.fem.system import System, multiply
from mtinv_fx.model.arrays import Complexes, Floats, Numbers


class Projection:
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

    def solve_all(self, omega: Complexes) -> Complexes:
        """(frequencies, vectors, loads). With K and M alone, many cost little more than one."""
        if len(self.matrices) > 2:
            return np.array([self.solve(each) for each in omega])
        values, modes = np.linalg.eigh(self.matrices[0])
        stiffening = self.system.attenuation(omega / self.system.units.time)
        gains = 1 / (values[:, None] * stiffening - omega**2)
        modal = gains[:, :, None] * (modes.T @ self.loads)[:, None]
        nodal = modes @ modal.reshape(len(modes), -1).view(np.float64)
        return nodal.view(complex).reshape(modal.shape).transpose(1, 0, 2)
