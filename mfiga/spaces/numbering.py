"""Numbering the basis functions piece by piece."""

from collections.abc import Sequence

import numpy as np

from mfiga._caching import cached_property
from mfiga._grouping import runs
from mfiga._typing import Bools, Floats, Ints
from mfiga.geometry import Side
from mfiga.geometry.cells import Cells, codes
from mfiga.geometry.sides import side_table
from mfiga.kernel.tensors import Tensors
from mfiga.operators import Operator
from mfiga.operators.gather import Gather
from mfiga.operators.halo import Halo
from mfiga.operators.selection import Selection
from mfiga.parallel.team import Ranks, Team


class Numbering:
    """The unknowns: the interiors of the patches, then faces, edges and vertices.

    Within a cell they form a C-ordered tensor along the cell's own axes. Each cell belongs to one
    rank. A rank numbers its own unknowns, then the *ghosts*: the others that its patches touch.
    The functions that Dirichlet conditions fix follow, again its own first.

    Attributes
    ----------
    cells : Cells
    held : array
        This rank's patches.
    tensors : Tensors
        The *local* vector: each patch's coefficients, shared ones repeated; none if not held.
    shapes : (cells, d) array
        Each cell's tensor, filled up with ones.
    offsets : (cells,) array
        Each cell's first number.
    free : array
        The cells that hold this rank's unknowns, in their order.
    size, known, fixed, end : int
        Where the unknowns end, their ghosts, the fixed functions, and their ghosts.
    total : int
        The unknowns of all ranks.
    """

    def __init__(
        self, cells: Cells, sizes: Ints, dirichlet: Sequence[Side], team: Team, ranks: Ints
    ) -> None:
        self.cells, self._dirichlet, dim = cells, dirichlet, sizes.shape[1]
        self._codes = local = codes(dim)
        self._sizes, self._team, self._ranks = sizes, team, ranks
        self.held = np.flatnonzero(ranks == team.rank)
        self.tensors = Tensors(sizes * (ranks == team.rank)[:, None])

        patch, code = cells.home.T
        self._owners = ranks[patch]
        self.shapes = np.ones((len(patch), dim), int)
        cell, axis = np.nonzero(local[code] == 1)
        self.shapes[cell, cells.axis[patch[cell], code[cell], axis]] = sizes[patch[cell], axis] - 2
        self.counts = self.shapes.prod(axis=1)

        self.is_fixed: Bools = np.zeros(len(patch), bool)
        if dirichlet:
            patch, axis, end = side_table(dirichlet).T
            self.is_fixed[cells.index[patch][2 * end[:, None] == local[:, axis].T]] = True
        self.total = int(self.counts[~self.is_fixed].sum())

        touched = np.zeros(len(self.counts), bool)
        touched[cells.index[self.held]] = True
        self._stage = np.where(touched, 2 * self.is_fixed + (self._owners != team.rank), 4)
        order = np.lexsort((self._owners, self._stage))
        self.offsets = np.empty(len(order), int)
        self.offsets[order] = np.cumsum(self.counts[order]) - self.counts[order]
        self.free = np.flatnonzero((self._stage == 0) & (self.counts > 0))
        ends = np.cumsum(np.bincount(self._stage, self.counts, 4)[:4]).astype(int)
        self.size, self.known, self.fixed, self.end = ends.tolist()
        #: How many unknowns lie in the patches' interiors.
        self.direct = int(self.tensors.inner_offsets[-1])

    def on(self, cells: Cells) -> "Numbering":
        """The numbering of the same patches, glued in another way."""
        return Numbering(cells, self._sizes, self._dirichlet, self._team, self._ranks)

    @cached_property
    def slots(self) -> Ints:
        """The number of each entry in the patches' shells."""
        cells, d = self.cells, self.shapes.shape[1]
        strides = self.shapes[:, ::-1].cumprod(axis=1)[:, ::-1] // np.maximum(self.shapes, 1)
        step = strides[cells.index[:, :, None], cells.axis] * (cells.axis >= 0)
        base = self.offsets[cells.index] + (step * (self._sizes[:, None] - 3) * cells.flip).sum(2)
        step = np.where(cells.flip, -step, step)

        slots = np.empty(self.tensors.shell_offsets[-1], int)
        for blocks, places, index, code in self._shells:
            numbers = base[blocks].take(code, axis=1)
            for axis in range(d):
                numbers += step[blocks, :, axis].take(code, axis=1) * (index[axis] - 1)
            slots[places] = numbers
        return slots

    @cached_property
    def _shells(self) -> list[tuple[Ints, Ints, Ints, Ints]]:
        """For each shape: its blocks, their slots, and what `_shell` gives."""
        found = []
        for shape, blocks in self.tensors.groups.items():
            index, code = _shell(shape)
            places = self.tensors.shell_offsets[blocks, None] + np.arange(len(code))
            found.append((blocks, places, index, code))
        return found

    @cached_property
    def slot_cells(self) -> tuple[Ints, Ints]:
        """The patch and the local cell of each entry in the shells."""
        offsets = self.tensors.shell_offsets
        local = np.empty(offsets[-1], np.int8)
        for _, places, _, code in self._shells:
            local[places] = code
        patches = np.arange(len(self.tensors), dtype=np.int32)
        return patches.repeat(offsets[1:] - offsets[:-1]), local

    @cached_property
    def slot_indices(self) -> Ints:
        """For each axis, the index of each entry in the shells."""
        indices = np.empty((self.shapes.shape[1], self.tensors.shell_offsets[-1]), int)
        for _, places, index, _ in self._shells:
            indices[:, places] = index[:, None]
        return indices

    @cached_property
    def collapsed(self) -> Bools:
        """For each patch, local cell and axis, whether the cell is collapsed along it."""
        return (self._codes == 1) & (self.cells.axis < 0)

    @cached_property
    def poles(self) -> Bools:
        """Which cells something is collapsed to."""
        poles = np.zeros(len(self.counts), bool)
        poles[self.cells.index[self.collapsed.any(axis=2)]] = True
        return poles

    def _halo(self, fixed: bool) -> Halo | None:
        """The exchange of the unknowns outside the interiors, or of the fixed functions."""
        team, index = self._team, self.cells.index
        if not isinstance(team, Ranks):
            return None
        start, stop = (self.known, self.fixed) if fixed else (self.direct, self.size)
        own, ghost = ((self._stage == 2 * fixed + g) & (self.counts > 0) for g in (0, 1))
        lent, borrowed = {}, {}
        for rank in np.unique(self._ranks[own[index].any(axis=1)]).tolist():
            if rank != team.rank:
                cells = np.unique(index[self._ranks == rank])
                cells = cells[own[cells]]
                lent[rank] = runs(self.offsets[cells] - start, self.counts[cells])
        for rank in np.unique(self._owners[ghost]).tolist():
            cells = np.flatnonzero(ghost & (self._owners == rank))
            first = self.offsets[cells[0]] - start
            borrowed[rank] = slice(first, first + self.counts[cells].sum())
        return Halo(team, stop - start, lent, borrowed, self.total)

    @cached_property
    def halo(self) -> Halo | None:
        """From the unknowns outside the interiors to those with their ghosts; None if alone."""
        return self._halo(False)

    @cached_property
    def from_fixed(self) -> Operator:
        """From the functions that Dirichlet conditions fix to the shells."""
        spread, halo = Selection(self.slots - self.known, self.end - self.known), self._halo(True)
        return spread if halo is None else spread @ halo

    def weighted(self, weights: Floats | None) -> Gather:
        """From the unknowns to the local vector, with a factor for each slot."""
        shell = Selection(self.slots - self.direct, self.known - self.direct, weights)
        return Gather(self.tensors, shell, self.halo)

    @cached_property
    def gather(self) -> Gather:
        """From the unknowns to the local vector."""
        return self.weighted(None)

    @cached_property
    def average(self) -> Gather:
        """Its transpose takes a local vector to the unknowns, averaging the repeated entries."""
        index = self.cells.index
        copies = np.where(self.collapsed, self._sizes[:, None] - 2, 1).prod(axis=2)
        copies = np.bincount(index.ravel(), copies.ravel())
        return self.weighted(1 / copies[index[self.slot_cells]])

    def sums(self, slots: Floats) -> Floats:
        """Add up values on the shells: for the unknowns outside the interiors, and the ghosts."""
        count = self.known - self.direct
        return np.bincount(self.slots - self.direct, slots, count)[:count].astype(float)

    def settle(self, inside: Floats, sums: Floats) -> Floats:
        """The vector with these interiors, and with all ranks' `sums` added up."""
        return np.concatenate([inside, sums if self.halo is None else self.halo.T @ sums])

    def numbers(self, block: int | None = None) -> Ints:
        """The number of each entry of the local vector, or of one patch's tensor."""
        tensors = self.tensors
        if block is None:
            inner, first, last = tensors.inner, 0, len(tensors)
        else:
            inner, first, last = tensors.view(tensors.inner, block), block, block + 1
        numbers = np.empty(inner.shape, int)
        numbers[inner] = np.arange(tensors.inner_offsets[first], tensors.inner_offsets[last])
        numbers[~inner] = self.slots[tensors.shell_offsets[first] : tensors.shell_offsets[last]]
        return numbers


def _shell(shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The indices of a tensor's shell in C order, and the local cell of each."""
    outer = np.ones(shape, bool)
    outer[(slice(1, -1),) * len(shape)] = False
    index = np.array(np.unravel_index(outer.ravel().nonzero()[0], shape))
    digits = np.add(index > 0, index == np.array(shape)[:, None] - 1, dtype=int)
    return index, np.ravel_multi_index(tuple(digits), (3,) * len(shape))
