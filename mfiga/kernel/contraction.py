"""A matrix applied along one axis of an array."""

from math import prod

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Floats


def along(matrix: Floats | csr_array, array: Floats, axis: int) -> Floats:
    """Multiply every line of `array` along `axis` by `matrix`."""
    axis %= array.ndim
    before, length, after = (
        prod(array.shape[:axis]),
        array.shape[axis],
        prod(array.shape[axis + 1 :]),
    )
    shape = (*array.shape[:axis], matrix.shape[0], *array.shape[axis + 1 :])
    if not isinstance(matrix, np.ndarray):
        lines = array.reshape(before, length, after).transpose(1, 0, 2).reshape(length, -1)
        return (matrix @ lines).reshape(-1, before, after).transpose(1, 0, 2).reshape(shape)
    if after == 1:
        return (array.reshape(before, length) @ matrix.T).reshape(shape)
    if length == 1:  # BLAS is slow at products with nothing to sum
        return (matrix * array.reshape(before, 1, after)).reshape(shape)
    return (matrix @ array.reshape(before, length, after)).reshape(shape)


def outer(vectors: list[Floats]) -> Floats:
    """The outer product along the last axes. Leading axes are broadcast."""
    result = vectors[0]
    for done, vector in enumerate(vectors[1:], 1):
        result = result[..., None] * vector.reshape(*vector.shape[:-1], *(1,) * done, -1)
    return result


def divided(array: Floats, vectors: list[Floats]) -> Floats:
    """``array / outer(vectors)``, with no other array of that size."""
    result = outer([1 / vector for vector in vectors])
    return np.multiply(array, result, out=result)
