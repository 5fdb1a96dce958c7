"""A fast lower bound on the misfit of every subset, which rules out nearly all of them.

Normal equations lose the digits that tell nearly dependent subsets apart. So the screen lowers
their diagonal by more than all its rounding can amount to. Then either a pivot fails, or the
computed misfit is below the true one. A subset is ruled out only if that bound exceeds the
leader's misfit; the rest are *suspects*, for the stable fit to judge.

The bound holds in any precision, so the precision changes the time and never the result. The
screen starts in single precision, and goes over to double if that leaves too many suspects.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mtinv_fx.model.arrays import Complexes, Floats, Indices
from mtinv_fx.runtime.lanes import VECTOR_BYTES

from .fit import Leader, ScaledSystem
from .kernel import fill_gram, screen_prefixes
from .shares import nth_subset

MAX_COMPONENTS = 9  # the unrolled kernel grows with their cube
MAX_GRAM_BYTES = 256 * 1024**2  # past this, each row is computed when it is needed
SUSPECTS_AT_ONCE = 16  # few, so that a better leader soon tightens the screen
# Single precision is given up past this many suspects, plus this share of the subsets screened.
TOLERATED_SUSPECTS, TOLERATED_PER_SUBSET = 4000, 0.004


def can_screen(shape: Sequence[int], n_events: int) -> bool:
    return n_events > 1 and shape[3] <= MAX_COMPONENTS


def multiply_adds(shape: Sequence[int], n_events: int) -> int:
    """The screen's real multiplications per complex subset, for `greens` of this shape."""
    frequencies, channels, _, n = shape
    overlaps = 4 * n**3 * (n_events - 2)
    if not _stores_gram(shape, n_events, number_bytes=8):
        overlaps += 4 * n**2 * channels
    triangular_solve, update = 2 * n**3, 2 * n**3 + 4 * n**2
    factorisation = sum(2 * rest * (rest + 1) for rest in range(1, n + 1))
    return frequencies * (overlaps + triangular_solve + update + factorisation)


def working_bytes(shape: Sequence[int], n_events: int) -> int:
    """The screen's memory for complex `greens` of this shape, apart from the Gram matrix."""
    frequencies, channels, points, n = shape
    per_point = 2 * channels * n + (n_events - 2) * 2 * n**2 + 2 * (n_events - 1) * (n + 1) ** 2
    return 8 * frequencies * points * per_point


def _stores_gram(shape: Sequence[int], n_events: int, *, number_bytes: int) -> bool:
    frequencies, _, points, n = shape
    size = number_bytes * frequencies * n**2 * points * (points + 32) // 2
    return n_events > 2 and size <= MAX_GRAM_BYTES  # a pair uses each entry only once


class Screen:
    """Finds the best subset in pieces of the lexicographic order, taken one after another."""

    def __init__(self, problem: ScaledSystem, n_events: int) -> None:
        self.problem, self.n_events = problem, n_events
        self.points = problem.columns.shape[1]
        self.suspects = np.empty((self.points + SUSPECTS_AT_ONCE, n_events), np.intp)
        self.arrays: _Arrays | None = None
        self.precision: type[np.floating] = np.float32
        self.patience = float(TOLERATED_SUSPECTS)

    def challenge(self, leader: Leader, piece: range) -> Leader:
        """The best of `leader` and `piece`, whose ends are moved back to where a prefix begins."""
        prefix, stop = (
            np.array(nth_subset(number, self.points, self.n_events)[:-1], np.intp)
            for number in (piece.start, piece.stop)
        )
        self.patience += TOLERATED_PER_SUBSET * len(piece)
        while leader.steps > 0 and (prefix != stop).any():
            if self.patience < 0 and self.precision is np.float32:
                self.precision, self.arrays = np.float64, None
            self.arrays = self.arrays or _Arrays(self.problem, self.n_events, self.precision)
            count = self.arrays.screen(prefix, stop, leader.misfit, self.suspects)
            leader = self.problem.challenge(leader, self.suspects[:count])
            self.patience -= count
        return leader


class _Arrays:
    """The kernel's arrays in one precision; `kernel` describes them."""

    def __init__(self, problem: ScaledSystem, n_events: int, precision: type[np.floating]) -> None:
        frequencies, self.points, n, channels = problem.columns.shape
        parts = 2 if problem.is_complex else 1
        itemsize, eps = np.dtype(precision).itemsize, float(np.finfo(precision).eps)
        lanes = VECTOR_BYTES // itemsize
        blocks = -(-self.points // lanes)

        def zeros(*shape: int) -> Floats:
            """Vectors of zeros that do not straddle cache lines."""
            room = np.zeros((math.prod(shape) + 1) * lanes, precision)
            start = -(room.ctypes.data // itemsize) % lanes
            return room[start : start - lanes].reshape(*shape, lanes)

        self.form = ((0,) * parts,) * n
        self.basis = zeros(frequencies, blocks, channels, n, parts)
        self.panels = zeros(frequencies, n_events - 2, blocks, n, n, parts)
        self.states = zeros(frequencies, n_events - 1, blocks, n + 1, n + 1)
        self.factors = zeros(frequencies, n_events - 1, blocks, n + 1, n + 1)
        self.sums = zeros(blocks)
        self.flags = np.zeros(blocks, np.intp)
        self.margin = 1 + (frequencies + 1) * eps  # for the rounding of the sums and the limit

        # Each entry of a Gram matrix of unit columns, and of its Cholesky factors' product, is
        # wrong by at most √2 eps per term. The norm of the error is at most `order` times that.
        order = n_events * n + 1
        shift = 1.5 * eps * order * (channels + order + 4)
        for f in range(frequencies):
            self._lay_out(f, problem.columns[f], problem.target[f], shift)

        self.row_starts: Indices = np.empty(0, np.intp)
        if _stores_gram(problem.greens.shape, n_events, number_bytes=parts * itemsize):
            lengths = blocks - np.arange(1, self.points) // lanes
            self.row_starts = np.cumsum(lengths) - blocks
            self.gram = zeros(frequencies, int(lengths.sum()), n, n, parts)
            for basis, gram in zip(self.basis, self.gram, strict=True):
                fill_gram(self.form, basis, gram, self.row_starts)
        else:
            self.gram = zeros(1, blocks, n, n, parts)

    def _lay_out(self, f: int, columns: Complexes, target: Complexes, shift: float) -> None:
        blocks, channels, n, parts, lanes = self.basis[f].shape
        norms = np.linalg.norm(columns, axis=-1, keepdims=True)
        units = np.zeros((blocks * lanes, n, channels), complex)
        np.divide(columns, norms, out=units[: len(columns)], where=norms > 0)
        split = units.view(float).reshape(blocks, lanes, n, channels, 2)
        self.basis[f] = split[..., :parts].transpose(0, 3, 2, 4, 1)

        # A zero column keeps a unit diagonal: it couples to nothing and explains nothing.
        state = self.states[f, 0]
        border = np.einsum("pcm,m->pc", units.conj(), target).reshape(blocks, lanes, n)
        state[:, range(n), range(n)] = 1 - shift
        state[:, :n, n] = border.real.transpose(0, 2, 1)
        state[:, n, :n] = border.imag.transpose(0, 2, 1)
        state[:, n, n] = (1 - shift) * np.vdot(target, target).real

    def screen(self, prefix: Indices, stop: Indices, misfit: float, suspects: Indices) -> int:
        gram = self.basis, self.gram, self.row_starts
        work = self.panels, self.states, self.factors, self.sums, self.flags
        limit = np.array([misfit * self.margin], self.sums.dtype)
        return screen_prefixes(self.form, *gram, *work, self.points, prefix, stop, limit, suspects)
