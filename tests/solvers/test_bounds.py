"""A level that takes its eigenvalue bound from the one below must leave the cycle definite."""

import numpy as np
import pytest

import mfiga
from mfiga import Space, domains
from mfiga.solvers import hierarchy
from mfiga.solvers.smoothers.default import stepping
from mfiga.solvers.smoothers.relaxation import top_eigenvalue

SQUARE = mfiga.Domain(domains.square().patches[:1])


@pytest.fixture
def levels(monkeypatch):
    """Lets small levels inherit, and collects the smoothers and bounds from the coarsest up."""
    found = []

    def top_bound(A, smoother, *others):
        found.append((smoother, stepping.top_bound(A, smoother, *others)))
        return found[-1][1]

    monkeypatch.setattr(hierarchy, "top_bound", top_bound)
    monkeypatch.setattr(stepping, "_FINE", {True: 1000})
    return found


def assert_symmetric_and_definite(cycle):
    X = np.random.default_rng(0).standard_normal((cycle.shape[0], 3))
    gram = X.T @ (cycle @ X)
    np.testing.assert_allclose(gram, gram.T, rtol=0, atol=1e-12 * gram.max())
    for level in cycle.levels[:-1]:  # it is definite if all steps together shrink every error
        top = top_eigenvalue(level.operator, level.smoother, 30) / 1.1
        assert abs(np.prod(1 - np.outer(np.linspace(0.1, top), level.dampings), axis=1)).max() < 1


@pytest.mark.parametrize("degree", [3, 5])
def test_the_first_level_with_windows(levels, degree):
    cycle = mfiga.multigrid(mfiga.stiffness(Space(domains.square(), degree, 24 * degree)), steps=2)
    assert {smoother.windowed for smoother, _ in levels} == {0, 2}
    assert_symmetric_and_definite(cycle)


def test_a_later_level_with_windows_inherits(levels):
    cycle = mfiga.multigrid(mfiga.stiffness(Space(SQUARE, 2, 160)), steps=2)
    assert levels[-1][1].size < cycle.shape[0]
    assert_symmetric_and_definite(cycle)


@pytest.mark.parametrize("subdivisions", [70, 89, 100])
def test_a_repeated_knot_where_windows_meet(levels, subdivisions):
    knots = [0, 0, 0.5, 1, 1]
    patch = mfiga.Patch([knots] * 2, np.stack(np.meshgrid(*[[0, 1, 2]] * 2, indexing="ij"), -1))
    space = Space(mfiga.Domain([patch]), 5, subdivisions)
    assert_symmetric_and_definite(mfiga.multigrid(mfiga.stiffness(space)))


@pytest.mark.parametrize(("degree", "wavelength", "size"), [(3, 8, 1), (4, 17, 0.5), (1, 8, 0.8)])
def test_ripples_that_the_next_level_averages_away(levels, degree, wavelength, size):
    k = 2 * np.pi * 240 / wavelength
    domain = domains.box([0, 1], [0, 1])
    for ripple in (lambda x, y: np.sin(k * x) * np.sin(k * y), lambda x, y: np.sin(k * (x + y))):
        A = mfiga.stiffness(Space(domain, degree, 240), lambda *x, f=ripple: np.exp(size * f(*x)))
        assert_symmetric_and_definite(mfiga.multigrid(A))


@pytest.mark.parametrize("height", [27, 40])
def test_a_peak_that_the_coarser_mesh_smears(levels, height):
    def peak(x, y):
        return 1 + height * np.exp(-2e4 * ((x + 0.1) ** 2 + (y + 0.2) ** 2))

    assert_symmetric_and_definite(mfiga.multigrid(mfiga.stiffness(Space(SQUARE, 2, 160), peak)))
