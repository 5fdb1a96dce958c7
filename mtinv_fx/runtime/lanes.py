"""Arithmetic on a vector of real or complex numbers at once, written as LLVM instructions.

numba's own vectoriser gives up on the search's inner loop. Here ordinary Python loops run while
numba compiles, and leave straight vector code behind.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = get_host_cpu_features()
# The processor's own width: wider vectors overflow its registers, and take over twice as long.
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES.split(",") else 32

type Number = list[Any]  # LLVM vectors: the real part, then the imaginary part if there is one
# numba compiles and caches by type, so sizes known at compile time travel as the lengths of
# nested tuples: (components, parts), with one part for real numbers and two for complex.
type Form = tuple[tuple[int, ...], ...]


class Lanes:
    """Writes instructions. Memory is addressed by a pointer and an index that counts vectors."""

    def __init__(self, builder: Any, bits: int, components: int, parts: int) -> None:
        self.builder, self.components, self.parts = builder, components, parts
        self.bits, self.lanes = bits, VECTOR_BYTES * 8 // bits
        self.vector = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), self.lanes)

    def constant(self, value: float) -> Any:
        return self.vector([value] * self.lanes)

    def times(self, first: Any, second: Any) -> Any:
        """The product of two integers, each known at compile time or at run time."""
        return self.builder.mul(
            *(cgutils.intp_t(n) if isinstance(n, int) else n for n in (first, second))
        )

    def length(self, array: Any, axis: int) -> Any:
        return self.builder.extract_value(array.shape, axis)

    def at(self, pointer: Any, index: Any, stride: Any = 1) -> Any:
        """`pointer` moved on by `index` × `stride` vectors."""
        return self.builder.gep(pointer, [self.times(self.times(index, stride), self.lanes)])

    def lane_of(self, pointer: Any, point: Any, block_size: Any) -> Any:
        """`pointer` moved to the block and lane of `point`."""
        lanes = point.type(self.lanes)
        block = self.at(pointer, self.builder.udiv(point, lanes), block_size)
        return self.builder.gep(block, [self.builder.urem(point, lanes)])

    def later_blocks(self, point: Any, array: Any) -> Any:
        """A loop over the blocks of `array` that hold the points after `point`."""
        first = self.builder.udiv(self.builder.add(point, point.type(1)), point.type(self.lanes))
        return cgutils.for_range(self.builder, self.length(array, 0), first)

    def load(self, pointer: Any, index: int) -> Any:
        address = self.builder.bitcast(self.at(pointer, index), self.vector.as_pointer())
        return self.builder.load(address, align=self.bits // 8)

    def spread(self, pointer: Any, index: int) -> Any:
        """One lane's value, in all lanes."""
        value = self.builder.load(self.at(pointer, index))
        first = self.builder.insert_element(self.constant(0), value, cgutils.int32_t(0))
        everywhere = ir.VectorType(cgutils.int32_t, self.lanes)(None)
        return self.builder.shuffle_vector(first, first, everywhere)

    def store(self, value: Any, pointer: Any, index: int) -> None:
        address = self.builder.bitcast(self.at(pointer, index), self.vector.as_pointer())
        self.builder.store(value, address, align=self.bits // 8)

    def number(self, read: Callable[..., Any], pointer: Any, index: int) -> Number:
        return [read(pointer, index * self.parts + part) for part in range(self.parts)]

    def call(self, name: str, *values: Any) -> Any:
        kind = ir.FunctionType(self.vector, [self.vector] * len(values))
        name = f"llvm.{name}.v{self.lanes}f{self.bits}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, values)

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

    @classmethod
    def operation(cls, method: Callable[..., None]) -> Any:
        """`method` for compiled code, as f(form, (its integers and contiguous arrays))."""

        def typed(_context: Any, form: Any, arguments: Any) -> Any:
            def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
                values = cgutils.unpack_tuple(builder, given[1])
                for place, kind in enumerate(arguments):
                    if isinstance(kind, types.Array):
                        values[place] = context.make_array(kind)(context, builder, values[place])
                        bits = kind.dtype.bitwidth
                method(cls(builder, bits, len(form), len(form[0])), *values)
                return context.get_dummy_value()

            return types.void(form, arguments), generate

        return intrinsic(typed)
