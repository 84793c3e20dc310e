"""Sums, products and multiples of operators."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from numbers import Integral
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.operators.base import BlockOperator, Operator
from mfiga.operators.diagonal import Identity
from mfiga.operators.matrix import as_operator
from mfiga.operators.workspace import Workspace


def total(left: Any, right: Any) -> Operator:
    """``left + right``."""
    left, right = as_operator(left), as_operator(right)
    if left.shape != right.shape:
        raise InputError(f"cannot add operators of the shapes {left.shape} and {right.shape}")
    for one, other in ((left, right), (right, left)):
        if (result := one._plus(other)) is not NotImplemented:
            return result
    terms = [term.terms if isinstance(term, Sum) else (term,) for term in (left, right)]
    return Sum(
        terms[0] + terms[1],
        np.result_type(left.dtype, right.dtype),
        left.symmetric and right.symmetric,
    )


def product(left: Any, right: Any) -> Operator:
    """``left @ right``. Factors that come to stand side by side may merge."""
    left, right = as_operator(left), as_operator(right)
    if left.shape[1] != right.shape[0]:
        raise InputError(f"cannot multiply operators of the shapes {left.shape} and {right.shape}")
    done, todo = (list(f.factors) if isinstance(f, Product) else [f] for f in (left, right))
    for factor in todo:
        done.append(factor)
        while len(done) > 1:
            merged, count = done[-2]._compose(done[-1]), 2
            if merged is NotImplemented:
                merged = done[-1]._rcompose(done[-2])
            if merged is NotImplemented and len(done) > 2:
                merged, count = done[-2]._between(done[-3], done[-1]), 3
            if merged is NotImplemented:
                break
            done[-count:] = [merged]
    return done[0] if len(done) == 1 else Product(done)


def scaled(number: Any, operator: Operator) -> Operator:
    """``number * operator``."""
    number = complex(number) if np.iscomplexobj(number) else float(number)
    if not np.isfinite(number):
        raise InputError(f"cannot multiply an operator by {number}")
    if isinstance(number, float) and (result := operator._times(number)) is not NotImplemented:
        return result
    return Scaled(number, operator)


def power(operator: Operator, exponent: int) -> Operator:
    """``operator ** exponent``."""
    if operator.shape[0] != operator.shape[1]:
        raise InputError(f"only square operators have powers, but the shape is {operator.shape}")
    if not isinstance(exponent, Integral) or exponent < 0:
        raise InputError(f"the exponent must be an integer from 0 up, not {exponent!r}")
    return Product([operator] * exponent) if exponent else Identity(operator.shape[0])


class Sum(BlockOperator):
    """A sum. Its terms add to one vector, so that each ``P @ L @ P.T`` costs only its piece."""

    def __init__(self, terms: tuple[Operator, ...], dtype: Any, symmetric: bool) -> None:
        super().__init__(terms[0].shape, dtype)
        self.terms, self.symmetric = terms, symmetric

    def _update(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        for term in self.terms:
            y = out = term._update(x, alpha, y, out)
        return y  # type: ignore[return-value]

    def _map(self, x: Floats) -> Floats:
        if self.dtype.kind == "c":
            return reduce(add, (term._map(x) for term in self.terms))
        if x.ndim == 1 and x.dtype.kind != "c":
            return self._update(np.ascontiguousarray(x), 1.0, None)
        # On many terms, a pass for each column is cheaper than a full block for each term.
        return (
            Operator._map(self, x)
            if len(self.terms) > 8
            else reduce(add, (t._map(x) for t in self.terms))
        )

    def _transposed(self) -> Operator:
        return Sum(tuple(term.T for term in self.terms), self.dtype, False)

    def diagonal(self) -> Floats:
        """The diagonal."""
        return reduce(add, (term.diagonal() for term in self.terms))

    def tosparse(self) -> csr_array:
        """The matrix."""
        return reduce(add, (term.tosparse() for term in self.terms))

    def _describe(self) -> str:
        return f"Sum of {len(self.terms)} terms"

    def _children(self) -> Sequence[Operator]:
        return self.terms


class Product(BlockOperator):
    """A product. The last factor acts first."""

    def __init__(self, factors: Sequence[Operator]) -> None:
        kind = complex if any(factor.dtype.kind == "c" for factor in factors) else float
        super().__init__((factors[0].shape[0], factors[-1].shape[1]), kind)
        self.factors = tuple(factors)
        self.symmetric = all(
            (a is b and a.symmetric) or a._transpose_of is b or b._transpose_of is a
            for a, b in zip(factors, factors[::-1], strict=True)
        )

    def _update(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        if not all(factor._fills for factor in self.factors[1:]):
            for factor in self.factors[:0:-1]:
                x = factor._apply(x)
            return self.factors[0]._update(x, alpha, y, out)
        with self._workspace() as vectors:
            for step, factor in enumerate(self.factors[:0:-1]):
                x = factor._update(x, 1.0, None, vectors[step % 2][: factor.shape[0]])
            return self.factors[0]._update(x, alpha, y, out)

    @cached_property
    def _workspace(self) -> Workspace:
        lengths = [factor.shape[0] for factor in self.factors[:0:-1]]
        return Workspace([max(lengths[turn::2], default=0) for turn in (0, 1)])

    def _map(self, x: Floats) -> Floats:
        for factor in self.factors[::-1]:
            x = factor._map(x)
        return x

    def _transposed(self) -> Operator:
        return Product([factor.T for factor in self.factors[::-1]])

    def diagonal(self) -> Floats:
        """The diagonal."""
        return self.tosparse().diagonal()

    def tosparse(self) -> csr_array:
        """The matrix."""
        matrices = [factor.tosparse() for factor in self.factors]
        return reduce(lambda right, left: left @ right, matrices[::-1])

    def _children(self) -> Sequence[Operator]:
        return self.factors


class Scaled(BlockOperator):
    """A multiple."""

    def __init__(self, number: complex, operator: Operator) -> None:
        super().__init__(operator.shape, np.result_type(number, operator.dtype))
        self.number: Any = number
        self.operator, self.symmetric = operator, operator.symmetric

    def _update(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        return self.operator._update(x, alpha * self.number, y, out)

    def _map(self, x: Floats) -> Floats:
        return self.number * self.operator._map(x)

    def _times(self, scalar: float) -> Operator:
        return Scaled(scalar * self.number, self.operator)

    def _transposed(self) -> Operator:
        return Scaled(self.number, self.operator.T)

    def diagonal(self) -> Floats:
        """The diagonal."""
        return self.number * self.operator.diagonal()

    def tosparse(self) -> csr_array:
        """The matrix."""
        return self.number * self.operator.tosparse()

    def _describe(self) -> str:
        return f"{self.number:g} times"

    def _children(self) -> Sequence[Operator]:
        return (self.operator,)


class Conjugate(BlockOperator):
    """The complex conjugate."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.shape, operator.dtype)
        self.operator = operator

    def _map(self, x: Floats) -> Floats:
        return self.operator._map(x.conj()).conj()

    def _transposed(self) -> Operator:
        return Conjugate(self.operator.T)

    def _children(self) -> Sequence[Operator]:
        return (self.operator,)
