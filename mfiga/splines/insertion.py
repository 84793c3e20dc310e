"""Knot insertion and degree elevation."""

from math import comb

import numpy as np
from scipy.sparse import csr_array

from mfiga.kernel.pairs import Rows
from mfiga.splines.basis import Basis, rows_to_sparse


def insertion(coarse: Basis, fine: Basis) -> csr_array:
    """The matrix that takes a spline's coefficients in `coarse` to those in `fine`."""
    matrix = rows_to_sparse(*insertion_rows(coarse, fine), coarse.size)
    matrix.eliminate_zeros()
    return matrix


def insertion_rows(coarse: Basis, fine: Basis) -> Rows:
    """The same by its rows, each with ``degree + 1`` entries.

    The splines of `fine` include those of `coarse`. Row ``i`` is the blossom of the coarse
    functions at the inner knots of fine function ``i`` (the Oslo algorithm). If the coarse degree
    ``p`` is lower, it is the mean of the blossoms at all choices of ``p`` of those knots.
    """
    p, n, spare = coarse.degree, fine.size, fine.degree - coarse.degree
    # Equal bases may differ by rounding, which must not move a knot into the span before.
    first = coarse.first(fine.knots[:n] + 2e-13)
    near = coarse.knots[first + np.arange(1, 2 * p + 1)[:, None]]
    # Entry s sums over the choices of k knots among the first k + s.
    sums = np.ones((spare + 1, 1, n))
    for k in range(1, p + 1):
        x = np.array([fine.knots[j : n + j] for j in range(k, k + spare + 1)])[:, None]
        left, right = near[p - k : p], near[p : p + k]
        share = sums / (right - left)
        values = np.zeros((spare + 1, k + 1, n))
        values[:, :-1] = np.where(abs(right - x) < 2e-13, 0, right - x) * share
        values[:, 1:] += np.where(abs(x - left) < 2e-13, 0, x - left) * share
        sums = values.cumsum(axis=0)
    return Rows(first, np.divide(sums[-1].T, comb(fine.degree, p), order="C"))
