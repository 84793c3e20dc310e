"""The kernel's innermost loops: small blocks of a matrix product, whose sums stay in registers.

They are written in LLVM's vector types, with the conventions of `simd`.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mfiga.kernel.simd import HALF, INT, LANES, compact, lanes_of, splat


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


class _Block:
    """Writes the code for ``rows * columns`` sums of vectors, which stay in registers."""

    def __init__(self, builder: Any, real: Any, number: Any, rows: int, columns: int) -> None:
        compact(builder)
        self.builder, self.number, self.lanes = builder, number, lanes_of(real)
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
        for index, stride in zip(indices, [*strides, INT(1)], strict=False):
            index = INT(index) if isinstance(index, int) else index
            pointer = builder.gep(pointer, [builder.mul(index, stride)])
        return builder.bitcast(pointer, kind.as_pointer())

    def load(self, operand: Any, *indices: Any) -> Any:
        return self.builder.load(self.at(operand, self.vector, *indices), align=4)

    def spread(self, operand: Any, *indices: Any) -> Any:
        number = self.builder.load(self.at(operand, self.number, *indices))
        return splat(self.builder, number, self.lanes)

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
        factor = None if weight is None else splat(builder, weight, self.lanes)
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
            step(t, k, rows, 1, pick("<", pick(">", k, start), builder.sub(stop, INT(1))))

        loops = cgutils.for_range
        with builder.if_else(builder.icmp_signed(">", diagonals, INT(0))) as (slanted, upright):
            with slanted, loops(builder, terms) as t:
                for k in range(corner):
                    end(t.index, INT(k), range(k + 1))
                low, high = pick(">", start, INT(corner)), pick("<", stop, diagonals)
                with loops(builder, high, start=low) as loop:
                    step(t.index, loop.index, range(HALF), 1)
                for k in range(corner):
                    end(t.index, builder.add(diagonals, INT(k)), range(k + 1, HALF))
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
