"""Direct solvers for an assembled matrix, and the choice between them."""

import os
import threading
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import (
    LinAlgError,
    cho_solve,
    cho_solve_banded,
    cholesky,
    cholesky_banded,
    get_lapack_funcs,
    lu_solve,
)
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from mfiga._typing import Floats, Ints
from mfiga.errors import InputError
from mfiga.operators.entries import Entries

SINGULAR = "cannot invert an operator that is singular"
#: The share of entries that are not zero from which dense factors are the fastest.
_FULL = 0.6
#: A band may hold so many times the entries of the matrix: LAPACK is that much faster than SuperLU.
_BAND = 8


class _Factors(NamedTuple):
    method: str
    pivots: Floats
    #: Takes a vector or block that it may overwrite, and whether to solve with the transpose.
    solve: Callable[[Floats, bool], Floats]


class Factorisation:
    """Solves with a square matrix that has no duplicate entries, on any number of threads at once.

    Rows and columns are scaled first, so that units have no say in what counts as singular.

    Attributes
    ----------
    method : str
    symmetric, definite : bool
        Whether the matrix is symmetric to rounding, and whether also real and positive definite.
    """

    def __init__(self, matrix: csr_array, symmetric: bool) -> None:
        entries, diagonal = Entries.of(matrix), matrix.diagonal()
        root = np.sqrt(abs(diagonal))
        if not symmetric:  # as far as the caller knows
            skew = (matrix - matrix.T).tocoo()
            symmetric = bool((abs(skew.data) <= 1e-14 * root[skew.row] * root[skew.col]).all())
        self.symmetric = symmetric
        factors = None
        if self.symmetric and matrix.dtype.kind != "c" and (diagonal > 0).all():
            self._left = self._right = _reciprocal(root)
            factors = _cholesky(scaled := self._scaled(matrix, entries))
        self.definite = factors is not None
        if factors is None:
            self._left = _reciprocal(_largest(abs(entries.values), entries.rows, len(diagonal)))
            balanced = abs(entries.values) * self._left[entries.rows]
            self._right = _reciprocal(_largest(balanced, entries.columns, len(diagonal)))
            factors = _lu(scaled := self._scaled(matrix, entries), self.symmetric)
        if _singular(scaled, factors):
            raise InputError(SINGULAR)
        self.method, self._solve = factors.method, factors.solve

    def _scaled(self, matrix: csr_array, entries: Entries) -> csr_array:
        scaled = copy(matrix)  # it shares the indices
        scaled.data = (
            entries.values * self._left.take(entries.rows) * self._right.take(entries.columns)
        )
        return scaled

    def solve(self, b: Floats, transposed: bool) -> Floats:
        """The solution for a vector or a block of the matrix's dtype."""
        first, last = (self._right, self._left) if transposed else (self._left, self._right)
        x = self._solve(np.multiply(b.T, first, order="C").T, transposed)  # LAPACK's layout
        np.multiply(x.T, last, out=x.T)
        return x


def _largest(values: Floats, lines: Floats, size: int) -> Floats:
    largest = np.zeros(size)
    np.maximum.at(largest, lines, values)
    return largest


def _reciprocal(sizes: Floats) -> Floats:
    """The powers of two next to ``1 / sizes``. To scale by them rounds nothing."""
    return np.ldexp(1.0, -np.frexp(sizes)[1])


def _singular(matrix: csr_array, factors: _Factors) -> bool:
    """Whether a pivot is mere rounding, and inverse iteration finds a null vector behind it."""
    size = matrix.shape[0]
    if abs(factors.pivots).min() > 100 * size * np.finfo(float).eps:
        return False
    x = np.random.default_rng(0).random(size).astype(matrix.dtype)
    with np.errstate(all="ignore"):
        for transposed in (False, True, False):
            x = factors.solve((x / np.linalg.norm(x)).conj(), transposed)
        return not np.linalg.norm(x) * abs(matrix).sum(axis=0).max() < 1e15


def _cholesky(matrix: csr_array) -> _Factors | None:
    """The factors of a real symmetric matrix, if it is positive definite."""
    size = matrix.shape[0]
    try:
        if matrix.nnz >= _FULL * size**2:
            full = cholesky(matrix.toarray(), lower=True, check_finite=False), True
            return _Factors(
                "dense Cholesky",
                full[0].diagonal() ** 2,
                lambda b, _: cho_solve(full, b, overwrite_b=True, check_finite=False),
            )
        if (banded := _banded(matrix)) is not None:
            return banded
        lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except (LinAlgError, RuntimeError):
        return None
    factors = _locked(lu)
    # SuperLU leaves the diagonal where it meets a zero, and then the signs say nothing.
    return factors if (factors.pivots > 0).all() and (lu.perm_r == lu.perm_c).all() else None


def _banded(matrix: csr_array) -> _Factors | None:
    """Cholesky's factors, if the given order or Cuthill and McKee's has a narrow band."""
    size, order = matrix.shape[0], np.arange(matrix.shape[0])
    values, rows, columns = Entries.of(matrix)
    if int((below := rows - columns).max()) * size > matrix.nnz:
        other = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        places = other.argsort().astype(other.dtype)
        if (steps := places.take(rows) - (new := places.take(columns))).max() < below.max():
            order, below, columns = other, steps, new
    if (int(below.max()) + 1) * size > max(_BAND * matrix.nnz, 10_000):
        return None
    band = band_factor(below, columns, values, size)

    def solve(b: Floats, transposed: bool) -> Floats:
        b[order] = cho_solve_banded((band, True), b[order], True, check_finite=False)
        return b

    return _Factors("banded Cholesky", band[0] ** 2, solve)


def band_factor(below: Ints, columns: Ints, values: Floats, size: int) -> Floats:
    """Cholesky's lower factor as LAPACK stores it. The entries lie so far `below` the diagonal."""
    lower, width = (below >= 0).nonzero()[0], int(below.max()) + 1
    # From zeros, the fill may decay into subnormal numbers, which are slow.
    band = np.full(width * size, 1e-60 * abs(values[below == 0]).min(initial=np.inf))
    band[::width] = 0
    band[columns.take(lower) * np.int64(width) + below.take(lower)] = values.take(lower)
    return cholesky_banded(band.reshape(size, width).T, True, True, check_finite=False)


def _lu(matrix: csr_array, symmetric: bool) -> _Factors:
    """The factors of any matrix, with pivoting."""
    if matrix.nnz < _FULL * matrix.shape[0] ** 2:
        try:
            return _locked(splu(matrix.tocsc(), "MMD_AT_PLUS_A" if symmetric else "COLAMD"))
        except RuntimeError:
            raise InputError(SINGULAR) from None
    dense = matrix.toarray(order="F")
    lu, swaps, zero_pivot = get_lapack_funcs("getrf", (dense,))(dense, overwrite_a=True)
    if zero_pivot:
        raise InputError(SINGULAR)

    def solve(b: Floats, transposed: bool) -> Floats:
        # scipy shifts the swaps in place during a solve, so threads cannot share them.
        return lu_solve((lu, swaps.copy()), b, int(transposed), True, check_finite=False)

    return _Factors("dense LU", lu.diagonal(), solve)


def _locked(lu: SuperLU) -> _Factors:
    locks: dict[int, Any] = {}  # one a process, as a forked child may inherit a held one

    def solve(b: Floats, transposed: bool) -> Floats:
        with locks.setdefault(os.getpid(), threading.Lock()):
            return lu.solve(b, "T" if transposed else "N")

    return _Factors("SuperLU", lu.U.diagonal(), solve)
