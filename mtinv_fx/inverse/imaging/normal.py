"""The linearised fit: one row for each frequency and path, its solution, and how well it predicts
paths that were held out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse import csr_array

from mtinv_fx.inverse.gauss_newton import Steps
from mtinv_fx.model.arrays import Complexes, Flags, Floats, Indices

_NOTHING = 1e-6  # of a squared singular value


def shortened(step: Floats, expected: float) -> Steps:
    """A line search along one Gauss–Newton `step`, which should lower the cost by `expected`."""

    def step_for(damping: float) -> tuple[Floats, float]:
        share = 1 / (1 + 10 * damping)
        return share * step, expected * share * (2 - share)

    return step_for


@dataclass(frozen=True, eq=False)
class PathRows:
    """One frequency's data, reduced to the paths: by reciprocity two traces share each.

    What the sources' spectra and the responses can absorb has been taken out of `residual`
    (paths,), and `rows` takes it out of derivatives. `kept` (paths,) is the share of each path
    that is then left.
    """

    residual: Complexes
    kept: Floats
    sizes: Floats
    absorbed: Complexes
    losses: Floats

    @classmethod
    def of(
        cls,
        factors: Complexes,
        model: Complexes,
        residual: Complexes,
        paths: Indices,
        count: int,
        free_responses: bool,
    ) -> PathRows:
        """From (shots, channels) each: the weights times S R, the weighted model and residual, and
        each trace's path, of which there are `count`."""
        shots, channels = np.indices(model.shape).reshape(2, -1)
        sizes = np.sqrt(np.bincount(paths.ravel(), abs(factors.ravel()) ** 2, count))
        entries = factors.ravel().conj() / np.maximum(sizes, 1e-300)[paths.ravel()]
        to_paths = csr_array((entries, (paths.ravel(), np.arange(model.size))), (count, model.size))
        free = np.eye(len(model))[shots]
        if free_responses:
            free = np.hstack([free, np.eye(model.shape[1])[channels]])
        changes = free * model.reshape(-1, 1)
        changes /= np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
        span, values, _ = np.linalg.svd(changes, full_matrices=False)
        span = span[:, values**2 > _NOTHING]
        left = to_paths @ (residual.ravel() - span @ (span.conj().T @ residual.ravel()))
        absorbed, cosines, _ = np.linalg.svd(to_paths @ span, full_matrices=False)
        sines = np.sqrt(np.maximum(1 - cosines**2, _NOTHING))
        gains = np.where(sines**2 > _NOTHING, 1 / sines, 0.0)
        left += absorbed @ ((gains - 1) * (absorbed.conj().T @ left))
        kept = 1 - abs(absorbed) ** 2 @ (gains == 0)
        return cls(left, kept, sizes, absorbed, 1 - sines * (gains > 0))

    def rows(self, slopes: Complexes) -> Complexes:
        """From the derivatives (paths, n) of the waves."""
        slopes = (self.sizes[:, None] * slopes).astype(np.complex64)
        absorbed = self.absorbed.astype(np.complex64)
        return slopes - (absorbed * self.losses.astype(np.float32)) @ (absorbed.conj().T @ slopes)


@dataclass(frozen=True, eq=False)
class Solution:
    """The `step` (n,), and the Cholesky `factor` of the posterior's precision for the `free` (n,)
    parameters, where each value has this `variance`."""

    step: Floats
    variance: float
    free: Flags
    factor: Floats

    def root(self, combinations: Floats) -> Floats:
        """For `combinations` (k, n) of the parameters, the Z whose ZᵀZ is their covariance."""
        return solve_triangular(
            self.factor.astype(combinations.dtype),
            combinations[:, self.free].T,
            lower=True,
            check_finite=False,
        )


class Normal:
    """Collective, as are its methods. The minimum of

        |residual − rows × step|² / variance + (offset + step)ᵀ precision (offset + step).

    Each rank gives its own frequencies: `rows` (paths, values, n), `residual` and `kept`
    (paths, values), all real. `precision` is that of the first parameters; the others' is 1.
    """

    def __init__(
        self,
        rows: Floats,
        residual: Floats,
        kept: Floats,
        *,
        offset: Floats,
        precision: Floats,
        comm: MPI.Intracomm,
    ) -> None:
        self._rows, self._residual, self._kept, self._comm = rows, residual, kept, comm
        flat = rows.reshape(-1, rows.shape[2])
        self._gram = flat.T @ flat
        comm.Allreduce(MPI.IN_PLACE, self._gram)
        self._pull = comm.allreduce((residual.ravel().astype(flat.dtype) @ flat).astype(float))
        self._precision, self._first = precision, slice(len(precision))
        self._prior_pull = offset.copy()
        self._prior_pull[self._first] = precision @ offset[self._first]

    def solve(self, free: Flags, variance: float) -> Solution:
        """Only the `free` (n,) parameters move."""
        matrix = self._gram[np.ix_(free, free)].astype(float) / variance
        first = free[self._first]
        count = int(first.sum())
        matrix[:count, :count] += self._precision[np.ix_(first, first)] - np.eye(count)
        # Rounding in single precision must not outweigh the prior, where the data are very good.
        matrix[np.diag_indices_from(matrix)] += 1 + _NOTHING * matrix.diagonal()
        factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        pull = self._pull / variance - self._prior_pull
        step = np.zeros(len(free))
        step[free] = cho_solve((factor, True), pull[free], check_finite=False)
        step = self._comm.bcast(step)
        return Solution(step, variance, free, factor)

    def drop(self, step: Floats) -> float:
        """By how much the `step` should lower the sum of squared residuals."""
        return float(step @ (2 * self._pull - self._gram @ step.astype(self._gram.dtype)))

    def held_out_drop(self, solution: Solution) -> float:
        """`drop`, if each path is predicted by a fit to all the others.

        For a linear model those residuals follow from the hat matrix's blocks (Allen 1974).
        """
        paths, values, size = self._rows.shape
        roots = solution.root(self._rows.reshape(-1, size)).T.reshape(
            paths, values, len(solution.factor)
        )
        after = self._residual - self._rows @ solution.step.astype(self._rows.dtype)
        roots, before, after, kept = (
            np.concatenate(self._comm.allgather(each), axis=1)
            for each in (roots, self._residual, after, self._kept)
        )
        blocks = kept[:, :, None] * np.eye(kept.shape[1]) - roots @ roots.mT / solution.variance
        inverses = np.linalg.inv(blocks + _NOTHING**0.5 * np.eye(kept.shape[1]))
        held_out = (inverses @ after[..., None])[..., 0]
        return float(np.sum(before**2) - np.sum(kept * held_out**2))
