"""Weighted Gram matrices: the integrals of ``f * B_i^(a) * C_j^(b)``."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.kernel.calls import Batch
from mfiga.kernel.pairs import Items, Rows, outer_sums
from mfiga.kernel.panels import Panels, Pattern
from mfiga.splines.basis import Basis, rows_to_sparse
from mfiga.splines.quadrature import Rule, gauss


class Gram:
    """The Gram matrices of a basis under a rule, by default ``degree + 1`` Gauss points.

    The rule may belong to a finer basis. The result is then the Galerkin product of that one's.
    The columns may have an `other` basis than the rows.
    """

    def __init__(self, basis: Basis, rule: Rule | None = None, other: Basis | None = None) -> None:
        self.basis, self.other = basis, basis if other is None or other == basis else other
        self.rule = gauss(basis.breaks, basis.degree + 1) if rule is None else rule
        self._first = first = basis.first(self.rule.points)
        self._left = left = first if self.other is basis else self.other.first(self.rule.points)
        p, rows = basis.degree, np.arange(basis.size)
        earliest, latest = np.searchsorted(first, rows - p), np.searchsorted(first, rows, "right")
        alive = earliest < latest
        low = left[np.where(alive, earliest, 0)]
        high = np.where(alive, left[latest - 1] + self.other.degree + 1, low)
        self.pattern = Pattern(low, high, self.other.size)

    @cached_property
    def _rows(self) -> list[Floats]:
        return [self.basis.local(self.rule.points, derivative)[1] for derivative in (0, 1)]

    @cached_property
    def _weighted(self) -> list[Floats]:
        return [values * self.rule.weights[:, None] for values in self._rows]

    @cached_property
    def _columns(self) -> list[Floats]:
        if self.other is self.basis:
            return self._rows
        return [self.other.local(self.rule.points, derivative)[1] for derivative in (0, 1)]

    @cached_property
    def collocation(self) -> csr_array:
        """The functions of the rows at the points."""
        return rows_to_sparse(self._first, self._rows[0], self.basis.size)

    @cached_property
    def slopes(self) -> csr_array:
        """Their derivatives."""
        return rows_to_sparse(self._first, self._rows[1], self.basis.size)

    @cached_property
    def integration(self) -> csc_array:
        """From values at the points to their integrals with the functions of the rows."""
        return rows_to_sparse(self._first, self._weighted[0], self.basis.size).T

    def part(self, a: int, b: int, span: slice, functions: Floats) -> tuple[slice, Floats]:
        """What some points add to the matrices of `functions`, which have a row for each of them.

        Returns the whole panels that they reach in a matrix's flat data, and a row for each matrix.
        """
        pattern, points = self.pattern, np.arange(span.start, span.stop)
        rows = self._first[span.start], self._first[span.stop - 1] + self.basis.degree
        size = pattern.depth * pattern.lanes
        start, last = (int(row // pattern.lanes - pattern.stored.start) * size for row in rows)
        out = np.zeros((functions.shape[1], last + size - start))
        self._add(a, b, Items(points, points, points - span.start), functions, start, out)
        return slice(start, last + size), out

    def __call__(
        self, a: int, b: int, functions: Floats | None = None, batch: Batch | None = None
    ) -> Panels:
        """A matrix for each column of `functions`, the values at the points; or one, for 1.

        With a `batch`, they are filled in when that is finished.
        """
        if functions is None:
            functions = np.ones((len(self._first), 1))
        panels, points = Panels(self.pattern, functions.shape[1]), np.arange(len(functions))
        self._add(a, b, Items(points, points, points), functions, 0, panels.flat, batch)
        return panels

    def _add(
        self,
        a: int,
        b: int,
        items: Items,
        functions: Floats,
        start: int,
        out: Floats,
        batch: Batch | None = None,
    ) -> None:
        left, right = Rows(self._first, self._weighted[a]), Rows(self._left, self._columns[b])
        outer_sums(functions.T, items, left, right, self.pattern, start, out, batch)
