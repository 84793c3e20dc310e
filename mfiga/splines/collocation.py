"""A basis evaluated on a run of points, ready to be applied along an axis of a tensor."""

from scipy.sparse import csr_array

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
        first, last = basis.first((points[0], points[-1])).tolist()
        self.functions = slice(first, last + basis.degree + 1)
        self._matrices: dict[bool, Floats | csr_array] = {}

    def matrix(self, derivative: int) -> Floats | csr_array:
        """A row a point, a column a function."""
        if (key := bool(derivative)) not in self._matrices:
            self._matrices[key] = self._build(int(key))
        return self._matrices[key]

    def _build(self, derivative: int) -> Floats | csr_array:
        if (count := self.functions.stop - self.functions.start) <= _DENSE:
            return self.basis.dense(self.points, derivative, self.functions)
        first, values = self.basis.local(self.points, derivative)
        return rows_to_sparse(first - self.functions.start, values, count)
