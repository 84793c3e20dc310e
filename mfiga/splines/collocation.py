"""A basis evaluated on a run of points, ready to be applied along an axis of a tensor."""

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.splines.basis import Basis, rows_to_sparse

#: Up to this many columns, BLAS on the full matrix beats a sparse product.
_DENSE = 160


class Collocation:
    """Values and first derivatives at increasing points, of the functions that live there.

    Attributes
    ----------
    functions : slice
        Which functions of the basis those are.
    """

    def __init__(self, basis: Basis, points: Floats) -> None:
        self.basis, self.points = basis, points
        first, last = basis.first(points[[0, -1]])
        self.functions = slice(int(first), int(last) + basis.degree + 1)

    def matrix(self, derivative: int) -> Floats | csr_array:
        """A row a point, a column a function."""
        return self._derivatives if derivative else self._values

    @cached_property
    def _values(self) -> Floats | csr_array:
        return self._build(0)

    @cached_property
    def _derivatives(self) -> Floats | csr_array:
        return self._build(1)

    def _build(self, derivative: int) -> Floats | csr_array:
        first, values = self.basis.local(self.points, derivative)
        first, count = first - self.functions.start, self.functions.stop - self.functions.start
        if count > _DENSE:
            return rows_to_sparse(first, values, count)
        matrix = np.zeros((len(first), count))
        matrix[np.arange(len(first))[:, None], first[:, None] + np.arange(values.shape[1])] = values
        return matrix
