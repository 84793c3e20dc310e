"""Levels that smooth with their diagonal alone."""

import pickle

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import cg

import mfiga
from mfiga import Space, VectorSpace, domains, integral
from mfiga.operators import Diagonal
from mfiga.solvers.smoothers.line import Line
from mfiga.solvers.smoothers.relaxation import Relaxation
from mfiga.splines import Basis


def is_diagonal(level):
    return isinstance(level.smoother, Diagonal)


def robin(space):
    return mfiga.stiffness(space) + 50 * integral(space.trial * space.test, boundary="all")


def shear(x, y):
    return np.array([[1 + 0 * x, 0.8 * np.cos(9 * x)], [0.8 * np.cos(9 * x), 1 + 0 * x]])


SQUARE = domains.box([0, 1], [0, 1])
EASY = {
    "linear": lambda: mfiga.stiffness(Space(domains.l_shape(), 1, 12)),
    "curved": lambda: mfiga.stiffness(Space(domains.disk(), 2, 9)),
    "cubic": lambda: mfiga.stiffness(Space(domains.square(), 3, 9)),
    "solid": lambda: mfiga.stiffness(Space(domains.fichera(), 2, 4)),
    "continuous": lambda: mfiga.stiffness(Space(SQUARE, 2, 12, continuity=0)),
    "steep": lambda: mfiga.stiffness(Space(SQUARE, 2, 20), lambda x, y: np.exp(12 * (x - y))),
    "sheared": lambda: mfiga.stiffness(Space(SQUARE, 2, 20, dirichlet=[(0, 0, 0)]), shear),
    "Robin": lambda: robin(Space(domains.square(), 2, 9, dirichlet=[])),
    "mass": lambda: mfiga.stiffness(S := Space(SQUARE, 2, 20, dirichlet=[])) + 1e6 * mfiga.mass(S),
    "vector": lambda: mfiga.stiffness(VectorSpace(domains.square(), 2, 8)),
}
HARD = {
    "quartic": lambda: mfiga.stiffness(Space(SQUARE, 4, 20)),
    "anisotropic": lambda: mfiga.stiffness(Space(SQUARE, 2, 20), np.diag([1, 1e4])),
    "oblique": lambda: mfiga.stiffness(Space(SQUARE, 2, 20), [[1, 0.98], [0.98, 1]]),
    "graded": lambda: mfiga.stiffness(Space(domains.l_shape(), 2, 20, grading={(0.4, 0.4): 3})),
    "jump": lambda: mfiga.stiffness(Space(SQUARE, 2, 20), lambda x, y: 1 + 1e3 * (x > 0.42)),
}


@pytest.mark.parametrize("name", EASY)
def test_the_bound_holds_and_few_iterations_suffice(name):
    A, steps = EASY[name](), []
    cycle = mfiga.multigrid(A)
    fine = cycle.levels[0]
    assert is_diagonal(fine)
    values = eigvalsh(fine.operator.toarray(), np.diag(1 / fine.smoother.values))
    assert 0.8 < values[-1] < 2.1
    assert abs(np.prod(1 - np.outer(values, fine.dampings), axis=1)).max() < 1
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    assert cg(A, b, M=cycle, rtol=1e-8, callback=steps.append)[1] == 0
    assert len(steps) <= 8


@pytest.mark.parametrize("name", HARD)
def test_hard_forms_get_the_piecewise_smoother(name):
    assert not is_diagonal(mfiga.multigrid(HARD[name]()).levels[0])


@pytest.mark.parametrize("option", [{"steps": 2}, {"damping": 0.3}, {"cycle": "two-grid"}])
def test_so_does_whoever_chooses_the_steps(option):
    assert not is_diagonal(mfiga.multigrid(EASY["curved"](), **option).levels[0])


@pytest.mark.parametrize("name", ["curved", "solid", "vector"])
@pytest.mark.parametrize("dampings", [[0.5], [0.4, 0.9], [0.3, 1.1, 0.6]])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("block", [False, True])
def test_fused_steps_are_plain_steps(name, dampings, dtype, block):
    level = mfiga.multigrid(EASY[name]()).levels[0]
    assert level.smoother.fuses_with(level.operator)
    A, D = level.operator.toarray(), level.smoother.toarray()
    shape = (len(A), 64 // np.dtype(dtype).itemsize)[: 1 + block]
    b, start = np.random.default_rng(0).standard_normal((2, *shape)).astype(dtype)
    for x in (None, start):
        out, expected = start.copy(), 0 * b if x is None else x
        for damping in dampings:
            expected = expected + damping * D @ (b - A @ expected)
        relaxation = Relaxation(level.operator, level.smoother, dampings)
        relaxation.improve(b, None if x is None else out, out, np.empty_like(b))
        assert abs(out - expected).max() < 30 * np.finfo(dtype).eps * abs(expected).max()


def test_the_smoother_serves_another_operator_too():
    level = mfiga.multigrid(A := EASY["curved"]()).levels[0]
    b, D = np.ones(A.shape[0]), level.smoother.toarray()
    expected = 0.5 * D @ b + 0.7 * D @ (b - 2 * A @ (0.5 * D @ b))
    np.testing.assert_allclose(Relaxation(2 * A, level.smoother, [0.5, 0.7]) @ b, expected, 1e-12)


def test_a_stored_cycle_is_the_same():
    cycle = mfiga.multigrid(A := EASY["curved"]())
    expected = cycle @ (b := np.ones(A.shape[0]))
    copy = pickle.loads(pickle.dumps(cycle))
    del cycle, A
    np.testing.assert_array_equal(copy @ b, expected)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("elements", [1, 2, 7, 40])
@pytest.mark.parametrize("uneven", [0, 0.3, 3])
def test_bounds_in_one_variable(degree, elements, uneven):
    lengths = np.exp(uneven * np.random.default_rng(elements).standard_normal(elements))
    line = Line(Basis.from_breaks(np.r_[0, lengths.cumsum() / lengths.cumsum()[-1]], degree))
    index = np.ogrid[: line.basis.size, : line.basis.size]
    K, M = (matrix.take(*index)[0] for matrix in (line.stiffness, line.mass))
    stiffness, mass = (eigvalsh(one, np.diag(one.diagonal())) for one in (K, M))
    ratios = np.array(line.spectrum) / [stiffness[-1], mass[-1], 1 / mass[0]]
    assert (ratios > 1 - 1e-12).all()
    assert (ratios < [1.04, 1.04, 1.12]).all()
