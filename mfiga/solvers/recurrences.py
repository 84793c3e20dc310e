"""The steps of CG and of GMRES. When to stop, and what to check then, is left to `krylov`."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from mfiga._typing import Floats
from mfiga.operators import Operator
from mfiga.parallel.team import Team
from mfiga.solvers.lockstep import Product, Steps

#: Is shown the residual after each step, may adjust it, and tells whether it is small enough.
Judge = Callable[[Floats], bool]
#: GMRES keeps two vectors for each step, and starts again after so many.
_RESTART = 50
#: With a lighter operator, the residual is computed anew when ``r @ M @ r`` has fallen this far.
_TRUSTED = 1e-6
#: So many entries of a few vectors stay in the cache.
_CHUNK = 2**15


class Load(NamedTuple):
    """The right-hand side ``vector / unit``, without the memory for it."""

    vector: Floats
    unit: float


class Breakdown(Exception):
    """The steps cannot go on. The message says why."""


def conjugate_gradients(
    A: Operator,
    cycles: Iterable[Operator],
    b: Load,
    x: Floats,
    r: Floats,
    done: Judge,
    team: Team,
    light: Operator,
    zeros: Iterator[Floats],
) -> Steps[None]:
    """Improve `x` and its residual `r` in place, for a symmetric positive definite `A`.

    Each step takes the next of the `cycles` as its preconditioner, and a change drops the old
    direction. The steps use `light`, which is `A` or agrees with it to about five digits.
    """
    direction, z, previous, start = next(zeros), next(zeros), 1.0, None
    image = z  # the two are never needed together
    before: Operator | None = None
    for M in cycles:
        yield Product(M, r, z)
        product = team.dot(r, z)
        for part in chunks(x):
            direction[part] *= product / previous if M is before else 0
            direction[part] += z[part]
        yield Product(light, direction, image)
        energy, previous, start = team.dot(direction, image), product, start or product
        if not (0 < product < np.inf and 0 < energy < np.inf):
            raise Breakdown("The operator or the preconditioner is not positive definite.")
        _add(x, product / energy, direction)
        if light is not A and product < _TRUSTED * start:
            yield from residual(A, b, x, r)
            start = before = None  # the old direction is not orthogonal to this residual
        else:
            before = M
            _add(r, -product / energy, image)
        if done(r):
            return


def residual(A: Operator, b: Load, x: Floats, out: Floats) -> Steps[None]:
    """Put ``b - A @ x`` in `out`."""
    yield Product(A, x, out)
    for part in chunks(x):
        np.subtract(b.vector[part] / b.unit, out[part], out=out[part])


def chunks(vector: Floats) -> list[slice]:
    """Parts that fit in the cache, for work that would otherwise need a further vector."""
    return [slice(start, start + _CHUNK) for start in range(0, len(vector), _CHUNK)]


def _add(vector: Floats, factor: float, other: Floats) -> None:
    """``vector += factor * other``, in one pass through the memory."""
    for part in chunks(vector):
        vector[part] += factor * other[part]


def gmres(A: Operator, M: Operator, x: Floats, r: Floats, done: Judge, team: Team) -> Steps[None]:
    """Improve `x` and its residual `r` in place, by restarted GMRES.

    `M` acts from the right, so the residual that is minimised is that of ``A x = b`` itself.
    """
    before = team.dot(r, r)
    while not (yield from _arnoldi(A, M, x, r, done, team)):
        if not (after := team.dot(r, r)) < 0.9 * before:
            raise Breakdown("It has stalled: the preconditioner does not suit the operator.")
        before = after


def _arnoldi(
    A: Operator, M: Operator, x: Floats, r: Floats, done: Judge, team: Team
) -> Steps[bool]:
    """The steps up to a restart, and whether they were enough."""
    R, g = np.zeros((_RESTART, _RESTART)), np.zeros(_RESTART + 1)
    g[0] = np.sqrt(team.dot(r, r))
    basis, directions = [r / g[0]], list[Floats]()
    rotations: list[tuple[float, float]] = []
    for k in range(_RESTART):
        z, w, column = np.empty(len(x)), np.empty(len(x)), R[:, k]
        yield Product(M, basis[k], z)
        yield Product(A, z, w)
        directions.append(z)
        for j, v in enumerate(basis):
            column[j] = team.dot(v, w)
            _add(w, -column[j], v)
        for j, (c, s) in enumerate(rotations):
            above, below = column[j : j + 2]
            column[j : j + 2] = c * above + s * below, c * below - s * above
        norm = np.sqrt(team.dot(w, w))
        if not 0 < (pivot := np.hypot(column[k], norm)) < np.inf:
            raise Breakdown("The operator or the preconditioner is singular, or not finite.")
        c, s = column[k] / pivot, norm / pivot
        rotations.append((c, s))
        column[k], g[k], g[k + 1] = pivot, c * g[k], -s * g[k]
        w /= norm or 1.0
        basis.append(w)
        # The rotations also give the residual, with no product.
        r *= s * s
        _add(r, c * g[k + 1], w)
        if enough := done(r):
            break
    count = len(directions)
    for z, weight in zip(directions, solve_triangular(R[:count, :count], g[:count]), strict=True):
        _add(x, weight, z)
    return enough
