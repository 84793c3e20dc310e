"""The kernel that fills the tables of trains and tasks, for `plan`.

Layout
------
members : (members, 8)
    For each member of a train: its `BLOCK`, its `SOURCE`, its train's row in `heads`, and its
    `RANKS` and `OFFSETS` for the axes ``(i, j, k)``. They are sorted by the first two.
heads, trains : tables of `TRAIN`
    What the members of a train share; and a copy of that for each member, to be completed.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from mfiga._typing import Floats, Ints
from mfiga.kernel import scratch, simd, tables
from mfiga.kernel.compiling import array, compile_kernel, depends, helper
from mfiga.kernel.scratch import SLABS
from mfiga.kernel.simd import HALF, LANES, VECTOR
from mfiga.kernel.tables import Record, task_at, train_at

BLOCK, SOURCE, HEAD, RANKS, OFFSETS = 0, 1, 2, 3, 5
#: What starting a task and moving an entry of the output cost, in multiply-adds.
_A_TASK, _AN_OUTPUT = 10_000, 60
#: A task's outputs along the last axis, and at least along the middle one. For plain integers,
#: numba would compile `_parts` once for each value.
_TILE, _LEAST, _HALF = map(np.int64, (288, 24, HALF))


@helper
def _parts(size: int, unit: int, most: int, other: int) -> tuple[int, int]:
    """How many units an axis has, and how many parts of no more than `most` or `other` entries."""
    units, step = (size + unit - 1) // unit, (most if most > other else other) // unit
    return units, (units + step - 1) // step


@helper
def _shifted(factor: Record, head: Record, offset: int) -> int:
    """Point `factor` at a member's first matrix, and return the depth of its panels."""
    factor.address = head.address + head.matrix_size * offset
    return head.panel_size // LANES


@helper
def _set(span: Record, part: int, cut: tuple[int, int]) -> None:
    units, parts = cut
    span.start, span.stop = units * part // parts, units * (part + 1) // parts


def _fill(
    members: Ints,
    outputs: Ints,
    heads: int,
    trains: int,
    tasks: int,
    costs: Floats,
    size: int,
    abreast: bool,
    area: int,
) -> int:
    """Cut each output into tiles of about this `area`, and count them. `tasks` may be zero."""
    stop = count = 0
    for block in range(len(outputs)):
        ni, nj, nk = outputs[block, 0], outputs[block, 1], outputs[block, 2]
        start, solid, work = stop, nj > 1, _AN_OUTPUT
        i = j = k = 0  # the widest bands
        while stop < len(members) and members[stop, BLOCK] == block:
            train, head, own = train_at(trains, stop), train_at(heads, members[stop, HEAD]), stop
            first, second = members[own, RANKS], members[own, RANKS + 1]
            train.source, train.first_rank, train.second_rank = members[own, SOURCE], first, second
            a = _shifted(train.i, head.i, size * members[own, OFFSETS])
            b = _shifted(train.j, head.j, size * members[own, OFFSETS + 1])
            c = _shifted(train.k, head.k, size * members[own, OFFSETS + 2])
            solid, stop = second > 0, stop + 1
            work += first * (a + second * b) + (second + first * (second == 0)) * c
            i, j, k = max(i, a), max(j, b), max(k, c)

        # A tile recomputes its neighbours' columns in earlier stages: wide bands need wide tiles.
        lanes, last = VECTOR // size, _parts(nk, _HALF, _TILE, 4 * k)
        if not abreast:
            rows = _parts(ni, lanes, lanes, lanes * SLABS * (not solid))
            middle = _parts(nj, _HALF, max(_LEAST, 2 * j), area // max(1, min(nk, _TILE)))
        elif solid:
            rows, middle = _parts(ni, _HALF, _HALF, i // 2), _parts(nj, _HALF, 2 * _LEAST, 2 * j)
            last = _parts(nk, _HALF, 2 * _LEAST, 2 * k)
        else:
            rows, middle = (1, 1), _parts(ni, _HALF, _LEAST, i)
        many = rows[1] * middle[1] * last[1]
        for n in range(many * (tasks != 0)):
            task = task_at(tasks, count + n)
            task.block, task.trains.start, task.trains.stop = block, start, stop
            _set(task.i, n % rows[1], rows)
            _set(task.j, n // rows[1] % middle[1], middle)
            _set(task.k, n // rows[1] // middle[1], last)
            width = size + (VECTOR - size) * abreast
            costs[count + n] = work * (width / 8) * ni * nj * nk / many + _A_TASK
        count += many
    return count


@cache
def compiled() -> Any:
    """`_fill`, compiled."""
    table, number = array(types.int64, 2), types.int64
    signature = table, table, *[number] * 3, array(types.float64, 1, True), number, types.boolean
    return compile_kernel(depends(_fill, simd, tables, scratch), (*signature, number), _nrt=False)
