"""The few machine-level operations that the kernel needs, written in LLVM's vector types.

numba's own vectoriser neither keeps a block of sums in registers nor uses 512-bit registers.
A *vector* is 64 adjacent bytes: 8 *lanes* of float64, or 16 of float32. LLVM splits it where
registers are narrower. Addresses are integers, and strides count numbers. Each operation takes the
kind of number from the type of one argument, so the kernel has one source for both.
"""

from typing import Any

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
INT, _INT32 = ir.IntType(64), ir.IntType(32)


@_intrinsic
def bytes_of(context: Any, real: Any) -> Any:
    """The size of a number like `real`, as a constant."""
    return types.int64(real), lambda *_: INT(real.bitwidth // 8)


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


def compact(builder: Any) -> None:
    """Keep LLVM from unrolling this function's loops, which are short. It compiles faster too."""
    builder.function.attributes.add("optsize")


def lanes_of(real: Any) -> int:
    """How many numbers of numba's type `real` a vector has."""
    return 8 * VECTOR // real.bitwidth


def splat(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with one value in all its lanes."""
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT32, lanes)(None))


@_intrinsic
def stream(
    context: Any, to: Any, values: Any, scale: Any, addend: Any, factor: Any, count: Any
) -> Any:
    """``to[n] = factor * values[n] * scale[n] + addend[n]`` for ``n < count``.

    An address of zero leaves that operand out; without any, `to` is filled with `factor`. What is
    left after the whole vectors takes one masked step, or single steps where masks are slow.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        compact(builder)
        to, values, scale, addend, factor, count = arguments
        real = signature.args[4]
        full, size = lanes_of(real), INT(real.bitwidth // 8)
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
            builder.store(splat(builder, factor, lanes), value)
            for start, combine in operands:
                with builder.if_then(builder.icmp_signed("!=", start, INT(0))):
                    if mask is None:
                        operand = builder.load(at(start), align=4)
                    else:
                        operand = call("load", kind, at(start), _INT32(4), mask, kind(None))
                    builder.store(combine(builder.load(value), operand), value)
            if mask is None:
                builder.store(builder.load(value), at(to), align=4)
            else:
                call("store", ir.VoidType(), builder.load(value), at(to), _INT32(4), mask)

        whole = builder.and_(count, INT(-full))
        with cgutils.for_range_slice(builder, INT(0), whole, INT(full)) as (n, _):
            step(n, full)
        if WIDE:
            with builder.if_then(builder.icmp_signed("<", whole, count)):
                left = splat(builder, builder.trunc(builder.sub(count, whole), _INT32), full)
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
        compact(builder)
        address, value = arguments
        pointer = builder.inttoptr(address, INT.as_pointer())
        return builder.atomic_rmw("add", pointer, value, "seq_cst")

    return types.int64(types.int64, types.int64), generate


@_intrinsic
def transpose(context: Any, target: Any, stride: Any, source: Any, apart: Any, real: Any) -> Any:
    """Write the transpose of vectors that lie so far `apart` to rows with this `stride`."""
    lanes = lanes_of(real)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, stride, source, apart, example = arguments

        def row(address: Any, offset: Any) -> Any:
            start = builder.gep(builder.inttoptr(address, example.type.as_pointer()), [offset])
            return builder.bitcast(start, ir.VectorType(example.type, lanes).as_pointer())

        rows = [
            builder.load(row(source, builder.mul(INT(i), apart)), align=4) for i in range(lanes)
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
            builder.store(value, row(target, builder.mul(INT(i), stride)), align=4)

    return types.void(*[types.int64] * 4, real), generate
