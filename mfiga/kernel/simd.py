"""The few machine-level operations that the kernel needs, written in LLVM's vector types.

numba's own vectoriser neither keeps a block of sums in registers nor uses 512-bit registers.
A *vector* is 64 adjacent bytes: 8 *lanes* of float64, or 16 of float32. LLVM splits it where
registers are narrower. Addresses are integers, and strides count numbers. Each operation takes the
kind of number from the type of one argument, so the kernel has one source for both.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

#: The rows of a panel, which are the lanes of a vector of float64.
LANES = 8
HALF = LANES // 2
#: The bytes of a vector.
VECTOR = 64
#: Whether the processor has 32 registers of a whole vector each.
WIDE = bool(binding.get_host_cpu_features().get("avx512f"))

_intrinsic: Any = intrinsic  # its stubs take the context for an argument of the result
_INT, _INT32 = ir.IntType(64), ir.IntType(32)


class Out(NamedTuple):
    """The vectors ``out[row, column]``: their address, and the stride of each index."""

    address: int
    row: int
    column: int


class Scalars(NamedTuple):
    """The numbers ``scalars[term, step, row]``, likewise. Rows are adjacent."""

    address: int
    term: int
    step: int


class Steps(NamedTuple):
    """The steps that are summed over, and for a slanted panel the number of its diagonals."""

    start: int
    stop: int
    diagonals: int


class Vectors(NamedTuple):
    """The vectors ``vectors[term, step, column]``, likewise."""

    address: int
    term: int
    step: int
    column: int


@_intrinsic
def bytes_of(context: Any, real: Any) -> Any:
    """The size of a number like `real`, as a constant."""
    return types.int64(real), lambda *_: _INT(real.bitwidth // 8)


@_intrinsic
def like(context: Any, value: Any, real: Any) -> Any:
    """`value` with the type of `real`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], signature.args[0], real)

    return real(value, real), generate


@_intrinsic
def pointer(context: Any, address: Any, example: Any) -> Any:
    """The numbers at an address, for indexing. They have the type of `example`."""
    kind = types.CPointer(types.unliteral(example))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return kind(types.int64, kind.dtype), generate


def _compact(builder: Any) -> None:
    """Keep LLVM from unrolling this function's loops, which are short. It compiles faster too."""
    builder.function.attributes.add("optsize")


def _lanes(real: Any) -> int:
    return 8 * VECTOR // real.bitwidth


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT32, lanes)(None))


class _Block:
    """Writes the code for ``rows * columns`` sums of vectors, which stay in registers."""

    def __init__(self, builder: Any, real: Any, number: Any, rows: int, columns: int) -> None:
        _compact(builder)
        self.builder, self.number, self.lanes = builder, number, _lanes(real)
        self.rows, self.columns, self.vector = rows, columns, ir.VectorType(number, self.lanes)
        kind = ir.FunctionType(self.vector, [self.vector] * 3)
        name = f"llvm.fmuladd.v{self.lanes}f{real.bitwidth}"
        self.fma = cgutils.get_or_insert_function(builder.module, kind, name)
        self.sums = {
            place: cgutils.alloca_once_value(builder, self.vector(None))
            for place in product(range(rows), range(columns))
        }

    def at(self, operand: Any, kind: Any, *indices: Any) -> Any:
        """A pointer into an operand. An index beyond its strides counts single numbers."""
        builder, (address, *strides) = self.builder, operand
        pointer = builder.inttoptr(address, self.number.as_pointer())
        for index, stride in zip(indices, [*strides, _INT(1)], strict=False):
            index = _INT(index) if isinstance(index, int) else index
            pointer = builder.gep(pointer, [builder.mul(index, stride)])
        return builder.bitcast(pointer, kind.as_pointer())

    def load(self, operand: Any, *indices: Any) -> Any:
        return self.builder.load(self.at(operand, self.vector, *indices), align=4)

    def spread(self, operand: Any, *indices: Any) -> Any:
        number = self.builder.load(self.at(operand, self.number, *indices))
        return _splat(self.builder, number, self.lanes)

    def add(self, rows: range, left: Callable[[int], Any], vectors: Any, t: Any, k: Any) -> None:
        """``sums[a, b] += left(a) * vectors[t, k, b]`` for the `rows`."""
        builder, right = self.builder, [self.load(vectors, t, k, b) for b in range(self.columns)]
        for a in rows:
            one = left(a)
            for b, other in enumerate(right):
                total = self.sums[a, b]
                builder.store(builder.call(self.fma, [one, other, builder.load(total)]), total)

    def store(self, out: Any, weight: Any = None, adding: bool = False) -> None:
        builder = self.builder
        factor = None if weight is None else _splat(builder, weight, self.lanes)
        for place, total in self.sums.items():
            value = builder.load(total)
            if adding:
                value = builder.call(self.fma, [factor, value, self.load(out, *place)])
            elif factor is not None:
                value = builder.fmul(factor, value)
            builder.store(value, self.at(out, self.vector, *place), align=4)


def _tuples(*kinds: Any) -> list[Any]:
    return [types.NamedUniTuple(types.int64, len(kind._fields), kind) for kind in kinds]


def first_product(rows: int, columns: int, slanted: bool) -> Any:
    """Make the inner loop of the product along ``i``, in which the vectors are the factors'.

    The result is called as ``f(out, x, stride, vectors, depth, real)``. It stores the sum of
    ``x[k, a] * vectors[0, k, b]`` over ``k < depth`` in ``out[a, b]``. The address `x` and the
    `stride` are those of a matrix of numbers. If `slanted`, that is transposed, and ``x[k, a]``
    stands for the vector that begins at this number.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, x, stride, vectors, depth, real = arguments
        out, vectors = (cgutils.unpack_tuple(builder, one) for one in (out, vectors))
        block = _Block(builder, signature.args[-1], real.type, rows, columns)

        def left(a: int) -> Any:
            k, matrix = loop.index, (x, stride)
            return block.load(matrix, a, k) if slanted else block.spread(matrix, k, a)

        with cgutils.for_range(builder, depth) as loop:
            block.add(range(rows), left, vectors, 0, loop.index)
        block.store(out)

    def typer(context: Any, o: Any, x: Any, stride: Any, v: Any, depth: Any, real: Any) -> Any:
        (out, vectors), count = _tuples(Out, Vectors), types.int64
        return types.void(out, count, count, vectors, count, real), generate

    return intrinsic(typer)


def later_product(columns: int) -> Any:
    """Make the inner loop of the products along ``j`` and ``k``, for half a panel of a factor.

    The result is called as ``f(out, scalars, vectors, terms, steps, weight, add)``. It stores
    ``weight * sum(scalars[t, k, a] * vectors[t, k, b])`` over the terms ``t`` and the steps ``k``
    in ``out[a, b]``, or adds it. In a slanted panel, row ``a`` takes ``scalars[t, k - a, a]``.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, scalars, vectors, terms, steps, weight, add = arguments
        out, scalars, vectors, (start, stop, diagonals) = (
            cgutils.unpack_tuple(builder, one) for one in (out, scalars, vectors, steps)
        )
        block, corner = _Block(builder, signature.args[5], weight.type, HALF, columns), HALF - 1

        def pick(sign: str, one: Any, other: Any) -> Any:
            return builder.select(builder.icmp_signed(sign, one, other), one, other)

        def step(t: Any, k: Any, rows: range, slant: int, inside: Any = None) -> None:
            def left(a: int) -> Any:
                return block.spread(scalars, t, k, a * (1 - slant * LANES))

            block.add(rows, left, vectors, t, k if inside is None else inside)

        def end(t: Any, k: Any, rows: range) -> None:
            """A step in which only some rows have a diagonal. Outside the matrix it has zeros."""
            step(t, k, rows, 1, pick("<", pick(">", k, start), builder.sub(stop, _INT(1))))

        loops = cgutils.for_range
        with builder.if_else(builder.icmp_signed(">", diagonals, _INT(0))) as (slanted, upright):
            with slanted, loops(builder, terms) as t:
                for k in range(corner):
                    end(t.index, _INT(k), range(k + 1))
                low, high = pick(">", start, _INT(corner)), pick("<", stop, diagonals)
                with loops(builder, high, start=low) as loop:
                    step(t.index, loop.index, range(HALF), 1)
                for k in range(corner):
                    end(t.index, builder.add(diagonals, _INT(k)), range(k + 1, HALF))
            with upright, loops(builder, terms) as t, loops(builder, stop, start=start) as loop:
                step(t.index, loop.index, range(HALF), 0)
        with builder.if_else(add) as branches:
            for code, adding in zip(branches, (True, False), strict=True):
                with code:
                    block.store(out, weight, adding)

    def typer(context: Any, o: Any, s: Any, v: Any, terms: Any, k: Any, w: Any, add: Any) -> Any:
        *operands, steps = _tuples(Out, Scalars, Vectors, Steps)
        return types.void(*operands, types.int64, steps, w, types.boolean), generate

    return intrinsic(typer)


@_intrinsic
def stream(
    context: Any, to: Any, values: Any, scale: Any, addend: Any, factor: Any, count: Any
) -> Any:
    """``to[n] = factor * values[n] * scale[n] + addend[n]`` for ``n < count``.

    An address of zero leaves that operand out; without any, `to` is filled with `factor`. What is
    left after the whole vectors takes one masked step, or single steps where masks are slow.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _compact(builder)
        to, values, scale, addend, factor, count = arguments
        real = signature.args[4]
        full, size = _lanes(real), _INT(real.bitwidth // 8)
        operands = ((values, builder.fmul), (scale, builder.fmul), (addend, builder.fadd))

        def call(name: str, result: Any, *parameters: Any) -> Any:
            kind = ir.FunctionType(result, [parameter.type for parameter in parameters])
            name = f"llvm.masked.{name}.v{full}f{real.bitwidth}.p0"
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(function, parameters)

        def step(n: Any, lanes: int, mask: Any = None) -> None:
            kind = ir.VectorType(factor.type, lanes)

            def at(start: Any) -> Any:
                address = builder.add(start, builder.mul(n, size))
                return builder.inttoptr(address, kind.as_pointer())

            value = cgutils.alloca_once(builder, kind)
            builder.store(_splat(builder, factor, lanes), value)
            for start, combine in operands:
                with builder.if_then(builder.icmp_signed("!=", start, _INT(0))):
                    if mask is None:
                        operand = builder.load(at(start), align=4)
                    else:
                        operand = call("load", kind, at(start), _INT32(4), mask, kind(None))
                    builder.store(combine(builder.load(value), operand), value)
            if mask is None:
                builder.store(builder.load(value), at(to), align=4)
            else:
                call("store", ir.VoidType(), builder.load(value), at(to), _INT32(4), mask)

        whole = builder.and_(count, _INT(-full))
        with cgutils.for_range_slice(builder, _INT(0), whole, _INT(full)) as (n, _):
            step(n, full)
        if WIDE:
            with builder.if_then(builder.icmp_signed("<", whole, count)):
                left = _splat(builder, builder.trunc(builder.sub(count, whole), _INT32), full)
                step(whole, full, builder.icmp_signed("<", left.type(list(range(full))), left))
        else:
            with cgutils.for_range(builder, count, start=whole) as loop:
                step(loop.index, 1)

    return types.void(*[types.int64] * 4, factor, types.int64), generate


def row_reader(dtype: np.dtype) -> Any:
    """Make ``f(address, n)``, which is row `n` of a table as a record, and no copy of it.

    numba's own arrays would do, but take longer to compile.
    """
    record = from_dtype(dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, n = arguments
        return builder.gep(builder.inttoptr(address, context.get_value_type(record)), [n])

    def typer(context: Any, address: Any, n: Any) -> Any:
        return record(types.int64, types.int64), generate

    return intrinsic(typer)


@_intrinsic
def fetch_add(context: Any, address: Any, value: Any) -> Any:
    """Add to the int64 at an address atomically, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _compact(builder)
        address, value = arguments
        pointer = builder.inttoptr(address, _INT.as_pointer())
        return builder.atomic_rmw("add", pointer, value, "seq_cst")

    return types.int64(types.int64, types.int64), generate


@_intrinsic
def transpose(context: Any, target: Any, stride: Any, source: Any, apart: Any, real: Any) -> Any:
    """Write the transpose of vectors that lie so far `apart` to rows with this `stride`."""
    lanes = _lanes(real)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, stride, source, apart, example = arguments

        def row(address: Any, offset: Any) -> Any:
            start = builder.gep(builder.inttoptr(address, example.type.as_pointer()), [offset])
            return builder.bitcast(start, ir.VectorType(example.type, lanes).as_pointer())

        rows = [
            builder.load(row(source, builder.mul(_INT(i), apart)), align=4) for i in range(lanes)
        ]
        mask = ir.VectorType(_INT32, lanes)
        for step in (1, 2, 4, 8)[: lanes.bit_length() - 1]:  # swap off-diagonal blocks of this size
            low = [lanes + j - step if j & step else j for j in range(lanes)]
            high = [lanes + j if j & step else j + step for j in range(lanes)]
            rows = [
                builder.shuffle_vector(
                    rows[i & ~step], rows[i | step], mask(high if i & step else low)
                )
                for i in range(lanes)
            ]
        for i, value in enumerate(rows):
            builder.store(value, row(target, builder.mul(_INT(i), stride)), align=4)

    return types.void(*[types.int64] * 4, real), generate
