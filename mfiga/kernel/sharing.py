"""How the threads share a job's tasks."""

from typing import Any

from mfiga.kernel.compiling import inline
from mfiga.kernel.simd import fetch_add, pointer
from mfiga.kernel.tables import JOB, SHARE, job_at, share_at, task_at

_THREADS, _DONE = (JOB.fields[name][1] for name in ("threads", "done"))  # type: ignore[index]
_TAKEN = SHARE.fields["taken"][1]  # type: ignore[index]
_JOB_SIZE, _SHARE_SIZE = JOB.itemsize, SHARE.itemsize

#: Which window is in a thread's scratch memory, and where.
Held = tuple[int, ...]
NOTHING: Held = (-1,) * 9


def worker(do: Any, finish: Any) -> Any:
    """Make what each thread runs: ``work(share, real)``, where `real` is a one.

    It calls ``held = do(job, task, scratch, real, held)`` until no task is left. The thread that
    ends the last one calls ``finish(job, real)``. A thread begins with the same share in every
    product, so its blocks stay in its core's caches.
    """

    @inline
    def work(share: int, real: Any) -> None:
        rank = share_at(share, 0).rank
        address = share - rank * _SHARE_SIZE - _JOB_SIZE
        job = job_at(address, 0)
        bounds, held, done = pointer(job.bounds, rank), NOTHING, 0
        for turn in range(rank, rank + job.shares):
            which = turn % job.shares
            counter = address + _JOB_SIZE + which * _SHARE_SIZE + _TAKEN
            start, end = bounds[which] + fetch_add(counter, job.grain), bounds[which + 1]
            while start < end:
                count = job.grain if start + job.grain < end else end - start
                for n in range(start, start + count):
                    held = do(job, task_at(job.tasks, n), job.scratch + job.room * rank, real, held)
                start, done = bounds[which] + fetch_add(counter, job.grain), done + count
        if done:
            fetch_add(address + _THREADS, 1)
            if fetch_add(address + _DONE, done) + done == job.task_count:
                if job.scratch:
                    finish(job, real)
                fetch_add(address + _DONE, 1)
        for _ in range(job.polls if rank == 0 else 0):
            if fetch_add(address + _DONE, 0) > job.task_count:
                break

    return work
