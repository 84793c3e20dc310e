"""Independent calls of a C function, shared among the threads.

The threads never take Python's lock. Handing that over puts a thread to sleep, and waking it can
take longer than the setup's steps do.

Layout
------
job : (4 + calls * _WIDTH,)
    The function's address, the number of calls, two counters, and then each call's arguments.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, types
from numba.extending import intrinsic

from mfiga.kernel import simd
from mfiga.kernel.compiling import compile_kernel, depends
from mfiga.kernel.simd import INT, fetch_add, pointer
from mfiga.kernel.tables import address
from mfiga.parallel import openblas, threads

#: Every function is given so many integers. As the caller clears the stack, it may take fewer.
_WIDTH = 20
_FUNCTION, _COUNT, _TAKEN, _THREADS, _ARGUMENTS = range(5)
#: Multiply-adds from which a second thread gains more than it costs: to call, and to wake.
_WORTH_SHARING, _WORTH_WAKING = 3e6, 3e7
_intrinsic: Any = intrinsic  # its stubs take the context for an argument of the result
#: Compiled code lives as long as its object.
_kept: list[Any] = []


def parts(length: int, work: float) -> list[slice]:
    """A range cut into a part for each thread, as far as the `work` on all of it is worth that."""
    return threads.shares(length, int(work // _WORTH_SHARING))


def call_all(
    function: int, calls: Sequence[Sequence[int]], work: float, owners: object, count: int = 0
) -> None:
    """Call the function at an address once with each list of integers or addresses.

    The `work` is that of all calls, in multiply-adds. `owners` hold the memory that they use. They
    run on `count` threads, by default on one for each.
    """
    if (count := count or len(calls)) < 2:
        for arguments in calls:
            _callable(function, len(arguments))(*arguments)
        return
    job, kernel = np.zeros(_ARGUMENTS + len(calls) * _WIDTH, np.int64), _compiled()
    job[_FUNCTION], job[_COUNT] = function, len(calls)
    job[_ARGUMENTS:].reshape(-1, _WIDTH)[:, : len(calls[0])] = calls

    def take_calls(_: int, kept_alive: object = owners) -> None:
        kernel.ctypes(address(job))

    # A function that calls BLAS must not wait for the threads that it runs on.
    with threads.serial_blas(lend=True):
        if not openblas.run(kernel.address, address(job), 0, count, lambda: job[_THREADS] == 1):
            threads.map_if(work > _WORTH_WAKING, take_calls, range(count))


def compile_call(function: Any) -> int:
    """Compile a function that takes only integers, and return its address."""
    signature = types.void(*[types.int64] * function.__code__.co_argcount)
    _kept.append(kernel := compile_kernel(function, signature, cfunc, _nrt=False))
    return kernel.address


@cache
def _callable(function: int, count: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)(function)


@_intrinsic
def _call(context: Any, function: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [INT] * _WIDTH).as_pointer()
        first = builder.inttoptr(values[1], INT.as_pointer())
        loaded = [builder.load(builder.gep(first, [INT(n)])) for n in range(_WIDTH)]
        builder.call(builder.inttoptr(values[0], kind), loaded)

    return types.void(types.int64, types.int64), generate


def _take_calls(job: int) -> None:
    words, made = pointer(job, job), 0
    n = fetch_add(job + 8 * _TAKEN, 1)
    while n < words[_COUNT]:
        _call(words[_FUNCTION], job + 8 * (_ARGUMENTS + n * _WIDTH))
        n, made = fetch_add(job + 8 * _TAKEN, 1), 1
    fetch_add(job + 8 * _THREADS, made)


@cache
def _compiled() -> Any:
    return compile_kernel(depends(_take_calls, simd), types.void(types.int64), cfunc)
