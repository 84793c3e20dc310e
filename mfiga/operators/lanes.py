"""Products with several vectors at once, each of which takes a lane of the kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfiga._typing import Floats
from mfiga.kernel.columns import move
from mfiga.kernel.panels import aligned
from mfiga.kernel.simd import VECTOR
from mfiga.operators.base import Operator

#: The longest vectors that are multiplied together. A cycle keeps several blocks of them.
_LONGEST = 2**20


def lanes(dtype: Any) -> int:
    """How many columns the blocks have that `_sweep` takes."""
    return VECTOR // np.dtype(dtype).itemsize


def in_lanes(operator: Operator, X: Floats) -> Floats:
    """`_apply_block` for an operator whose `_sweep` runs on the kernel."""
    width, direct = lanes(float), X.flags.c_contiguous and _fits(operator)
    shape = operator.shape[0], X.shape[1]
    result = aligned(shape, float) if direct else np.empty(shape, order="F")
    whole = X.shape[1] // width * width * direct
    for some in (slice(start, start + width) for start in range(0, whole, width)):
        operator._sweep(X[:, some], 1.0, None, result[:, some])
    side_by_side(operator, list(X.T[whole:]), list(result.T[whole:]))
    return result


def side_by_side(
    operator: Operator, vectors: Sequence[Floats], images: Sequence[Floats], dtype: Any = float
) -> None:
    """Put the product with each of the `vectors` in its image. Blocks have the type `dtype`."""
    width = lanes(dtype)
    for start in range(0, len(vectors), width):
        some, outs = vectors[start : start + width], images[start : start + width]
        if 2 * len(some) > width and _fits(operator):
            _together(operator, some, outs, dtype)
            continue
        for vector, image in zip(some, outs, strict=True):
            vector = np.ascontiguousarray(vector)
            if image.flags.c_contiguous:
                operator._update(vector, 1.0, None, image)
            else:
                image[:] = operator._apply(vector)


def _together(
    operator: Operator, vectors: Sequence[Floats], images: Sequence[Floats], dtype: Any
) -> None:
    result, block = (aligned((size, lanes(dtype)), dtype) for size in operator.shape)
    block[:, len(vectors) :] = 0
    move([np.ascontiguousarray(vector) for vector in vectors], block, True)
    operator._sweep(block, 1.0, None, result)
    if all(image.flags.c_contiguous for image in images):
        move(images, result, False)
        return
    for image, column in zip(images, result.T, strict=False):
        image[:] = column


def _fits(operator: Operator) -> bool:
    """Under MPI, all ranks must come to the same answer."""
    return operator._communicates or max(operator.shape) <= _LONGEST
