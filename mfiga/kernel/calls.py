"""Independent calls of C functions, shared among the threads.

A thread that waits for Python's lock goes to sleep, and waking it can take longer than a step of
the setup. So the threads get a whole table of calls, and work through it without that lock.

Layout
------
table : (3 + calls * (1 + _WIDTH),)
    The number of calls, two counters, and then each call's function and arguments.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, types
from numba.extending import intrinsic

from mfiga._typing import Ints
from mfiga.kernel import simd
from mfiga.kernel.compiling import compile_kernel, depends
from mfiga.kernel.simd import INT, fetch_add, pointer
from mfiga.kernel.tables import address
from mfiga.parallel import openblas, threads, workers

#: Every function is given so many integers. As the caller clears the stack, it may take fewer.
_WIDTH = 15
_COUNT, _TAKEN, _THREADS, _CALLS = range(4)
#: Multiply-adds from which a second thread gains more than it costs: to call, and to wake.
_WORTH_SHARING, _WORTH_WAKING = 2e6, 1.5e7
_intrinsic: Any = intrinsic  # its stubs take the context for an argument of the result
#: Compiled code lives as long as its object.
_kept: list[Any] = []


def parts(length: int, work: float) -> list[slice]:
    """A range cut into a part for each thread, as far as the `work` on all of it is worth that."""
    return threads.shares(length, int(work // _WORTH_SHARING))


class Batch:
    """Calls that one thread collects, and that have been made once it has called `finish`."""

    def __init__(self) -> None:
        self._calls: list[tuple[int, ...]] = []
        self._owners: list[object] = []
        self._helpers: list[workers.Job] = []
        self._work, self._table = 0.0, np.zeros(0, np.int64)

    def add(
        self, function: int, calls: Sequence[Sequence[int]], work: float, owners: object
    ) -> None:
        """Add a call of the function at an address for each list of integers or addresses.

        Their `work` is in multiply-adds, and `owners` hold the memory that they use.
        """
        self._calls += [(function, *arguments) for arguments in calls]
        self._owners.append(owners)
        self._work += work

    def start(self) -> None:
        """Let other threads begin, if that is worth waking them. Nothing may be added later."""
        count = len(parts(len(self._calls) + 1, self._work)) if self._work > _WORTH_WAKING else 1
        if count > 1:
            self._table = _table(self._calls)
            _compiled()  # now, so that the helpers need not wait for it
            # The jobs hold on to us, and so to the memory, as an error may keep us from finishing.
            self._helpers = [workers.Job(self._take) for _ in range(count - 1)]
            workers.submit_compiled(self._helpers)

    def finish(self) -> None:
        """Make the calls that are left, and wait for the others."""
        if not self._helpers and len(self._calls) > 1:
            if self._on_blas():
                self._calls = []
            else:
                self.start()
        if self._helpers:
            self._take()
            workers.settle(self._helpers)
        else:
            for function, *arguments in self._calls:
                _callable(function, len(arguments))(*arguments)
        self._calls, self._owners, self._helpers, self._work = [], [], [], 0.0

    def _take(self) -> None:
        _compiled().ctypes(address(self._table))

    def _on_blas(self) -> bool:
        """Make all calls with BLAS's workers, if that is worth it and they are free."""
        # Each of them must answer, and could not while one of ours holds its core.
        if (count := len(parts(len(self._calls), self._work))) < 2 or workers.busy():
            return False
        table, kernel = _table(self._calls), _compiled().address
        # A function that calls BLAS must not wait for the threads that it runs on.
        with threads.serial_blas(lend=True):
            return openblas.run(kernel, address(table), 0, count, lambda: table[_THREADS] == 1)


def _table(calls: list[tuple[int, ...]]) -> Ints:
    assert max(map(len, calls)) <= 1 + _WIDTH
    rows = ((*call, *[0] * (1 + _WIDTH - len(call))) for call in calls)
    return np.array([len(calls), 0, 0, *chain.from_iterable(rows)], np.int64)


def call_all(function: int, calls: Sequence[Sequence[int]], work: float, owners: object) -> None:
    """Make the calls now. The arguments are those of `Batch.add`."""
    batch = Batch()
    batch.add(function, calls, work, owners)
    batch.finish()


def compile_call(function: Any) -> int:
    """Compile a function that takes only integers, and return its address."""
    signature = types.void(*[types.int64] * function.__code__.co_argcount)
    _kept.append(kernel := compile_kernel(function, signature, cfunc, _nrt=False))
    return kernel.address


@cache
def _callable(function: int, count: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)(function)


@_intrinsic
def _call(context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [INT] * _WIDTH).as_pointer()
        first = builder.inttoptr(values[0], INT.as_pointer())
        words = [builder.load(builder.gep(first, [INT(n)])) for n in range(1 + _WIDTH)]
        builder.call(builder.inttoptr(words[0], kind), words[1:])

    return types.void(types.int64), generate


def _take_calls(table: int) -> None:
    n, made = fetch_add(table + 8 * _TAKEN, 1), 0
    while n < pointer(table, table)[_COUNT]:
        _call(table + 8 * (_CALLS + n * (1 + _WIDTH)))
        n, made = fetch_add(table + 8 * _TAKEN, 1), 1
    fetch_add(table + 8 * _THREADS, made)


@cache
def _compiled() -> Any:
    return compile_kernel(depends(_take_calls, simd), types.void(types.int64), cfunc)
