"""Which factorisation an inverse takes, and what it refuses."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from mfiga import InputError
from mfiga.operators import BlockDiagonal, Diagonal, Identity, Kronecker, Operator, inverse

B = np.random.default_rng(0).standard_normal((60, 60))


def laplacian(size, dim, floating=False):
    """Finite differences with uneven weights, so that the row sums are rounded."""
    total = 0
    step = sp.eye_array(size + 1, size) - sp.eye_array(size + 1, size, k=-1)
    step = step.tocsr()[1:-1] if floating else step
    for axis in range(dim):
        G = sp.kron(sp.eye_array(size**axis), sp.kron(step, sp.eye_array(size ** (dim - 1 - axis))))
        total = total + G.T @ sp.diags_array(np.random.default_rng(1).uniform(1, 2, G.shape[0])) @ G
    return sp.csr_array(total)


MATRICES = [
    (B, "dense LU", False),
    (B + B.T + 8 * np.eye(60), "dense LU", False),
    (B @ B.T, "dense Cholesky", True),
    (laplacian(300, 1), "banded Cholesky", True),
    (laplacian(30, 2), "banded Cholesky", True),
    (laplacian(50, 2), "SuperLU", True),
    (laplacian(30, 2) - sp.eye_array(900), "SuperLU", False),
    (laplacian(30, 2) + sp.eye_array(900, k=5), "SuperLU", False),
]


@pytest.mark.parametrize(("matrix", "method", "definite"), MATRICES)
def test_method_and_threads(matrix, method, definite):
    op = inverse(matrix)
    assert str(op).startswith(f"Inverse by {method} ")
    assert op.definite == definite
    assert op.T.factorisation is op.factorisation
    blocks = np.random.default_rng(2).standard_normal((30, op.shape[0], 8))
    with ThreadPoolExecutor(2) as pool:
        for solve, A in ((op.matmat, matrix), (op.rmatmat, matrix.T)):
            for block, found in zip(blocks, pool.map(solve, blocks), strict=True):
                np.testing.assert_allclose(A @ found, block, atol=1e-8)


@pytest.mark.parametrize("matrix", [matrix for matrix, _, _ in MATRICES])
def test_units_do_not_make_a_matrix_singular(matrix):
    rng = np.random.default_rng(3)
    S = sp.diags_array(10.0 ** rng.integers(-30, 30, matrix.shape[0]))
    x = rng.standard_normal(matrix.shape[0])
    np.testing.assert_allclose(inverse(S @ matrix) @ (S @ (matrix @ x)), x, atol=1e-7)


def test_ill_conditioned_is_not_singular():
    matrix = laplacian(40, 2, floating=True) + 1e-12 * sp.eye_array(1600)
    np.testing.assert_allclose(inverse(matrix) @ np.ones(1600), 1e12, rtol=1e-2)


def test_structure_is_kept():
    op = inverse(Kronecker(BlockDiagonal([B, [[2]]]), Identity(10**6)))
    assert [type(factor) for factor in op.factors] == [BlockDiagonal, Identity]
    assert op.factors[0].blocks[1].values == [0.5]
    assert inverse(inverse(B)).matrix is B


@pytest.mark.parametrize(
    "matrix",
    [
        *(
            laplacian(size, dim, True)
            for size, dim in [(7, 1), (5000, 1), (9, 2), (90, 2), (12, 3)]
        ),
        B[:, :59] @ B[:59],
        B[:, :59] @ B[:, :59].T,
        sp.eye_array(9, k=1),
        Diagonal([1, 0]),
        0 * Identity(3),
        Kronecker(B[:2, :3], B[:3, :2]),
        BlockDiagonal([B[:2, :3], B[:3, :2]]),
    ],
)
def test_singular(matrix):
    with pytest.raises(InputError, match="singular"):
        inverse(matrix)


@pytest.mark.parametrize(("matrix", "message"), [(B[:2], "square"), (B * np.nan, "NaN")])
def test_bad_input(matrix, message):
    with pytest.raises(InputError, match=message):
        inverse(matrix)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "twice"])
@pytest.mark.parametrize("below", [-2.0, -0.5])
def test_an_operator_may_give_its_matrix_in_any_format(form, below):
    dense = np.diag([5.0] * 30) + np.diag([-2.0] * 29, 1) + np.diag([below] * 29, -1)
    dense[3] *= 100
    dense[:, 3] *= 100 if below == -2 else 1
    matrix = sp.csr_array(dense)
    halves = matrix.data.repeat(2) / 2, matrix.indices.repeat(2), 2 * matrix.indptr

    class Own(Operator):
        def tosparse(self):
            return sp.csr_array(halves) if form == "twice" else matrix.asformat(form)

    b = np.random.default_rng(0).random(30)
    np.testing.assert_allclose(dense @ (inverse(Own(dense.shape)) @ b), b, atol=1e-11)
