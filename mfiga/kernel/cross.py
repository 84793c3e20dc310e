"""The kernel that splits matrices into few outer products: Gram-Schmidt with pivoting.

Layout
------
residual : (m, width)
    What is left of one matrix. Rows are filled up with zeros to whole vectors.
left, right : (matrices, most + 1, m) and (matrices, most + 1, width)
    A matrix is ``sum(outer(left[r], right[r]))`` over ``r < rank``, and the largest entry of each
    ``left[r]`` has the size one.
errors : (matrices, most + 1)
    The largest entry that is left after each number of terms; zero beyond the rank.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.kernel import simd, vectors
from mfiga.kernel.calls import call_all, compile_call, parts
from mfiga.kernel.compiling import depends, helper
from mfiga.kernel.panels import aligned
from mfiga.kernel.simd import LANES, VECTOR, pointer, stream
from mfiga.kernel.tables import address
from mfiga.kernel.vectors import at_least, largest, load, multiply_add, spread, store, total

#: About what an entry of a matrix costs, in the multiply-adds of the other kernels.
_AN_ENTRY = 100


class Split(NamedTuple):
    """The factors, undefined beyond each rank; the ranks, ``-1`` if too high; and the `errors`."""

    left: Floats
    right: Floats
    ranks: Ints
    errors: Floats


def split(matrices: Floats, tolerances: Floats, most: int) -> Split:
    """Approximate each matrix to its tolerance in every entry, by at `most` so many terms."""
    count, m, n = matrices.shape
    most, width = min(most, m, n), -(-n // LANES) * LANES
    work = _AN_ENTRY * count * m * width
    shares = parts(count, work)
    residuals = aligned((len(shares), m, width), float, np.zeros)
    left, right = np.empty((count, most + 1, m)), aligned((count, most + 1, width), float)
    ranks, errors = np.zeros(count, np.int64), np.zeros((count, most + 1))
    given = np.ascontiguousarray(matrices, float), np.array(tolerances, float)
    arrays = *given, left, right, ranks, errors
    head = *map(address, arrays), m, n, most
    pairs = zip(residuals, shares, strict=True)
    calls = [(*head, address(residual), part.start, part.stop) for residual, part in pairs]
    call_all(_compiled(), calls, work, (arrays, residuals))
    used = ranks.max(initial=0)
    return Split(left[:, :used], right[:, :used, :n], ranks, errors[:, : used + 1])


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
    tolerances: int,
    left: int,
    right: int,
    ranks: int,
    errors: int,
    m: int,
    n: int,
    most: int,
    residual: int,
    start: int,
    stop: int,
) -> None:
    row = (8 * n + VECTOR - 1) & -VECTOR  # in bytes
    for b in range(start, stop):
        for i in range(m):
            stream(residual + i * row, matrices + 8 * n * (b * m + i), 0, 0, 1.0, n)
        first, tolerance = b * (most + 1), pointer(tolerances, 0.0)[b]
        pointer(ranks, b)[b] = -1
        stream(right + row * first, 0, 0, 0, 0.0, row // 8)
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
                if square > longest and size > tolerance:
                    pivot, longest = line, square
            pointer(errors, error)[first + rank] = error
            if rank:
                stream(shares, shares, 0, 0, 1 / scale, m)
                stream(direction, direction, 0, 0, scale, n)
            if pivot == 0:
                pointer(ranks, b)[b] = rank
                break
            # One step of the power method turns the pivot row towards the top singular vector.
            shares, direction = left + 8 * m * (first + rank), right + row * (first + rank)
            _times(residual, m, row, pivot, shares)
            stream(direction, 0, 0, 0, 0.0, row // 8)
            for i in range(m):
                line, factor = residual + i * row, spread(pointer(shares, 0.0)[i] / longest)
                for k in range(0, row, VECTOR):
                    store(direction + k, multiply_add(factor, load(line + k), load(direction + k)))
            squares = spread(0.0)
            for k in range(0, row, VECTOR):
                squares = multiply_add(load(direction + k), load(direction + k), squares)
            stream(direction, direction, 0, 0, total(squares) ** -0.5, n)


@cache
def _compiled() -> int:
    return compile_call(depends(_split, simd, vectors))
