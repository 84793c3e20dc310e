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
#: Outputs a task along the last axis, and along the middle one. Its arrays then fit in L2.
_TILE, _SOLID_TILE = 288, 80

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
    tables : tuple
        The first fields of a `JOB`.
    shares : int
        Into how many equally costly runs the tasks are cut: one for each thread.
    work : float
        The cost of a product, in multiply-adds.
    """

    def __init__(self, trains: Sequence[Train], outputs: Ints, size: int = 8) -> None:
        one = ONE
        if size == 4:
            trains, one = _single(trains), _ONE_SINGLE
        self.size, self._owners = size, trains  # the tables hold the addresses of their factors
        table, members = _train_table(trains, one)
        used = table["first_rank"].nonzero()[0]
        order = used[np.lexsort((table["source"][used], members[used]))]
        self._trains = table = table.take(order)
        members, first, second = members[order], table["first_rank"], table["second_rank"]
        i, j, k = (table[axis]["panel_size"] // LANES for axis in "ijk")

        keys = np.zeros((len(outputs), 6), int)
        keys[:, :3], keys[:, 3] = outputs, outputs[:, 1] > 1
        keys[members, 3] = second > 0
        np.maximum.at(keys[:, 4], members, j)
        np.maximum.at(keys[:, 5], members, k)
        self._tasks = tasks = _task_table(keys, size)
        blocks, ranges = tasks["block"], tasks["trains"]
        ranges["start"] = members.searchsorted(blocks)
        ranges["stop"] = members.searchsorted(blocks, "right")
        costs = first * (i + second * j) + np.where(second, second, first) * k
        work = (np.bincount(members, costs, len(outputs)) + _AN_OUTPUT) * outputs.prod(axis=1)
        each = work / np.bincount(blocks, minlength=len(outputs)).clip(1) * size / 8 + _A_TASK
        ends = each[blocks].cumsum()
        self.work = float(ends[-1]) if len(ends) else 0.0
        self.shares = max(1, min(threads.count(), len(tasks)))
        self._bounds = ends.searchsorted(np.arange(self.shares + 1) * (self.work / self.shares))
        self._bounds[-1] = len(tasks)
        self.tables = (
            address(tasks),
            len(tasks),
            address(table),
            address(self._bounds),
            self.shares,
        )


def _single(trains: Sequence[Train]) -> list[Train]:
    """The trains in float32. Their weights take the size of the factors."""
    single, found = cache(Panels.single), []
    for train in trains:
        firsts = [len(train.factors) > 1, False, False]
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


def _task_table(keys: Ints, size: int) -> Table:
    """Cut each block's output into tiles. A key holds the arguments of `_tiles`."""
    parts = [np.zeros((0, TASK.itemsize // 8), np.int64)]
    for blocks in groups(keys):
        tiles = _tiles(VECTOR // size, *keys[blocks[0]].tolist())
        part = tiles[None].repeat(len(blocks), axis=0)
        part[:, :, 0] = blocks[:, None]
        parts.append(part.reshape(-1, tiles.shape[1]))
    rows = np.concatenate(parts)
    return rows.take(rows[:, 0].argsort(kind="stable"), axis=0).view(TASK)[:, 0]


@lru_cache(maxsize=1024)
def _tiles(lanes: int, ni: int, nj: int, nk: int, solid: int, depth_j: int, depth_k: int) -> Ints:
    """The tasks of one block as rows of integers. Only their ranges along the axes are set."""

    def cut(size: int, unit: int, most: int) -> list[tuple[int, int]]:
        units = -(-size // unit)
        parts = -(-units // (most // unit))
        return list(pairwise(units * part // max(parts, 1) for part in range(parts + 1)))

    # A tile recomputes its neighbours' columns in the earlier stages: wide bands need wide tiles.
    rows = cut(ni, lanes, lanes if solid else lanes * SLABS)
    middle = cut(nj, HALF, max(_SOLID_TILE, 2 * depth_j))
    last = cut(nk, HALF, max(_TILE, 4 * depth_k))
    tasks = [(0, (0, 0), i, j, k) for k, j, i in product(last, middle, rows)]
    return np.array(tasks, TASK).view(np.int64).reshape(-1, TASK.itemsize // 8)
