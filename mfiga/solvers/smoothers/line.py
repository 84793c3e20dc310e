"""The matrices of one basis in one variable."""

from typing import Any

import numpy as np

from mfiga._caching import cached_property
from mfiga._typing import Floats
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
        #: The unweighted eigenproblems that were already posed, by their windows.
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
