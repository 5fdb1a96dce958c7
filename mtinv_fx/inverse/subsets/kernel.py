"""The vectorised loop over subsets: a Cholesky elimination, one point at a time.

A *prefix* is a subset without its last point. Eliminating a point j from the normal equations
changes, for every later point k, only k's own block (its *state*, bordered by the data):

    W_k = L_j⁻¹ (G_jk − Σ U_jᴴ U_k),    state_k ← state_k − W_kᴴ W_k,

where G is the Gram matrix, L_j L_jᴴ is j's own block, and the sum runs over the *panels* U,
which are the W of the points eliminated before. Eliminating k too leaves the squared residual in
the corner of its state. A pivot that is not positive gives NaN there.

Points lie in blocks, one to a vector lane. The arrays of one frequency, all in single or all in
double precision, are

    basis            (blocks, channels, components, parts, lanes)
    gram, a panel    (blocks, components, components, parts, lanes)
    state, factors   (blocks, components + 1, components + 1, lanes)

A state is Hermitian: entry a ≤ b has its real part at [a, b] and its imaginary part at [b, a].
Its factors are packed likewise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mtinv_fx.model.arrays import Floats, Indices
from mtinv_fx.runtime.compiled import compiled
from mtinv_fx.runtime.lanes import VECTOR_BYTES, Form, Lanes, Number

ACCUMULATORS = 6  # independent sums in one loop: enough to keep the multipliers busy

type Entries = dict[tuple[int, int], Number]


class _Elimination(Lanes):
    """The steps of the elimination, each for all the points after a given one."""

    def gram_row(self, point: Any, basis: Any, gram: Any) -> None:
        n, channels = self.components, self.length(basis, 1)
        block_size = self.times(channels, n * self.parts)
        one = self.lane_of(basis.data, point, block_size)
        with self.later_blocks(point, basis) as loop:
            block = self.at(basis.data, loop.index, block_size)
            for group in self._column_groups():
                zeros = dict.fromkeys(group, [self.constant(0)] * self.parts)
                sums = self._less_overlaps(zeros, one, block, channels, n * self.parts, rows=1)
                tile = {key: self.scaled(sums[key], self.constant(-1)) for key in sums}
                self._store_tile(tile, gram, loop.index)

    def factorise(self, point: Any, state: Any, factors: Any) -> None:
        """Keep what `_eliminate` needs of each point: multipliers, 1 / √pivot, border, corner."""
        n = self.components
        with self.later_blocks(point, state) as loop:
            entries = self._state(self.load, self.at(state.data, loop.index, (n + 1) ** 2))
            kept = self._factor(entries)
            for r in range(n):
                kept[r, r] = [self.call("sqrt", *kept[r, r])]
                kept[r, n] = self.scaled(entries[r, n], *kept[r, r])
            self._store_state(kept, factors, loop.index)

    def descend(self, point: Any, *given: Any) -> None:
        """Eliminate `point`, and keep the panel and the states for the next depth."""
        *arrays, panel, below = given
        with self.later_blocks(point, below) as loop:
            tile, state = self._eliminate(point, loop.index, *arrays)
            self._store_tile(tile, panel, loop.index)
            self._store_state(state, below, loop.index)

    def score(self, point: Any, *given: Any) -> None:
        """Eliminate `point` and then each later one, and add the corners to `sums`."""
        *arrays, sums = given
        with self.later_blocks(point, sums) as loop:
            _, state = self._eliminate(point, loop.index, *arrays)
            (corner,) = self._factor(state)[self.components, self.components]
            total = self.at(sums.data, loop.index)
            self.store(self.builder.fadd(self.load(total, 0), corner), total, 0)

    def flag(self, point: Any, flags: Any, limit: Any, sums: Any) -> None:
        """Set a bit in its block's flags for each sum not above `limit`, and clear the sums."""
        builder = self.builder
        with self.later_blocks(point, sums) as loop:
            total = self.at(sums.data, loop.index)
            low = builder.fcmp_unordered("<=", self.load(total, 0), self.spread(limit.data, 0))
            bits = builder.zext(builder.bitcast(low, ir.IntType(self.lanes)), cgutils.intp_t)
            builder.store(bits, builder.gep(flags.data, [loop.index]))
            self.store(self.constant(0), total, 0)

    def _eliminate(
        self, point: Any, block: Any, depth: Any, gram: Any, panels: Any, state: Any, factors: Any
    ) -> tuple[Entries, Entries]:
        """W and the new state of one block."""
        n = self.components
        tile_size, state_size = n * n * self.parts, (n + 1) ** 2
        panel_size = self.times(self.length(state, 0), tile_size)
        own = self._state(self.spread, self.lane_of(factors.data, point, state_size))
        one = self.lane_of(panels.data, point, tile_size)
        tile, panel = (self.at(array.data, block, tile_size) for array in (gram, panels))
        w: Entries = {}
        for group in self._column_groups():
            part = {(a, b): self.number(self.load, tile, a * n + b) for a, b in group}
            w |= self._less_overlaps(part, one, panel, depth, panel_size, rows=n)
            for r, b in group:
                for a in range(r + 1, n):
                    w[a, b] = self.less_product(w[a, b], own[r, a], w[r, b])
                w[r, b] = self.scaled(w[r, b], *own[r, r])
        bordered = w | {(r, n): own[r, n] for r in range(n)}
        new = self._state(self.load, self.at(state.data, block, state_size))
        for r in range(n):
            for a, b in new:
                new[a, b] = self.less_product(new[a, b], bordered[r, a], bordered[r, b])
        new[n, n] = own[n, n]  # the same for all points
        return w, new

    def _factor(self, state: Entries) -> Entries:
        """Eliminate the components of `state`, in place. Gives 1 / pivots, multipliers, corner."""
        n, factors = self.components, {}
        for r in range(n):
            (pivot,) = state[r, r]
            positive = self.builder.fcmp_ordered(">", pivot, self.constant(0))
            inverse = self.builder.fdiv(self.constant(1), pivot)
            factors[r, r] = [self.builder.select(positive, inverse, self.constant(math.nan))]
            for a in range(r + 1, n + 1):
                factors[r, a] = self.scaled(state[r, a], *factors[r, r])
                for b in range(a, n + 1):
                    state[a, b] = self.less_product(state[a, b], factors[r, a], state[r, b])
        return factors | {(n, n): state[n, n]}

    def _column_groups(self) -> Iterator[list[tuple[int, int]]]:
        """The entries of a tile, row by row, in groups of columns that are summed together."""
        n = self.components
        width = max(1, ACCUMULATORS // (n * self.parts))
        for first in range(0, n, width):
            yield [(a, b) for a in range(n) for b in range(first, min(first + width, n))]

    def _less_overlaps(
        self, entries: Entries, one: Any, block: Any, count: Any, stride: Any, *, rows: int
    ) -> Entries:
        """`entries` less those of Σ oneᴴ block, over `count` slabs of `rows` rows."""
        builder, n = self.builder, self.components
        slots = {
            key: [cgutils.alloca_once_value(builder, part) for part in number]
            for key, number in entries.items()
        }
        with cgutils.for_range(builder, count) as slab:
            left, right = (self.at(pointer, slab.index, stride) for pointer in (one, block))
            for row in range(rows):
                for (a, b), slot in slots.items():
                    x = self.number(self.spread, left, row * n + a)
                    y = self.number(self.load, right, row * n + b)
                    total = self.less_product([builder.load(part) for part in slot], x, y)
                    for value, part in zip(total, slot, strict=True):
                        builder.store(value, part)
        return {key: [builder.load(part) for part in slot] for key, slot in slots.items()}

    def _state_places(self) -> dict[tuple[int, int], list[int]]:
        size = self.components + 1
        return {
            (a, b): [a * size + b, b * size + a][: 1 if a == b else self.parts]
            for a in range(size)
            for b in range(a, size)
        }

    def _state(self, read: Callable[..., Any], pointer: Any) -> Entries:
        return {key: [read(pointer, i) for i in at] for key, at in self._state_places().items()}

    def _store_state(self, state: Entries, array: Any, block: Any) -> None:
        pointer = self.at(array.data, block, (self.components + 1) ** 2)
        for key, places in self._state_places().items():
            for value, place in zip(state[key], places, strict=True):
                self.store(value, pointer, place)

    def _store_tile(self, tile: Entries, array: Any, block: Any) -> None:
        pointer = self.at(array.data, block, self.components**2 * self.parts)
        for (a, b), number in tile.items():
            for part, value in enumerate(number):
                self.store(value, pointer, (a * self.components + b) * self.parts + part)


_gram_row = _Elimination.operation(_Elimination.gram_row)
_factorise = _Elimination.operation(_Elimination.factorise)
_descend = _Elimination.operation(_Elimination.descend)
_flag = _Elimination.operation(_Elimination.flag)
_score = _Elimination.operation(_Elimination.score)


@compiled
def fill_gram(form: Form, basis: Floats, gram: Floats, row_starts: Indices) -> None:
    """At one frequency, put the tile of point j and a later block at `row_starts[j]` + block."""
    for point in range(len(row_starts)):
        _gram_row(form, (point, basis, gram[row_starts[point] :]))


@compiled
def screen_prefixes(
    form: Form,
    basis: Floats,
    gram: Floats,
    row_starts: Indices,
    panels: Floats,
    states: Floats,
    factors: Floats,
    sums: Floats,
    flags: Indices,
    points: int,
    prefix: Indices,
    stop: Indices,
    limit: Floats,
    suspects: Indices,
) -> int:
    """List in `suspects` the subsets whose corner, summed over frequencies, is not above `limit`.

    Advances `prefix` in place, to `stop` or until `suspects` has no room for another prefix's
    subsets, and returns their count. With no `row_starts`, `gram` is room for one row. `basis`
    and `gram` have a first axis of frequencies; `panels`, `states` and `factors` of frequencies
    and depths. `sums` is (blocks, lanes) and zero, `flags` (blocks,) and `limit` (1,).
    """
    last, lanes = len(prefix) - 1, VECTOR_BYTES // sums.itemsize
    count = changed = factorised = 0
    while count + points <= len(suspects):
        same = 0
        while same <= last and prefix[same] == stop[same]:
            same += 1
        if same > last:
            break

        for depth in range(changed, last + 1):
            point = prefix[depth]
            for f in range(len(basis)):
                if len(row_starts):
                    row = gram[f, row_starts[point] :]
                else:
                    row = gram[0, 0:]
                    _gram_row(form, (point, basis[f], row))
                above, state, own = panels[f], states[f, depth], factors[f, depth]
                if depth >= factorised:
                    _factorise(form, (point - 1, state, own))
                if depth < last:
                    below = states[f, depth + 1]
                    _descend(form, (point, depth, row, above, state, own, above[depth], below))
                else:
                    _score(form, (point, depth, row, above, state, own, sums))

        _flag(form, (prefix[last], flags, limit, sums))
        first = prefix[last] + 1
        flags[first // lanes] &= -1 << first % lanes
        for block in range(first // lanes, len(flags)):
            if flags[block]:
                for point in range(block * lanes, min((block + 1) * lanes, points)):
                    if flags[block] >> point % lanes & 1:
                        for depth in range(last + 1):
                            suspects[count, depth] = prefix[depth]
                        suspects[count, last + 1] = point
                        count += 1

        changed = last
        while changed > 0 and prefix[changed] == points - 2 - last + changed:
            changed -= 1
        prefix[changed] += 1
        factorised = changed + 1
        for depth in range(changed + 1, last + 1):
            prefix[depth] = prefix[depth - 1] + 1
    return count
