"""The rules by which operators combine."""

from cmath import isfinite
from numbers import Integral
from typing import Any

import numpy as np

from mfiga.errors import InputError
from mfiga.operators.base import Operator
from mfiga.operators.diagonal import Identity
from mfiga.operators.matrix import as_operator
from mfiga.operators.products import Power, Product
from mfiga.operators.scaling import Conjugate, Scaled
from mfiga.operators.sums import Sum

__all__ = ["Conjugate", "as_number", "as_operator", "power", "product", "scaled", "total"]


def total(left: Any, right: Any) -> Operator:
    """``left + right``."""
    left, right = as_operator(left), as_operator(right)
    if left.shape != right.shape:
        raise InputError(f"cannot add operators of the shapes {left.shape} and {right.shape}")
    for one, other in ((left, right), (right, left)):
        if (result := one._plus(other)) is not NotImplemented:
            return result
    return Sum((left, right))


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


def as_number(number: Any) -> Any:
    """A number of any type as a Python float or complex."""
    return complex(number) if np.iscomplexobj(number) else float(number)


def scaled(number: Any, operator: Operator) -> Operator:
    """``number * operator``."""
    number = as_number(number)
    if not isfinite(number):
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
    if exponent < 2:
        return operator if exponent else Identity(operator.shape[0])
    return Power(operator, int(exponent))
