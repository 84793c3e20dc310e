"""The tables of trains and tasks that drive the kernel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import prod
from struct import Struct

import numpy as np

from mfiga._typing import Ints
from mfiga.kernel import tiling
from mfiga.kernel.panels import Panels, unit
from mfiga.kernel.simd import VECTOR
from mfiga.kernel.tables import TASK, TRAIN, Table, address
from mfiga.kernel.tensors import AXES
from mfiga.kernel.tiling import BLOCK, HEAD, OFFSETS, RANKS, SOURCE
from mfiga.kernel.train import Train
from mfiga.parallel import threads

#: A task's outputs along the last two axes. Its arrays then about fit in L2.
_AREA = 5000
#: The area shrinks until each thread gets about so many tasks.
_TASKS = 8

# Rows of `TRAIN` are written and copied as bytes, which takes a tenth of the time.
_ROW, _pack = np.dtype((np.void, TRAIN.itemsize)), Struct(f"qd{TRAIN.itemsize // 8 - 2}q").pack


class Plan:
    """How the kernel applies `trains` to give blocks of the shapes `outputs`, (blocks, 3).

    Attributes
    ----------
    size : int
        The bytes of a number: 8, or 4 for float32.
    abreast : bool
        Whether it is for a block of vectors.
    tables : tuple
        The first fields of a `JOB`.
    shares : int
        Into how many equally costly runs the tasks are cut: one for each thread.
    work : float
        The cost of a product, in multiply-adds.
    """

    def __init__(self, trains: Sequence[Train], outputs: Ints, size: int, abreast: bool) -> None:
        if size == 4:
            trains = _single(trains, abreast)
        self.size, self.abreast = size, abreast
        heads, members = _members(trains, size)
        table, cores = heads.take(members[:, HEAD]), threads.count()
        tiles = int(outputs.prod(axis=1).sum()) // (_TASKS * cores * (VECTOR // size))
        fill, options = tiling.compiled(), (size, abreast, min(_AREA, 2 ** tiles.bit_length()))
        arrays = members, outputs, address(heads), address(table)
        count = fill(*arrays, 0, np.empty(0), *options)
        tasks, costs = np.empty(count, TASK), np.empty(count)
        fill(*arrays, address(tasks), costs, *options)

        ends = costs.cumsum()
        self.work = float(ends[-1]) if count else 0.0
        self.shares = shares = max(1, min(cores, count))
        bounds = ends.searchsorted([self.work * share / shares for share in range(shares + 1)])
        bounds[-1] = count
        self._owners = trains, table, tasks, bounds  # the tables hold only addresses
        self.tables = address(tasks), count, address(table), address(bounds), shares


def _single(trains: Sequence[Train], abreast: bool) -> list[Train]:
    """The trains in float32. Their weights take the size of the factors."""
    single, found = cache(Panels.single), []
    for train in trains:
        firsts = [len(train.factors) > 1 and not abreast, False, False]
        factors, sizes = zip(*map(single, train.factors, firsts), strict=True)
        found.append(replace(train, factors=factors, weight=train.weight * prod(sizes)))
    return found


def _factor(stack: Panels) -> tuple[int, int, int, int]:
    """The fields of a `FACTOR` that begins with a stack's first matrix."""
    pattern = stack.pattern
    panel_size = pattern.depth * pattern.lanes
    start = address(stack.data) - stack.data.itemsize * panel_size * pattern.stored.start
    return start, pattern.size, panel_size, address(pattern.halves)


@cache
def _unit(size: int) -> Panels:
    return unit() if size == 8 else unit().single(first=True)[0]


def _members(trains: Sequence[Train], size: int) -> tuple[Table, Ints]:
    """The `heads` and the `members` that `tiling` takes."""
    members = np.zeros((sum(len(train.members) for train in trains), OFFSETS + 3), int)
    members[:, RANKS] = 1
    one, heads, stop = _factor(_unit(size)), [], 0
    for number, train in enumerate(trains):
        rows, dim = members[stop : (stop := stop + len(train.members))], len(train.factors)
        factors = [one, one, one]
        factors[AXES[dim]] = map(_factor, train.factors)
        heads.append(_pack(0, train.weight, 0, 0, *factors[0], *factors[1], *factors[2]))
        rows[:, BLOCK], rows[:, SOURCE], rows[:, HEAD] = train.members, train.reads, number
        rows[:, RANKS : RANKS + dim - 1] = train.ranks
        rows[:, OFFSETS:][:, AXES[dim]] = train.offsets
    members = members.take(np.lexsort((members[:, SOURCE], members[:, BLOCK])), axis=0)
    used = members.compress(members[:, RANKS], axis=0)
    return np.frombuffer(bytearray().join(heads), _ROW), used
