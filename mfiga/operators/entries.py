"""Sparse matrices as lists of entries, which cost nothing to join or to renumber."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Floats, Ints


class Entries(NamedTuple):
    """Values with their rows and columns. Those in the same place add up."""

    values: Floats
    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, matrix: csr_array) -> Entries:
        """Those of a matrix."""
        matrix = matrix.tocsr()
        counts = matrix.indptr[1:] - matrix.indptr[:-1]
        rows = np.arange(len(counts), dtype=matrix.indices.dtype).repeat(counts)
        return cls(matrix.data, rows, matrix.indices)

    def renumbered(self, numbers: Ints) -> Entries:
        """With new numbers for the rows and the columns. A negative one is left out."""
        rows, columns = numbers.take(self.rows), numbers.take(self.columns)
        keep = (rows >= 0) & (columns >= 0)
        return Entries(self.values[keep], rows[keep], columns[keep])


def joined(parts: Sequence[Entries]) -> Entries:
    """The entries of the sum."""
    if not parts:
        return Entries(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(*parts, strict=True)))


def summed(parts: Sequence[Entries], shape: tuple[int, int]) -> csr_array:
    """The sum as a matrix."""
    values, rows, columns = joined(parts)
    return csr_array((values, (rows, columns)), shape)
