"""Direct solves for thin sets of unknowns, whose cost is known beforehand."""

import numpy as np
from scipy.linalg import cho_solve_banded
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from mfiga._typing import Bools, Floats, Ints
from mfiga.operators.base import BlockOperator
from mfiga.operators.factorisation import band_factor


def banded_sets(matrix: csr_array, open_rows: Bools, budget: float) -> list[Ints]:
    """Uncoupled sets of rows, each in a banded order, for a `budget` of multiply-adds.

    Connected sets are taken whole, the cheapest first, and joined if their bands are alike.
    One with none of the `open_rows` may be singular, and so loses its largest diagonal entry.
    """
    count, labels = connected_components(matrix, directed=False)
    # Cuthill and McKee's order follows a curve. On a box the given one is twice as narrow.
    orders = [reverse_cuthill_mckee(matrix, symmetric_mode=True), np.argsort(labels, kind="stable")]
    places, both = np.argsort(orders), np.ones((2, count))
    for place, widest in zip(places, both, strict=True):
        reach = place - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1])
        np.maximum.at(widest, labels, reach)
    order = np.lexsort((np.choose(both.argmin(axis=0)[labels], places), labels))
    widths = both.min(axis=0)
    work = np.bincount(labels) * widths**2
    ranking = np.argsort(work)
    keep = np.isin(labels, ranking[np.cumsum(work[ranking]) <= budget])
    closed = np.flatnonzero(np.bincount(labels, open_rows) == 0)
    stiffest = np.lexsort((-matrix.diagonal(), labels))
    keep[stiffest[np.searchsorted(labels[stiffest], closed)]] = False
    order = order[keep[order]]
    classes = np.floor(3 * np.log2(widths))[labels[order]]
    return [order[classes == one] for one in np.unique(classes)]


class Banded(BlockOperator):
    """The inverse of a definite matrix with uncoupled diagonal blocks of these sizes.

    It raises LinAlgError if the matrix is not definite.
    """

    symmetric = True

    def __init__(self, matrix: csr_array, sizes: list[int]) -> None:
        super().__init__(matrix.shape)
        self._factors: list[tuple[slice, Floats]] = []
        for size, stop in zip(sizes, np.cumsum(sizes), strict=True):
            span = slice(stop - size, stop)
            entries = matrix[span].tocoo()
            columns = entries.col - span.start
            self._factors.append(
                (span, band_factor(entries.row - columns, columns, entries.data, size))
            )

    def _map(self, x: Floats) -> Floats:
        y = np.empty(x.shape, np.result_type(x, float))
        for span, band in self._factors:
            y[span] = cho_solve_banded((band, True), x[span], check_finite=False)
        return y

    def _describe(self) -> str:
        return "Inverse by banded Cholesky"
