"""The layout of a vector that is a list of tensors."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from mfiga._caching import cached_property
from mfiga._grouping import groups
from mfiga._typing import Bools, Floats, Ints
from mfiga.kernel.tables import CONTIGUOUS, LINE, PLACE, Layout, Table

#: Which of the kernel's axes (i, j, k) a tensor with so many axes has.
AXES = {1: slice(2, 3), 2: slice(0, 3, 2), 3: slice(0, 3)}
_NO_LINES = np.zeros(0, LINE)
#: From so many entries a tensor on, a loop over the tensors is quicker than numpy's indexing.
_LARGE = 4000


class Tensors:
    """C-ordered tensors, one after the other.

    A tensor's *shell* is its entries with a first or last index along some axis.

    Parameters
    ----------
    shapes : (blocks, d) array
    """

    def __init__(self, shapes: Ints) -> None:
        self.shapes = np.asarray(shapes, dtype=np.int64)
        self.offsets, self.inner_offsets = np.zeros((2, len(self.shapes) + 1), np.int64)
        self.shapes.prod(axis=1).cumsum(out=self.offsets[1:])
        np.maximum(self.shapes - 2, 0).prod(axis=1).cumsum(out=self.inner_offsets[1:])
        self.shell_offsets = self.offsets - self.inner_offsets
        self.size = int(self.offsets[-1])
        #: The shapes as the kernel sees them.
        self.solids = np.ones((len(self.shapes), 3), np.int64)
        self.solids[:, AXES[self.shapes.shape[1]]] = self.shapes

    def __len__(self) -> int:
        return len(self.shapes)

    def view(self, vector: Floats, block: int) -> Floats:
        """One tensor of a vector."""
        return vector[self.offsets[block] : self.offsets[block + 1]].reshape(self.shapes[block])

    def _windows(self, vector: Floats, blocks: Ints) -> tuple[Any, Any]:
        """A view with a tensor like these at each position, and which of them they are."""
        shape, starts = self.shapes[blocks[0]].tolist(), self.offsets[blocks]
        size, first, step = prod(shape), int(starts[0]), vector.itemsize
        if starts[-1] - first == size * (len(blocks) - 1):  # nothing lies between them
            run = vector[first : first + size * len(blocks)]
            return run.reshape(len(blocks), *shape), slice(None)
        strides = step, *(step * prod(shape[a + 1 :]) for a in range(len(shape)))
        shape = [len(vector) - size + 1, *shape]
        return np.ndarray(shape, vector.dtype, vector, 0, strides), starts

    def stack(self, vector: Floats, blocks: Ints, box: tuple[slice, ...] = ()) -> Floats:
        """A box in tensors of one shape, given in order, along a new axis. It may be a view."""
        windows, which = self._windows(np.ascontiguousarray(vector), blocks)
        return windows[which, *box]

    def add(self, vector: Floats, blocks: Ints, box: tuple[slice, ...], values: Floats) -> None:
        """Add to what `stack` would return. One tensor of `values` may stand for all."""
        windows, which = self._windows(vector, blocks)
        if isinstance(which, slice) or windows[0, *box].size < _LARGE:
            windows[which, *box] += values
        else:
            for position, start in enumerate(which.tolist()):
                windows[start, *box] += values[position % len(values)]

    @cached_property
    def groups(self) -> dict[tuple[int, ...], Ints]:
        """The blocks of each shape that is not empty."""
        found = {tuple(self.shapes[blocks[0]].tolist()): blocks for blocks in groups(self.shapes)}
        return {shape: blocks for shape, blocks in found.items() if all(shape)}

    @cached_property
    def inner(self) -> Bools:
        """Which entries are not in a shell."""
        inner = np.zeros(self.size, bool)
        for shape, blocks in self.groups.items():
            self.add(inner, blocks, (slice(1, -1),) * len(shape), np.ones(1, bool))
        return inner

    @cached_property
    def shell(self) -> Ints:
        """The positions of the others."""
        return (~self.inner).nonzero()[0]

    def _places(self, first_lines: Ints | int) -> Table:
        places = np.empty(len(self), PLACE)
        places["ni"], places["nj"], places["nk"] = self.solids.T
        places["offset"], places["first_line"] = self.offsets[:-1], first_lines
        return places

    @cached_property
    def plain(self) -> Layout:
        """The kernel's layout of the vector as it is."""
        return Layout(self._places(CONTIGUOUS), _NO_LINES)

    @cached_property
    def parted(self) -> Layout:
        """The kernel's layout with all interiors in the vector, and all shells apart from it."""
        counts = self.solids[:, 0] * self.solids[:, 1]
        firsts = counts.cumsum() - counts
        block, d = np.arange(len(self)).repeat(counts), self.shapes.shape[1]
        ni, nj, nk = self.solids.take(block, axis=0).T
        i, j = np.divmod(np.arange(len(block)) - firsts[block], nj)
        # Of a line's first entry, inner run and last entry, only the run may lie in the interior.
        lengths = np.ones((len(block), 3), np.int64)
        lengths[:, 1], lengths[:, 2] = np.maximum(nk - 2, 0), nk > 1
        inner = np.zeros(lengths.shape, bool)
        inner[:, 1] = ((i > 0) & (i < ni - 1) | (d < 2)) & ((j > 0) & (j < nj - 1) | (d < 3))
        lengths *= nk[:, None] > 0
        within = (lengths * inner).cumsum().reshape(-1, 3)
        rows = np.where(inner, within, lengths.cumsum().reshape(-1, 3) - within) - lengths
        np.invert(rows, out=rows, where=~inner)
        return Layout(self._places(firsts), rows.view(LINE).ravel())


def joined(layouts: Sequence[Layout], vectors: Sequence[slice], shells: Sequence[slice]) -> Layout:
    """The blocks of all layouts, whose vectors and shells are these parts of longer ones."""
    all_places, all_lines, count = [], [], 0
    for layout, vector, shell in zip(layouts, vectors, shells, strict=True):
        places, codes = layout.places.copy(), layout.lines.view(np.int64)
        places["offset"] += vector.start
        places["first_line"][places["first_line"] != CONTIGUOUS] += count
        all_places.append(places)
        all_lines.append(np.where(codes >= 0, codes + vector.start, ~(~codes + shell.start)))
        count += len(layout.lines)
    return Layout(np.concatenate(all_places), np.concatenate(all_lines).view(LINE))
