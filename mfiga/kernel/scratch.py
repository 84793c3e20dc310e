"""The arrays of one task, and where they lie in a thread's scratch memory.

======================  ===================================================================
``x[i, j, k]``          the window: the part of one input block that the tile depends on
``t[j, k, i]``          its transpose, if a factor along ``i`` is slanted
``z[r, j, k, lane]``    the product along ``i``; in 2D that goes straight to ``w``
``w[s, c, k, lane]``    the product along ``j``
``y[c, k, lane]``       the tile, in which the products along ``k`` add up
``lines[lane, k]``      one column of the tile, transposed on its way to the output
======================  ===================================================================

The lanes of a vector are adjacent output rows ``i``. A *column* ``c`` is a row ``j`` in
3D, and a panel of ``i`` in 2D. Strides are odd numbers of vectors, which spreads them over the
cache's sets.
"""

from typing import Any, NamedTuple

import numpy as np

from mfiga.kernel.compiling import helper
from mfiga.kernel.simd import HALF, LANES, VECTOR, WIDE, bytes_of
from mfiga.kernel.tables import Record, half_at, place_at, train_at

#: Panels of a 2D task, which are its columns.
SLABS = 4
#: Terms of a 2D train that pass through the cache together.
CHUNK = 6 if WIDE else 4
# The ends of an empty range. For plain integers, numba would compile `widened` once more.
LOW: Any = np.int64(1 << 62)
HIGH: Any = np.int64(0)


class Tile(NamedTuple):
    """The arrays that last for the whole task."""

    real: Any  # the number one, whose type is that of all numbers
    solid: bool  # whether the block is 3D
    y: int
    y_column: int  # the stride of c
    lines: int
    width: int  # the length of a line, in whole vectors
    end: int  # the first address after them


class Window(NamedTuple):
    """The arrays for the trains that read one input block."""

    real: Any
    i0: int  # its first index and its length along each axis; along i it may jut out of the block
    ni: int
    j0: int
    nj: int
    k0: int
    nk: int
    x: int
    x_length: int  # nj * nk, filled up to a multiple of LANES
    x_row: int  # the stride of i
    t: int
    t_row: int  # the stride of k; zero if there is no transpose
    z: int
    z_term: int  # the stride of r
    w: int
    w_column: int  # the stride of c
    end: int  # the first address after them


@helper
def is_solid(job: Record, task: Record) -> bool:
    """Whether the task's block has three axes."""
    solid = place_at(job.target.places, task.block).nj > 1
    for t in range(task.trains.start, task.trains.stop):
        solid |= train_at(job.trains, t).second_rank > 0
    return solid


@helper
def place_tile(job: Record, task: Record, scratch: int, real: Any) -> Tile:
    """Lay out the tile at the start of a thread's scratch memory."""
    size = bytes_of(real)
    lanes = VECTOR // size
    solid = is_solid(job, task)
    width = (HALF * (task.k.stop - task.k.start) + lanes - 1) & -lanes
    y, y_column = (scratch + VECTOR - 1) & -VECTOR, (width | 1) * lanes
    lines = y + size * HALF * (task.j.stop - task.j.start) * y_column
    return Tile(real, solid, y, y_column, lines, width, lines + VECTOR * width)


@helper
def source_stop(job: Record, task: Record, start: int) -> int:
    """The end of the task's trains that have the same source as the one at `start`."""
    source, stop = train_at(job.trains, start).source, start + 1
    while stop < task.trains.stop and train_at(job.trains, stop).source == source:
        stop += 1
    return stop


@helper
def place_window(job: Record, task: Record, tile: Tile, start: int, stop: int) -> Window:
    """Find what the trains from `start` to `stop` read, and lay out their arrays after the tile."""
    i0 = j0 = k0 = LOW
    i1 = j1 = k1 = HIGH
    z_terms, w_terms, slanted, size = 0, CHUNK, 0, bytes_of(tile.real)
    lanes = VECTOR // size
    for number in range(start, stop):
        train = train_at(job.trains, number)
        for b in range(task.i.start, task.i.stop):
            panel = half_at(train.i.halves, 2 * b)
            if panel.depth:
                last = panel.first + panel.depth + (lanes - 1) * panel.slanted
                i0, i1 = panel.first if panel.first < i0 else i0, last if last > i1 else i1
                slanted |= panel.slanted
        k0, k1 = widened(k0, k1, train.k.halves, task.k.start, task.k.stop)
        if tile.solid:
            j0, j1 = widened(j0, j1, train.j.halves, task.j.start, task.j.stop)
            z_terms = train.first_rank if train.first_rank > z_terms else z_terms
            w_terms = train.second_rank if train.second_rank > w_terms else w_terms
        else:
            j0, j1 = 0, 1
    i0, j0, k0 = i0 if i1 else 0, j0 if j1 else 0, k0 if k1 else 0
    ni, nj, nk = i1 - i0, j1 - j0, k1 - k0

    x_length = (nj * nk + LANES - 1) & -LANES
    x_row, z_term = ((x_length + lanes - 1) & -lanes) | lanes, (x_length | 1) * lanes
    w_column = ((nk + LANES - 1) & -LANES | 1) * lanes
    x, t_row = tile.end, (((ni + lanes - 1) & -lanes) | lanes) * slanted
    t = x + size * (t_row if slanted else ni) * x_row
    z = t + size * x_row * t_row
    w = z + size * z_terms * z_term
    end = w + size * w_terms * HALF * w_column
    return Window(
        tile.real, i0, ni, j0, nj, k0, nk, x, x_length, x_row, t, t_row, z, z_term, w, w_column, end
    )


@helper
def widened(low: int, high: int, halves: int, start: int, stop: int) -> tuple[int, int]:
    """A range of columns, widened to those that the half panels from `start` to `stop` read."""
    for h in range(start, stop):
        half = half_at(halves, h)
        if half.stop > half.start:
            low = half.start if half.start < low else low
            high = half.stop if half.stop > high else high
    return low, high
