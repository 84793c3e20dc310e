"""Inverses, by factorising once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.operators.base import BlockOperator, Operator
from mfiga.operators.block_diagonal import BlockDiagonal
from mfiga.operators.diagonal import Diagonal, Identity
from mfiga.operators.dims import like_transposed
from mfiga.operators.factorisation import SINGULAR, Factorisation
from mfiga.operators.kronecker import Kronecker
from mfiga.operators.matrix import as_operator
from mfiga.operators.scaling import Scaled


def inverse(operator: Any) -> Operator:
    """The inverse of a matrix or an operator.

    Kronecker products, block-diagonal operators and multiples are inverted part by part. Anything
    else is assembled and factorised once: as a dense matrix if it is nearly full, by Cholesky if
    it is definite and can be ordered as a band, else by SuperLU. One that is singular to rounding
    is refused.
    """
    A = as_operator(operator)
    return like_transposed(_inverse(A), A)


def _inverse(A: Operator) -> Operator:
    if A.shape[0] != A.shape[1]:
        raise InputError(f"only square operators have an inverse, but the shape is {A.shape}")
    if isinstance(A, Identity) or A.shape[0] == 0:
        return Identity(A.shape[0])
    if not A.clinear and A.dtype.kind == "c":
        raise InputError(
            "cannot invert a complex operator that is only real-linear (clinear is False)"
        )
    if isinstance(A, Inverse):
        return A.operator
    if isinstance(A, Kronecker | BlockDiagonal):
        parts = A._children()
        if any(part.shape[0] != part.shape[1] for part in parts):
            raise InputError(f"{SINGULAR}: it has parts that are not square")
        inverses = [inverse(part) for part in parts]
        return Kronecker(*inverses) if isinstance(A, Kronecker) else BlockDiagonal(inverses)
    if isinstance(A, Scaled) and A.number != 0:
        return inverse(A.operator) / A.number
    matrix = csr_array(A.tosparse())  # a user's operator may give any format
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise InputError("cannot invert an operator with entries that are NaN or infinite")
    diagonal = matrix.diagonal()
    if matrix.count_nonzero() > np.count_nonzero(diagonal) or not A.clinear:
        return Inverse(A, Factorisation(matrix, A.symmetric))
    if (zeros := np.flatnonzero(abs(diagonal) < np.finfo(float).tiny)).size:
        raise InputError(f"{SINGULAR}: row {zeros[0]} is zero")
    return Diagonal(1 / diagonal)


class Inverse(BlockOperator):
    """The inverse of `operator`, from its factors or, if `flipped`, those of its transpose.

    Attributes
    ----------
    definite : bool
        Whether it is symmetric positive definite.
    """

    def __init__(self, operator: Operator, factors: Factorisation, flipped: bool = False) -> None:
        super().__init__(operator.shape, operator.dtype)
        self.operator, self.factorisation, self._flipped = operator, factors, flipped
        self.symmetric, self.definite = factors.symmetric, factors.definite
        self._clinear = operator.clinear

    def __reduce__(self) -> tuple[Any, ...]:
        return inverse, (self.operator,)  # SuperLU's factors cannot be copied

    def _map(self, x: Floats) -> Floats:
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            if not self._clinear:
                raise InputError(
                    "the inverse of an operator that is only real-linear (clinear is False) "
                    "takes real vectors, not complex ones"
                )
            return self._map(x.real) + 1j * self._map(x.imag)
        if x.size == 0:
            return np.zeros(x.shape, self.dtype)
        return self.factorisation.solve(x.astype(self.dtype, copy=False), self._flipped)

    def _transposed(self) -> Operator:
        return Inverse(self.operator.T, self.factorisation, not self._flipped)

    def _describe(self) -> str:
        return f"Inverse by {self.factorisation.method}"

    def _children(self) -> Sequence[Operator]:
        return (self.operator,)
