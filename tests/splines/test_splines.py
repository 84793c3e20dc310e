import numpy as np
import pytest
from scipy.interpolate import BSpline

from mfiga.splines import Basis, gauss, insertion
from mfiga.splines.gram import Gram


def uneven(degree, seed=0):
    rng = np.random.default_rng(seed)
    breaks = np.r_[0, np.sort(rng.random(6)), 1]
    return Basis.from_breaks(breaks, degree, rng.integers(1, degree + 1, 8))


def by_scipy(basis, points, derivative=0):
    return BSpline(basis.knots, np.eye(basis.size), basis.degree)(points, derivative)


@pytest.mark.parametrize("degree", [1, 2, 5, 8])
def test_values_and_derivatives_agree_with_scipy(degree):
    basis, points = uneven(degree), np.linspace(0, 1, 41)
    for derivative in range(degree + 1):
        expected = by_scipy(basis, points, derivative)
        assert abs(basis.dense(points, derivative) - expected).max() < 1e-12 * abs(expected).max()


@pytest.mark.parametrize("degree", [1, 2, 5, 8])
def test_knot_insertion_keeps_every_function(degree):
    coarse, points = uneven(degree), np.linspace(0, 1, 101)
    fine = Basis(np.sort(np.r_[coarse.knots, np.random.default_rng(1).random(9)]), degree)
    refined = by_scipy(fine, points) @ insertion(coarse, fine)
    np.testing.assert_allclose(refined, by_scipy(coarse, points), atol=1e-13)


@pytest.mark.parametrize(("a", "b"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_weighted_gram_matrices(a, b):
    basis = uneven(3)
    x, w = gauss(basis.breaks, 4)
    rows, columns = np.divmod(np.arange(basis.size**2), basis.size)
    found = Gram(basis)(a, b, np.exp(x)[:, None]).take(rows, columns)
    expected = by_scipy(basis, x, a).T @ ((w * np.exp(x))[:, None] * by_scipy(basis, x, b))
    np.testing.assert_allclose(found[0], expected.ravel(), atol=1e-11)
