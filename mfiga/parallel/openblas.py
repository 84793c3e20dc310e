"""Running a kernel on OpenBLAS's threads.

After each long ``dot``, as in scipy's `cg`, OpenBLAS's workers spin for some 80 ms. Threads of our
own would have to share the cores with them, and would gain next to nothing. So where numpy comes
with OpenBLAS, and it is set to use enough threads, its workers get the work instead, through
GotoBLAS's ``gotoblas_pthread``. No setting is changed. The function that they run never takes the
GIL, so it cannot deadlock with BLAS calls of other threads.
"""

import ctypes
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from mfiga.parallel import workers
from mfiga.parallel.blas import controller, lent

#: Seconds after which a call that no worker helped with counts as stalled. OpenBLAS waits for each
#: worker, which is slow on a busy machine. Waking them stalls too, but not so often in a row.
_STALL, _STALLS = 1e-3, 3
#: For how long the caller then works alone.
_PAUSE = 0.05
# OpenBLAS ends its workers before a fork, and a product that they had begun would never finish.
in_use = threading.RLock()
workers.hold_during_forks(in_use)


class _Team:
    def __init__(self, library: Any) -> None:
        self.library = library
        kind = ctypes.CFUNCTYPE(
            ctypes.c_int, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int
        )
        self.start = kind(("gotoblas_pthread", library.dynlib))
        self.resume, self.stalls = 0.0, 0


@cache
def _team() -> _Team | None:
    libraries = controller().select(internal_api="openblas").lib_controllers
    # scipy's wheels bring a second copy, whose workers sleep.
    for library in [one for one in libraries if "numpy" in one.filepath] or libraries:
        if library.threading_layer == "pthreads" and hasattr(library.dynlib, "gotoblas_pthread"):
            return _Team(library)
    return None


def run(function: int, argument: int, stride: int, count: int, alone: Callable[[], bool]) -> bool:
    """Call a C function on `count` threads at once, or on one if they are busy; or return False.

    The argument grows by `stride` from one thread to the next. `alone` tells afterwards whether one
    thread had to do all the work.
    """
    team, start = _team(), time.monotonic()
    if team is None or lent(team.library) < count:
        return False
    paused = start <= team.resume
    try:
        if not in_use.acquire(blocking=False):
            return False
        team.start(1 if paused else count, function, argument, stride)
        in_use.release()
    except BaseException:
        workers.release(in_use)
        raise
    if not paused:
        now = time.monotonic()
        team.stalls = team.stalls + (now > start + _STALL) if alone() else 0
        team.resume = now + _PAUSE * (team.stalls >= _STALLS)
    return True
