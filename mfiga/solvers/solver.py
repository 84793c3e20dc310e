"""The solve as an operator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfiga._arguments import positive_number
from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.operators import Operator, as_operator
from mfiga.operators.dims import twin
from mfiga.solvers.flow import warn_of_coarseness
from mfiga.solvers.guesses import real_vector, unknowns
from mfiga.solvers.krylov import Krylov
from mfiga.solvers.multigrid import multigrid, require_form
from mfiga.solvers.shortcuts import is_large, shortcuts
from mfiga.spaces import Field

#: The most iterations of a solve.
_MOST = 500
#: How many entries of right-hand sides are solved for side by side. GMRES keeps more vectors.
_TOGETHER = {"CG": 2**23, "GMRES": 2**20}
#: So many rows of a matrix stay in the cache while they are transposed.
_ROWS = 2**10


class Solver(Operator):
    """The inverse of a form up to a tolerance, as `solver` returns it."""

    def __init__(self, A: Form, preconditioner: Any, rtol: float) -> None:
        super().__init__(A.shape)
        self.symmetric, self._form, self._rtol = A.symmetric, A, positive_number(rtol, "rtol")
        self._krylov, self._own = krylov_for(A, preconditioner), preconditioner is None

    def solve(self, b: ArrayLike, x0: Field | ArrayLike | None = None) -> Floats:
        """Solve for the real vector `b`, starting from `x0`: a field, or a vector of unknowns."""
        space = self._form.space
        return self._krylov.solve(real_vector(b, space, "b"), unknowns(x0, space), self._rtol)[0]

    def _apply(self, x: Floats) -> Floats:
        return self._krylov.solve(x, None, self._rtol)[0]

    def _apply_block(self, X: Floats) -> Floats:
        result, space = np.empty(X.shape[::-1]), self._form.space
        krylov = self._krylov
        if self._own and not is_large(self._form) and is_large(self._form, X.shape[1]):
            krylov = self._for_blocks
        entries = _TOGETHER[krylov.name] * space.internal.team.size
        step = min(16, max(1, entries // max(space.global_size, 1)))
        for start in range(0, len(result), step):
            loads = result[start : start + step]  # the solves read them several times
            for rows in range(0, len(X), _ROWS):
                loads[:, rows : rows + _ROWS] = X[rows : rows + _ROWS, start : start + step].T
            solved = krylov.solve_all(loads, self._rtol, _MOST)
            for row, (x, _) in enumerate(solved, start):
                result[row] = x
        return result.T

    @cached_property
    def _for_blocks(self) -> Krylov:
        """For a form too small for shortcuts with one right-hand side, but not with many."""
        return shortcuts(self._form) or self._krylov

    def _transposed(self) -> Operator:
        A = self._form.T
        krylov = Krylov(A, self._krylov.M.T)
        return twin(self, _form=A, _krylov=krylov, _for_blocks=krylov)

    def _describe(self) -> str:
        return f"Inverse by {self._krylov.name} to {self._rtol:g}"

    def _children(self) -> Sequence[Operator]:
        return self._form, self._krylov.M


def solver(A: Form, rtol: float = 1e-10, *, preconditioner: Any = None) -> Solver:
    """The inverse of a form, up to `rtol`: each product runs CG, or GMRES if `A` is not symmetric.

    Its transpose solves with ``A.T``, and its method ``solve(b, x0=None)`` starts from a field or
    a vector. The columns of a matrix are solved for side by side, which is quicker than one by one.
    A solve that fails raises `ConvergenceError`.

    Parameters
    ----------
    preconditioner : operator, optional
        By default ``multigrid(A)``, which large problems run in float32. The cycle of a similar
        form will do, and saves the setup.
    """
    require_form(A)
    return Solver(A, preconditioner, rtol)


def krylov_for(A: Form, given: Any) -> Krylov:
    """The iteration with the user's preconditioner, or else with a cycle.

    Either way, a mesh that is too coarse for the flow gets one warning.
    """
    if given is None:
        return (shortcuts(A) if is_large(A) else None) or Krylov(A, multigrid(A))
    krylov = Krylov(A, as_operator(given))
    warn_of_coarseness(A)
    return krylov
