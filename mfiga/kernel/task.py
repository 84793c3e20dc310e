"""The kernel: sums of Kronecker products of banded or dense matrices, on many tensors at once.

Each output block is a sum of *trains*, ``sum(A[r] x B[r, s] x C[s])`` or in 2D
``sum(A[r] x C[r])``, each applied to one input block. A *task* computes one tile of an output
block: it loads a window of the input, multiplies along one axis after the other, and stores the
sum. `tables` describes the records, `scratch` the arrays, and `moving` and `stages` hold the steps.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import cfunc, types

from mfiga.kernel import moving, scratch, simd, stages, tables
from mfiga.kernel.compiling import compile_kernel, depends, inline
from mfiga.kernel.moving import add_up_shell, load_window, store_tile
from mfiga.kernel.scratch import CHUNK, Tile, Window, place_tile, place_window, source_stop
from mfiga.kernel.simd import HALF, VECTOR, bytes_of, fetch_add, like, pointer, stream
from mfiga.kernel.stages import along_i, along_j, along_k, occupied
from mfiga.kernel.tables import JOB, SHARE, Record, job_at, place_at, share_at, task_at, train_at

_THREADS, _DONE = (JOB.fields[name][1] for name in ("threads", "done"))  # type: ignore[index]
_TAKEN = SHARE.fields["taken"][1]  # type: ignore[index]
_JOB_SIZE, _SHARE_SIZE = JOB.itemsize, SHARE.itemsize

#: Which window of which vector is in a thread's scratch memory, and where.
Held = tuple[int, ...]
_NOTHING: Held = (-1,) * 10


@inline
def _work(share: int, real: Any) -> None:
    """Take tasks until none is left. This is what each thread runs; `real` is a one.

    A thread begins with the same share in every product, so its blocks stay in its core's caches.
    """
    address = share_at(share, 0).job
    job, rank = job_at(address, 0), (share - address - _JOB_SIZE) // _SHARE_SIZE
    total, bounds = job.task_count * job.vectors, pointer(job.bounds, rank)
    held, idle = _NOTHING, 1
    for turn in range(rank, rank + job.shares):
        which = turn % job.shares
        counter, first = (
            address + _JOB_SIZE + which * _SHARE_SIZE + _TAKEN,
            bounds[which] * job.vectors,
        )
        end = bounds[which + 1] * job.vectors
        start = first + fetch_add(counter, job.grain)
        while start < end:
            count = job.grain if start + job.grain < end else end - start
            for number in range(start, start + count):
                # The vectors run fastest, so that they find the task's factors in the cache.
                task, row = task_at(job.tasks, number // job.vectors), number % job.vectors
                tile = place_tile(job, task, job.scratch + job.room * rank, real)
                if job.scratch:
                    held = _compute(job, row, task, tile, held)
                else:
                    _measure(job, task, tile)
            fetch_add(address + _THREADS, idle)
            idle = 0
            if fetch_add(address + _DONE, count) + count == total:  # the last need not wait
                for row in range(job.vectors if job.scratch else 0):
                    add_up_shell(job, row, real)
                fetch_add(address + _DONE, 1)
            start = first + fetch_add(counter, job.grain)
    for _ in range(job.polls if rank == 0 else 0):
        if fetch_add(address + _DONE, 0) > total:
            break


@inline
def _compute(job: Record, row: int, task: Record, tile: Tile, held: Held) -> Held:
    """Do one task for one vector. Its window may be `held` already, as with dense factors."""
    start = task.trains.start
    # The first train overwrites the tile, unless it leaves rows out.
    add = start == task.trains.stop
    if not add:
        b0, b1 = occupied(train_at(job.trains, start), task)
        add = b1 - b0 < task.i.stop - task.i.start
    if add:
        held = held if start < task.trains.stop else _NOTHING
        stream(tile.y, 0, 0, 0, like(0, tile.real), (tile.lines - tile.y) // bytes_of(tile.real))
    while start < task.trains.stop:
        stop = source_stop(job, task, start)
        window = place_window(job, task, tile, start, stop)
        block = train_at(job.trains, start).source
        box = window.i0, window.ni, window.j0, window.nj, window.k0, window.nk
        needed = (row, block, window.x, window.t_row, *box)
        if needed != held:
            load_window(job.source, row, block, window)
        held = needed
        for t in range(start, stop):
            _apply_train(job, task, train_at(job.trains, t), window, tile, add)
            add = True
        start = stop
    store_tile(job, row, task, tile)
    return held


@inline
def _apply_train(
    job: Record, task: Record, train: Record, window: Window, tile: Tile, add: bool
) -> None:
    """Put a train's product with the window in the tile, or `add` it.

    In 3D all terms go along ``i`` at once, and then half a panel of rows ``j`` at a time along
    ``j`` and ``k``. In 2D a chunk of terms at a time goes along ``i`` and ``k``.
    """
    b0, b1 = occupied(train, task)
    if b0 == b1:
        return
    rows, rank = place_at(job.target.places, task.block).nj, train.first_rank
    chunk = rank if tile.solid else CHUNK
    for r in range(0, rank, chunk):
        count = chunk if r + chunk < rank else rank - r
        along_i(train.i, window, tile.solid, b0, b1, r, count)
        for h in range(task.j.start, task.j.stop):
            if tile.solid:
                along_j(train, window, h)
                column, terms = HALF * (h - task.j.start), train.second_rank
                columns = HALF if HALF * (h + 1) < rows else rows - HALF * h
            else:
                column, columns, terms = b0 - task.i.start, b1 - b0, count
            along_k(train, task, window, tile, column, columns, r, terms, add | (r > 0))


@inline
def _measure(job: Record, task: Record, tile: Tile) -> None:
    """Raise ``job.room`` to what a task needs. Its arrays are laid out from the address zero."""
    start, end = task.trains.start, tile.end
    while start < task.trains.stop:
        stop = source_stop(job, task, start)
        window = place_window(job, task, tile, start, stop)
        end, start = window.end if window.end > end else end, stop
    if end + VECTOR > job.room:  # with a vector to spare for the alignment
        job.room = end + VECTOR


def _in_float64(share: int) -> None:
    _work(share, np.float64(1))


def _in_float32(share: int) -> None:
    _work(share, np.float32(1))


@cache
def compiled(size: int) -> Any:
    """`_work` for numbers of so many bytes, as a C function of the address of a `SHARE`."""
    kernel = depends({8: _in_float64, 4: _in_float32}[size], simd, tables, scratch, stages, moving)
    return compile_kernel(kernel, types.void(types.int64), cfunc)
