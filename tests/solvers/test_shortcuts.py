"""What large solves save: float32 in the cycle, lighter products, and shared passes."""

import copy
import pickle

import numpy as np
import pytest

import mfiga
from mfiga import domains
from mfiga.solvers import hierarchy, krylov, shortcuts
from mfiga.solvers.shortcuts import SingleCycle
from mfiga.solvers.solver import krylov_for


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(shortcuts, "_LARGE", 0)


def residual(A, x, b):
    return np.linalg.norm(b - A @ x, axis=0) / np.linalg.norm(b, axis=0)


def form(name):
    if name == "body":
        space = mfiga.VectorSpace(domains.plate_with_holes(), 2, 8, dirichlet=["left"])
        return mfiga.Elasticity(space, 210e9, 0.3).operator
    if name == "solid":
        return mfiga.stiffness(mfiga.Space(domains.pipe(), 3, 6))
    if name == "inclusion":
        space = mfiga.Space(domains.square(), 2, 32)
        return mfiga.stiffness(space, lambda x, y: 1 + 1e3 * (np.hypot(x - 0.6, y - 0.7) < 0.2))
    space = mfiga.Space(domains.disk(), 4, 24, dirichlet=[] if name == "floating" else "all")
    return 1e-9 * mfiga.stiffness(space)


@pytest.mark.parametrize("name", ["plane", "floating", "inclusion", "solid", "body"])
@pytest.mark.parametrize("rtol", [1e-3, 1e-11])
def test_the_true_residual_meets_the_tolerance_in_as_many_steps(always, name, rtol):
    A = form(name)
    b = 1e40 * (A @ np.random.default_rng(0).random(A.shape[0]))
    quick = krylov_for(A, None)
    x, history = quick.solve(b, None, rtol)
    assert isinstance(quick.M, SingleCycle)
    assert residual(A, x, b) <= 2 * rtol
    assert len(history) <= len(krylov_for(A, mfiga.multigrid(A)).solve(b, None, rtol)[1]) + 1


def test_half_cycles_open_and_close_a_solve(always, monkeypatch):
    used = []

    def sweep(self, *arguments, usual=SingleCycle._sweep):
        used.extend([type(self).__name__] * (type(self) is not SingleCycle))
        return usual(self, *arguments)

    monkeypatch.setattr(SingleCycle, "_update", sweep)
    problem = mfiga.Poisson(mfiga.Space(domains.disk(), 3, 24), 1)
    first = problem.solve(1e-9)
    rtol = first.residuals[4] / 1.3
    used.clear()
    solution = problem.solve(rtol)
    assert (used, solution.iterations) == (["Opening", "Closing"], 5)
    assert residual(problem.operator, solution.field.coefficients, problem.rhs) <= rtol
    used.clear()
    problem.solve(1e-11, x0=solution.field)  # this residual is not smooth
    assert "Opening" not in used


@pytest.mark.parametrize("domain", [domains.disk(), domains.pipe()])
def test_the_light_operator_has_five_digits(domain):
    space = mfiga.Space(domain, 2, 8)
    A = mfiga.stiffness(space, lambda *x: 1 / (2 + np.sin(sum(x))))
    light, x = A.internal.lightly(), np.random.default_rng(0).standard_normal(A.shape[0])
    assert 1e-12 < residual(light, x, A @ x) < 1e-5


def test_forms_that_float32_cannot_serve_get_no_shortcuts(always):
    space = mfiga.Space(domains.square(), 2, 8)
    for A in (1e30 * mfiga.stiffness(space), mfiga.stiffness(space, [1, 1e9, 1, 1])):
        assert shortcuts.shortcuts(A) is None


def test_thin_elements_and_slender_bodies_get_no_shortcuts(always):
    space = mfiga.Space(domains.square(), 2, 8, dirichlet=["bottom"])
    assert shortcuts.shortcuts(mfiga.stiffness(space, np.diag([1, 1e-5]))) is None
    beam = mfiga.Patch([[0, 0, 1, 1]] * 2, [[[0, 0], [0, 1]], [[500, 0], [500, 1]]])
    space = mfiga.VectorSpace(mfiga.Domain([beam]), 2, (200, 1), dirichlet=[(0, 0, 0)])
    assert shortcuts.shortcuts(mfiga.Elasticity(space, 1, 0.3).operator) is None


def test_a_solve_that_fails_with_shortcuts_goes_on_without(always, monkeypatch):
    def broken(self, x, alpha, y, out=None, sweep=mfiga.Cycle._sweep):
        return sweep(self, -x if x.dtype == np.float32 else x, alpha, y, out)

    monkeypatch.setattr(mfiga.Cycle, "_sweep", broken)
    A = form("plane")
    B = np.random.default_rng(0).random((A.shape[0], 2))
    for b in (B[:, 0], B):
        assert (residual(A, mfiga.solver(A) @ b, b) < 2e-10).all()


def test_giving_up_shortcuts_loses_no_iteration(always, monkeypatch):
    problem, seen = mfiga.Poisson(mfiga.Space(domains.disk(), 3, 16), 1), []
    usual = problem.solve(1e-11).iterations
    monkeypatch.setattr(krylov, "_PATIENCE", 3)
    solution = problem.solve(1e-11, callback=seen.append)
    assert 3 < solution.iterations == len(seen) <= usual + 1
    np.testing.assert_allclose(solution.residuals[1:], seen, rtol=1e-2)
    seen.clear()
    with pytest.raises(mfiga.ConvergenceError, match="after 4 iterations"):
        problem.solve(1e-11, maxiter=4, callback=seen.append)
    assert len(seen) == 4


def test_an_error_from_the_callback_ends_the_solve(always):
    errors = [mfiga.ConvergenceError("from an inner solve", [1.0])]

    def callback(_):
        if errors:
            raise errors.pop()

    with pytest.raises(mfiga.ConvergenceError, match="inner"):
        mfiga.Poisson(mfiga.Space(domains.disk(), 3, 16), 1).solve(callback=callback)


def test_a_setup_that_fails_in_float32_is_repeated(always, monkeypatch):
    def failing(components, dtype, *others, usual=hierarchy.default_smoother):
        if dtype is np.float32:
            raise mfiga.InputError("not definite")
        return usual(components, dtype, *others)

    monkeypatch.setattr(hierarchy, "default_smoother", failing)
    assert mfiga.Poisson(mfiga.Space(domains.disk(), 3, 32), 1).solve().iterations <= 10


def test_a_solver_with_shortcuts_can_be_copied(always):
    A = form("floating")
    inverse, b = mfiga.solver(A), A @ np.arange(A.shape[0])
    x = inverse @ b
    for other in (copy.deepcopy(inverse), pickle.loads(pickle.dumps(inverse))):
        np.testing.assert_allclose(other @ b, x, atol=1e-8 * abs(x).max())


def test_too_few_iterations_are_reported(always):
    with pytest.raises(mfiga.ConvergenceError, match="after 2 iterations"):
        mfiga.Poisson(mfiga.Space(domains.disk(), 3, 16), 1).solve(maxiter=2)


@pytest.mark.parametrize("name", ["plane", "floating", "inclusion", "body", "flow"])
def test_a_block_gives_what_its_columns_do(always, name):
    A, rng = form(name), np.random.default_rng(1)
    if name == "flow":
        A = mfiga.Poisson(A.space, 1, velocity=(5, 1)).operator
    X = rng.random((A.shape[0], 18)) * 10.0 ** rng.integers(-9, 9, 18)
    X[:, 3], X[:, 5] = 0, 300 + X[:, 5] / X[:, 5].max()
    B = A @ X
    for op, block in [(A, X), (mfiga.multigrid(A), B), (mfiga.solver(A), B)]:
        together, alone = op @ block, np.transpose([op @ column for column in block.T])
        assert (abs(together - alone) <= 1e-8 * abs(alone).max(axis=0)).all()


def test_a_block_takes_shortcuts_where_one_vector_does_not(monkeypatch):
    A = form("plane")
    monkeypatch.setattr(shortcuts, "_LARGE", 3 * A.shape[0])
    B = np.random.default_rng(0).standard_normal((A.shape[0], 17))
    for preconditioner, columns in (None, 17), (None, 9), (mfiga.multigrid(A), 17):
        solver = mfiga.solver(A, 1e-11, preconditioner=preconditioner)
        assert (residual(A, solver @ B[:, :columns], B[:, :columns]) <= 1e-11).all()
        usual = vars(solver)["_krylov"]
        hasty = vars(solver).get("_for_blocks", usual)
        assert isinstance(hasty.M, SingleCycle) == (preconditioner is None and columns > 9)
        assert not isinstance(usual.M, SingleCycle)
