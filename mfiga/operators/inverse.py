"""Inverses, by factorising once."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.operators.algebra import Scaled
from mfiga.operators.base import BlockOperator, Operator
from mfiga.operators.block_diagonal import BlockDiagonal
from mfiga.operators.diagonal import Diagonal
from mfiga.operators.kronecker import Kronecker
from mfiga.operators.matrix import as_operator

_SINGULAR = "cannot invert an operator that is singular"


def inverse(operator: Any) -> Operator:
    """The inverse of a matrix or an operator.

    Kronecker products, block-diagonal operators and multiples are inverted part by part. Anything
    else is assembled and factorised: by Cholesky if it is banded and definite, else by SuperLU.
    """
    A = as_operator(operator)
    if A.shape[0] != A.shape[1]:
        raise InputError(f"only square operators have an inverse, but the shape is {A.shape}")
    if isinstance(A, Kronecker):
        return Kronecker(*map(inverse, A.factors))
    if isinstance(A, BlockDiagonal):
        return BlockDiagonal(map(inverse, A.blocks))
    if isinstance(A, Scaled) and A.number != 0:
        return inverse(A.operator) / A.number
    matrix = A.tosparse()
    if not np.isfinite(matrix.data).all():
        raise InputError("cannot invert an operator with entries that are NaN or infinite")
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() > np.count_nonzero(diagonal):
        return Inverse(A, matrix)
    if not diagonal.all():
        raise InputError(_SINGULAR)
    return Diagonal(1 / diagonal)


class Inverse(BlockOperator):
    """The inverse of `operator`, whose matrix is given.

    Attributes
    ----------
    definite : bool
        Whether it is symmetric positive definite.
    """

    def __init__(self, operator: Operator, matrix: csr_array) -> None:
        super().__init__(operator.shape, operator.dtype)
        self.operator, self._lock = operator, threading.Lock()
        self._band: Floats | None = None
        diagonal = matrix.diagonal().real
        self.symmetric = (
            operator.symmetric or abs(matrix - matrix.T).max() <= 1e-14 * abs(diagonal).min()
        )
        self.definite = self._hermitian and bool((diagonal > 0).all()) and self._cholesky(matrix)
        if not self.definite:
            try:
                self._factors = splu(matrix.tocsc())
            except RuntimeError:
                raise InputError(_SINGULAR) from None
            pivots = abs(self._factors.U.diagonal())
            if (pivots[self._factors.perm_c] <= 1e-15 * abs(matrix).max(axis=0).toarray()).any():
                raise InputError(_SINGULAR)

    def _cholesky(self, matrix: csr_array) -> bool:
        """Factorise without pivoting, and tell whether all pivots were safely positive."""
        entries = matrix.tocoo()
        below, size = entries.row - entries.col, self.shape[0]
        try:
            if below.max() * size <= max(3 * matrix.nnz, 10_000):
                band = np.zeros((below.max() + 1, size), order="F")
                lower = below >= 0
                np.add.at(band, (below[lower], entries.col[lower]), entries.data[lower])
                band = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
                pivots = band[0] ** 2
            else:
                options = {"SymmetricMode": True}
                self._factors = splu(matrix.T, "MMD_AT_PLUS_A", 0, options=options)
                band, pivots = None, self._factors.U.diagonal()[self._factors.perm_c]
        except (LinAlgError, RuntimeError):
            return False
        definite = bool((pivots > 1e-15 * matrix.diagonal()).all())
        self._band = band if definite else None
        return definite

    def __reduce__(self) -> tuple[Any, ...]:
        return inverse, (self.operator,)  # SuperLU's factors cannot be copied

    def _map(self, x: Floats) -> Floats:
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            return self._map(x.real) + 1j * self._map(x.imag)
        if x.size == 0:
            return np.zeros(x.shape, self.dtype)
        if self._band is not None:
            return cho_solve_banded((self._band, True), x, check_finite=False)
        with self._lock:
            return self._factors.solve(x.astype(self.dtype, copy=False))

    def _transposed(self) -> Operator:
        return inverse(self.operator.T)

    def _describe(self) -> str:
        return "Inverse by " + ("SuperLU" if self._band is None else "banded Cholesky")

    def _children(self) -> Sequence[Operator]:
        return (self.operator,)
