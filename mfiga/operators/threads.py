"""The worker threads.

Kernels release the GIL and run on plain Python threads. Unlike numba's own thread pools these
survive a fork, and may be entered from several threads at once.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_SETTINGS = ("MFIGA_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_rivals = 1


def cores() -> set[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def share(processes: int) -> None:
    """Take note that so many processes, this one included, run on our cores."""
    global _rivals
    _rivals = max(_rivals, processes)


def count() -> int:
    """How many threads to use: what the environment asks for, or else our share of the cores."""
    for name in _SETTINGS:
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return max(1, len(cores()) // _rivals)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, count() - 1), "mfiga")


def submit(function: Callable[..., R], *arguments: Any) -> Future[R]:
    """Hand one call to a worker."""
    return _pool().submit(function, *arguments)


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """``[function(item) for item in items]`` on all threads. Calls may nest."""
    todo = list(enumerate(items))[::-1]
    results: list[Any] = [None] * len(todo)

    def work() -> None:
        try:
            while True:
                try:
                    position, item = todo.pop()
                except IndexError:
                    return
                results[position] = function(item)
        finally:
            todo.clear()  # after an error or an interrupt, the others stop too

    with serial_blas():
        helpers = [submit(copy_context().run, work) for _ in range(min(count(), len(todo)) - 1)]
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    return results


class _BlasLimit:
    """Counts the users of the limit, so that the last one out restores what the first found."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None


_limit = _BlasLimit()


@cache
def controller() -> ThreadpoolController:
    """The BLAS libraries of this process."""
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to the calling thread: its idle workers spin, which takes cores from ours."""
    with _limit.lock:
        if _limit.users == 0:
            _limit.limiter = controller().limit(limits=1, user_api="blas")
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if _limit.users == 0:
                _limit.limiter.restore_original_limits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
