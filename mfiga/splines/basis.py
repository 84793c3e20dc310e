"""The B-spline basis of a clamped knot vector on [0, 1]."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Floats, Ints
from mfiga.kernel.recursion import evaluate


def is_clamped(knots: Floats, degree: int) -> bool:
    """Whether knots from outside rise from 0 to 1, with both repeated ``degree + 1`` times."""
    ordered = knots.ndim == 1 and (np.diff(knots, prepend=0, append=1) >= 0).all()
    return bool(ordered and (knots == 0).sum() == (knots == 1).sum() == degree + 1 >= 2)


class Basis:
    """B-splines of one degree on clamped knots. An immutable, hashable value.

    Knots that agree to 13 digits compare equal, so that a knot vector and its mirrored or
    rescaled twin share their tables.
    """

    def __init__(self, knots: ArrayLike, degree: int) -> None:
        self.knots: Floats = np.array(knots, dtype=float)
        self.knots.flags.writeable = False
        self.degree = int(degree)
        self.size = len(self.knots) - self.degree - 1
        self._key = (self.degree, np.rint(self.knots * 1e13).astype(np.int64).tobytes())

    @classmethod
    def from_breaks(cls, breaks: ArrayLike, degree: int, multiplicities: ArrayLike = 1) -> Basis:
        """The basis with these element boundaries. The two ends are clamped in any case."""
        breaks = np.asarray(breaks, dtype=float)
        counts = np.full(breaks.shape, multiplicities, int)
        counts[0] = counts[-1] = degree + 1
        return cls(breaks.repeat(counts), degree)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Basis of degree {self.degree} on {self.elements} elements>"

    @cached_property
    def breaks(self) -> Floats:
        """The distinct knots."""
        return self.knots[self._starts[:-1]]

    @cached_property
    def multiplicities(self) -> Ints:
        """How often each break is repeated."""
        return self._starts[1:] - self._starts[:-1]

    @cached_property
    def _starts(self) -> Ints:
        """Where each break first occurs among the knots, and where these end."""
        new = np.ones(len(self.knots) + 1, bool)
        np.not_equal(self.knots[1:], self.knots[:-1], out=new[1:-1])
        return new.nonzero()[0]

    @property
    def elements(self) -> int:
        """The number of knot spans that are not empty."""
        return len(self.breaks) - 1

    @cached_property
    def greville(self) -> Floats:
        """The Greville points: one a function, the mean of its inner knots."""
        return np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], self.degree).mean(axis=1)

    @cached_property
    def mirrored(self) -> Basis:
        """The same basis with the parameter running backwards."""
        return Basis(1 - self.knots[::-1], self.degree)

    def first(self, points: ArrayLike) -> Ints:
        """The first of the ``degree + 1`` functions that live at each point."""
        return self.knots[self.degree + 1 : self.size].searchsorted(points, "right")

    def local(self, points: ArrayLike, derivative: int = 0) -> tuple[Ints, Floats]:
        """Evaluate by the Cox-de Boor recursion.

        Returns
        -------
        first : (m,) array
        values : (m, degree + 1) array
            ``values[q, j]`` is the derivative of function ``first[q] + j`` at ``points[q]``.
        """
        x = np.asarray(points, dtype=float)
        first, values = self.first(x), np.zeros((len(x), self.degree + 1))
        evaluate(self.knots, self.degree, x, derivative, first, np.zeros(len(x), int), values)
        return first, values

    def matrix(self, points: ArrayLike, derivative: int = 0) -> csr_array:
        """The collocation matrix: a row a point, a column a function."""
        return rows_to_sparse(*self.local(points, derivative), self.size)

    def dense(
        self, points: ArrayLike, derivative: int = 0, functions: slice | None = None
    ) -> Floats:
        """The collocation matrix as an array: for all functions, or for those that live there."""
        x, start = np.asarray(points, dtype=float), functions.start if functions else 0
        first = self.first(x)
        matrix = np.zeros((len(x), (functions.stop if functions else self.size) - start))
        if functions and not start <= first.min() <= first.max() < functions.stop - self.degree:
            raise IndexError("other functions live at these points")
        evaluate(self.knots, self.degree, x, derivative, first, first - start, matrix)
        return matrix


def rows_to_sparse(first: Ints, values: Floats, columns: int) -> csr_array:
    """The matrix whose row ``i`` holds ``values[i]`` from column ``first[i]`` on."""
    rows, width = values.shape
    indices = (first[:, None] + np.arange(width)).ravel()
    return csr_array((values.ravel(), indices, width * np.arange(rows + 1)), (rows, columns))
