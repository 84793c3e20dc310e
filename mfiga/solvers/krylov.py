"""Preconditioned conjugate gradients that keep their history and never fail silently."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mfiga._arguments import positive_integer, positive_number
from mfiga._typing import Floats
from mfiga.errors import ConvergenceError, InputError
from mfiga.forms import Form
from mfiga.operators import Operator
from mfiga.operators.team import Team
from mfiga.operators.threads import serial_blas

_EPSILON = float(np.finfo(float).eps)
#: How far the residual may exceed the tolerance once each row is divided by its diagonal entry.
_UNEVEN = 100


def team_for(A: Operator) -> Team:
    """Those who share the vectors of an operator."""
    return A.space._team if isinstance(A, Form) else Team()


def conjugate_gradients(
    A: Operator,
    b: Floats,
    M: Operator,
    *,
    rtol: float = 1e-8,
    maxiter: int = 500,
    callback: Callable[[float], None] | None = None,
    team: Team | None = None,
) -> tuple[Floats, list[float]]:
    """Solve ``A x = b`` from zero, until the residual is `rtol` times as long as `b`.

    Returns the solution and the relative residuals, from the start on. `callback` gets each new
    one. They come from CG's recurrence, so the true residual is checked at the end: it must
    meet `rtol` too, or be no larger than the rounding error of computing it. Where a few large
    rows make up `b`, as at a thin element or a large Robin term, it goes on until the others
    have converged too.

    Raises
    ------
    ConvergenceError
    """
    rtol, maxiter = positive_number(rtol, "rtol"), positive_integer(maxiter, "maxiter")
    if M.shape != A.shape:
        raise InputError(f"the preconditioner has the shape {M.shape}, but the operator {A.shape}")
    team = team or team_for(A)
    x, largest = np.zeros(len(b)), max(team.gather(float(abs(b).max(initial=0))))
    if not np.isfinite(largest):
        raise InputError("the right-hand side has entries that are NaN or infinite")
    if largest == 0:
        return x, [0.0]
    residuals, constants = [1.0], getattr(M, "_constants", None)  # a cycle knows the kernel

    def fail(reason: str) -> ConvergenceError:
        return ConvergenceError(
            f"CG did not reach rtol={rtol:g}: the relative residual is {residuals[-1]:.2g} after "
            f"{len(residuals) - 1} iterations. {reason}",
            residuals,
        )

    def iterate(x: Floats, r: Floats) -> None:
        """Improve `x`, whose residual is `r`, until the recurrence meets the goal."""
        direction, scratch, previous = np.zeros(len(b)), np.empty(len(b)), 1.0
        while residuals[-1] > goal or row_scaled()(r) > _UNEVEN * goal:
            if len(residuals) > maxiter:
                raise fail("Allow more with maxiter, or take more smoothing steps.")
            z = M._apply(r)
            product = team.dot(r, z)
            direction *= product / previous
            direction += z
            image = A._update(direction, 1.0, None, z)
            energy, previous = team.dot(direction, image), product
            if not (product > 0 and energy > 0):
                raise fail("The operator or the preconditioner is not positive definite.")
            x += np.multiply(direction, product / energy, out=scratch)
            r -= np.multiply(image, product / energy, out=scratch)
            if constants is not None:
                r[:] = constants.balanced(r)
            residuals.append(float(np.sqrt(team.dot(r, r)) / length))
            if callback is not None:
                callback(residuals[-1])

    with serial_blas():
        b = b / largest  # so that no square overflows
        r, length, goal, best = b.copy(), np.sqrt(team.dot(b, b)), max(rtol, _EPSILON), np.inf
        row_scaled = cache(partial(_row_scaled, A, b, team))  # not needed before the last steps
        while True:
            iterate(x, r)
            A._update(x, -1.0, b, r)
            true = float(np.sqrt(team.dot(r, r)) / length)
            if true <= 2 * rtol:
                break
            terms = A.diagonal() * x
            rounding = 100 * _EPSILON * np.sqrt(team.dot(terms, terms)) / length
            if rtol >= _EPSILON and true <= min(rounding, np.sqrt(rtol)):
                break
            residuals[-1] = true
            if not true < best / 4:
                raise fail("Rounding errors allow no less; the problem may be nearly singular.")
            best = true  # the recurrence has drifted: start again from the true residual
    return x * largest, residuals


def _row_scaled(A: Operator, b: Floats, team: Team) -> Callable[[Floats], float]:
    """A residual's length over that of `b`, with each row of a form divided by its diagonal."""
    if not isinstance(A, Form):
        return lambda r: 0.0
    diagonal = A._roughly().diagonal()
    diagonal /= max(team.gather(float(diagonal.max(initial=0))))

    def length(vector: Floats) -> float:
        scaled = vector / diagonal
        return float(np.sqrt(team.dot(scaled, scaled)))

    first = length(b)
    return lambda r: length(r) / first
