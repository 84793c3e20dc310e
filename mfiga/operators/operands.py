"""What an operator may be applied to, or combined with."""

from numbers import Number
from typing import Any

import numpy as np
import pylops
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from mfiga._typing import Floats
from mfiga.errors import InputError


def checked(op: LinearOperator, x: Any, axes: tuple[int, ...]) -> Floats:
    """`x` as a float64 or complex128 array for `op`, with one of these numbers of `axes`."""
    array = np.asarray(x.toarray() if issparse(x) else x)
    if array.dtype.kind not in "biufc":
        kind = type(array.flat[0] if array.dtype == object and array.size else x).__name__
        advice = "; for a field w, integrate the form with w in the place of u" * (kind == "Field")
        raise TypeError(f"an operator applies to arrays of numbers, not to {kind}{advice}")
    if array.ndim not in axes or len(array) != op.shape[1]:
        raise InputError(
            f"an operator of shape {op.shape} needs a vector of length {op.shape[1]}, or "
            f"a matrix with that many rows, but got the shape {array.shape}"
        )
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def is_number(x: Any) -> bool:
    """Whether it scales an operator."""
    return isinstance(x, Number) or (isinstance(x, np.ndarray) and x.ndim == 0)


def is_operator(x: Any) -> bool:
    """Whether a product with it is an operator again."""
    return isinstance(x, LinearOperator | pylops.LinearOperator) or (issparse(x) and x.ndim == 2)


def is_matrix(x: Any) -> bool:
    """Whether it can be added to an operator."""
    return is_operator(x) or (isinstance(x, np.ndarray) and x.ndim == 2)
