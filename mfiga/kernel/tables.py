"""The tables that drive the kernel: numpy's structured dtypes, which numba reads as records.

All threads work on one `JOB`. Each takes one `TASK` after the other from its `SHARE`, and then from
the others'. A task names the rows of `TRAIN` that add up to its tile. Each of these has a `FACTOR`
for each axis, whose `HALF_PANEL` rows say which columns are stored. An `OPERAND` finds a block's
entries through `PLACE` and `LINE`.

A block has the axes ``(i, j, k)``; in 2D ``j`` has length one, and in 1D ``i`` too. A *panel* is
``LANES`` adjacent rows of a factor, but along ``i`` as many as a vector has lanes. Addresses count
bytes, and an array that is not used has the address zero. Sizes and strides count numbers, which
are all float64 or all float32.
"""

from ctypes import addressof, c_char
from typing import Any, NamedTuple

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.kernel.simd import row_reader

#: For annotations: a row of a table in compiled code, and a whole table outside it.
Record = Any
Table = np.ndarray


def _record(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


_INT = _ADDRESS = np.int64

RANGE = _record(start=_INT, stop=_INT)

#: A tile of one output block.
TASK = _record(
    block=_INT,
    trains=RANGE,  # the block's rows in the table of trains, which are sorted by their source
    i=RANGE,  # in panels, but for a block of vectors in half panels
    j=RANGE,  # in half panels
    k=RANGE,  # in half panels
)

#: The columns in which half a panel has entries. Panel ``b`` has the rows ``2b`` and ``2b + 1``.
HALF_PANEL = _record(
    start=_INT,
    stop=_INT,
    first=_INT,  # the first column that the whole panel stores for its first row
    depth=_INT,  # and how many it stores for each row
    slanted=_INT,  # whether these begin a column later in every row
)

#: The matrices of a train along one axis, stored as `Panels` stores them.
FACTOR = _record(
    address=_ADDRESS,  # where panel 0 of the first matrix is, or would be if it were stored
    matrix_size=_INT,
    panel_size=_INT,
    halves=_ADDRESS,  # of a table of HALF_PANEL
)

#: ``weight * sum(A[r] x B[r, s] x C[s])``, or ``weight * sum(A[r] x C[r])`` in 2D.
TRAIN = _record(
    source=_INT,  # the input block that it reads
    weight=np.float64,
    first_rank=_INT,  # how many values r takes
    second_rank=_INT,  # how many values s takes; zero in 2D
    i=FACTOR,  # A
    j=FACTOR,  # B, with s running fastest; not used in 2D
    k=FACTOR,  # C
)

#: The value of ``first_line`` for a block that is a slice of the vector.
CONTIGUOUS = -1

#: The shape of a block, and where its entries are.
PLACE = _record(
    ni=_INT,
    nj=_INT,
    nk=_INT,
    offset=_INT,  # of a contiguous block in the vector
    first_line=_INT,  # its first row in the table of lines, or CONTIGUOUS
)

#: Where the three parts of a line along ``k`` begin: ``n`` in the vector, or ``~n`` at slot ``n``.
LINE = _record(first=_INT, inner=_INT, last=_INT)

#: The input or the output of a product. The entries that blocks share lie in *slots*, each of which
#: stands for a weight times an entry of `shared`. Without MPI, that is the vector itself.
OPERAND = _record(
    places=_ADDRESS,  # of a table of PLACE, a row a block
    lines=_ADDRESS,  # of a table of LINE
    scale=_ADDRESS,  # factors for the entries of the vector that are in no slot
    slots=_INT,
    numbers=_ADDRESS,  # for each slot its entry of `shared`, or -1 if it stands for zero
    weights=_ADDRESS,
    gaps=_ADDRESS,  # of a table of RANGE: the parts of the vector that only slots refer to
    gap_count=_INT,
    vector=_ADDRESS,
    pitch=_INT,  # in a block of vectors, the bytes from one row to the next
    shared=_ADDRESS,
    shared_pitch=_INT,
)

#: One product, ``target = alpha * (trains @ source - rhs) + addend``, and its progress.
JOB = _record(
    tasks=_ADDRESS,  # of a table of TASK
    task_count=_INT,
    trains=_ADDRESS,  # of a table of TRAIN
    bounds=_ADDRESS,  # where each share of the tasks begins, and where the last ends
    shares=_INT,
    source=OPERAND,
    target=OPERAND,
    alpha=np.float64,
    addend=_ADDRESS,
    addend_pitch=_INT,
    rhs=_ADDRESS,  # it gets the target's scale too
    rhs_pitch=_INT,
    shell=_ADDRESS,  # the values in the target's slots, which are added up at the end
    scratch=_ADDRESS,  # `room` bytes for each thread; with zero, the job only finds that number
    room=_INT,
    polls=_INT,  # how often the first thread looks, at the end, whether the others have finished
    grain=_INT,  # how many tasks a thread takes at a time
    gap=(_INT, 7),  # keeps the counters, which all threads write, out of the others' cache line
    threads=_INT,  # counts those that have finished a task
    done=_INT,  # counts the tasks that are finished, and then the adding up
)

#: A job is followed by one of these for each share. Each thread is given the address of its own.
SHARE = _record(
    gap=(_INT, 6),
    rank=_INT,  # its position among them
    taken=_INT,  # counts its tasks
)

# In compiled code, ``task_at(address, n)`` is row n of the table of tasks at that address.
job_at, task_at, train_at = row_reader(JOB), row_reader(TASK), row_reader(TRAIN)
half_at, place_at, line_at = row_reader(HALF_PANEL), row_reader(PLACE), row_reader(LINE)
range_at, share_at = row_reader(RANGE), row_reader(SHARE)


def address(array: np.ndarray) -> int:
    """The address of a contiguous array, or zero if it is empty."""
    if array.size == 0:
        return 0
    try:  # three times as quick, and this runs several times a product
        return addressof(c_char.from_buffer(array))  # type: ignore[arg-type]
    except TypeError:
        if not array.flags.c_contiguous:
            raise TypeError("the kernel takes contiguous arrays") from None
        return array.ctypes.data


class Layout(NamedTuple):
    """Where the entries of all blocks are: a table of `PLACE` and one of `LINE`."""

    places: Table
    lines: Table


class Operand(NamedTuple):
    """The arrays behind an `OPERAND` that stay the same. Those that are not used are empty."""

    layout: Layout
    scale: Floats
    numbers: Ints
    weights: Floats
    gaps: Ints
