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

from mfiga.kernel import moving, products, scratch, sharing, simd, stages, tables
from mfiga.kernel.compiling import compile_kernel, depends, inline
from mfiga.kernel.moving import add_up_shell, load_window, store_tile
from mfiga.kernel.scratch import CHUNK, Tile, Window, place_tile, place_window, source_stop
from mfiga.kernel.sharing import NOTHING, Held, worker
from mfiga.kernel.simd import HALF, VECTOR, bytes_of, like, stream
from mfiga.kernel.stages import along_i, along_j, along_k, occupied
from mfiga.kernel.tables import Record, place_at, train_at


@inline
def _do(job: Record, task: Record, memory: int, real: Any, held: Held) -> Held:
    tile = place_tile(job, task, memory, real)
    if job.scratch:
        held = _compute(job, task, tile, held)
    else:
        _measure(job, task, tile)
    return held


@inline
def _compute(job: Record, task: Record, tile: Tile, held: Held) -> Held:
    """Do one task. Its window may be `held` already, as with dense factors."""
    start = task.trains.start
    # The first train overwrites the tile, unless it leaves rows out.
    add = start == task.trains.stop
    if not add:
        b0, b1 = occupied(train_at(job.trains, start), task)
        add = b1 - b0 < task.i.stop - task.i.start
    if add:
        held = held if start < task.trains.stop else NOTHING
        stream(tile.y, 0, 0, 0, like(0, tile.real), (tile.lines - tile.y) // bytes_of(tile.real))
    while start < task.trains.stop:
        stop = source_stop(job, task, start)
        window = place_window(job, task, tile, start, stop)
        block = train_at(job.trains, start).source
        box = window.i0, window.ni, window.j0, window.nj, window.k0, window.nk
        needed = (block, window.x, window.t_row, *box)
        if needed != held:
            load_window(job.source, block, window)
        held = needed
        for t in range(start, stop):
            _apply_train(job, task, train_at(job.trains, t), window, tile, add)
            add = True
        start = stop
    store_tile(job, task, tile)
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
                along_j(train.j, rank, train.second_rank, window.z, window, h)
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


_work = worker(_do, add_up_shell)


def _in_float64(share: int) -> None:
    _work(share, np.float64(1))


def _in_float32(share: int) -> None:
    _work(share, np.float32(1))


@cache
def compiled(size: int) -> Any:
    """The kernel for numbers of so many bytes, as a C function of the address of a `SHARE`."""
    kernel = {8: _in_float64, 4: _in_float32}[size]
    depends(kernel, simd, products, tables, scratch, stages, moving, sharing)
    return compile_kernel(kernel, types.void(types.int64), cfunc)
