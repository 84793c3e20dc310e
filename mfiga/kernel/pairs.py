"""The kernel that makes stacks of banded matrices: sums of outer products of short rows.

A Gram matrix is ``sum(f[e] * outer(L[a[e]], R[b[e]]))``, where the *item* ``e`` runs over the
quadrature points, at which ``L`` and ``R`` have the B-splines' values. So is ``L.T @ A @ R``, where
it runs over the entries of ``A``. Each panel of the results is a small dense matrix product.

Layout
------
weights : (items, panel size)
    The outer products of some items, as far as they lie in one panel.
numbers : (items, _MATRICES)
    Their ``f`` for a few matrices.
sums : (_MATRICES, panel size)
    What they add to the panel of each.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.kernel import products, simd
from mfiga.kernel.calls import Batch, call_all, compile_call, parts
from mfiga.kernel.compiling import depends
from mfiga.kernel.panels import Pattern
from mfiga.kernel.products import Out, Vectors, first_product
from mfiga.kernel.simd import LANES, VECTOR, WIDE, pointer, stream
from mfiga.kernel.tables import address

#: So many items stay in the cache, and the sums of so many matrices in the registers.
_ITEMS, _MATRICES = 64, 8 if WIDE else 4
_product = first_product(_MATRICES, 1, False)


class Rows(NamedTuple):
    """A matrix whose row ``i`` holds ``values[i]`` from column ``first[i]`` on."""

    first: Ints
    values: Floats


class Items(NamedTuple):
    """For each item ``a``, ``b``, and the column that has its ``f``. They are sorted by ``a``."""

    a: Ints
    b: Ints
    places: Ints


def outer_sums(
    values: Floats,
    items: Items,
    left: Rows,
    right: Rows,
    pattern: Pattern,
    start: int,
    out: Floats,
    batch: Batch | None = None,
) -> None:
    """Add the sums to `out`, which holds whole panels of the flat data from `start` on.

    Both it and `values` have a row for each matrix. The work is left to a `batch`, if one is given.
    """
    size, length, values = pattern.depth * LANES, out.shape[1], np.asarray(values, float)
    if not out.size:
        return
    work = 2.0 * len(items.a) * size * (len(values) + _MATRICES)
    shares, top = parts(length // size, work), LANES * (pattern.stored.start + start // size)
    scratch = np.zeros((len(shares), (_ITEMS + _MATRICES) * (size + _MATRICES) + LANES))
    indices = *items, left.first, right.first, pattern.origins
    arrays = [np.ascontiguousarray(one, np.int64) for one in indices]
    arrays += [np.ascontiguousarray(one.values, float) for one in (left, right)]
    sizes = [len(items.a), left.values.shape[1], right.values.shape[1], start, top, size, length]
    numbers = np.array([*sizes, len(values), *values.strides], np.int64)
    head = values.ctypes.data, *map(address, (*arrays, numbers, out))
    pairs = zip(scratch, shares, strict=True)
    calls = [(*head, address(room), size * part.start, size * part.stop) for room, part in pairs]
    (batch.add if batch else call_all)(
        _compiled(), calls, work, (values, arrays, numbers, out, scratch)
    )


def _add(
    values: int,
    a_at: int,
    b_at: int,
    places_at: int,
    rows_at: int,
    columns_at: int,
    origins_at: int,
    left_at: int,
    right_at: int,
    sizes_at: int,
    out: int,
    scratch: int,
    begin: int,
    end: int,
) -> None:
    a, b, places = pointer(a_at, 0), pointer(b_at, 0), pointer(places_at, 0)
    rows, columns, origins = pointer(rows_at, 0), pointer(columns_at, 0), pointer(origins_at, 0)
    left, right, sizes = pointer(left_at, 0.0), pointer(right_at, 0.0), pointer(sizes_at, 0)
    total, tall, wide, start, top, size = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4], sizes[5]
    length, count, a_row, a_column = sizes[6], sizes[7], sizes[8], sizes[9]
    weights, top = (scratch + VECTOR - 1) & -VECTOR, top + LANES * (begin // size)
    sums, numbers = weights + 8 * size * _ITEMS, weights + 8 * size * (_ITEMS + _MATRICES)
    low = high = 0  # the items that reach the panel, whose first row is `top`
    for panel in range(begin, end, size):
        while low < total and rows[a[low]] + tall <= top:
            low += 1
        while high < total and rows[a[high]] < top + LANES:
            high += 1
        for first in range(low, high, _ITEMS):
            items = _ITEMS if first + _ITEMS < high else high - first
            stream(weights, 0, 0, 0, 0.0, items * size)
            for k in range(items):
                i, j = a[first + k], b[first + k]
                line = pointer(weights + 8 * (k * size + LANES * columns[j] - start - panel), 0.0)
                for m in range(tall):
                    if (rows[i] + m) // LANES == top // LANES:
                        for n in range(wide):
                            weight = left[i * tall + m] * right[j * wide + n]
                            if weight != 0:
                                line[origins[rows[i] + m] + LANES * n] = weight
            for r in range(0, count, _MATRICES):
                many = _MATRICES if r + _MATRICES < count else count - r
                for c in range(many):
                    for k in range(items):
                        value = values + (r + c) * a_row + places[first + k] * a_column
                        pointer(numbers, 0.0)[k * _MATRICES + c] = pointer(value, 0.0)[0]
                for at in range(0, 8 * size, VECTOR):
                    column = Vectors(weights + at, 0, size, 0)
                    _product(Out(sums + at, size, 0), numbers, _MATRICES, column, items, 1.0)
                for c in range(many):
                    to = out + 8 * ((r + c) * length + panel)
                    stream(to, sums + 8 * c * size, 0, to, 1.0, size)
        top += LANES


@cache
def _compiled() -> int:
    return compile_call(depends(_add, simd, products))
