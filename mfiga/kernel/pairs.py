"""The kernel that makes stacks of banded matrices: sums of outer products of short rows.

A Gram matrix is ``sum(f[e] * outer(L[a[e]], R[b[e]]))``, where ``e`` runs over the quadrature
points, at which ``L`` and ``R`` have the B-splines' values. So is ``L.T @ A @ R``, where ``e`` runs
over the entries of ``A``.

Layout
------
values : (items, matrices)
    The numbers ``f``.
out : (pattern.size, matrices)
    The transpose of the matrices' flat data, so that the innermost loop is long.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from mfiga._typing import Floats, Ints
from mfiga.kernel import simd
from mfiga.kernel.compiling import array, compile_kernel, depends
from mfiga.kernel.panels import Pattern
from mfiga.kernel.simd import stream


class Rows(NamedTuple):
    """A matrix whose row ``i`` holds ``values[i]`` from column ``first[i]`` on."""

    first: Ints
    values: Floats


def outer_sums(
    values: Floats, left: Rows, right: Rows, picks: tuple[Ints, Ints], pattern: Pattern, span: slice
) -> Floats:
    """The part `span` of the flat data, with a row for each matrix. `picks` are ``a`` and ``b``.

    That part must hold all products that are not zero.
    """
    out = np.zeros((span.stop - span.start, values.shape[1]))
    origins, values = pattern.origins - span.start, np.ascontiguousarray(values, float)
    _compiled()(values, *left, *right, *picks, origins, pattern.lanes, out)
    return out.T


def _add(
    values: Floats,
    rows: Ints,
    left: Floats,
    columns: Ints,
    right: Floats,
    a: Ints,
    b: Ints,
    origins: Ints,
    lanes: int,
    out: Floats,
) -> None:
    count, source, target = values.shape[1], values.ctypes.data, out.ctypes.data
    for e in range(len(a)):
        for i in range(left.shape[1]):
            for j in range(right.shape[1]):
                weight = left[a[e], i] * right[b[e], j]
                if weight != 0:
                    place = origins[rows[a[e]] + i] + lanes * (columns[b[e]] + j)
                    sums = np.int64(target) + 8 * count * place
                    stream(sums, np.int64(source) + 8 * count * e, 0, sums, weight, count)


@cache
def _compiled() -> Any:
    ints, floats = array(types.int64, 1), array(types.float64, 2)
    signature = floats, *[ints, floats] * 2, *[ints] * 3, types.int64, array(types.float64, 2, True)
    return compile_kernel(depends(_add, simd), signature, _nrt=False)
