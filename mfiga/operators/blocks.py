"""Block operators whose blocks are sums of Kronecker products, run as one kernel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.kernel.panels import Panels, Pattern
from mfiga.kernel.plan import Plan
from mfiga.kernel.running import Runner
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train, matrix_counts
from mfiga.operators.base import Operator
from mfiga.operators.diagonal import Diagonal
from mfiga.operators.entries import Entries, joined, summed
from mfiga.operators.gather import Gather, Scatter
from mfiga.operators.lanes import in_lanes


class KroneckerBlocks(Operator):
    """From one list of tensors to another: each output is the sum of its trains.

    A train adds to the outputs that are its members, and reads the inputs that are its sources.

    Parameters
    ----------
    trains : sequence of Train
    outputs, inputs : Tensors
    symmetric : bool
        Whether the caller knows the sum to be symmetric.
    """

    def __init__(
        self, trains: Sequence[Train], outputs: Tensors, inputs: Tensors, symmetric: bool = False
    ) -> None:
        self.trains, self.outputs, self.inputs = tuple(trains), outputs, inputs
        super().__init__((outputs.size, inputs.size))
        self.symmetric = symmetric
        self._plans: dict[tuple[np.dtype, int], Plan] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_plans": {}}  # addresses mean nothing in a copy

    def plan(self, like: Floats) -> Plan:
        """How the kernel applies the trains to such a vector, or block of vectors."""
        if (key := (like.dtype, like.ndim)) not in self._plans:
            self._plans[key] = Plan(self.trains, self.outputs.solids, like.itemsize, like.ndim > 1)
        return self._plans[key]

    def between(self, left: Gather | None = None, right: Gather | None = None) -> Fused:
        """``left.T @ self @ right`` in one pass."""
        return Fused(
            Gather(self.outputs) if left is None else left,
            self,
            Gather(self.inputs) if right is None else right,
        )

    def _apply(self, x: Floats) -> Floats:
        return self._alone._apply(x)

    def _apply_block(self, X: Floats) -> Floats:
        return self._alone._apply_block(X)

    @cached_property
    def _alone(self) -> Fused:
        # A copy, as a reference to itself would keep it alive until Python collects garbage.
        return KroneckerBlocks(self.trains, self.outputs, self.inputs).between()

    def _times(self, scalar: float) -> KroneckerBlocks:
        trains = [replace(train, weight=scalar * train.weight) for train in self.trains]
        return KroneckerBlocks(trains, self.outputs, self.inputs, self.symmetric)

    def _transposed(self) -> KroneckerBlocks:
        trains = [train.transposed() for train in self.trains]
        return KroneckerBlocks(trains, self.inputs, self.outputs)

    def _between(self, left: Operator, right: Operator) -> Operator:
        if isinstance(left, Scatter) and isinstance(right, Gather):
            pairs = ((left.gather.tensors, self.outputs), (right.tensors, self.inputs))
            if all(a is b or np.array_equal(a.shapes, b.shapes) for a, b in pairs):
                return self.between(left.gather, right)
        return NotImplemented

    def window(self, block: int, box: Sequence[slice]) -> KroneckerBlocks:
        """The rows and columns in a box of one square block on the diagonal."""
        trains = [
            train.window(position, box)
            for train in self.trains
            for position in np.flatnonzero(
                (train.members == block) & (train.reads == block)
            ).tolist()
        ]
        tensors = Tensors(np.array([[span.stop - span.start for span in box]]))
        return KroneckerBlocks(trains, tensors, tensors, self.symmetric)

    def diagonal(self) -> Floats:
        """The diagonal, from those of the factors."""
        if not np.array_equal(self.outputs.shapes, self.inputs.shapes):
            return super().diagonal()
        trains = []
        for train in self.trains:
            if train.sources is not None:
                keep = np.flatnonzero(train.sources == train.members)
                train = train.select(keep, train.members[keep])
            if len(train.members):
                trains.append(diagonals(train))
        return expand(trains, self.outputs)

    def tosparse(self) -> csr_array:
        """The assembled matrix."""
        return summed([self.entries()], self.shape)

    def entries(self) -> Entries:
        """Those of the matrix, in no order."""
        pairs = np.unique(np.concatenate([np.zeros(0, int), *map(self._pairs, self.trains)]))
        members, sources = np.divmod(pairs, len(self.inputs))
        shapes = np.concatenate([self.outputs.shapes[members], self.inputs.shapes[sources]], axis=1)
        alike = groups(shapes) if len(pairs) else []
        return joined([self._entries(pairs[group]) for group in alike if shapes[group[0]].all()])

    def _pairs(self, train: Train) -> Ints:
        """Each member's output and input block as one number."""
        return train.members.astype(int) * len(self.inputs) + train.reads

    def _entries(self, pairs: Ints) -> Entries:
        """The entries of blocks with one shape: a tensor product of the factors'."""
        trains = []
        for train in self.trains:
            own = self._pairs(train)
            numbers = pairs.searchsorted(own)
            if len(keep := (pairs.take(numbers, mode="clip") == own).nonzero()[0]):
                trains.append(train.select(keep, numbers[keep], numbers[keep]))
        kind = np.int32 if max(self.shape) < 2**31 else np.int64
        rows, columns = np.zeros(1, kind), np.zeros(1, kind)
        entries = []
        for stacks in zip(*(train.factors for train in trains), strict=True):
            patterns = list({id(stack.pattern): stack.pattern for stack in stacks}.values())
            (i, j), (height, width) = patterns[0].entries, stacks[0].shape
            if len(patterns) > 1:
                i, j = np.concatenate([pattern.entries for pattern in patterns], axis=1)
                i, j = Pattern.around(i, j, (height, width)).entries
            entries.append((i, j))
            rows = np.add.outer(rows * height, i.astype(kind)).ravel()
            columns = np.add.outer(columns * width, j.astype(kind)).ravel()
        values = expand(
            [train.map(lambda axis, stack: column(stack.take(*entries[axis]))) for train in trains],
            Tensors(np.full((len(pairs), len(entries)), [len(i) for i, _ in entries])),
        )
        members, sources = np.divmod(pairs, len(self.inputs))
        rows = np.add.outer(self.outputs.offsets[members].astype(kind), rows).ravel()
        columns = np.add.outer(self.inputs.offsets[sources].astype(kind), columns).ravel()
        return Entries(values, rows, columns)

    def _describe(self) -> str:
        terms = sum(int(matrix_counts(train.ranks).max(axis=1).sum()) for train in self.trains)
        return f"Kronecker sums on {len(self.outputs)} blocks, {terms} terms in all"


class Fused(Operator):
    """``left.T @ blocks @ right``, with the gathers done tile by tile inside the kernel."""

    _fills = True

    def __init__(self, left: Gather, blocks: KroneckerBlocks, right: Gather) -> None:
        self.left, self.blocks, self.right = left, blocks, right
        super().__init__((left.shape[1], right.shape[1]))
        self.symmetric = blocks.symmetric and left is right
        self._communicates = left.ghosted is not None or right.ghosted is not None
        self._runners: dict[tuple[np.dtype, int], Runner] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_runners": {}}  # addresses mean nothing in a copy

    def _apply(self, x: Floats) -> Floats:
        return self._sweep(x, 1.0, None)

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        left, right, dtype, run = self.left, self.right, x.dtype, self._runner(x)
        if out is None:
            out = np.empty((self.shape[0], *x.shape[1:]), dtype)
        sums = out if left.ghosted is None else np.zeros((left.ghosted, *x.shape[1:]), dtype)
        run(x, x if right.ghosted is None else right.fetch(x), alpha, y, out, sums)
        if sums is not out:
            left.deliver(sums, y, out)
        return out

    _update, _apply_block = _sweep, in_lanes

    def relax(self, x: Floats, b: Floats, damping: float, out: Floats) -> Floats:
        """``x + damping * (left.scale * b - self @ x)`` in `out`, which is not `x`; without MPI."""
        self._runner(x)(x, x, -damping, x, out, out, b)
        return out

    def _runner(self, x: Floats) -> Runner:
        if (run := self._runners.get(key := (x.dtype, x.ndim))) is None:
            operands = self.right.operand(x.dtype), self.left.operand(x.dtype)
            run = self._runners[key] = Runner(self.blocks.plan(x), *operands)
        return run

    def tosparse(self) -> csr_array:
        """The assembled matrix."""
        matrix = self.left.T.tosparse() @ (self.blocks.tosparse() @ self.right.tosparse())
        matrix.sort_indices()
        return matrix

    def _transposed(self) -> Operator:
        blocks = self.blocks if self.blocks.symmetric else self.blocks._transposed()
        return Fused(self.right, blocks, self.left)

    def _compose(self, right: Operator) -> Operator:
        if isinstance(right, Diagonal) and right.dtype == np.float64:
            return Fused(self.left, self.blocks, self.right.scaled(right.values))
        return NotImplemented

    def _rcompose(self, left: Operator) -> Operator:
        if isinstance(left, Diagonal) and left.dtype == np.float64:
            return Fused(self.left.scaled(left.values), self.blocks, self.right)
        return NotImplemented

    def _describe(self) -> str:
        return "Fused product"

    def _children(self) -> Sequence[Operator]:
        return (self.left.T, self.blocks, self.right)


def column(vectors: Floats) -> Panels:
    """Each row of `vectors` as a matrix with one column."""
    stack = Panels(Pattern.full(vectors.shape[1], 1), len(vectors))
    stack.flat[:, : vectors.shape[1]] = vectors
    return stack


def diagonals(train: Train) -> Train:
    """The train of single columns that has the diagonals of another."""
    return train.map(lambda _, stack: column(stack.diagonal()))


def expand(trains: Sequence[Train], outputs: Tensors) -> Floats:
    """The tensors that trains of single columns stand for."""
    inputs = Tensors(np.ones(outputs.shapes.shape, int))
    return KroneckerBlocks(trains, outputs, inputs).between()._apply(np.ones(len(inputs)))
