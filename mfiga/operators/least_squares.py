"""What pylops means by ``operator / vector``."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from mfiga._arguments import positive_integer
from mfiga._typing import Floats
from mfiga.errors import ConvergenceError, InputError


def least_squares(A: LinearOperator, y: Any, iterations: int) -> Floats:
    """The ``x`` that minimises ``|A @ x - y|``, to pylops's tolerance of 1e-8."""
    y, iterations = np.asarray(y), positive_integer(iterations, "niter")
    if y.shape != A.shape[:1]:
        raise InputError(
            f"an operator of shape {A.shape} divides a vector of length {A.shape[0]}, "
            f"but got the shape {y.shape}"
        )
    if not np.isfinite(y).all():
        raise InputError("the right-hand side has entries that are NaN or infinite")
    x, reason, done, *_ = lsqr(A, y, atol=1e-8, btol=1e-8, conlim=0, iter_lim=iterations)
    if reason in (3, 6, 7):  # too ill-conditioned, or out of iterations
        raise ConvergenceError(
            f"LSQR did not converge in {done} iterations: "
            "call div with a larger niter, or use inverse() or a preconditioned solver"
        )
    return x
