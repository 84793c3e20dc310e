"""Single vectors of float64 as values in compiled code, for the kernels of the setup.

Their loops are too short for numba's own vectoriser. The conventions are those of `simd`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from mfiga.kernel.simd import LANES, compact, splat

_KIND = ir.VectorType(ir.DoubleType(), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _KIND))
_VECTOR, _NUMBER, _ADDRESS = _Vector(), types.float64, types.int64


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turns a function of LLVM's builder and values into one that compiled code can call."""

    def make(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            compact(builder)
            return write(builder, *arguments)

        typers = (
            lambda context, a: (signature, generate),
            lambda context, a, b: (signature, generate),
            lambda context, a, b, c: (signature, generate),
        )
        return intrinsic(typers[len(signature.args) - 1])

    return make


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_KIND, [_KIND] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduced(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    index = ir.IntType(32)
    for half in (4, 2, 1):
        picks = (ir.VectorType(index, half)(list(range(k, k + half))) for k in (0, half))
        vector = combine(*[builder.shuffle_vector(vector, vector, some) for some in picks])
    return builder.extract_element(vector, index(0))


@_operation(_VECTOR(_ADDRESS))
def load(builder: Any, address: Any) -> Any:
    """The vector at an address."""
    return builder.load(builder.inttoptr(address, _KIND.as_pointer()), align=8)


@_operation(types.void(_ADDRESS, _VECTOR))
def store(builder: Any, address: Any, vector: Any) -> None:
    """Write a vector to an address."""
    builder.store(vector, builder.inttoptr(address, _KIND.as_pointer()), align=8)


@_operation(_VECTOR(_NUMBER))
def spread(builder: Any, number: Any) -> Any:
    """One number in all lanes."""
    return splat(builder, number, LANES)


@_operation(_VECTOR(_VECTOR, _VECTOR, _VECTOR))
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    return _call(builder, "fmuladd", a, b, c)


@_operation(_VECTOR(_VECTOR, _VECTOR))
def at_least(builder: Any, a: Any, b: Any) -> Any:
    """``maximum(a, abs(b))``."""
    return _maximum(builder, a, _call(builder, "fabs", b))


@_operation(_NUMBER(_VECTOR))
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return _reduced(builder, vector, builder.fadd)


@_operation(_NUMBER(_VECTOR))
def largest(builder: Any, vector: Any) -> Any:
    """The largest lane."""
    return _reduced(builder, vector, lambda a, b: _maximum(builder, a, b))
