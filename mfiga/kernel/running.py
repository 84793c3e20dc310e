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
from mfiga.kernel.tables import JOB, SHARE, Operand, address
from mfiga.parallel import openblas, workers

#: Multiply-adds from which a second thread gains more than it costs: to call, and to wake.
_WORTH_SHARING, _WORTH_WAKING = 1.5e6, 6e6
#: Polls of the other threads' progress, about 0.3 ms, before a thread goes to sleep.
_PATIENCE = 50_000
#: About how often a thread comes for more tasks. The counter is slow to pass between cores.
_TURNS = 64

# A job is written as a row of 8-byte words, which takes a tenth of the time of a numpy record.
_WORDS = JOB.itemsize // 8
_ALPHA, _ROOM, _POLLS, _GRAIN, _THREADS, _DONE = (
    JOB.fields[name][1] // 8  # type: ignore[index]
    for name in ("alpha", "room", "polls", "grain", "threads", "done")
)
_write = Struct(f"{_ALPHA}qd{_GRAIN - _ALPHA}q").pack_into  # the rest is 0
_SHARE, _OWNER = SHARE.itemsize // 8, SHARE.fields["job"][1] // 8  # type: ignore[index]
_scratch = threading.local()


class Runner:
    """A plan between two operands, ready to be applied."""

    def __init__(self, plan: Plan, source: Operand, target: Operand) -> None:
        self._owners, self._plan, self._slots = (source, target), plan, len(target.numbers)
        self._source, self._target = _fields(source), _fields(target)
        self._kernel = (abreast if plan.abreast else task).compiled(plan.size)
        # A trial with no vectors and no scratch memory finds the room that is needed.
        (job, first), nothing = _blank_job(plan.shares), (0,) * 4
        head = (*plan.tables, *self._source, *nothing, *self._target, *nothing)
        _write(job, 0, *head, 0.0, *(0,) * 6, 1)
        self._kernel.ctypes(first)
        self._room = job[_ROOM]

    def __call__(
        self,
        x: Floats,
        x_shared: Floats,
        alpha: float,
        addend: Floats | None,
        out: Floats,
        out_shared: Floats,
    ) -> None:
        """Store `alpha` times the product in `out`, added to `addend` if given.

        The arrays are vectors, or blocks with a column for each lane. The slots refer to the two
        `shared` ones.
        """
        plan, place = self._plan, _block_at if self._plan.abreast else _vector_at
        sizes = {x.itemsize, x_shared.itemsize, out.itemsize, out_shared.itemsize, plan.size}
        if len(sizes) > 1 or (addend is not None and addend.itemsize != plan.size):
            raise TypeError("the kernel takes arrays of one type, float64 or float32")
        count, total = plan.shares if plan.work > _WORTH_SHARING else 1, plan.tables[1]
        # It is put back only on success: helpers may still use it after repeated interrupts.
        scratch, start = vars(_scratch).pop("array", None) or ((), 0)
        shell = self._slots * (VECTOR if plan.abreast else plan.size)
        if len(scratch) < (needed := count * self._room + shell + VECTOR):
            start = address(scratch := np.zeros(needed, np.uint8))
        source, target, (job, first) = place(x), place(out), _blank_job(plan.shares)
        _write(
            job,
            0,
            *(
                *plan.tables,
                *self._source,
                *source,
                *(source if x_shared is x else place(x_shared)),
            ),
            *(*self._target, *target, *(target if out_shared is out else place(out_shared))),
            *(alpha, *((0, 0) if addend is None else target if addend is out else place(addend))),
            *((start + count * self._room + VECTOR - 1) & -VECTOR, start, self._room, 0),
            1 + total // _TURNS // plan.shares,
        )
        kernel = self._kernel
        if count <= 1:
            kernel.ctypes(first)
        elif not openblas.run(
            kernel.address, first, SHARE.itemsize, count, lambda: job[_THREADS] == 1
        ):
            owners = (self, x, x_shared, addend, out, out_shared, scratch)
            count = count if plan.work > _WORTH_WAKING else 1
            _run_on_workers(kernel.ctypes, job, first, count, total, owners)
        _scratch.array = scratch, start


def _vector_at(vector: Floats) -> tuple[int, int]:
    return address(vector), 0


def _block_at(block: Floats) -> tuple[int, int]:
    """The address and the pitch."""
    if block.shape[1] * block.itemsize != VECTOR or (
        block.size and block.strides[1] != block.itemsize
    ):
        raise TypeError("the kernel takes blocks whose rows are one vector each")
    return block.ctypes.data, block.strides[0]


def _blank_job(shares: int) -> tuple[Any, int]:
    """The words of a job and its shares, and the address of the first share."""
    job = (c_int64 * (_WORDS + _SHARE * shares))()
    job[_WORDS + _OWNER :: _SHARE] = [addressof(job)] * shares
    return job, addressof(job) + JOB.itemsize


def _run_on_workers(
    kernel: Any, job: Any, first: int, count: int, total: int, owners: object
) -> None:
    """Run the kernel on `count` threads. `owners` hold the memory that the job points to."""

    def take_tasks(rank: int, *kept_alive: object) -> None:
        kernel(first + rank * SHARE.itemsize)

    job[_POLLS] = _PATIENCE
    helpers = [workers.Job(take_tasks, rank, job, owners) for rank in range(1, count)]
    try:
        workers.submit(helpers)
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
