"""Preconditioned conjugate gradients that keep their history and never fail silently."""

from collections.abc import Callable

import numpy as np

from mfiga._arguments import positive_integer, positive_number
from mfiga._typing import Floats
from mfiga.errors import ConvergenceError
from mfiga.operators import Operator
from mfiga.operators.threads import serial_blas

_EPSILON = float(np.finfo(float).eps)


def conjugate_gradients(
    A: Operator,
    b: Floats,
    M: Operator,
    *,
    rtol: float = 1e-8,
    maxiter: int = 500,
    callback: Callable[[float], None] | None = None,
) -> tuple[Floats, list[float]]:
    """Solve ``A x = b`` from zero, until the residual is `rtol` times as long as `b`.

    Returns the solution and the relative residuals, from the start on. `callback` gets each new
    one. They come from CG's recurrence, so the true residual is checked at the end: it must
    meet `rtol` too, or be no larger than the rounding error of computing it.

    Raises
    ------
    ConvergenceError
    """
    rtol, maxiter = positive_number(rtol, "rtol"), positive_integer(maxiter, "maxiter")
    x, largest = np.zeros(len(b)), float(abs(b).max(initial=0))
    if largest == 0:
        return x, [0.0]
    residuals = [1.0]

    def fail(reason: str) -> ConvergenceError:
        return ConvergenceError(
            f"CG did not reach rtol={rtol:g}: the relative residual is {residuals[-1]:.2g} after "
            f"{len(residuals) - 1} iterations. {reason}",
            residuals,
        )

    with serial_blas():
        b = b / largest  # so that no square overflows
        r, direction, scratch = b.copy(), np.zeros(len(b)), np.empty(len(b))
        length, previous = np.sqrt(b @ b), 1.0
        while residuals[-1] > max(rtol, _EPSILON):
            if len(residuals) > maxiter:
                raise fail("Allow more with maxiter, or take more smoothing steps.")
            z = M._apply(r)
            product = r @ z
            direction *= product / previous
            direction += z
            image = A._update(direction, 1.0, None, z)
            energy, previous = direction @ image, product
            if not (product > 0 and energy > 0):
                raise fail("The operator or the preconditioner is not positive definite.")
            x += np.multiply(direction, product / energy, out=scratch)
            r -= np.multiply(image, product / energy, out=scratch)
            residuals.append(float(np.sqrt(r @ r) / length))
            if callback is not None:
                callback(residuals[-1])

        r = A._update(x, -1.0, b, scratch)
        true = float(np.sqrt(r @ r) / length)
        if not true <= 2 * rtol:
            terms = A.diagonal() * x
            rounding = 100 * _EPSILON * np.sqrt(terms @ terms) / length
            if rtol < _EPSILON or not true <= min(rounding, np.sqrt(rtol)):
                residuals[-1] = true
                raise fail("Rounding errors allow no less; the problem may be nearly singular.")
    return x * largest, residuals
