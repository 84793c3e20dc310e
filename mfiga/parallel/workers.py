"""Python threads that take calls from a queue.

An interrupt can end the main thread's work between any two instructions. So each step here is one
call into C, or may be repeated. `concurrent.futures` offers neither, and refuses all work once the
main thread has ended.
"""

import _thread
import atexit
import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from numba.core.compiler_lock import global_compiler_lock

R = TypeVar("R")


class Job:
    """A call for another thread. Its arguments stay alive until it has ended or is cancelled."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.result: Any = None
        self.error: BaseException | None = None
        self._call: Any = (function, arguments)
        self._claim: dict[str, bool] = {}  # the first `setdefault` decides
        self._process, self.ended, self._bell = os.getpid(), False, threading.Lock()
        self._bell.acquire()

    def run(self) -> None:
        """Make the call, unless it was cancelled."""
        if self._claim.setdefault("started", True):
            try:
                self.result = self._call[0](*self._call[1])
            except BaseException as error:
                self.error = error
            self._call, self.ended = None, True
            self._bell.release()
        else:
            self.cancel()  # in case an interrupt has cut that short

    def cancel(self) -> None:
        """See to it that the call does not start, if it has not yet."""
        if not self._claim.setdefault("started", False):
            self._call, self.ended = None, True

    def wait(self) -> None:
        """Return when the call has ended, or was left behind by a fork."""
        while not self.ended and self._process == os.getpid():
            if self._bell.acquire(timeout=0.1):
                self._bell.release()  # others may be waiting too


class _Pool:
    def __init__(self) -> None:
        self._queue: SimpleQueue[Job] = SimpleQueue()
        self._threads: list[int] = []
        # The system's numbers for the threads that have begun, and the cores that they may use.
        self._natives: list[int] = []
        self._cores: set[int] = set()

    def confine(self, cores: set[int]) -> None:
        """Keep the threads, and those still to come, on some cores."""
        self._cores = cores
        for thread in self._natives:
            with suppress(OSError):
                os.sched_setaffinity(thread, cores)

    def submit(self, jobs: Sequence[Job]) -> Sequence[Job]:
        """Returns those for which there is a thread."""
        try:
            while len(self._threads) < len(jobs):
                self._threads.append(_thread.start_new_thread(self._serve, ()))
        except RuntimeError:  # Python is shutting down, or the system allows no more threads
            jobs = jobs[: len(self._threads)]
        for job in jobs:
            self._queue.put(job)
        return jobs

    def _serve(self) -> None:
        self._natives.append(threading.get_native_id())
        if self._cores:
            self.confine(self._cores)
        while True:
            self._queue.get().run()


_general, _compiled = _Pool(), _Pool()
_offered: set[Job] = set()
_current_core = None
if hasattr(os, "sched_setaffinity"):
    _current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None)


def submit(jobs: Sequence[Job]) -> None:
    """Offer jobs to as many workers. The caller must be able to do without them."""
    _general.submit(jobs)


def submit_compiled(jobs: Sequence[Job]) -> None:
    """As `submit`, for jobs that only call compiled code. A fork ends them first.

    Their workers are kept off the caller's core. Linux would wake them there whenever BLAS's
    spinning workers hold the others.
    """
    if jobs and _current_core and (others := os.sched_getaffinity(0) - {_current_core()}):
        _compiled.confine(others)
    _offered.update(_compiled.submit(jobs))
    busy()  # this forgets those that have ended


def busy() -> bool:
    """Whether jobs from `submit_compiled` are under way."""
    _offered.difference_update([job for job in list(_offered) if job.ended])
    return bool(_offered)


def settle(jobs: Sequence[Job]) -> None:
    """Cancel the jobs that have not started, and wait for the others."""
    for job in jobs:
        job.cancel()
    for job in jobs:
        job.wait()


_shelter = threading.RLock()
_sheltered: set[int] = set()


def sheltered(function: Callable[[], R]) -> R:
    """Call library code that must not be cut short, by an interrupt or by a fork.

    It runs on a thread of its own, where Python raises no interrupts, and forks wait for it.
    """

    def call() -> R:
        with _shelter:
            _sheltered.add(threading.get_ident())
            try:
                return function()
            finally:
                _sheltered.clear()

    job = Job(call)
    try:
        _thread.start_new_thread(job.run, ())
    except RuntimeError:
        job.run()
    job.wait()
    if job.error is not None:
        raise job.error
    return job.result


@atexit.register
def _stop_sheltered() -> None:
    """End a call that nobody waits for: LLVM must not be at work while it is unloaded."""
    while _sheltered:  # more than once, as an exception is lost in a callback from C
        for thread in list(_sheltered):
            stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
            stop(ctypes.c_ulong(thread), ctypes.py_object(SystemExit))
        if _shelter.acquire(timeout=0.1):
            _sheltered.clear()
            _shelter.release()


def release(lock: Any) -> None:
    """Release a reentrant lock if this thread holds it."""
    with suppress(RuntimeError):
        lock.release()


def hold_during_forks(lock: Any) -> None:
    """Make each fork wait for a reentrant lock, so that the child finds it free."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


def after_forks(function: Callable[[], None]) -> None:
    """Have each forked child call a function first."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=function)


@atexit.register
def _compiled_stand_still() -> None:
    """A forked child could not repeat a call that was cut short, and an exit frees its memory."""
    settle(list(_offered))


def _start_afresh() -> None:
    global _general, _compiled
    _general, _compiled = _Pool(), _Pool()
    _offered.clear()


after_forks(_start_afresh)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_compiled_stand_still)
# Forks take these in the reverse order, which is the order in which a compilation does.
hold_during_forks(global_compiler_lock)
hold_during_forks(_shelter)
