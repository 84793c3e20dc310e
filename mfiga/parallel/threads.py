"""How many threads there are, and a map that uses them.

Kernels release the GIL and run on plain Python threads. Unlike numba's own thread pools these
survive a fork, and may be entered from several threads at once.
"""

import os
from collections.abc import Callable, Iterable
from typing import TypeVar

from mfiga.parallel import limits, workers
from mfiga.parallel.blas import serial_blas
from mfiga.parallel.turns import call_exclusively, helper_context

__all__ = [
    "call_exclusively",
    "cores",
    "count",
    "map_if",
    "parallel_map",
    "serial_blas",
    "share",
    "shares",
]

T = TypeVar("T")
R = TypeVar("R")

SETTINGS = ("MFIGA_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_rivals = _nearby = 1


def cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def share(rivals: int, nearby: int = 1) -> None:
    """Take note of how many processes, this one included, run on our cores and on our machine."""
    global _rivals, _nearby
    _rivals, _nearby = max(_rivals, rivals), max(_nearby, nearby, rivals)


def count() -> int:
    """How many threads to use: what the environment asks for, or else our share of the cores."""
    for name in SETTINGS:
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return max(1, int(min(len(cores()) // _rivals, limits.processors(_nearby))))


def shares(length: int, worth: int) -> list[slice]:
    """A range cut into a part for each thread, but into no more than it is `worth` plus one."""
    parts = min(count(), length, worth + 1) if worth > 0 else 1
    return [slice(length * k // parts, length * (k + 1) // parts) for k in range(parts)]


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """``[function(item) for item in items]`` on all threads. Calls may nest."""
    numbered = list(enumerate(items))
    todo = numbered[::-1]
    results: dict[int, R] = {}

    def work() -> None:
        try:
            while True:
                try:
                    position, item = todo.pop()
                except IndexError:
                    return
                results[position] = function(item)
        finally:
            todo.clear()  # after an error, the others stop too

    size = min(count(), len(todo)) if len(todo) > 1 else 1
    helpers = [workers.Job(helper_context().run, work) for _ in range(size - 1)]
    with serial_blas():
        try:
            workers.submit(helpers)
            work()
            workers.settle(helpers)
        except BaseException:
            todo.clear()
            workers.settle(helpers)
            raise
        for helper in helpers:
            if helper.error is not None:
                raise helper.error
        # If `function` has forked, the child lacks what the helpers were working on.
        return [results[i] if i in results else function(item) for i, item in numbered]


def map_if(worth: bool, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`parallel_map` if it is `worth` it. In short steps, threads only wait for Python's lock."""
    return parallel_map(function, items) if worth else list(map(function, items))
