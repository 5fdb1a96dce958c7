"""The assembled problem, A(ω) = s K + iω (√s D + F) − ω² M, in units that make it of order one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from mtinv_fx.model.arrays import Flags, Floats, Indices, Numbers
from mtinv_fx.runtime.compiled import kernel

from .attenuation import Attenuation


@dataclass(frozen=True)
class Units:
    """The length (m), density (kg/m³) and speed (m/s) that count as 1."""

    length: float
    density: float
    speed: float

    @property
    def modulus(self) -> float:
        return self.density * self.speed**2

    @property
    def time(self) -> float:
        return self.length / self.speed

    def compliance(self, dim: int) -> float:
        """Metres of displacement for a solution of 1, under a load in newtons."""
        return 1 / (self.modulus * self.length ** (dim - 2))


@dataclass(frozen=True, kw_only=True, eq=False)
class System:
    """Each matrix holds this rank's `rows`, with all columns.

    Unknowns that are not `free` are held at zero, and have empty rows and columns. `attenuation`
    is the first material's. `contrasts` pairs each other one with the stiffness of its cells.
    `dashpots` (D) are those of the absorbing faces, and `fluid` (F) those of the wetted ones.
    `compliance` is the displacement in metres for a solution of 1, under a load in newtons.
    """

    compliance: float
    units: Units
    comm: MPI.Intracomm
    rows: slice
    free: Flags
    stiffness: csr_array
    mass: csr_array
    attenuation: Attenuation
    contrasts: tuple[tuple[Attenuation, csr_array], ...] = ()
    dashpots: csr_array | None = None
    fluid: csr_array | None = None

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def drags(self) -> list[csr_array]:
        """Those of `dashpots` and `fluid` that the problem has."""
        return [matrix for matrix in (self.dashpots, self.fluid) if matrix is not None]

    @property
    def matrices(self) -> list[csr_array]:
        """Stiffness, mass, and then the contrasts and drags."""
        return [self.stiffness, self.mass, *(matrix for _, matrix in self.contrasts), *self.drags]

    def factors(self, omega: complex) -> list[complex]:
        """What multiplies each of `matrices` in A(ω), for a scaled ω."""
        true = omega / self.units.time
        common = complex(self.attenuation(true))
        factors = [common, -(omega**2), *(complex(law(true)) - common for law, _ in self.contrasts)]
        if self.dashpots is not None:
            # Where regions differ in Q, the first one's loss need not be that of the faces.
            root = self.attenuation.dispersion(true) if self.contrasts else common**0.5
            factors.append(1j * omega * complex(root))
        if self.fluid is not None:
            factors.append(1j * omega)
        return factors

    def apply(self, omega: complex, block: Numbers) -> Numbers:
        """Collective. A(ω) times `block`. Both it and the result are (this rank's rows, n)."""
        whole = self.gather(block)
        terms = zip(self.factors(omega), self.matrices, strict=True)
        return np.sum([factor * multiply(matrix, whole) for factor, matrix in terms], axis=0)

    def loads(self, sampler: csr_array) -> Numbers:
        """This rank's rows of the loads that are the rows of `sampler`: (rows, loads)."""
        return np.ascontiguousarray(sampler[:, self.rows].toarray().T * self.free[self.rows, None])

    def gather(self, block: Numbers) -> Numbers:
        """Collective. Every rank gets all rows of `block`, of which each gives its own."""
        block = np.ascontiguousarray(block)
        if self.comm.size == 1:
            return block
        counts = self.comm.allgather(block.size)
        whole = np.empty((sum(counts) // block.shape[1], block.shape[1]), dtype=block.dtype)
        self.comm.Allgatherv(block, (whole, counts))
        return whole

    def total(self, part: Numbers) -> Numbers:
        """Collective. Every rank gets the sum of `part` over the ranks."""
        return part if self.comm.size == 1 else self.comm.allreduce(part)


def multiply(matrix: csr_array, block: Numbers) -> Numbers:
    """A real sparse matrix times a real or complex `block` (columns of the matrix, n)."""
    reals = np.ascontiguousarray(block).view(np.float64)
    return _multiply(matrix.indptr, matrix.indices, matrix.data, reals).view(block.dtype)


@kernel(fastmath=True)
def _multiply(starts: Indices, columns: Indices, values: Floats, block: Floats) -> Floats:
    """SciPy's product is not vectorised, and would cost as much as the solves."""
    product = np.zeros((len(starts) - 1, block.shape[1]))
    for row in range(len(product)):
        out = product[row]
        entry, end = starts[row], starts[row + 1]
        while entry + 4 <= end:
            a, b = block[columns[entry]], block[columns[entry + 1]]
            c, d = block[columns[entry + 2]], block[columns[entry + 3]]
            p, q, r, s = values[entry], values[entry + 1], values[entry + 2], values[entry + 3]
            for k in range(len(out)):
                out[k] += p * a[k] + q * b[k] + r * c[k] + s * d[k]
            entry += 4
        for rest in range(entry, end):
            for k in range(len(out)):
                out[k] += values[rest] * block[columns[rest], k]
    return product
