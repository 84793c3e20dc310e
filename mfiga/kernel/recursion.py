"""The kernel that evaluates B-splines: the recursion of Cox and de Boor.

Layout
------
out : (points, columns)
    Zero on entry. A row gets the ``degree + 1`` functions that live at its point.
"""

from functools import cache
from typing import Any

from numba import types

from mfiga._typing import Floats, Ints
from mfiga.kernel.compiling import array, compile_kernel


def evaluate(
    knots: Floats, degree: int, points: Floats, derivative: int, first: Ints, at: Ints, out: Floats
) -> None:
    """For each point, write the functions from `first` on to the columns from `at` on."""
    if derivative <= degree:
        _compiled()(knots, degree, points, derivative, first, at, out)


def _evaluate(
    knots: Floats, degree: int, points: Floats, derivative: int, first: Ints, at: Ints, out: Floats
) -> None:
    for q in range(len(points)):
        x, span, start = points[q], first[q] + degree + 1, at[q]
        out[q, start] = 1.0
        for k in range(1, degree + 1):
            plain, carried = k <= degree - derivative, 0.0
            for j in range(k):
                left, right = knots[span + j - k], knots[span + j]
                share = out[q, start + j] / (right - left)
                out[q, start + j] = carried + (right - x if plain else -k) * share
                carried = (x - left if plain else k) * share
            out[q, start + k] = carried


@cache
def _compiled() -> Any:
    ints, number = array(types.int64, 1), types.int64
    knots, points = array(types.float64, 1), types.Array(types.float64, 1, "A", readonly=True)
    signature = knots, number, points, number, ints, ints, array(types.float64, 2, True)
    return compile_kernel(_evaluate, signature, _nrt=False)
