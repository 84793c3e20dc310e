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

from mfiga._typing import Floats
from mfiga.kernel import simd
from mfiga.kernel.calls import call_all, compile_call, parts
from mfiga.kernel.compiling import depends, inline
from mfiga.kernel.simd import VECTOR, bytes_of, pointer
from mfiga.kernel.tables import address

#: So many rows of a block stay in the first cache. Moving one costs so many multiply-adds.
_ROWS, _A_ROW = 256, 700


def move(vectors: Sequence[Floats], block: Floats, inwards: bool) -> None:
    """Copy the `vectors` to the first lanes of `block`, or those lanes to them."""
    if any(one.dtype != float or one.shape != block.shape[:1] for one in vectors):
        raise TypeError("the kernel takes vectors of float64 that are as long as the block")
    columns, work = np.array([address(one) for one in vectors], np.int64), _A_ROW * len(block)
    head = address(columns), len(columns), address(block), block.itemsize, inwards
    calls = [(*head, part.start, part.stop) for part in parts(len(block), work)]
    call_all(_compiled(), calls, work, (columns, vectors, block))


@inline
def _copy(
    columns: int, count: int, block: int, inwards: int, first: int, last: int, real: Any
) -> None:
    lanes = VECTOR // bytes_of(real)
    for start in range(first, last, _ROWS):
        stop = start + _ROWS if start + _ROWS < last else last
        for c in range(count):
            column = pointer(pointer(columns, c)[c], 0.0)
            lane = pointer(block + c * bytes_of(real), real)
            if inwards:
                for n in range(start, stop):
                    lane[n * lanes] = column[n]
            else:
                for n in range(start, stop):
                    column[n] = lane[n * lanes]


def _move(
    columns: int, count: int, block: int, size: int, inwards: int, first: int, last: int
) -> None:
    """Move the rows from `first` to `last` of a block whose numbers have `size` bytes."""
    if size == 8:
        _copy(columns, count, block, inwards, first, last, np.float64(1))
    else:
        _copy(columns, count, block, inwards, first, last, np.float32(1))


@cache
def _compiled() -> int:
    return compile_call(depends(_move, simd))
