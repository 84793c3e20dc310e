"""Numbering the basis functions piece by piece."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Bools, Floats, Ints
from mfiga.geometry import Domain, Side
from mfiga.geometry.cells import codes
from mfiga.operators import Operator, as_operator
from mfiga.operators.gather import Gather, Tensors


class Numbering:
    """The unknowns: the interiors of all patches, then faces, edges and vertices.

    Within a cell they form a C-ordered tensor along the cell's own axes. The functions that
    Dirichlet conditions fix are numbered in the same way, after the unknowns.

    Attributes
    ----------
    tensors : Tensors
        The *local* vector: every patch's coefficients, shared ones repeated.
    shapes : (cells, d) array
        Each cell's tensor, filled up with ones.
    free : array
        The cells that hold unknowns, in their order.
    offsets : (cells,) array
        Each cell's first number.
    size, fixed : int
        How many unknowns and how many fixed functions there are.
    slots : array
        The number of each entry in the patches' shells.
    """

    def __init__(self, domain: Domain, sizes: Ints, dirichlet: Sequence[Side]) -> None:
        self._cells = cells = domain._cells
        self._codes = local = codes(domain.dim)
        self.tensors = Tensors(sizes)

        patch, code = cells.home.T
        self.shapes = np.ones((len(patch), domain.dim), int)
        cell, axis = np.nonzero(local[code] == 1)
        self.shapes[cell, cells.axis[patch[cell], code[cell], axis]] = sizes[patch[cell], axis] - 2

        self.is_fixed: Bools = np.zeros(len(patch), bool)
        if dirichlet:
            patch, axis, end = np.array(dirichlet).T
            self.is_fixed[cells.index[patch][2 * end[:, None] == local[:, axis].T]] = True
        counts = self.shapes.prod(axis=1)
        order = np.argsort(self.is_fixed, kind="stable")
        self.offsets = np.empty(len(counts), int)
        self.offsets[order] = np.cumsum(counts[order]) - counts[order]
        self.free = np.flatnonzero(~self.is_fixed & (counts > 0))
        self.size = int(counts[self.free].sum())
        self.fixed = int(counts.sum()) - self.size

    @cached_property
    def slots(self) -> Ints:
        cells, d = self._cells, self.shapes.shape[1]
        strides = np.cumprod(self.shapes[:, ::-1], axis=1)[:, ::-1] // self.shapes.clip(1)
        step = np.take_along_axis(strides[cells.index], cells.axis.clip(0), 2) * (cells.axis >= 0)
        last = self.tensors.shapes[:, None, :] - 3
        base = self.offsets[cells.index] + (step * last * cells.flip).sum(axis=2)
        step = np.where(cells.flip, -step, step)

        slots = np.empty(self.tensors.shell_offsets[-1], int)
        for shape, blocks in self.tensors.groups.items():
            index, code = shell(shape)
            numbers = base[blocks][:, code]
            for axis in range(d):
                numbers += step[blocks, :, axis][:, code] * (index[axis] - 1)
            slots[self.tensors.shell_offsets[blocks, None] + np.arange(len(code))] = numbers
        return slots

    @cached_property
    def slot_cells(self) -> tuple[Ints, Ints]:
        """The patch and the local cell of each entry in the shells."""
        offsets = self.tensors.shell_offsets
        code = np.empty(offsets[-1], np.int8)
        for shape, blocks in self.tensors.groups.items():
            one = shell(shape)[1]
            code[offsets[blocks, None] + np.arange(len(one))] = one
        return np.repeat(np.arange(len(self.tensors)), np.diff(offsets)), code

    @property
    def direct(self) -> int:
        """How many unknowns lie in the patches' interiors."""
        return int(self.tensors.inner_offsets[-1])

    def sharing(self, weights: Floats | float = 1.0) -> Operator:
        """From the unknowns outside the interiors to the shells, with a factor for each slot."""
        free = self.slots < self.size
        values = np.broadcast_to(weights, free.shape)[free]
        arrays = (values, self.slots[free] - self.direct, np.concatenate([[0], np.cumsum(free)]))
        return as_operator(csr_array(arrays, (len(free), self.size - self.direct)))

    @cached_property
    def gather(self) -> Gather:
        """From the unknowns to the local vector."""
        return Gather(self.tensors, self.sharing())

    @cached_property
    def shares(self) -> Floats:
        """For each slot, one over the number of slots with the same function."""
        return 1 / np.bincount(self.slots - self.direct)[self.slots - self.direct]

    @cached_property
    def average(self) -> Gather:
        """Its transpose takes a local vector to the unknowns, averaging the repeated entries."""
        return Gather(self.tensors, self.sharing(self.shares))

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

    @cached_property
    def poles(self) -> Bools:
        """For each patch and local cell, whether it is collapsed along some axis."""
        return ((self._codes == 1) & (self._cells.axis < 0)).any(axis=2)


def shell(shape: tuple[int, ...]) -> tuple[tuple[Ints, ...], Ints]:
    """The indices of a tensor's shell in C order, and the local cell of each."""
    outer = np.ones(shape, bool)
    outer[(slice(1, -1),) * len(shape)] = False
    index = np.unravel_index(np.flatnonzero(outer), shape)
    code = np.zeros(len(index[0]), int)
    for i, n in zip(index, shape, strict=True):
        code = 3 * code + (i > 0) + (i == n - 1)
    return index, code


def selection(numbers: Ints, size: int) -> csr_array:
    """The matrix with a one in column ``numbers[i]`` of row ``i``, if that is below `size`."""
    keep = (numbers >= 0) & (numbers < size)
    pointers = np.concatenate([[0], np.cumsum(keep)])
    return csr_array((np.ones(pointers[-1]), numbers[keep], pointers), (len(numbers), size))
