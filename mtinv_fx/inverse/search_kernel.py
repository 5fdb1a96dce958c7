"""The vectorised loop over subsets: a Cholesky elimination, one point at a time.

A *prefix* is a subset without its last point. Eliminating a point j from the normal equations
changes, for every later point k, only k's own block (its *state*, bordered by the data):

    W_k = L_j⁻¹ (G_jk − Σ U_jᴴ U_k),    state_k ← state_k − W_kᴴ W_k,

where G is the Gram matrix, L_j L_jᴴ is j's own block, and the sum runs over the *panels* U,
which are the W of the points eliminated before. Eliminating k too leaves the squared residual in
the corner of its state. A pivot that is not positive gives NaN there.

Points lie in blocks of LANES, one to a vector lane. The arithmetic is emitted as LLVM vector
instructions, unrolled for the number of components, since numba's own vectoriser gives up on it.
numba compiles and caches by type, so `form` is a tuple of tuples, (components, parts) in shape,
with one part for real numbers and two for complex. The arrays of one frequency are

    basis          (blocks, channels, components, parts, LANES)
    gram, a panel  (blocks, components, components, parts, LANES)
    state          (blocks, components + 1, components + 1, LANES)

A state is Hermitian: entry a ≤ b has its real part at [a, b] and its imaginary part at [b, a].
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mtinv_fx.inverse.search_compile import compiled
from mtinv_fx.model.arrays import Floats, Indices

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

type Form = tuple[tuple[int, ...], ...]
type Number = list[Any]  # LLVM vectors: the real part, then the imaginary part if there is one
type Hermitian = dict[tuple[int, int], Number]  # the entries a ≤ b


class _Emitter:
    """Writes the instructions for arithmetic on LANES real or complex numbers at once."""

    def __init__(self, builder: Any, components: int, parts: int) -> None:
        self.builder, self.components, self.parts = builder, components, parts

    def at(self, pointer: Any, index: Any, stride: Any) -> Any:
        """`pointer` moved on by `index` × `stride` vectors."""
        index, stride = (cgutils.intp_t(n) if isinstance(n, int) else n for n in (index, stride))
        vectors = self.builder.mul(index, stride)
        return self.builder.gep(pointer, [self.builder.mul(vectors, cgutils.intp_t(LANES))])

    def point(self, pointer: Any, point: Any, block_size: Any) -> Any:
        """`pointer` moved to the lane of `point`."""
        block = self.at(pointer, self.builder.udiv(point, point.type(LANES)), block_size)
        return self.builder.gep(block, [self.builder.urem(point, point.type(LANES))])

    def load(self, pointer: Any, index: int) -> Any:
        address = self.builder.bitcast(self.at(pointer, index, 1), _VECTOR.as_pointer())
        return self.builder.load(address, align=8)

    def spread(self, pointer: Any, index: int) -> Any:
        """One lane's value, in all lanes."""
        value = self.builder.load(self.at(pointer, index, 1))
        first = self.builder.insert_element(_VECTOR(None), value, cgutils.int32_t(0))
        return self.builder.shuffle_vector(
            first, first, ir.VectorType(cgutils.int32_t, LANES)(None)
        )

    def store(self, value: Any, pointer: Any, index: int) -> None:
        address = self.builder.bitcast(self.at(pointer, index, 1), _VECTOR.as_pointer())
        self.builder.store(value, address, align=8)

    def number(self, read: Callable[..., Any], pointer: Any, index: int) -> Number:
        return [read(pointer, index * self.parts + part) for part in range(self.parts)]

    def store_column(self, column: list[Number], tile: Any, b: int) -> None:
        for a, number in enumerate(column):
            for part, value in enumerate(number):
                self.store(value, tile, (a * self.components + b) * self.parts + part)

    def state_places(self) -> dict[tuple[int, int], list[int]]:
        size = self.components + 1
        return {
            (a, b): [a * size + b, b * size + a][: 1 if a == b else self.parts]
            for a in range(size)
            for b in range(a, size)
        }

    def state(self, read: Callable[..., Any], pointer: Any) -> Hermitian:
        return {key: [read(pointer, i) for i in at] for key, at in self.state_places().items()}

    def call(self, name: str, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        name = f"llvm.{name}.v{LANES}f64"
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, kind, name), values
        )

    def scaled(self, number: Number, factor: Any) -> Number:
        return [self.builder.fmul(part, factor) for part in number]

    def less_product(self, total: Number, x: Number, y: Number) -> Number:
        """total − conj(x) y; only its real part if `total` is real."""
        terms = [(0, 0, 0, True), (1, 0, 1, True), (0, 1, 1, True), (1, 1, 0, False)]
        total = list(total)
        for part, of_x, of_y, subtract in terms:
            if part < len(total) and max(of_x, of_y) < self.parts:
                factor = self.builder.fneg(x[of_x]) if subtract else x[of_x]
                total[part] = self.call("fmuladd", factor, y[of_y], total[part])
        return total

    def less_overlaps(
        self, column: list[Number], b: int, one: Any, block: Any, count: Any, stride: Any, rows: int
    ) -> list[Number]:
        """`column` less column `b` of Σ oneᴴ block, over `count` slabs of `rows` rows."""
        slots = [[cgutils.alloca_once_value(self.builder, v) for v in entry] for entry in column]
        with cgutils.for_range(self.builder, count) as slab:
            left, right = (self.at(pointer, slab.index, stride) for pointer in (one, block))
            for row in range(rows):
                y = self.number(self.load, right, row * self.components + b)
                for a, entry in enumerate(slots):
                    x = self.number(self.spread, left, row * self.components + a)
                    total = self.less_product([self.builder.load(slot) for slot in entry], x, y)
                    for value, slot in zip(total, entry, strict=True):
                        self.builder.store(value, slot)
        return [[self.builder.load(slot) for slot in entry] for entry in slots]

    def factor(self, state: Hermitian) -> tuple[Hermitian, list[Any]]:
        """Eliminate the components of `state`, in place. Gives the multipliers and 1 / pivots."""
        multipliers, inverses = {}, []
        for r in range(self.components):
            (pivot,) = state[r, r]
            positive = self.builder.fcmp_ordered(">", pivot, _VECTOR(None))
            inverse = self.builder.fdiv(_VECTOR([1.0] * LANES), pivot)
            inverses.append(self.builder.select(positive, inverse, _VECTOR([math.nan] * LANES)))
            for a in range(r + 1, self.components + 1):
                multipliers[r, a] = self.scaled(state[r, a], inverses[r])
                for b in range(a, self.components + 1):
                    state[a, b] = self.less_product(state[a, b], multipliers[r, a], state[r, b])
        return multipliers, inverses

    def later_blocks(self, point: Any, array: Any) -> Any:
        """A loop over the blocks of `array` that hold the points after `point`."""
        first = self.builder.udiv(self.builder.add(point, point.type(1)), point.type(LANES))
        return cgutils.for_range(self.builder, self.builder.extract_value(array.shape, 0), first)

    def gram_row(self, point: Any, basis: Any, gram: Any) -> None:
        channels = self.builder.extract_value(basis.shape, 1)
        row_size = self.components * self.parts
        block_size = self.builder.mul(channels, channels.type(row_size))
        one = self.point(basis.data, point, block_size)
        zeros = [[_VECTOR(None)] * self.parts] * self.components
        with self.later_blocks(point, basis) as loop:
            block = self.at(basis.data, loop.index, block_size)
            tile = self.at(gram.data, loop.index, self.components * row_size)
            for b in range(self.components):
                column = self.less_overlaps(zeros, b, one, block, channels, row_size, 1)
                self.store_column([[self.builder.fneg(v) for v in n] for n in column], tile, b)

    def eliminate(
        self,
        point: Any,
        depth: Any,
        gram: Any,
        panels: Any,
        state: Any,
        finish: Callable[..., None],
    ) -> None:
        """Eliminate `point`, and hand each later block's index, W and new state to `finish`."""
        n = self.components
        tile_size, state_size = n * n * self.parts, (n + 1) ** 2
        panel_size = self.builder.extract_value(state.shape, 0)
        panel_size = self.builder.mul(panel_size, panel_size.type(tile_size))
        own = self.state(self.spread, self.point(state.data, point, state_size))
        multipliers, inverses = self.factor(own)
        roots = [self.call("sqrt", inverse) for inverse in inverses]
        border = [self.scaled(own[r, n], roots[r]) for r in range(n)]
        one = self.point(panels.data, point, tile_size)
        with self.later_blocks(point, state) as loop:
            tile, block = (self.at(array.data, loop.index, tile_size) for array in (gram, panels))
            columns = []
            for b in range(n):
                column = [self.number(self.load, tile, a * n + b) for a in range(n)]
                column = self.less_overlaps(column, b, one, block, depth, panel_size, n)
                for r in range(n):
                    for a in range(r + 1, n):
                        column[a] = self.less_product(column[a], multipliers[r, a], column[r])
                columns.append([self.scaled(column[r], roots[r]) for r in range(n)])
            new = self.state(self.load, self.at(state.data, loop.index, state_size))
            bordered = [*columns, border]
            for a, b in new:
                for x, y in zip(bordered[a], bordered[b], strict=True):
                    new[a, b] = self.less_product(new[a, b], x, y)
            new[n, n] = own[n, n]  # the same for all points
            finish(loop.index, columns, new)

    def descend(
        self, point: Any, depth: Any, gram: Any, panels: Any, state: Any, panel: Any, below: Any
    ) -> None:
        def keep(block: Any, columns: list[list[Number]], new: Hermitian) -> None:
            tile = self.at(panel.data, block, self.components**2 * self.parts)
            for b, column in enumerate(columns):
                self.store_column(column, tile, b)
            pointer = self.at(below.data, block, (self.components + 1) ** 2)
            for key, places in self.state_places().items():
                for value, place in zip(new[key], places, strict=True):
                    self.store(value, pointer, place)

        self.eliminate(point, depth, gram, panels, state, keep)

    def score(self, point: Any, depth: Any, gram: Any, panels: Any, state: Any, sums: Any) -> None:
        def add_corner(block: Any, _: list[list[Number]], new: Hermitian) -> None:
            self.factor(new)
            (corner,) = new[self.components, self.components]
            pointer = self.at(sums.data, block, 1)
            self.store(self.builder.fadd(self.load(pointer, 0), corner), pointer, 0)

        self.eliminate(point, depth, gram, panels, state, add_corner)


def _operation(emit: Callable[..., None]) -> Any:
    """An `_Emitter` method for compiled code, as f(form, (integers and contiguous arrays))."""

    def typed(_context: Any, form: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value)
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(
                    arguments, cgutils.unpack_tuple(builder, given[1]), strict=True
                )
            ]
            emit(_Emitter(builder, len(form), len(form[0])), *values)
            return context.get_dummy_value()

        return types.void(form, arguments), generate

    return intrinsic(typed)


_gram_row = _operation(_Emitter.gram_row)
_descend = _operation(_Emitter.descend)
_score = _operation(_Emitter.score)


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
    sums: Floats,
    points: int,
    prefix: Indices,
    stop: Indices,
    limit: float,
    suspects: Indices,
) -> int:
    """List in `suspects` the subsets whose corner, summed over frequencies, is not above `limit`.

    Advances `prefix` in place, to `stop` or until `suspects` has no room for another prefix's
    subsets, and returns their count. With no `row_starts`, `gram` is room for one row. `basis`
    and `gram` have a first axis of frequencies; `panels` and `states` of frequencies and depths.
    """
    last = len(prefix) - 1
    count = changed = 0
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
                above, state = panels[f], states[f, depth]
                if depth < last:
                    below = states[f, depth + 1]
                    _descend(form, (point, depth, row, above, state, above[depth], below))
                else:
                    _score(form, (point, depth, row, above, state, sums))

        first = prefix[last] + 1
        later = sums[first:points]
        cleared = 0
        for k in range(len(later)):
            cleared += later[k] > limit
        if cleared < len(later):
            for k in range(len(later)):
                if not later[k] > limit:
                    for depth in range(last + 1):
                        suspects[count, depth] = prefix[depth]
                    suspects[count, last + 1] = first + k
                    count += 1
        used = sums[first - first % LANES :]
        for k in range(len(used)):
            used[k] = 0

        changed = last
        while changed > 0 and prefix[changed] == points - 2 - last + changed:
            changed -= 1
        prefix[changed] += 1
        for depth in range(changed + 1, last + 1):
            prefix[depth] = prefix[depth - 1] + 1
    return count
