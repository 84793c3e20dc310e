"""From a vector numbered piece by piece to a list of tensors."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from mfiga._grouping import groups
from mfiga._typing import Bools, Floats, Ints
from mfiga.operators.base import Operator

_NO_ROWS = np.zeros((0, 3), np.int64)


class Tensors:
    """The layout of a vector that is a list of C-ordered tensors.

    A tensor's *shell* is its entries with a first or last index along some axis.

    Parameters
    ----------
    shapes : (blocks, d) array
    """

    def __init__(self, shapes: Ints) -> None:
        self.shapes = np.asarray(shapes, dtype=np.int64)
        self.offsets = np.concatenate([[0], np.cumsum(self.shapes.prod(axis=1))])
        self.inner_offsets = np.concatenate(
            [[0], np.cumsum((self.shapes - 2).clip(0).prod(axis=1))]
        )
        self.shell_offsets = self.offsets - self.inner_offsets
        self.size = int(self.offsets[-1])
        #: The shapes as the kernel sees them.
        self.solids = np.ones((len(self.shapes), 3), np.int64)
        self.solids[:, ([2], [0, 2], [0, 1, 2])[self.shapes.shape[1] - 1]] = self.shapes

    def __len__(self) -> int:
        return len(self.shapes)

    def view(self, vector: Floats, block: int) -> Floats:
        """One tensor of a vector."""
        return vector[self.offsets[block] : self.offsets[block + 1]].reshape(self.shapes[block])

    def _runs(self, vector: Floats, blocks: Ints, box: tuple[slice, ...]) -> list[Floats]:
        """Views of a box in tensors of one shape, one view for each run of adjacent blocks."""
        cuts = [0, *(np.flatnonzero(blocks[1:] - blocks[:-1] != 1) + 1), len(blocks)]
        shape = self.shapes[blocks[0]]
        return [
            vector[self.offsets[blocks[i]] : self.offsets[blocks[j - 1] + 1]].reshape(
                j - i, *shape
            )[:, *box]
            for i, j in pairwise(cuts)
        ]

    def stack(self, vector: Floats, blocks: Ints, box: tuple[slice, ...] = ()) -> Floats:
        """A box in tensors of one shape, along a new first axis. It may be a view."""
        runs = self._runs(vector, blocks, box)
        return runs[0] if len(runs) == 1 else np.concatenate(runs)

    def add(self, vector: Floats, blocks: Ints, box: tuple[slice, ...], values: Floats) -> None:
        """Add to what `stack` would return."""
        done = 0
        for run in self._runs(vector, blocks, box):
            run += values[done : done + len(run)] if len(values) > 1 else values
            done += len(run)

    @cached_property
    def groups(self) -> dict[tuple[int, ...], Ints]:
        """The blocks of each shape."""
        return {tuple(self.shapes[blocks[0]].tolist()): blocks for blocks in groups(self.shapes)}

    @cached_property
    def inner(self) -> Bools:
        """Which entries are not in a shell."""
        inner = np.zeros(self.size, bool)
        for shape, blocks in self.groups.items():
            for run in self._runs(inner, blocks, (slice(1, -1),) * len(shape)):
                run[...] = True
        return inner

    @cached_property
    def plain(self) -> tuple[Ints, Ints]:
        """The kernel's ``places`` and ``rows`` for the vector as it is."""
        return np.column_stack([self.solids, self.offsets[:-1], self.offsets[:-1]]), _NO_ROWS

    @cached_property
    def parted(self) -> tuple[Ints, Ints]:
        """The kernel's ``places`` and ``rows`` with all interiors and all shells kept apart."""
        firsts = np.concatenate([[0], np.cumsum(self.solids[:, :2].prod(axis=1))])
        rows = np.zeros((firsts[-1], 3), np.int64)
        for shape, blocks in self.groups.items():
            n0, n1, n2 = self.solids[blocks[0]]
            inner = np.zeros((n0, n1, 3), bool)
            inner[*(slice(1, -1) if len(shape) > least else 0 for least in (1, 2)), 1] = True
            inner = inner.ravel()
            lengths = np.tile([1, max(n2 - 2, 0), int(n2 > 1)], n0 * n1)
            within = self.inner_offsets[blocks, None] + (np.cumsum(lengths * inner) - lengths)
            around = self.shell_offsets[blocks, None] + (np.cumsum(lengths * ~inner) - lengths)
            lines = firsts[blocks, None] + np.arange(n0 * n1)
            rows[lines.ravel()] = np.where(inner, within, ~around).reshape(-1, 3)
        return np.column_stack([self.solids, self.offsets[:-1], firsts[:-1]]), rows


class Gather(Operator):
    """Spread a vector to tensors that share their shells.

    The vector begins with the tensors' interiors, one after the other. `shell` takes the rest of
    it to the entries of all shells. Without `shell`, the vector is the tensors themselves.
    """

    def __init__(self, tensors: Tensors, shell: Operator | None = None) -> None:
        self.tensors, self.shell = tensors, shell
        #: How many entries belong to one tensor alone.
        self.direct = tensors.size if shell is None else int(tensors.inner_offsets[-1])
        #: Factors for the entries of the vector, or none.
        self.scale: Floats = np.zeros(0)
        self._unshell = None if shell is None else shell.T
        super().__init__((tensors.size, self.direct + (0 if shell is None else shell.shape[1])))

    def scaled(self, scale: Floats) -> Gather:
        """``self @ Diagonal(scale)``, in a form that the kernel applies in passing."""
        result = copy(self)
        result.scale = scale * self.scale if len(self.scale) else scale
        return result

    @property
    def tables(self) -> tuple[Ints, Ints]:
        """The kernel's ``places`` and ``rows``."""
        return self.tensors.plain if self.shell is None else self.tensors.parted

    def shell_values(self, x: Floats) -> Floats:
        """The entries of all shells."""
        if self.shell is None:
            return x[:0]
        shared = x[self.direct :]
        return self.shell._apply(shared * self.scale[self.direct :] if len(self.scale) else shared)

    def shell_sums(self, values: Floats) -> Floats:
        """The transpose of `shell_values`, from entry `direct` on."""
        if self._unshell is None:
            return values[:0]
        sums = self._unshell._apply(values)
        return sums * self.scale[self.direct :] if len(self.scale) else sums

    def _apply(self, x: Floats) -> Floats:
        direct = x[: self.direct] * (self.scale[: self.direct] if len(self.scale) else 1)
        if self.shell is None:
            return direct
        local = np.empty(self.shape[0])
        local[self.tensors.inner] = direct
        local[~self.tensors.inner] = self.shell_values(x)
        return local

    def tosparse(self) -> csr_array:
        """The matrix."""
        matrix = eye_array(self.direct, format="csr")
        if self.shell is not None:
            order = np.argsort(np.argsort(~self.tensors.inner, kind="stable"))
            matrix = block_diag([matrix, self.shell.tosparse()], "csr")[order]
        return csr_array(matrix.multiply(self.scale) if len(self.scale) else matrix)

    def _transposed(self) -> Operator:
        return Scatter(self)

    def _describe(self) -> str:
        return f"{'Scaled gather' if len(self.scale) else 'Gather'} to {len(self.tensors)} tensors"


class Scatter(Operator):
    """The transpose of a `Gather`: adds up what the tensors share."""

    def __init__(self, gather: Gather) -> None:
        self.gather = gather
        super().__init__(gather.shape[::-1])

    def _apply(self, x: Floats) -> Floats:
        gather = self.gather
        if gather.shell is None:
            y = x.copy()
        else:
            inner = gather.tensors.inner
            y = np.concatenate([x[inner], gather.shell_sums(x[~inner])])
        if len(gather.scale):
            y[: gather.direct] *= gather.scale[: gather.direct]
        return y

    def tosparse(self) -> csr_array:
        """The matrix."""
        return csr_array(self.gather.tosparse().T)

    def _transposed(self) -> Operator:
        return self.gather

    def _describe(self) -> str:
        return f"Transpose of: {self.gather._describe()}"
