"""The solver on the coarsest level."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csr_array, diags_array

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.forms import Form
from mfiga.kernel.panels import Panels
from mfiga.kernel.train import Train
from mfiga.operators import Diagonal, Embedding, Operator, as_operator, inverse
from mfiga.operators.base import declared_symmetric
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.operators.entries import Entries, summed
from mfiga.operators.inverse import Inverse
from mfiga.parallel.team import Team
from mfiga.solvers.algebraic import algebraic_solver
from mfiga.solvers.motions import free_modes
from mfiga.solvers.nullspace import FLOATS, NullSpace
from mfiga.spaces import Space
from mfiga.splines import Basis


def coarse_solver(A: Form, exact: bool = True) -> Operator:
    """The inverse of `A`, or a positive definite generalised inverse if some part floats.

    Each part of the domain that floats is tied down by a spring for each free mode. For data that
    balance, the springs stay slack. A form that is not symmetric must not float.

    Unless it is `exact`, it is an algebraic cycle, and the space must have one element a patch.
    """
    space, team = A.space, A.space.internal.team
    if space.global_size == 0:
        return Diagonal(np.zeros(0))
    free = free_modes(space, A)
    if not A.symmetric and (free.any() or free_modes(space, A.T).any()):
        raise InputError(FLOATS)
    # Every rank gets the whole matrix, with the unknowns in the order of the ranks.
    start = sum(team.gather(space.size)[: team.rank])
    numbers = space.internal.gather @ (start + 1.0 + np.arange(space.size))
    nodal = None if exact or space.degree == 1 else _from_values(space)
    if nodal is None:
        entries = A.internal.entries()
    else:
        values = nodal.tosparse()
        entries = Entries.of(values.T.tocsr() @ (A.internal.local.tosparse() @ values))
    entries = entries.renumbered(numbers.astype(np.int32 if space.global_size < 2**31 else int) - 1)
    matrix = summed(team.gather(entries), (space.global_size,) * 2)
    direct: Callable[[csr_array], Operator] = inverse
    if A.symmetric:
        matrix, direct = _tied_down(matrix, space, free), _definite_inverse
    solver = direct(matrix) if exact else algebraic_solver(matrix, A.symmetric, direct)
    if team.size > 1:
        share = Embedding(space.global_size, range(start, start + space.size))
        solver = Everywhere(solver, share, team)
    if nodal is not None:
        T = nodal.between(space.internal.average, space.internal.gather)
        solver = T @ solver @ T.T
    return solver


def _from_values(space: Space) -> KroneckerBlocks:
    """On each patch, from a polynomial's values at the Gauss-Lobatto points to its coefficients.

    Algebraic coarsening takes the unknowns to be values at points, which B-splines' are not.
    """

    @cache
    def factor(basis: Basis) -> Panels:
        inner = np.polynomial.Legendre.basis(basis.degree, [0, 1]).deriv().roots()
        matrix = np.eye(basis.size)
        matrix[1:-1] = np.linalg.inv(basis.dense([0, *inner, 1]))[1:-1]
        return Panels.from_sparse(csr_array(matrix))

    internal = space.internal
    trains = [
        Train.product(patches, [factor(basis) for basis in internal.bases(patches[0])])
        for patches in internal.groups()
    ]
    return KroneckerBlocks(trains, internal.gather.tensors, internal.gather.tensors)


def _tied_down(matrix: csr_array, space: Space, free: Floats) -> csr_array:
    """A symmetric matrix with springs at the unknowns that hold the `free` modes best."""
    if not free.any():
        return matrix
    diagonal, team = matrix.diagonal(), space.internal.team
    modes = NullSpace(space, free, np.ones(space.size)).modes
    parts = np.concatenate(team.gather(np.array(modes.labels)))
    rows = np.concatenate(team.gather(modes.vectors.T)) * np.sqrt(abs(diagonal))[:, None]
    springs, counts = np.zeros(len(diagonal)), free.any(axis=2).sum(axis=1)
    for step in range(counts.max()):  # Gram and Schmidt's process with pivoting, on all parts
        lengths = np.linalg.norm(rows, axis=1)
        order = np.lexsort((-lengths, parts))
        _, firsts, own = np.unique(parts[order], return_index=True, return_inverse=True)
        best = order[firsts]
        springs[best] += diagonal[best] * (step < counts[parts[best]])
        units = (rows[best] / lengths[best, None].clip(1e-300))[own[np.argsort(order)]]
        rows -= units * (rows * units).sum(axis=1, keepdims=True)
    return matrix + diags_array(springs)


def _definite_inverse(matrix: csr_array) -> Operator:
    solver = inverse(declared_symmetric(as_operator(matrix)))
    if not (solver.definite if isinstance(solver, Inverse) else (matrix.diagonal() > 0).all()):
        raise InputError("multigrid needs a positive definite operator, but this one is not")
    return solver


class Everywhere(Operator):
    """Every rank solves the whole coarse problem, and keeps its share of the solution."""

    def __init__(self, solver: Operator, share: Embedding, team: Team) -> None:
        super().__init__((share.shape[1],) * 2)
        self._solver, self._share, self._team = share.T @ solver, share, team
        self.symmetric, self._whole = solver.symmetric, solver

    def _apply(self, x: Floats) -> Floats:
        return self._solver._apply(self._team.sum(self._share._apply(x)))

    def _transposed(self) -> Operator:
        return Everywhere(self._whole.T, self._share, self._team)

    def _children(self) -> tuple[Operator]:
        return (self._whole,)
