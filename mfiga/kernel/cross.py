"""The kernel that splits matrices into few outer products: Gram-Schmidt with pivoting.

Layout
------
residual : (m, width)
    What is left of one matrix. Rows are filled up with zeros to whole vectors.
left, right : (matrices, most + 1, m) and (matrices, most + 1, width)
    Zero on entry. A matrix is ``sum(outer(left[r], right[r]))`` over ``r < rank``, and the largest
    entry of each ``left[r]`` has the size one.
errors : (matrices, most + 1)
    The largest entry that is left after each number of terms; zero beyond the rank.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from mfiga._typing import Floats, Ints
from mfiga.kernel import simd, vectors
from mfiga.kernel.compiling import array, compile_kernel, depends, helper
from mfiga.kernel.panels import aligned
from mfiga.kernel.simd import LANES, VECTOR, pointer, stream
from mfiga.kernel.tables import address
from mfiga.kernel.vectors import at_least, largest, load, multiply_add, spread, store, total


class Split(NamedTuple):
    """The two factors, filled up with zeros; the ranks, ``-1`` if too high; and the `errors`."""

    left: Floats
    right: Floats
    ranks: Ints
    errors: Floats


def split(matrices: Floats, tolerances: Floats, most: int) -> Split:
    """Approximate each matrix to its tolerance in every entry, by at `most` so many terms."""
    count, m, n = matrices.shape
    most, width = min(most, m, n), -(-n // LANES) * LANES
    matrices, residual = np.ascontiguousarray(matrices), aligned((m, width), float, np.zeros)
    left, right = np.zeros((count, most + 1, m)), aligned((count, most + 1, width), float, np.zeros)
    ranks, errors = np.zeros(count, np.int64), np.zeros((count, most + 1))
    addresses = map(address, (matrices, residual, left, right, errors))
    _compiled()(*addresses, m, n, most, np.array(tolerances, float), ranks)
    used = ranks.max(initial=0)
    return Split(left[:, :used].copy(), right[:, :used, :n].copy(), ranks, errors[:, : used + 1])


@helper
def _times(matrix: int, m: int, row: int, vector: int, out: int) -> None:
    """``out = matrix @ vector``. Rows take `row` bytes, and two at a time hide the latency."""
    for i in range(0, m, 2):
        j = i + (i + 1 < m)
        one = other = spread(0.0)
        for k in range(0, row, VECTOR):
            one = multiply_add(load(matrix + i * row + k), load(vector + k), one)
            other = multiply_add(load(matrix + j * row + k), load(vector + k), other)
        pointer(out, 0.0)[i], pointer(out, 0.0)[j] = total(one), total(other)


def _split(
    matrices: int,
    residual: int,
    left: int,
    right: int,
    errors: int,
    m: int,
    n: int,
    most: int,
    tolerances: Floats,
    ranks: Ints,
) -> None:
    row = (8 * n + VECTOR - 1) & -VECTOR  # in bytes
    for b in range(len(ranks)):
        for i in range(m):
            stream(residual + i * row, matrices + 8 * n * (b * m + i), 0, 0, 1.0, n)
        first, ranks[b] = b * (most + 1), -1
        for rank in range(most + 1):
            last = first + rank - (rank > 0)
            shares, direction = left + 8 * m * last, right + row * last
            # Remove the last direction (zero, at first) from each row, and find the next pivot.
            pivot, longest, scale, error = 0, 0.0, 0.0, 0.0
            _times(residual, m, row, direction, shares)
            for i in range(m):
                line, share = residual + i * row, pointer(shares, 0.0)[i]
                factor = spread(-share)
                squares = sizes = spread(0.0)
                for k in range(0, row, VECTOR):
                    rest = multiply_add(factor, load(direction + k), load(line + k))
                    store(line + k, rest)
                    squares = multiply_add(rest, rest, squares)
                    sizes = at_least(sizes, rest)
                square, size = total(squares), largest(sizes)
                scale = abs(share) if abs(share) > scale else scale
                error = size if size > error else error
                if square > longest and size > tolerances[b]:
                    pivot, longest = line, square
            pointer(errors, error)[first + rank] = error
            if rank:
                stream(shares, shares, 0, 0, 1 / scale, m)
                stream(direction, direction, 0, 0, scale, n)
            if pivot == 0:
                ranks[b] = rank
                break
            # One step of the power method turns the pivot row towards the top singular vector.
            shares, direction = left + 8 * m * (first + rank), right + row * (first + rank)
            _times(residual, m, row, pivot, shares)
            for i in range(m):
                line, factor = residual + i * row, spread(pointer(shares, 0.0)[i] / longest)
                for k in range(0, row, VECTOR):
                    store(direction + k, multiply_add(factor, load(line + k), load(direction + k)))
            squares = spread(0.0)
            for k in range(0, row, VECTOR):
                squares = multiply_add(load(direction + k), load(direction + k), squares)
            stream(direction, direction, 0, 0, total(squares) ** -0.5, n)


@cache
def _compiled() -> Any:
    signature = *[types.int64] * 8, array(types.float64, 1), array(types.int64, 1, True)
    return compile_kernel(depends(_split, simd, vectors), signature, _nrt=False)
