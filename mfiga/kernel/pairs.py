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
from typing import Any, NamedTuple

import numpy as np
from numba import types

from mfiga._typing import Floats, Ints
from mfiga.kernel import products, simd
from mfiga.kernel.compiling import array, compile_kernel, depends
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
    values: Floats, items: Items, left: Rows, right: Rows, pattern: Pattern, start: int, out: Floats
) -> None:
    """Add the sums to `out`, which holds whole panels of the flat data from `start` on.

    Both it and `values` have a row for each matrix.
    """
    size = pattern.depth * LANES
    scratch = np.zeros((_ITEMS + _MATRICES) * (size + _MATRICES) + LANES)
    top = LANES * (pattern.stored.start + start // size)
    places = pattern.origins, start, top, size
    _compiled()(
        values, *items, *left, *right, *places, address(out), out.shape[1], address(scratch)
    )


def _add(
    values: Floats,
    a: Ints,
    b: Ints,
    places: Ints,
    rows: Ints,
    left: Floats,
    columns: Ints,
    right: Floats,
    origins: Ints,
    start: int,
    top: int,
    size: int,
    out: int,
    length: int,
    scratch: int,
) -> None:
    count, weights = len(values), (scratch + VECTOR - 1) & -VECTOR
    sums, numbers = weights + 8 * size * _ITEMS, weights + 8 * size * (_ITEMS + _MATRICES)
    low = high = 0  # the items that reach the panel, whose first row is `top`
    for panel in range(0, length, size):
        while low < len(a) and rows[a[low]] + left.shape[1] <= top:
            low += 1
        while high < len(a) and rows[a[high]] < top + LANES:
            high += 1
        for first in range(low, high, _ITEMS):
            items = _ITEMS if first + _ITEMS < high else high - first
            stream(weights, 0, 0, 0, 0.0, items * size)
            for k in range(items):
                i, j = a[first + k], b[first + k]
                line = pointer(weights + 8 * (k * size + LANES * columns[j] - start - panel), 0.0)
                for m in range(left.shape[1]):
                    if (rows[i] + m) // LANES == top // LANES:
                        for n in range(right.shape[1]):
                            weight = left[i, m] * right[j, n]
                            if weight != 0:
                                line[origins[rows[i] + m] + LANES * n] = weight
            for r in range(0, count, _MATRICES):
                many = _MATRICES if r + _MATRICES < count else count - r
                for c in range(many):
                    for k in range(items):
                        pointer(numbers, 0.0)[k * _MATRICES + c] = values[r + c, places[first + k]]
                for at in range(0, 8 * size, VECTOR):
                    column = Vectors(weights + at, 0, size, 0)
                    _product(Out(sums + at, size, 0), numbers, _MATRICES, column, items, 1.0)
                for c in range(many):
                    to = out + 8 * ((r + c) * length + panel)
                    stream(to, sums + 8 * c * size, 0, to, 1.0, size)
        top += LANES


@cache
def _compiled() -> Any:
    ints, floats = array(types.int64, 1), array(types.float64, 2)
    values = types.Array(types.float64, 2, "A", readonly=True)
    signature = values, *[ints] * 3, *[ints, floats] * 2, ints, *[types.int64] * 6
    return compile_kernel(depends(_add, simd, products), signature, _nrt=False)
