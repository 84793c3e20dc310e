"""Running the kernel on all threads."""

import threading
from ctypes import addressof, c_int64
from struct import Struct
from typing import Any

import numpy as np

from mfiga._typing import Floats
from mfiga.kernel import abreast, task
from mfiga.kernel.plan import Plan
from mfiga.kernel.simd import VECTOR
from mfiga.kernel.tables import JOB, OPERAND, SHARE, Operand, address
from mfiga.parallel import openblas, workers

#: Multiply-adds from which a second thread gains more than it costs: to call, and to wake.
_WORTH_SHARING, _WORTH_WAKING = 1.5e6, 6e6
#: Polls of the other threads' progress, about 0.3 ms, before a thread goes to sleep.
_PATIENCE = 50_000
#: About how often a thread comes for more tasks. The counter is slow to pass between cores.
_TURNS = 64
_ONE_TYPE = "the kernel takes arrays of one type, float64 or float32"


def _word(record: Any, name: str) -> int:
    return record.fields[name][1] // 8


# A job is written as a row of 8-byte words, which takes a tenth of the time of a numpy record.
_WORDS, _SHARE = JOB.itemsize // 8, SHARE.itemsize // 8
_ROOM, _POLLS, _GRAIN, _THREADS, _DONE = (
    _word(JOB, name) for name in ("room", "polls", "grain", "threads", "done")
)
# What changes from one product to the next: the source's vectors, and all from the target's on.
_SOURCE, _TARGET = (
    8 * (_word(JOB, name) + _word(OPERAND, "vector")) for name in ("source", "target")
)
_write_source, _write_target = Struct("4q").pack_into, Struct("4qd7q").pack_into
_scratch = threading.local()


class Runner:
    """A plan between two operands, ready to be applied."""

    def __init__(self, plan: Plan, source: Operand, target: Operand) -> None:
        self._owners, self._plan = (source, target), plan
        self._kernel = (abreast if plan.abreast else task).compiled(plan.size)
        self._place = _block_at if plan.abreast else _vector_at
        self._count = plan.shares if plan.work > _WORTH_SHARING else 1
        self._blank = blank = (c_int64 * (_WORDS + _SHARE * plan.shares))()
        head = [*plan.tables, *_fields(source), 0, 0, 0, 0, *_fields(target)]
        blank[: len(head)], blank[_GRAIN] = head, 1 + plan.tables[1] // _TURNS // plan.shares
        blank[_WORDS + _word(SHARE, "rank") :: _SHARE] = [*range(plan.shares)]
        # A trial with no vectors and no scratch memory finds the room that is needed.
        trial = type(blank).from_buffer_copy(blank)
        self._kernel.ctypes(addressof(trial) + JOB.itemsize)
        self._room = trial[_ROOM]
        shell = len(target.numbers) * (VECTOR if plan.abreast else plan.size)
        self._bytes = self._count * self._room + shell + VECTOR

    def __call__(
        self,
        x: Floats,
        x_shared: Floats,
        alpha: float,
        addend: Floats | None,
        out: Floats,
        out_shared: Floats,
        rhs: Floats | None = None,
    ) -> None:
        """Store ``alpha * (product - rhs) + addend`` in `out`, where None is zero.

        The arrays are vectors, or blocks with a column for each lane. The slots refer to the two
        `shared` ones.
        """
        plan, place, count, kernel = self._plan, self._place, self._count, self._kernel
        # It is put back only on success: helpers may still use it after repeated interrupts.
        scratch, start = vars(_scratch).pop("array", None) or ((), 0)
        if len(scratch) < self._bytes:
            start = address(scratch := np.zeros(self._bytes, np.uint8))
        job, size = type(self._blank).from_buffer_copy(self._blank), plan.size
        source, target, first = place(x, size), place(out, size), addressof(job) + JOB.itemsize
        fetched = source if x_shared is x else place(x_shared, size)
        sums = target if out_shared is out else place(out_shared, size)
        added = (0, 0) if addend is None else target if addend is out else place(addend, size)
        less = (0, 0) if rhs is None else place(rhs, size)
        shell = (start + count * self._room + VECTOR - 1) & -VECTOR
        _write_source(job, _SOURCE, *source, *fetched)
        _write_target(job, _TARGET, *target, *sums, alpha, *added, *less, shell, start, self._room)
        if count <= 1:
            kernel.ctypes(first)
        elif not openblas.run(
            kernel.address, first, SHARE.itemsize, count, lambda: job[_THREADS] == 1
        ):
            owners = (self, x, x_shared, addend, out, out_shared, rhs, scratch)
            count = count if plan.work > _WORTH_WAKING else 1
            _run_on_workers(kernel.ctypes, job, first, count, plan.tables[1], owners)
        _scratch.array = scratch, start


def _vector_at(vector: Floats, size: int) -> tuple[int, int]:
    if vector.itemsize != size:
        raise TypeError(_ONE_TYPE)
    return address(vector), 0


def _block_at(block: Floats, size: int) -> tuple[int, int]:
    """The address and the pitch."""
    if block.itemsize != size:
        raise TypeError(_ONE_TYPE)
    if block.shape[1] * size != VECTOR or (block.size and block.strides[1] != size):
        raise TypeError("the kernel takes blocks whose rows are one vector each")
    return address(block[:1]), block.strides[0]


def _run_on_workers(
    kernel: Any, job: Any, first: int, count: int, total: int, owners: object
) -> None:
    """Run the kernel on `count` threads. `owners` hold the memory that the job points to."""

    def take_tasks(rank: int, *kept_alive: object) -> None:
        kernel(first + rank * SHARE.itemsize)

    job[_POLLS] = _PATIENCE
    helpers = [workers.Job(take_tasks, rank, job, owners) for rank in range(1, count)]
    try:
        workers.submit_compiled(helpers)
        take_tasks(0)
        if job[_DONE] > total:  # a helper that is late finds no task, and need not be waited for
            for helper in helpers:
                helper.cancel()
        else:
            workers.settle(helpers)
    except BaseException:
        workers.settle(helpers)
        raise


def _fields(operand: Operand) -> tuple[int, ...]:
    """The fields of an `OPERAND` that come before its vector."""
    (places, lines), scale, numbers, weights, gaps = operand
    return (
        *(address(places), address(lines), address(scale)),
        *(len(numbers), address(numbers), address(weights), address(gaps), len(gaps)),
    )
