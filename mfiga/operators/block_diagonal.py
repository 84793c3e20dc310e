"""Block-diagonal operators."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.operators.base import BlockOperator, Operator
from mfiga.operators.matrix import as_operator


class BlockDiagonal(BlockOperator):
    """Applies each of `blocks`, matrices or operators of any shape, to its own part of a vector."""

    _fills = True

    def __init__(self, blocks: Iterable[Any]) -> None:
        self.blocks = tuple(map(as_operator, blocks))
        if not self.blocks:
            raise InputError("blocks must hold at least one operator")
        ends = np.cumsum([(0, 0), *(block.shape for block in self.blocks)], axis=0)
        super().__init__(ends[-1], np.result_type(*{block.dtype for block in self.blocks}))
        self.symmetric = all(block.symmetric for block in self.blocks)
        self._clinear = all(block.clinear for block in self.blocks)
        self._rows, self._parts = (
            [slice(*pair) for pair in pairwise(side)] for side in ends.T.tolist()
        )

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        if out is None:
            out = np.empty((self.shape[0], *x.shape[1:]), x.dtype)
        for block, rows, part in zip(self.blocks, self._rows, self._parts, strict=True):
            target = out[rows]
            block._sweep(
                x[part], alpha, target if y is out else None if y is None else y[rows], target
            )
        return out

    _update = _sweep

    def _map(self, x: Floats) -> Floats:
        if x.ndim == 1 and x.dtype.kind == self.dtype.kind == "f":
            return self._update(np.ascontiguousarray(x), 1.0, None)
        return np.concatenate(
            [b._map(x[part]) for b, part in zip(self.blocks, self._parts, strict=True)]
        )

    def _transposed(self) -> Operator:
        return BlockDiagonal(block.T for block in self.blocks)

    def diagonal(self) -> Floats:
        """The diagonal."""
        if any(block.shape[0] != block.shape[1] for block in self.blocks):
            return self.tosparse().diagonal()
        return np.concatenate([block.diagonal() for block in self.blocks])

    def tosparse(self) -> csr_array:
        """The matrix."""
        return csr_array(block_diag([block.tosparse() for block in self.blocks]))

    def _describe(self) -> str:
        return f"Block diagonal with {len(self.blocks)} blocks"

    def _children(self) -> Sequence[Operator]:
        return self.blocks
