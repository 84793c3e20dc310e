"""Smoothing steps, and how long to make them."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dsterf

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.forms.form import team_for
from mfiga.operators import Operator
from mfiga.solvers.smoothers.polynomial import Polynomial, in_order

#: Lanczos approaches the top eigenvalue from below, and too low a bound makes a cycle indefinite.
_MARGIN = 1.1


class Relaxation(Operator):
    """A level's smoothing steps as one operator, as `Level.relaxation` gives it.

    It takes ``b`` to the result of ``x += damping * smoother @ (b - A @ x)``, from ``x = 0``.
    """

    def __init__(self, A: Operator, smoother: Operator, dampings: Sequence[float]) -> None:
        super().__init__(A.shape)
        self.operator, self.smoother, self.dampings = A, smoother, tuple(dampings)
        self.symmetric = A.symmetric and smoother.symmetric

    def _apply(self, x: Floats) -> Floats:
        return self.improve(x, None, np.empty(len(x)), np.empty(len(x)))

    def improve(self, b: Floats, x: Floats | None, out: Floats, residual: Floats) -> Floats:
        """Take the steps from `x`, which may be `out`. `residual` is scratch space."""
        smoother = self.smoother
        if isinstance(smoother, Polynomial) and smoother.suits(self.operator, self.dampings):
            return smoother.improve(b, x, out, residual)
        for damping in self.dampings:
            r = b if x is None else self.operator._sweep(x, -1.0, b, residual)
            x = smoother._sweep(r, damping, x, out)
        return out

    def _transposed(self) -> Operator:
        return Relaxation(self.operator.T, self.smoother.T, self.dampings[::-1])

    def _describe(self) -> str:
        return "Relaxation with dampings " + ", ".join(f"{d:.3g}" for d in self.dampings)

    def _children(self) -> Sequence[Operator]:
        return (self.smoother, self.operator)


def chebyshev(steps: int, top: float) -> list[float]:
    """The dampings of fourth-kind Chebyshev smoothing, for eigenvalues up to `top`."""
    # The more steps, the sooner beyond its interval the polynomial passes one. Widen the interval
    # so that, as with two steps, this happens only a fifth above `top`.
    top *= max(1, 1.2 / np.cosh(np.arccosh(2 * steps + 1) / (2 * steps + 1)) ** 2)
    return in_order(top * np.sin(np.pi * np.arange(steps, 0, -1) / (2 * steps + 1)) ** 2)


def top_eigenvalue(
    A: Operator,
    smoother: Operator,
    steps: int = 20,
    known: float = 0,
    diagonal: Floats | None = None,
    least: int = 4,
) -> float:
    """A bound on the eigenvalues of ``smoother @ A``, by the Lanczos method with a margin.

    Given a bound that is `known` for a similar problem, it stops after the `least` steps if the
    estimate has settled, and returns no less. The start is random but fixed, and scaled by the
    root of `diagonal`, by default that of `A`, whose dtype the steps take.
    """
    size, team = A.shape[0], team_for(A)
    diagonal = abs(A.diagonal()) if diagonal is None else diagonal
    r = np.random.default_rng(team.rank).random(size, diagonal.dtype)
    r -= 0.5
    r *= np.sqrt(diagonal)
    z = smoother._sweep(r, 1.0, None)
    norm, previous = abs(team.dot(r, z)) ** 0.5, np.zeros_like(r)
    middle: list[float] = []
    beside: list[float] = []
    bound = 0.0
    while len(middle) < steps:
        r /= norm
        z /= norm
        previous *= -norm
        w = A._sweep(z, 1.0, previous, previous)
        middle.append(team.dot(w, z))
        w -= np.multiply(r, middle[-1], out=z)
        previous, r, z = r, w, smoother._sweep(w, 1.0, None, z)
        square = team.dot(r, z)
        if not (middle[-1] >= -1e-8 * middle[0] and square >= -1e-8 * middle[0] ** 2):
            raise InputError(
                "multigrid needs an operator and a smoother that are positive definite"
            )
        bound, before = _MARGIN * _largest(middle, beside), bound
        settled = len(middle) >= least and bound < known * (1.1 if bound < 1.05 * before else 1)
        # In six steps, a mode that would break the cycle gains a millionfold on the others.
        settled |= known > 0 and len(middle) >= least + 2 and bound < 1.02 * before
        if settled or square <= 1e-16 * middle[0] ** 2:
            break
        norm = square**0.5
        beside.append(norm)
    return max(bound, known)


def _largest(middle: list[float], beside: list[float]) -> float:
    """The top eigenvalue of a tridiagonal matrix. scipy's wrapper takes ten times as long."""
    return float(dsterf(middle, beside)[0][-1]) if beside else middle[0]
