import numpy as np
import pytest

import mfiga
from mfiga import Space, domains, projectors


@pytest.fixture(
    params=["plate_with_holes", "pipe", "rod", "ring", "pole", "axis", "cone", "saddle"]
)
def domain(request, oddities):
    return oddities.get(request.param) or getattr(domains, request.param)()


def test_values_at_points_equal_those_on_grids(domain):
    space = Space(domain, 2, 3, dirichlet=[])
    u = space.field(np.random.default_rng(0).standard_normal(space.size))
    for patch in range(min(4, len(domain.patches))):
        points, values = u.grid(patch, 9)  # corners, sides and poles among them
        np.testing.assert_allclose(u(points), values, atol=1e-6)


def test_gradients_by_differences(domain):
    space = Space(domain, 3, 2, dirichlet=[])
    u = space.field(np.random.default_rng(0).standard_normal(space.size))
    line = np.array([0.3 - 1e-6, 0.3, 0.3 + 1e-6])
    points, values = u.grid(0, [line] * domain.dim)
    low, middle, high = ((i,) * domain.dim for i in range(3))
    gradient = u.gradient([points[middle]])[0]
    assert gradient @ (points[high] - points[low]) == pytest.approx(
        values[high] - values[low], rel=1e-6
    )
    np.testing.assert_allclose(u.grid_gradient(0, [line] * domain.dim)[middle], gradient, rtol=1e-8)
    assert np.isfinite(u.grid_gradient(0, 3)).all()


def test_points_outside_give_nan():
    u = projectors.interpolate(Space(domains.quarter_annulus(), 3, 16), lambda x, y: x * y)
    points = np.random.default_rng(0).uniform(-0.5, 2.5, (5000, 2))
    radii = np.hypot(*points.T)
    inside = (points > 0).all(axis=1) & (radii > 1) & (radii < 2)
    np.testing.assert_allclose(u(points), np.where(inside, points.prod(axis=1), np.nan), atol=1e-4)
    assert np.isnan(u([[2.000001, 0], [np.nan, 1], [np.inf, 1]])).all()
    assert np.isnan(u.gradient([[0.5, 0.5]])).all()
    assert u([2, 0]) == pytest.approx(0)
    assert u(np.zeros((0, 2))).shape == (0,)


def test_integrals_and_norms():
    u = projectors.interpolate(Space(domains.square(), 2, 3), lambda x, y: x * x)
    assert u.integral() == pytest.approx(2 * (1.4**3 + 0.6**3) / 3)
    assert u.l2_error(0) ** 2 == pytest.approx(2 * (1.4**5 + 0.6**5) / 5)
    assert u.l2_error(lambda x, y: x * x + 3) == pytest.approx(6)
    assert u.h1_error(lambda x, y: (2 * x, 1)) == pytest.approx(2)
    assert u.h1_error(0) ** 2 == pytest.approx(4 * u.integral())


def test_evaluation_is_the_fields():
    space, points = (
        Space(domains.disk(), 3, 5),
        np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2)),
    )
    x = np.random.default_rng(1).standard_normal(space.size)
    np.testing.assert_allclose(mfiga.evaluation(space, points) @ x, space.field(x)(points))
    np.testing.assert_allclose(space.field(x).coefficients, x)
    with pytest.raises(ValueError, match=r"point 1, \(1, 1\), lies outside"):
        mfiga.evaluation(space, [[0, 0], [1, 1]])


def test_bad_input():
    space = Space(domains.square(), 1, 2)
    u = space.field(np.ones(9))
    for call, words in [
        (lambda: space.field(np.ones(8)), "9 unknowns"),
        (lambda: space.field(np.full(9, np.nan)), "NaN"),
        (lambda: u([[0, 0, 0]]), r"\(n, 2\)"),
        (lambda: u.grid(4), "no patch 4"),
        (lambda: u.grid(0, [[0, 2], [0, 1]]), "increasing"),
        (lambda: u.h1_error(lambda x, y: x), "tuple"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
