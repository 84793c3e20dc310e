"""Embeddings of some entries of a vector in the whole, and their transposes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.operators.base import BlockOperator, Operator


class Embedding(BlockOperator):
    """Puts a short vector at `indices` of one with `size` zeros: the paper's ``P_T``.

    Attributes
    ----------
    indices : range or array
        Distinct positions. They may be given as a slice too.
    """

    def __init__(self, size: int, indices: Any) -> None:
        if isinstance(indices, slice):
            indices = range(size)[indices]
        if isinstance(indices, range) and indices.step == 1:
            self._where: Any = slice(indices.start, indices.stop)
            inside = not indices or (indices.start >= 0 and indices.stop <= size)
        else:
            indices = np.array(indices)
            if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
                raise TypeError("indices must be a slice, a range or a vector of integers")
            indices = self._where = indices.astype(int)
            if (np.diff(np.sort(indices)) == 0).any():
                raise InputError("indices must be distinct")
            inside = bool(((indices >= 0) & (indices < size)).all())
        if not inside:
            raise InputError(f"indices must lie between 0 and {size - 1}")
        super().__init__((size, len(indices)))
        self.indices = indices

    def _map(self, x: Floats) -> Floats:
        y = np.zeros((self.shape[0], *x.shape[1:]), x.dtype)
        y[self._where] = x
        return y

    def _update(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        if out is None:
            out = np.zeros(self.shape[0]) if y is None else y.copy()
        elif out is not y:
            out[:] = 0 if y is None else y
        out[self._where] += alpha * x
        return out

    def _transposed(self) -> Operator:
        return Restriction(self)

    def tosparse(self) -> csr_array:
        """The matrix."""
        return csr_array(self.T.tosparse().T)

    def _describe(self) -> str:
        where = self._where
        return "Embedding" + (f" at {where.start}:{where.stop}" if isinstance(where, slice) else "")


class Restriction(BlockOperator):
    """The transpose of an `Embedding`: picks its entries."""

    def __init__(self, embedding: Embedding) -> None:
        super().__init__(embedding.shape[::-1])
        self.embedding = embedding

    def _map(self, x: Floats) -> Floats:
        return x[self.embedding._where].copy()

    def _transposed(self) -> Operator:
        return self.embedding

    def tosparse(self) -> csr_array:
        """The matrix."""
        count, columns = self.shape[0], np.array(self.embedding.indices, int)
        return csr_array((np.ones(count), columns, np.arange(count + 1)), self.shape)

    def _describe(self) -> str:
        return self.embedding._describe().replace("Embedding", "Restriction")
