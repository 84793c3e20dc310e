"""Knot insertion."""

import numpy as np
from scipy.sparse import csr_array

from mfiga.splines.basis import Basis, rows_to_sparse


def insertion(coarse: Basis, fine: Basis) -> csr_array:
    """The matrix that takes a spline's coefficients in `coarse` to those in `fine`.

    Both have one degree, and `fine` has all knots of `coarse`. Row ``i`` is the blossom of the
    coarse functions at the inner knots of fine function ``i`` (the Oslo algorithm).
    """
    p, n = coarse.degree, fine.size
    # Equal bases may differ by rounding, which must not move a knot into the span before.
    first = coarse.first(fine.knots[:n] + 2e-13)
    near = coarse.knots[first + np.arange(1, 2 * p + 1)[:, None]]
    values = np.ones((1, n))
    for k in range(1, p + 1):
        x = fine.knots[k : n + k]
        left, right = near[p - k : p], near[p : p + k]
        share = values / (right - left)
        values = np.zeros((k + 1, n))
        values[:-1] = np.where(abs(right - x) < 2e-13, 0, right - x) * share
        values[1:] += np.where(abs(x - left) < 2e-13, 0, x - left) * share
    matrix = rows_to_sparse(first, values.T, coarse.size)
    matrix.eliminate_zeros()
    return matrix
