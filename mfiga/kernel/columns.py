"""The kernel that moves vectors of float64 into the lanes of a block, and back.

Layout
------
columns : (count,)
    The addresses of the vectors, which are contiguous.
block : (rows, lanes)
    Of float64 or float32. Each row is one of the processor's vectors.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import cfunc, types

from mfiga._typing import Floats
from mfiga.kernel import simd
from mfiga.kernel.compiling import compile_kernel, depends, inline
from mfiga.kernel.simd import VECTOR, bytes_of, pointer, row_reader
from mfiga.kernel.tables import Record, address
from mfiga.parallel import openblas, threads

#: So many rows of a block stay in the first cache, and so many are worth another thread.
_ROWS, _WORTH = 256, 2**12
#: One thread's rows. With `size` the bytes of the block's numbers, it goes `inwards` or back.
_MOVE = np.dtype(
    [(name, np.int64) for name in ("columns", "count", "block", "size", "inwards", "start", "stop")]
)
_move_at = row_reader(_MOVE)


def move(vectors: Sequence[Floats], block: Floats, inwards: bool) -> None:
    """Copy the `vectors` to the first lanes of `block`, or those lanes to them."""
    if any(one.dtype != float or one.shape != block.shape[:1] for one in vectors):
        raise TypeError("the kernel takes vectors of float64 that are as long as the block")
    columns, kernel = np.array([address(one) for one in vectors], np.int64), _compiled()
    head = address(columns), len(columns), address(block), block.itemsize, inwards
    parts = threads.shares(len(block), len(block) // _WORTH)
    moves = np.array([(*head, part.start, part.stop) for part in parts], _MOVE)

    def one(n: int, kept_alive: object = (columns, vectors, block)) -> None:
        kernel.ctypes(address(moves[n:]))

    if not openblas.run(kernel.address, address(moves), _MOVE.itemsize, len(moves)):
        threads.parallel_map(one, range(len(moves)))


@inline
def _copy(job: Record, real: Any) -> None:
    lanes = VECTOR // bytes_of(real)
    for start in range(job.start, job.stop, _ROWS):
        stop = start + _ROWS if start + _ROWS < job.stop else job.stop
        for c in range(job.count):
            column = pointer(pointer(job.columns, c)[c], 0.0)
            lane = pointer(job.block + c * bytes_of(real), real)
            if job.inwards:
                for n in range(start, stop):
                    lane[n * lanes] = column[n]
            else:
                for n in range(start, stop):
                    column[n] = lane[n * lanes]


def _move(record: int) -> None:
    job = _move_at(record, 0)
    if job.size == 8:
        _copy(job, np.float64(1))
    else:
        _copy(job, np.float32(1))


@cache
def _compiled() -> Any:
    return compile_kernel(depends(_move, simd), types.void(types.int64), cfunc)
