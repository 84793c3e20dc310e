"""The tables of trains and tasks that drive the kernel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import pairwise, product
from math import prod

import numpy as np

from mfiga._grouping import groups
from mfiga._typing import Ints
from mfiga.kernel.panels import Panels, Pattern
from mfiga.kernel.scratch import SLABS
from mfiga.kernel.simd import HALF, LANES, VECTOR
from mfiga.kernel.tables import TASK, TRAIN, Table, address
from mfiga.kernel.train import Train
from mfiga.parallel import threads

#: What starting a task and moving an entry of the output cost, in multiply-adds.
_A_TASK, _AN_OUTPUT = 10_000, 60
#: A task's outputs: along the last axis, along the last two, and at least along the middle one.
#: Its arrays then about fit in L2.
_TILE, _AREA, _LEAST = 288, 5000, 24
#: The area shrinks until each thread gets about so many tasks.
_TASKS = 8

#: Which of the axes (i, j, k) a train with so many factors has.
_AXES = {1: slice(2, 3), 2: slice(0, 3, 2), 3: slice(0, 3)}
#: The factor of an axis that a block lacks.
ONE = Panels(Pattern.full(1, 1), 1)
ONE.data[0, 0, 0, 0] = 1
_ONE_SINGLE = ONE.single(first=True)[0]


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
        one = ONE
        if size == 4:
            trains, one = _single(trains, abreast), _ONE_SINGLE
        self.size, self.abreast = size, abreast
        self._owners = trains  # the tables hold the addresses of their factors
        table, members = _train_table(trains, one)
        used = table["first_rank"].nonzero()[0]
        order = used[np.lexsort((table["source"][used], members[used]))]
        self._trains = table = table.take(order)
        members, first, second = members[order], table["first_rank"], table["second_rank"]
        i, j, k = (table[axis]["panel_size"] // LANES for axis in "ijk")

        keys = np.zeros((len(outputs), 7), int)
        keys[:, :3], keys[:, 3] = outputs, outputs[:, 1] > 1
        keys[members, 3] = second > 0
        for axis, depths in enumerate((i * abreast, j, k), 4):
            np.maximum.at(keys[:, axis], members, depths)
        cores, lanes, sizes = threads.count(), VECTOR // size, outputs.prod(axis=1)
        area = min(_AREA, 2 ** int(sizes.sum() // (_TASKS * cores * lanes)).bit_length())
        self._tasks = tasks = _task_table(keys, 0 if abreast else lanes, area)
        blocks, ranges = tasks["block"], tasks["trains"]
        ranges["start"] = members.searchsorted(blocks)
        ranges["stop"] = members.searchsorted(blocks, "right")
        costs = first * (i + second * j) + np.where(second, second, first) * k
        width = (VECTOR if abreast else size) / 8
        work = (np.bincount(members, costs, len(outputs)) + _AN_OUTPUT) * sizes * width
        each = work / np.bincount(blocks, minlength=len(outputs)).clip(1) + _A_TASK
        ends = each[blocks].cumsum()
        self.work = float(ends[-1]) if len(ends) else 0.0
        self.shares = max(1, min(cores, len(tasks)))
        self._bounds = ends.searchsorted(np.arange(self.shares + 1) * (self.work / self.shares))
        self._bounds[-1] = len(tasks)
        self.tables = (
            address(tasks),
            len(tasks),
            address(table),
            address(self._bounds),
            self.shares,
        )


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


def _train_table(trains: Sequence[Train], unit: Panels) -> tuple[Table, Ints]:
    """A `TRAIN` for each member of each train, and its output block."""
    counts = [len(train.members) for train in trains]
    members, sources = np.empty((2, sum(counts)), int)
    ranks, offsets = np.zeros((len(members), 2), int), np.zeros((len(members), 3), int)
    ranks[:, 0] = 1
    one, shared, stop = _factor(unit), [], 0
    for train, count in zip(trains, counts, strict=True):
        rows, stop, dim = slice(stop, stop + count), stop + count, len(train.factors)
        factors = [one, one, one]
        factors[_AXES[dim]] = map(_factor, train.factors)
        shared.append((0, train.weight, 0, 0, *factors))  # the members differ in the rest
        members[rows], sources[rows] = train.members, train.reads
        ranks[rows, : dim - 1], offsets[rows, _AXES[dim]] = train.ranks, train.offsets
    # Records are copied field by field, which takes ten times as long as copying their bytes.
    table = np.array(shared, TRAIN).view((np.void, TRAIN.itemsize)).repeat(counts).view(TRAIN)
    table["source"], table["first_rank"], table["second_rank"] = sources, *ranks.T
    for axis, offset in zip("ijk", unit.data.itemsize * offsets.T, strict=True):
        factor = table[axis]
        factor["address"] += factor["matrix_size"] * offset
    return table, members


def _task_table(keys: Ints, lanes: int, area: int) -> Table:
    """Cut each block's output into tiles. A key holds the arguments of `_tiles`."""
    parts = [np.zeros((0, TASK.itemsize // 8), np.int64)]
    for blocks in groups(keys):
        tiles = _tiles(lanes, area, *keys[blocks[0]].tolist())
        part = tiles[None].repeat(len(blocks), axis=0)
        part[:, :, 0] = blocks[:, None]
        parts.append(part.reshape(-1, tiles.shape[1]))
    rows = np.concatenate(parts)
    return rows.take(rows[:, 0].argsort(kind="stable"), axis=0).view(TASK)[:, 0]


@lru_cache(maxsize=1024)
def _tiles(lanes: int, area: int, ni: int, nj: int, nk: int, solid: int, *depths: int) -> Ints:
    """The tasks of one block as rows of integers. Only their ranges along the axes are set.

    `lanes` is how many rows ``i`` a vector holds, or zero for a block of vectors.
    """

    def cut(size: int, unit: int, most: int) -> list[tuple[int, int]]:
        units = -(-size // unit)
        parts = -(-units // (most // unit))
        return list(pairwise(units * part // max(parts, 1) for part in range(parts + 1)))

    # A tile recomputes its neighbours' columns in the earlier stages: wide bands need wide tiles.
    i, j, k = depths
    if lanes:
        rows = cut(ni, lanes, lanes if solid else lanes * SLABS)
        last = cut(nk, HALF, max(_TILE, 4 * k))
        middle = cut(nj, HALF, max(_LEAST, 2 * j, area // max(1, min(nk, _TILE))))
    elif solid:
        rows, middle = cut(ni, HALF, max(HALF, i // 2)), cut(nj, HALF, max(2 * _LEAST, 2 * j))
        last = cut(nk, HALF, max(2 * _LEAST, 2 * k))
    else:
        rows, middle = [(0, 1)], cut(ni, HALF, max(_LEAST, i))
        last = cut(nk, HALF, max(_TILE, 4 * k))
    tasks = [(0, (0, 0), i, j, k) for k, j, i in product(last, middle, rows)]
    return np.array(tasks, TASK).view(np.int64).reshape(-1, TASK.itemsize // 8)
