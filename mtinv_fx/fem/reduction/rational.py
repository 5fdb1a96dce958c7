"""Several shifts at once, for small systems, whose factorisations cost less than a long basis.

A wave that dies away at the rate α is a smooth function of frequency over a width α. Shifts spread
along the band gain a factor exp(−2πα/Δ) on each round of solves, where Δ is their spacing. That
needs several times fewer vectors than one shift does.
"""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from mtinv_fx.fem.mumps import Factorisation
from mtinv_fx.fem.system import System, multiply
from mtinv_fx.model.arrays import Complexes, Floats

from .projection import Projection

_MOST_PROBES = 160
_PROBES_PER_SHIFT = 3  # where each one costs a dense solve
_GROWTH = 1.08  # of the basis between two estimates of the error


def span_band(
    system: System,
    loads: Floats,
    band: tuple[float, float],
    damping: float,
    shifts: Complexes,
    tolerance: float,
) -> tuple[Projection, float]:
    """A projection that holds the fields of `loads` (unknowns, n) in the band, and its error.

    The system is on one rank. `band`, `damping` and `shifts` are in rad/s. The error is estimated
    as in `reduce_band`, and a shift rests once its own stretch of the band has converged.
    """
    time, projection = system.units.time, Projection(system, loads)
    count = min(int((band[1] - band[0]) / damping) + 8, _MOST_PROBES)
    if len(system.matrices) > 2:
        count = _PROBES_PER_SHIFT * len(shifts) + 2
    probes = (np.linspace(*band, count) - 1j * damping) * time
    nearest = abs(probes.real[:, None] - shifts.real * time).argmin(axis=1)
    earlier = np.empty((count, 0, loads.shape[1]), dtype=complex)
    errors, last_steps = np.ones((2, len(shifts)))
    with ExitStack() as stack:
        chains = [_Chain(stack.enter_context(_SmallFactorisation(system)), system) for _ in shifts]
        for chain, shift in zip(chains, shifts, strict=True):
            chain.start(shift * time, loads)
        while (errors > tolerance).any():
            active = errors > tolerance
            block = np.hstack([chains[index].advance() for index in np.flatnonzero(active)])
            fresh = projection.novel(block.view(np.float64)) if block.size else block
            if fresh.size:
                projection.add(projection.novel(fresh))
                if len(projection) < _GROWTH * earlier.shape[1]:
                    continue
            current = projection.solve_all(probes)
            change = current.copy()
            change[:, : earlier.shape[1]] -= earlier
            # Where the loads radiate nothing, their weak field need not be known as closely.
            sizes = np.linalg.norm(current, axis=(1, 2))
            sizes = np.maximum(sizes, sizes[-1])
            steps = np.zeros(len(shifts))
            np.maximum.at(steps, nearest, np.linalg.norm(change, axis=(1, 2)) / sizes)
            rates = np.clip(steps / last_steps, 0.3, 0.8)
            errors = steps * rates / (1 - rates)
            earlier, last_steps = current, np.maximum(steps, 1e-300)
    return projection, float(errors.max())


class _SmallFactorisation(Factorisation):
    """For a system so small that ordering, scaling and pivoting would cost most of the time.

    A damped matrix has a definite imaginary part, so it needs no pivoting.
    """

    def _create(self, headroom: int) -> None:
        super()._create(headroom)
        for control, value in {7: 0, 6: 0, 8: 0, 12: 1}.items():  # minimum degree, and no more
            self._factor.setMumpsIcntl(control, value)
        self._factor.setMumpsCntl(1, 0.0)


class _Chain:
    """The Krylov space of A(σ)⁻¹M at one shift σ.

    It is kept orthogonal to itself alone. Where regions differ in Q, the real basis holds
    directions that belong to no Krylov space, and would lead it astray.

    With a drag D the problem is quadratic in ω, and the space is that of the pairs (x, ωx/σ),
    in which it is linear. The pair after (a, b) is (x, x + a/σ), where

        A(σ) x = σ M (a + b) − iD a.
    """

    def __init__(self, factorisation: Factorisation, system: System) -> None:
        self._factorisation, self._system = factorisation, system
        self._blocks: list[Complexes] = []

    def start(self, shift: complex, loads: Floats) -> None:
        self._factorisation.factorise(shift)
        self._shift, self._right = shift, loads.astype(complex)
        self._carried = np.zeros_like(self._right)

    def advance(self) -> Complexes:
        """The next block (unknowns, n). It is empty once the space is invariant."""
        if not self._right.size:
            return self._right
        system, size = self._system, self._system.size
        block = self._factorisation.solve(self._right, check=not self._blocks)
        if system.drags:
            block = np.concatenate([block, block + self._carried])
        weighed = self._weigh(block).conj()
        norm = np.vdot(weighed.conj(), block).real
        for known in self._blocks:
            block -= known @ (weighed.T @ known).conj().T
        weighed = self._weigh(block)
        strengths, mixes = np.linalg.eigh(block.conj().T @ weighed)
        kept = strengths > 1e-14 * norm
        mixes = mixes[:, kept] / np.sqrt(strengths[kept])
        self._blocks.append(block @ mixes)
        fields, self._right = self._blocks[-1][:size], weighed @ mixes
        if not fields.size:
            self._right = fields
        elif system.drags:
            self._carried = fields / self._shift
            self._right = self._shift * (self._right[:size] + self._right[size:])
            factors = system.factors(self._shift)[-len(system.drags) :]
            for factor, matrix in zip(factors, system.drags, strict=True):
                self._right -= factor * multiply(matrix, self._carried)
        return fields

    def _weigh(self, block: Complexes) -> Complexes:
        """M times the block, or times each half of it."""
        mass, size = self._system.mass, self._system.size
        if len(block) == size:
            return multiply(mass, block)
        return np.concatenate([multiply(mass, block[:size]), multiply(mass, block[size:])])
