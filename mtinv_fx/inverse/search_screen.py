"""A fast lower bound on the misfit of every subset, which rules out nearly all of them.

Normal equations lose the digits that tell nearly dependent subsets apart. So the screen lowers
their diagonal by more than all its rounding can amount to. Then either a pivot fails, or the
computed misfit is below the true one. A subset is ruled out only if that bound exceeds the
leader's misfit; the rest are *suspects*, for the stable fit to judge.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mtinv_fx.inverse.search_fit import Leader, Problem
from mtinv_fx.inverse.search_kernel import LANES, fill_gram, screen_prefixes
from mtinv_fx.model.arrays import Floats, Indices

MAX_COMPONENTS = 9  # the unrolled kernel grows with their cube
MAX_GRAM_BYTES = 256 * 1024**2  # past this, each row is computed when it is needed
SUSPECTS_AT_ONCE = 16  # few, so that a better leader soon tightens the screen


def can_screen(shape: Sequence[int], n_events: int) -> bool:
    return n_events > 1 and shape[3] <= MAX_COMPONENTS


def multiply_adds(shape: Sequence[int], n_events: int) -> int:
    """The screen's real multiplications per complex subset, for `greens` of this shape."""
    frequencies, channels, _, n = shape
    overlaps = 4 * n**3 * (n_events - 2)
    if not _stores_gram(shape, n_events, parts=2):
        overlaps += 4 * n**2 * channels
    triangular_solve, update = 2 * n**3, 2 * n**3 + 4 * n**2
    factorisation = sum(2 * rest * (rest + 1) for rest in range(1, n + 1))
    return frequencies * (overlaps + triangular_solve + update + factorisation)


def working_bytes(shape: Sequence[int], n_events: int) -> int:
    """The screen's memory for complex `greens` of this shape, apart from the Gram matrix."""
    frequencies, channels, points, n = shape
    per_point = 2 * channels * n + (n_events - 2) * 2 * n**2 + (n_events - 1) * (n + 1) ** 2
    return 8 * frequencies * points * per_point


def _stores_gram(shape: Sequence[int], n_events: int, *, parts: int) -> bool:
    frequencies, _, points, n = shape
    size = 8 * frequencies * parts * n**2 * points * (points + 2 * LANES) // 2
    return n_events > 2 and size <= MAX_GRAM_BYTES  # a pair uses each entry only once


class Screen:
    """The kernel's arrays for one problem; `search_kernel` describes them."""

    def __init__(self, problem: Problem, n_events: int) -> None:
        frequencies, points, n, channels = problem.columns.shape
        parts = 2 if problem.is_complex else 1
        blocks = -(-points // LANES)
        tile = (n, n, parts, LANES)
        self.problem = problem
        self.form = ((0,) * parts,) * n
        self.basis = _aligned_zeros(frequencies, blocks, channels, n, parts, LANES)
        self.panels = _aligned_zeros(frequencies, n_events - 2, blocks, *tile)
        self.states = _aligned_zeros(frequencies, n_events - 1, blocks, n + 1, n + 1, LANES)
        self.sums = _aligned_zeros(blocks * LANES)
        self.suspects = np.empty((points + SUSPECTS_AT_ONCE, n_events), np.intp)

        # The norm of the backward error of a Gram matrix of unit columns and its Cholesky factor.
        order = n_events * n + 1
        shift = 2 * order * (channels + order + 4) * float(np.finfo(float).eps)
        for f in range(frequencies):
            self._lay_out(f, shift)

        self.row_starts: Indices = np.empty(0, np.intp)
        if _stores_gram(problem.greens.shape, n_events, parts=parts):
            lengths = blocks - np.arange(1, points) // LANES
            self.row_starts = np.cumsum(lengths) - blocks
            self.gram = _aligned_zeros(frequencies, int(lengths.sum()), *tile)
            for basis, gram in zip(self.basis, self.gram, strict=True):
                fill_gram(self.form, basis, gram, self.row_starts)
        else:
            self.gram = _aligned_zeros(1, blocks, *tile)

    def _lay_out(self, f: int, shift: float) -> None:
        blocks, channels, n, parts, _ = self.basis[f].shape
        columns, target = self.problem.columns[f], self.problem.target[f]
        norms = np.linalg.norm(columns, axis=-1, keepdims=True)
        units = np.zeros((blocks * LANES, n, channels), complex)
        np.divide(columns, norms, out=units[: len(columns)], where=norms > 0)
        split = units.view(float).reshape(blocks, LANES, n, channels, 2)
        self.basis[f] = split[..., :parts].transpose(0, 3, 2, 4, 1)

        # A zero column keeps a unit diagonal: it couples to nothing and explains nothing.
        state = self.states[f, 0]
        border = np.einsum("pcm,m->pc", units.conj(), target).reshape(blocks, LANES, n)
        state[:, range(n), range(n)] = 1 - shift
        state[:, :n, n] = border.real.transpose(0, 2, 1)
        state[:, n, :n] = border.imag.transpose(0, 2, 1)
        state[:, n, n] = (1 - shift) * np.vdot(target, target).real

    def challenge(self, leader: Leader, start: Sequence[int], stop: Sequence[int]) -> Leader:
        """The best of `leader` and the later subsets with prefixes from `start` up to `stop`."""
        prefix, end = np.array(start, np.intp), np.array(stop, np.intp)
        arrays = self.basis, self.gram, self.row_starts, self.panels, self.states, self.sums
        points = self.problem.columns.shape[1]
        while leader.steps > 0 and (prefix != end).any():
            count = screen_prefixes(
                self.form, *arrays, points, prefix, end, leader.misfit, self.suspects
            )
            leader = self.problem.challenge(leader, self.suspects[:count])
        return leader


def _aligned_zeros(*shape: int) -> Floats:
    """Zeros whose vectors do not straddle cache lines."""
    size = math.prod(shape)
    room = np.zeros(size + LANES)
    start = -(room.ctypes.data // room.itemsize) % LANES
    return room[start : start + size].reshape(shape)
