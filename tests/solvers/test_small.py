"""Small problems, whose setup takes shortcuts."""

import inspect
import pickle
from functools import partial, wraps

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import cg

import mfiga
from mfiga import domains, grad, integral
from mfiga.expressions.calling import takes


@pytest.mark.parametrize("name", ["disk", "plate_with_holes", "quarter_annulus"])
@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("free", [False, True])
def test_the_plainer_smoothers_take_few_iterations(name, degree, free):
    domain, steps = getattr(domains, name)(), []
    space = mfiga.Space(domain, degree, 14, dirichlet=domain.boundary[: 1 if free else None])
    A, b = mfiga.stiffness(space), mfiga.load(space, lambda x, y: 1 + x)
    assert cg(A, b, M=mfiga.multigrid(A), rtol=1e-8, callback=steps.append)[1] == 0
    assert len(steps) <= (10 if free else 7)


@pytest.mark.parametrize("coefficient", [1, lambda x, y: np.exp(3 * x * y), [1, 2, 1e3, 1, 5]])
def test_the_first_terms_of_a_form_are_spectrally_close_to_it(coefficient):
    A = mfiga.stiffness(mfiga.Space(domains.disk(), 2, 6), coefficient)
    rough = mfiga.multigrid(A).levels[0].operator
    errors = abs(eigvalsh(rough.toarray(), A.toarray()) - 1)
    assert 1e-6 < errors.max() < 0.2


def test_integrals_that_share_a_space_do_not_disturb_each_other(by_quadrature):
    space = mfiga.Space(domains.disk(), 2, 3, dirichlet=[])
    u, v = space.trial, space.test
    first = mfiga.stiffness(space).toarray()
    areas = [integral(1 * v, subdomain=k).sum() for k in range(5)]
    weighted = mfiga.load(space, [1, 2, 3, 4, 5]).sum()
    assert weighted == pytest.approx(np.dot(areas, [1, 2, 3, 4, 5]), 1e-13)
    assert mfiga.load(space, 1).sum() == pytest.approx(sum(areas), 1e-13)
    np.testing.assert_array_equal(integral(grad(u) @ grad(v)).toarray(), first)
    assert abs(first - by_quadrature(space)).max() < 1e-9


def test_a_stored_space_leaves_its_regions_behind():
    space = mfiga.Space(domains.quarter_annulus(), 3, 60)
    mfiga.load(space, 1)
    assert space.internal.regions
    copy = pickle.loads(pickle.dumps(space))
    assert not copy.internal.regions
    np.testing.assert_array_equal(mfiga.load(copy, 1), mfiga.load(space, 1))


@pytest.mark.parametrize(("degree", "subdivisions"), [(1, 4), (2, 4), (1, 8), (2, 8)])
def test_many_oblong_patches(degree, subdivisions):
    space, steps = mfiga.Space(domains.box(2 * np.arange(13), range(13)), degree, subdivisions), []
    A, b = mfiga.stiffness(space), mfiga.load(space, 1)
    assert cg(A, b, M=mfiga.multigrid(A), rtol=1e-8, callback=steps.append)[1] == 0
    assert len(steps) <= 8


def test_a_block_with_and_without_offsets():
    space = mfiga.Space(domains.disk(), 2, 8, dirichlet=[])
    A = mfiga.stiffness(space) + mfiga.mass(space)
    X = np.random.default_rng(0).standard_normal((space.size, 11)) + 1e6 * (np.arange(11) % 2)
    X[:, 4] = 0
    np.testing.assert_allclose(mfiga.solver(A) @ (A @ X), X, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "function",
    [
        lambda: 0,
        lambda x, y: 0,
        lambda x, /, y=0, z=0: 0,
        lambda x, *more: 0,
        lambda x, y, *, z: 0,
        lambda x, y, *, z=0, **more: 0,
        partial(lambda x, y, z: 0, 1),
        wraps(lambda x, y: 0)(lambda *x: 0),
    ],
)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_arguments_are_counted_as_python_does(function, count):
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        assert not takes(function, count)
    else:
        assert takes(function, count)
