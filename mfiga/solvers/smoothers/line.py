"""The matrices of one basis in one variable."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.kernel.panels import Panels
from mfiga.splines import Basis
from mfiga.splines.gram import Gram


class Line:
    """A basis with its Gram matrices.

    Attributes
    ----------
    mass, stiffness : Panels
    diagonals : two arrays
        Those of `mass` and `stiffness`.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis, self.gram = basis, Gram(basis)
        self.mass, self.stiffness = self.gram(0, 0), self.gram(1, 1)
        #: The unweighted eigenproblems that were already solved, by their windows.
        self.pencils: dict[Any, Any] = {}
        self.diagonals = self.mass.diagonal()[0], self.stiffness.diagonal()[0]
        #: The logarithms of `diagonals`, between the ends.
        self.logs = np.log(self.diagonals)[:, 1:-1]
        #: The integrals of the functions.
        self.integrals = (basis.knots[basis.degree + 1 :] - basis.knots[: basis.size]) / (
            basis.degree + 1
        )

    @cached_property
    def unit(self) -> Floats:
        """Factors that take a term's diagonal to its coefficient over the squared element length.

        They leave in the diagonal of the mass matrix.
        """
        knots, p = self.basis.knots, self.basis.degree
        elements = np.cumsum(np.diff(knots, prepend=0) > 0)
        lengths = (knots[p + 1 :] - knots[: -p - 1]) / (elements[p + 1 :] - elements[: -p - 1])
        return self.diagonals[0] / self.diagonals[1] / lengths**2

    @cached_property
    def bands(self) -> Floats:
        """What `bands_of` gives for `mass` and `stiffness`."""
        return bands_of((self.mass, self.stiffness), self.basis.degree)

    @cached_property
    def spectrum(self) -> tuple[float, float, float]:
        """Bounds on the top eigenvalues of `stiffness` and `mass`, and on one over mass's least.

        All are relative to the matrix's diagonal, and exceed the truth by a few per cent.
        """
        p, (M, K) = self.basis.degree, self.bands[:, 0]

        def definite(band: Floats, factor: float) -> bool:
            trial = band.copy(order="F")
            trial[0] *= factor
            return not dpbtrf(trial, 1, overwrite_ab=1)[1]

        # No more than p + 1 functions overlap. The least eigenvalue is lowest on one element.
        return (
            _least(lambda t: definite(-K, 1 - t), 1.4, p + 1.01),
            _least(lambda t: definite(-M, 1 - t), 1.4, p + 1.01),
            _least(lambda t: definite(M, 1 - 1 / t), 2.0, 2 * 3.0**p),
        )


def bands_of(matrices: Sequence[Panels], degree: int) -> Floats:
    """The diagonal and those below it, as LAPACK takes them: (matrix, end, diagonal, column).

    For the second end, rows and columns run backwards.
    """
    n = matrices[0].shape[0]
    columns, below = np.arange(n), np.arange(degree + 1)[:, None]
    j = np.array([columns, columns[::-1]])[:, None]
    i = np.array([np.minimum(columns + below, n - 1), np.maximum(j[1] - below, 0)])
    return np.array([matrix.take(i, j)[0] for matrix in matrices])


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Bisect for the number from which something holds, and round up."""
    for _ in range(5):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
