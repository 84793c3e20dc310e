"""Shortcuts and blocks of vectors, where ranks differ in their sizes and in their kinds of term."""

import numpy as np
import pytest
from mpi4py import MPI

import mfiga
from mfiga import Space, VectorSpace, div, domains, grad, integral
from mfiga.operators import Diagonal, lanes
from mfiga.solvers import shortcuts

comm = MPI.COMM_WORLD
random = np.random.default_rng(comm.rank)


def norms(block):
    return np.sqrt(comm.allreduce((block**2).sum(axis=0)))


def inclusion(x, y):
    """It lies in one patch, which then needs sum factorisation and an exact solve."""
    return 1 + 1e3 * (np.hypot(x - 0.9, y - 0.9) < 0.2)


def forms():
    yield mfiga.stiffness(Space(domains.square(), 2, 24, comm=comm), inclusion)
    yield mfiga.stiffness(Space(domains.disk(), 3, 16, dirichlet=[], comm=comm))
    yield mfiga.stiffness(Space(domains.quarter_annulus(), 3, comm=comm))  # on one rank
    space = VectorSpace(domains.square(), 2, 24, comm=comm)
    u, v = space.trial, space.test
    apart = integral(grad(u[0]) @ grad(v[0]) + grad(u[1]) @ grad(v[1]))
    yield apart + integral(div(u) * div(v), subdomain=0)


with pytest.MonkeyPatch.context() as patch:
    patch.setattr(shortcuts, "_LARGE", 0)
    for A in forms():
        # Alone, only the first rank would find its vectors too long for a block.
        patch.setattr(lanes, "_LONGEST", comm.rank * A.shape[0])
        X = random.standard_normal((A.shape[0], 9))
        for op in (A, A.internal.operator, mfiga.multigrid(A)):
            alone = np.transpose([op @ column for column in X.T])
            assert (norms(op @ X - alone) <= 1e-12 * norms(alone)).all()
        scaled, x = A.internal.operator @ Diagonal(X[:, 0]), X[:, 1].astype(np.float32)
        assert norms(scaled._sweep(x, 1.0, None) - scaled @ x) <= 1e-5 * norms(scaled @ x)

        inverse, B = mfiga.solver(A), A @ X
        for b in (B[:, 0], B):
            assert np.all(norms(b - A @ (inverse @ b)) <= 2e-10 * norms(b))
        assert isinstance(inverse._children()[1], shortcuts.SingleCycle)
