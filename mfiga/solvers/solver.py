"""The solve as an operator."""

from collections.abc import Sequence

from mfiga._arguments import positive_number
from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.operators import Operator
from mfiga.solvers.krylov import conjugate_gradients
from mfiga.solvers.multigrid import multigrid


def solver(A: Form, rtol: float = 1e-10) -> Operator:
    """The inverse of a form, up to `rtol`: each product runs CG with `multigrid`.

    It is its own adjoint, and raises `ConvergenceError` if a solve fails.
    """
    return _Solver(A, multigrid(A), positive_number(rtol, "rtol"))


class _Solver(Operator):
    symmetric = True

    def __init__(self, A: Form, cycle: Operator, rtol: float) -> None:
        super().__init__(A.shape)
        self._form, self._cycle, self._rtol = A, cycle, rtol

    def _apply(self, x: Floats) -> Floats:
        return conjugate_gradients(self._form, x, self._cycle, rtol=self._rtol)[0]

    def _describe(self) -> str:
        return f"Inverse by CG to {self._rtol:g}"

    def _children(self) -> Sequence[Operator]:
        return self._form, self._cycle
