"""Levels that smooth with their diagonal alone."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import eigh, eigvalsh
from scipy.sparse.linalg import cg

import mfiga
from mfiga import Space, VectorSpace, domains, integral
from mfiga.solvers.smoothers.line import Line
from mfiga.solvers.smoothers.polynomial import Polynomial
from mfiga.solvers.smoothers.relaxation import Relaxation
from mfiga.splines import Basis


def is_diagonal(level):
    return isinstance(level.smoother, Polynomial)


def robin(space):
    return mfiga.stiffness(space) + 50 * integral(space.trial * space.test, boundary="all")


def shear(x, y):
    return np.array([[1 + 0 * x, 0.8 * np.cos(9 * x)], [0.8 * np.cos(9 * x), 1 + 0 * x]])


def ripple(x, y):
    """It is the same on each element, so the diagonal does not show it."""
    return 3e4 * np.exp(4 * (np.cos(40 * np.pi * x) + np.cos(40 * np.pi * y)))


def iterations(A, cycle):
    b, steps = A @ np.random.default_rng(0).standard_normal(A.shape[0]), []
    assert cg(A, b, M=cycle, rtol=1e-8, callback=steps.append, maxiter=50)[1] == 0
    return len(steps)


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
    "difference": lambda: mfiga.stiffness(S := Space(SQUARE, 2, 20)) - 0.5 * mfiga.stiffness(S),
    "ripple": lambda: mfiga.stiffness(S := Space(SQUARE, 2, 20)) + mfiga.mass(S, ripple),
    "jump": lambda: mfiga.stiffness(Space(SQUARE, 2, 20), lambda x, y: 1 + 1e3 * (x > 0.42)),
}


@pytest.mark.parametrize("name", EASY)
def test_the_bound_holds_and_few_iterations_suffice(name):
    cycle = mfiga.multigrid(A := EASY[name]())
    fine = cycle.levels[0]
    assert is_diagonal(fine)
    dense, (D, _) = fine.operator.toarray(), fine.smoother._children()
    assert 0.35 < eigvalsh(dense, np.diag(1 / D.values))[-1] < 0.93
    values = eigvalsh(dense, np.linalg.inv(fine.smoother.toarray()))
    assert 0 < values[0] < values[-1] < 2
    assert abs(np.prod(1 - np.outer(values, fine.dampings), axis=1)).max() < 1
    assert iterations(A, cycle) <= 8


@pytest.mark.parametrize("name", HARD)
def test_hard_forms_get_the_piecewise_smoother(name):
    assert not is_diagonal(mfiga.multigrid(HARD[name]()).levels[0])


@pytest.mark.parametrize("option", [{"steps": 2}, {"damping": 0.3}, {"cycle": "two-grid"}])
def test_so_does_whoever_chooses_the_steps(option):
    assert not is_diagonal(mfiga.multigrid(EASY["curved"](), **option).levels[0])


@pytest.mark.parametrize("strength", [48, 50])
def test_a_negative_term_on_the_boundary_is_refused(strength):
    space = Space(SQUARE, 1, 24, dirichlet=[])
    side = integral(-strength * space.trial * space.test, boundary=[(0, 0, 0)])
    with pytest.raises(mfiga.InputError, match="positive definite"):
        mfiga.multigrid(mfiga.stiffness(space) + 1e3 * mfiga.mass(space) + side)


@pytest.mark.parametrize(("name", "degree"), [("l_shape", 2), ("disk", 3)])
def test_a_level_can_be_given_other_dampings_or_the_other_smoother(name, degree):
    A = mfiga.stiffness(Space(getattr(mfiga.domains, name)(), degree, 32))
    fine, *rest = mfiga.multigrid(A).levels
    assert is_diagonal(fine)
    for change in ({"dampings": (0.5,)}, {"smoother": mfiga.smoothers.auto(A)}, {"operator": A}):
        assert iterations(A, mfiga.Cycle([replace(fine, **change), *rest])) <= 17


@pytest.mark.parametrize("name", ["linear", "curved", "solid"])
def test_a_step_needs_no_damping(name):
    fine, *rest = mfiga.multigrid(A := EASY[name]()).levels
    for dampings in (0.8,), (1.0,), mfiga.multigrid(A, steps=2).levels[0].dampings:
        assert eigvalsh(mfiga.Cycle([replace(fine, dampings=dampings), *rest]).toarray())[0] > 0


@pytest.mark.parametrize("name", ["curved", "solid", "vector"])
@pytest.mark.parametrize("count", [2, 3, 7])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("block", [False, True])
def test_fused_steps_are_two_steps_with_a_polynomial(name, count, dtype, block):
    level = mfiga.multigrid(EASY[name]()).levels[0]
    A, values = level.operator.toarray(), level.smoother._children()[0].values
    smoother = Polynomial(level.operator, values, count)
    # Chebyshev's polynomial of the first kind, by the eigenvectors.
    spectrum, V = eigh(A, np.diag(1 / values))
    low, scale = 1.6 / (2 * count) ** 2, np.mean(1 / np.array(smoother.dampings))
    T = np.polynomial.Chebyshev.basis(count, np.array([low, 1]) / (1 + low))
    S = V * (scale * (1 - T(spectrum) / T(0)) / spectrum) @ V.T
    shape = (len(A), 64 // np.dtype(dtype).itemsize)[: 1 + block]
    b, start = np.random.default_rng(0).standard_normal((2, *shape)).astype(dtype)
    for x, dampings in product((None, start), (smoother.dampings, (0.3, 0.6, 0.4))):
        out, expected = start.copy(), 0 * b if x is None else x
        for damping in dampings:
            expected = expected + damping * S @ (b - A @ expected)
        relaxation = Relaxation(level.operator, smoother, dampings)
        relaxation.improve(b, None if x is None else out, out, np.empty_like(b))
        tolerance = 1e-12 if dtype == np.float64 else 2e-5
        assert abs(out - expected).max() < tolerance * abs(expected).max()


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
