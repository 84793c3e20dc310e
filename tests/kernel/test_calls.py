"""Work that the threads share without Python's lock, against numpy and scipy."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

import mfiga
from mfiga.kernel import calls
from mfiga.kernel.dense import eigenpairs, multiply
from mfiga.parallel.threads import serial_blas


@pytest.fixture(params=["alone", "BLAS's workers", "Python's threads"])
def sharing(request, monkeypatch):
    """Has even the smallest work shared, in each way."""
    monkeypatch.setenv("MFIGA_NUM_THREADS", {"a": "1", "B": "2", "P": "3"}[request.param[0]])
    monkeypatch.setattr(calls, "_WORTH_SHARING", 1)
    monkeypatch.setattr(calls, "_WORTH_WAKING", 1)
    with serial_blas(lend=request.param == "BLAS's workers"):
        yield


@pytest.mark.parametrize(("count", "n"), [(1, 1), (5, 2), (7, 31)])
def test_eigenpairs(sharing, count, n):
    X, Y = np.random.default_rng(n).standard_normal((2, count, n, n))
    A, B = X + X.mT, Y @ Y.mT + np.eye(n)
    values, V = eigenpairs(A, B)
    np.testing.assert_allclose(values, list(map(eigvalsh, A, B)), atol=1e-12)
    np.testing.assert_allclose(A @ V, B @ V * values[:, None], atol=1e-11)
    np.testing.assert_allclose(V.mT @ B @ V, [np.eye(n)] * count, atol=1e-12)


def test_a_pencil_that_is_not_definite_is_refused(sharing):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        eigenpairs(np.ones((3, 2, 2)), np.eye(2) * [[[1]], [[-1]], [[1]]])


@pytest.mark.parametrize(
    ("m", "k", "n"), [(1, 1, 1), (2, 5, 1), (9, 1, 4), (37, 20, 50), (3, 4, 0)]
)
@pytest.mark.parametrize("order", "CF")
def test_products_of_parts_of_matrices(sharing, m, k, n, order):
    A, B, out = (np.random.default_rng(seed).random((60, 70)) for seed in range(3))
    A, expected = np.asarray(A, order=order), out.copy()
    expected[2 : 2 + m, 5 : 5 + n] = A[:m, 3 : 3 + k] @ B[1 : 1 + k, 7 : 7 + n]
    multiply(A[:m, 3 : 3 + k], B[1 : 1 + k, 7 : 7 + n], out[2 : 2 + m, 5 : 5 + n])
    np.testing.assert_allclose(out, expected, 1e-14)


@pytest.mark.parametrize(("name", "degree", "subdivisions"), [("disk", 4, 9), ("pipe", 2, 3)])
def test_a_form_and_its_coarse_levels(sharing, by_quadrature, name, degree, subdivisions):
    space = mfiga.Space(getattr(mfiga.domains, name)(), degree, subdivisions)
    A, expected = mfiga.stiffness(space), by_quadrature(space)
    assert abs(A.tosparse() - expected).max() < 1e-9 * expected.max()
    fine, coarse = mfiga.multigrid(A, cycle="two-grid").levels
    product = (fine.prolongation.T @ fine.operator @ fine.prolongation).toarray()
    np.testing.assert_allclose(coarse.operator.toarray(), product, atol=1e-12 * product.max())
