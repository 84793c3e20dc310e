"""Stacks of banded or dense matrices, stored as the kernel reads them.

Rows are taken ``LANES`` at a time. Such a *panel* keeps the columns from its first to its last
entry: ``data[r, b, k, lane]`` is entry ``(LANES * b + lane, start[b] + k)`` of matrix ``r``, and
zero where there is none. A band is *slanted*: it keeps diagonals, so the column is
``start[b] + k + lane``, which may lie outside the matrix. Empty panels at the two ends are not
stored, so ``b`` counts from the first that is.
"""

from __future__ import annotations

from functools import cache, lru_cache
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Bools, Floats, Ints
from mfiga.kernel import bands
from mfiga.kernel.simd import LANES, VECTOR
from mfiga.kernel.tables import HALF_PANEL, address


class Pattern:
    """Where a matrix has entries: row ``i`` in the columns ``low[i] <= j < high[i]``.

    Only the kernel's own copies in float32 have panels of more `lanes`.

    Attributes
    ----------
    stored : range
        The panels that are stored. They take `size` numbers in one matrix.
    halves : table
        The kernel's table of the columns that each half of each panel reads.
    origins : array
        For each row, the `position` that its column zero has, or would have.
    """

    def __init__(self, low: Ints, high: Ints, columns: int, lanes: int = LANES) -> None:
        self.low, self.high = np.ascontiguousarray(low, int), np.ascontiguousarray(high, int)
        self.shape, self.lanes, self.origins = (len(low), columns), lanes, np.empty(len(low), int)
        self.halves = np.zeros(2 * -(-len(low) // lanes), HALF_PANEL)
        self.slanted, self.depth, first, last = bands.compiled()(
            self.low, self.high, lanes, address(self.halves), self.origins
        )
        self.stored = range(first, last + 1)
        self.size = len(self.stored) * self.depth * lanes

    @property
    def start(self) -> Ints:
        """The first column that each panel stores for its first row."""
        return self.halves["first"][::2]

    @staticmethod
    @lru_cache(maxsize=256)
    def full(rows: int, columns: int) -> Pattern:
        """The pattern of a dense matrix."""
        return Pattern(np.zeros(rows, int), np.full(rows, columns), columns)

    @classmethod
    def around(cls, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Pattern:
        """The smallest pattern that has these entries."""
        low, high = np.full(shape[0], shape[1]), np.zeros(shape[0], int)
        np.minimum.at(low, rows, columns)
        np.maximum.at(high, rows, columns + 1)
        return cls(np.minimum(low, high), high, shape[1])

    @cached_property
    def doubled(self) -> Pattern:
        """The same with panels of twice as many rows."""
        return Pattern(self.low, self.high, self.shape[1], 2 * self.lanes)

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        """The row and the column of every entry, row by row."""
        lengths = self.high - self.low
        rows = np.arange(self.shape[0]).repeat(lengths)
        return rows, np.arange(len(rows)) - (lengths.cumsum() - self.high)[rows]

    @cached_property
    def places(self) -> Ints:
        """The `position` of every entry."""
        return self.position(*self.entries)

    def position(self, rows: Ints, columns: Ints) -> Ints:
        """Where entries lie in one matrix's flattened data."""
        return self.origins[rows] + self.lanes * columns

    def find(self, rows: Ints, columns: Ints) -> tuple[Ints, Bools]:
        """The `position` of any entries, and which are in the pattern. The others get zero."""
        inside = (self.low[rows] <= columns) & (columns < self.high[rows])
        return self.position(rows, columns) * inside, inside

    @cached_property
    def diagonal(self) -> tuple[Ints, Bools]:
        """What `find` gives for the diagonal."""
        index = np.arange(min(self.shape))
        return self.find(index, index)

    @cached_property
    def T(self) -> tuple[Pattern, Ints]:
        """The transposed pattern, and where our entries lie in it."""
        rows, columns = self.entries
        pattern = Pattern.around(columns, rows, self.shape[::-1])
        return pattern, pattern.position(columns, rows)


def aligned(shape: tuple[int, ...], dtype: Any, make: Any = np.empty) -> Floats:
    """An array that begins a cache line. A vector that straddles two loads at half the speed."""
    room = make(prod(shape) + 2 * LANES, dtype)
    skip = -address(room) % VECTOR // room.itemsize
    return room[skip : skip + prod(shape)].reshape(shape)


class Panels:
    """`count` matrices that share a pattern. Fill `data`, which `make` allocates, or use `put`."""

    def __init__(
        self, pattern: Pattern, count: int, dtype: type = float, make: Any = np.zeros
    ) -> None:
        self.pattern = pattern
        self.shape = pattern.shape
        shape = (count, len(pattern.stored), pattern.depth, pattern.lanes)
        self.data = aligned(shape, dtype, make)

    @classmethod
    def from_entries(
        cls, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]
    ) -> Panels:
        """The matrices with ``values[r, e]`` at ``(rows[e], columns[e])``."""
        panels = cls(Pattern.around(rows, columns, shape), len(values))
        panels.put(rows, columns, values)
        return panels

    @classmethod
    def from_sparse(cls, matrix: csr_array) -> Panels:
        """A stack of one matrix."""
        rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
        return cls.from_entries(rows, matrix.indices, matrix.data[None], matrix.shape)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def flat(self) -> Floats:
        """The data with a row a matrix."""
        return self.data.reshape(len(self), self.pattern.size)

    def put(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Set entries of the pattern in all matrices."""
        self.flat[:, self.pattern.position(rows, columns)] = values

    def take(self, rows: Ints, columns: Ints, which: slice = slice(None)) -> Floats:
        """Read any entries of the matrices `which`, with an axis for those in front."""
        places, inside = self.pattern.find(rows, columns)
        return self.flat[which].take(places, axis=1) * inside

    def diagonal(self) -> Floats:
        """The diagonals, a row a matrix."""
        places, inside = self.pattern.diagonal
        return self.flat.take(places, axis=1) * inside

    def chosen(self, which: Ints) -> Panels:
        """A stack of some of the matrices."""
        panels = Panels(self.pattern, len(which), make=np.empty)
        self.data.take(which, axis=0, out=panels.data, mode="clip")
        return panels

    def window(self, which: slice, span: slice) -> Panels:
        """The matrices `which`, cut down to the rows and columns in `span`."""
        size = span.stop - span.start
        low, high = self.pattern.low[span] - span.start, self.pattern.high[span] - span.start
        pattern = Pattern(low.clip(0, size), high.clip(0, size), size)
        rows, columns = pattern.entries
        values = self.take(rows + span.start, columns + span.start, which)
        panels = Panels(pattern, len(values))
        panels.put(rows, columns, values)
        return panels

    def single(self, first: bool) -> tuple[Panels, float]:
        """The matrices in float32 for the `first` axis or another, and a factor on them."""
        largest = max(self.data.max(initial=0), -self.data.min(initial=0)) or 1.0
        panels = Panels(self.pattern.doubled if first else self.pattern, len(self), np.float32)
        flat = np.zeros((len(self), self.pattern.size + 1), np.float32) if first else panels.flat
        np.multiply(self.flat, 1 / largest, out=flat[:, : self.pattern.size])
        flat += 1e-15  # this rounds away the entries whose products would be subnormal, and slow
        flat -= 1e-15
        if first:
            sources = np.full(panels.pattern.size, self.pattern.size)
            sources[panels.pattern.places] = self.pattern.places
            flat.take(sources, axis=1, out=panels.flat, mode="clip")
        return panels, float(largest)

    @cached_property
    def T(self) -> Panels:
        """The transposed matrices."""
        pattern, places = self.pattern.T
        panels = Panels(pattern, len(self))
        panels.flat[:, places] = self.flat[:, self.pattern.places]
        return panels


@cache
def unit() -> Panels:
    """The factor of an axis that a block lacks."""
    panels = Panels(Pattern.full(1, 1), 1)
    panels.data[0, 0, 0, 0] = 1
    return panels
