"""What must hold for every operator, over one list of operators and their dense forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag, lstsq
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, gmres, lobpcg, minres

import mfiga
from mfiga.operators import (
    BlockDiagonal,
    Diagonal,
    Embedding,
    Identity,
    Kronecker,
    Operator,
    as_operator,
    inverse,
)

rng = np.random.default_rng(0)
B, C, W = rng.standard_normal((5, 5)), rng.standard_normal((5, 5)), rng.standard_normal((3, 4))
Z = B + 1j * C
BAND = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(5, 5), format="csr")
ARROW = 300 * np.eye(200) + np.add.outer(*[np.arange(200) == 0] * 2)
b, eye, inv = as_operator(B), np.eye(5), np.linalg.inv
P, Q = Embedding(5, slice(0, 2)), Embedding(5, [4, 2, 3])
SKEW = sp.diags_array([-1.0, 3.0, -2.0], offsets=[-1, 0, 1], shape=(9, 9)).toarray()
D, R = Diagonal([1, 2, 3, 4, 5]), Embedding(5, slice(1, 4))


def by_function(matrix, **more):
    """A scipy operator that has no matrix to give away."""
    return LinearOperator(matrix.shape, matrix.dot, matrix.conj().T.dot, **more)


ALGEBRA = {
    "dense": (as_operator(W), W),
    "sparse": (as_operator(BAND), BAND.toarray()),
    "complex": (as_operator(Z), Z),
    "identity": (Identity(5), eye),
    "diagonal": (Diagonal([1, 2, 3]), np.diag([1, 2, 3])),
    "embedding": (P, eye[:, :2]),
    "restriction": (Q.T, eye[[4, 2, 3]]),
    "sum": (b + C - 2 * b / 4, B / 2 + C),
    "product": (b @ as_operator(C) @ P, (B @ C)[:, :2]),
    "power": (-(b**3), -B @ B @ B),
    "complex multiple": ((np.complex128(2j) * b).H, -2j * B.T),
    "numpy multiple": (np.float32(2) * b * np.int64(3), 6 * B),
    "with sparse": (BAND @ b @ sp.csr_matrix(BAND) + BAND - (BAND - b), BAND @ B @ BAND + B),
    "with scipy": (b @ aslinearoperator(Z) + aslinearoperator(C), B @ Z + C),
    "with pylops": (b @ pylops.MatrixMult(C) - pylops.Identity(5), B @ C - eye),
    "kronecker": (Kronecker(W, BAND, b.T), reduce(np.kron, [W, BAND.toarray(), B.T])),
    "kronecker of four": (
        Kronecker(Identity(2), Z, W, P.T),
        reduce(np.kron, [np.eye(2), Z, W, eye[:2]]),
    ),
    "kronecker of identities": (Kronecker(Identity(2), Identity(3)), np.eye(6)),
    "kronecker sum": (Kronecker(B, C) + Kronecker(C, B), np.kron(B, C) + np.kron(C, B)),
    "block diagonal": (BlockDiagonal([W, b, BAND]), block_diag(W, B, BAND.toarray())),
    "inverse": (inverse(b), inv(B)),
    "complex inverse": (inverse(Z), inv(Z)),
    "banded inverse": (inverse(2 * as_operator(BAND)), inv(2 * BAND.toarray())),
    "sparse inverse": (inverse(sp.csr_array(ARROW)), inv(ARROW)),
    "kronecker inverse": (inverse(Kronecker(B, BAND)), inv(np.kron(B, BAND.toarray()))),
    "empty": (as_operator(W[:0, :0]), W[:0, :0]),
    "no rows": (Kronecker(W[:0], B), np.zeros((0, 20))),
    "no columns": (b @ Embedding(5, []), eye[:, :0]),
    "complex diagonal": (Diagonal(Z[0]).H, np.diag(Z[0].conj())),
    "conjugate": ((b @ as_operator(Z)).conj(), B @ Z.conj()),
    "scaled on both sides": (D @ b @ D, D.values[:, None] * B * D.values),
    "submatrix": (Q.T @ as_operator(BAND) @ R, BAND.toarray()[[4, 2, 3], 1:4]),
    "scipy function": (as_operator(by_function(W)), W),
    "scipy function on blocks": (as_operator(by_function(Z, matmat=Z.dot)), Z),
    "pylops function": (as_operator(pylops.Restriction(5, [3, 1])), eye[[3, 1]]),
    "kronecker of functions": (Kronecker(by_function(W), D), np.kron(W, np.diag(D.values))),
    "dense definite inverse": (inverse(B @ B.T + eye), inv(B @ B.T + eye)),
    "sparse skew inverse": (inverse(SKEW), inv(SKEW)),
    "sparse complex inverse": (inverse(SKEW + 1j * SKEW.T), inv(SKEW + 1j * SKEW.T)),
    "indefinite inverse": (inverse(BAND - 2.5 * sp.eye_array(5)), inv(BAND - 2.5 * eye)),
    "blockwise inverse": (
        inverse(BlockDiagonal([B, [[4]], D])),
        inv(block_diag(B, 4, np.diag(D.values))),
    ),
    "overlapping pieces": (
        b + 2 * (Q @ as_operator(C[:3, :3]) @ R.T) - R @ R.T + Q @ Q.T,
        B + 2 * eye[:, [4, 2, 3]] @ C[:3, :3] @ eye[1:4] + np.diag([0, -1, 0, 0, 1]),
    ),
    "complex pieces": (
        1j * (P @ P.T) + R @ as_operator(Z[:3, :3]) @ R.T,
        np.diag([1j, 1j, 0, 0, 0]) + np.pad(Z[:3, :3], 1),
    ),
    "additive": (
        sum(E @ inverse(E.T @ as_operator(BAND) @ E) @ E.T for E in (P, Q)),
        inv(block_diag(BAND.toarray()[:2, :2], BAND.toarray()[2:, 2:])),
    ),
}
CYCLES = {
    "V-cycle": {},
    "piecewise cycle": {"steps": 2},
    "W-cycle": {"cycle": "W", "smoother": "jacobi", "steps": 2},
    "mass cycle": {"smoother": "mass"},
    "mass-richardson cycle": {"smoother": "mass-richardson", "cycle": "W"},
    "own smoother": {"smoother": lambda A: sp.diags_array(1 / A.diagonal()), "cycle": "two-grid"},
}
SMOOTHERS = {"diagonal smoother": {}, "piecewise smoother": {"steps": 2}}
FORMS = ["stiffness", "mass", "combination", "3D stiffness", "piece", "patch", "prolongation"]


def dense_cycle(levels, visits):
    """``(I - E) @ inv(A)``, with the error propagation ``E`` as the textbooks write it."""
    A = levels[0].operator.toarray()
    if len(levels) == 1:
        return inv(A)
    one, S, P = np.eye(len(A)), levels[0].smoother.toarray(), levels[0].prolongation.toarray()
    coarse = P.T @ A @ P
    error = np.linalg.matrix_power(
        np.eye(len(coarse)) - dense_cycle(levels[1:], visits) @ coarse, visits
    )
    correction = one - P @ (np.eye(len(coarse)) - error) @ inv(coarse) @ P.T @ A
    smoothing = reduce(np.matmul, [one - damping * S @ A for damping in levels[0].dampings])
    return (one - smoothing @ correction @ smoothing) @ inv(A)


@pytest.fixture(scope="module", params=[*ALGEBRA, *FORMS, *CYCLES, *SMOOTHERS])
def case(request, by_quadrature):
    name = request.param
    if name in ALGEBRA:
        return ALGEBRA[name]
    space = mfiga.Space(mfiga.domains.disk(), 2, 5)
    A, dense = mfiga.stiffness(space), by_quadrature(space).toarray()
    if name in CYCLES:
        cycle = mfiga.multigrid(A, **CYCLES[name])
        return cycle, dense_cycle(cycle.levels, cycle.visits)
    if name in SMOOTHERS:
        S = mfiga.multigrid(A, **SMOOTHERS[name]).levels[0].smoother
        return S, reduce(np.matmul, [factor.tosparse().toarray() for factor in S.factors])
    if name in ("mass", "combination"):
        M, masses = mfiga.mass(space), by_quadrature(space, gradients=False).toarray()
        return (M, masses) if name == "mass" else (M + 0.1 * A, masses + 0.1 * dense)
    if name == "3D stiffness":
        space = mfiga.Space(mfiga.domains.pipe(), 2, 1)
        return mfiga.stiffness(space), by_quadrature(space).toarray()
    if name == "piece":
        E = space.pieces[6].embedding
        return E.T @ A @ E, dense[np.ix_(E.indices, E.indices)]
    if name == "patch":
        space = mfiga.Space(mfiga.domains.quarter_annulus(), 3, 4, dirichlet=[])
        E = space.patch_embeddings[0].toarray()
        return mfiga.stiffness(space).patch_operators[0], E.T @ by_quadrature(space) @ E
    if name == "prolongation":
        coarse = space.coarsen()
        points = np.concatenate([patch(rng.random((300, 2))) for patch in space.domain.patches])
        fine, few = (mfiga.evaluation(s, points).toarray() for s in (space, coarse))
        return mfiga.prolongation(coarse, space), lstsq(fine, few)[0]
    return A, dense


def close(found, expected):
    assert found.shape == expected.shape
    assert abs(found - expected).max(initial=0) <= 1e-9 * abs(expected).max(initial=0)


def test_it_belongs_to_both_libraries(case):
    op, _ = case
    for derived in (op, op.T, op.H, -op, 2 * op, op + op, op - op, op.T @ op):
        assert isinstance(derived, Operator)
        assert isinstance(derived, LinearOperator)
        assert isinstance(derived, pylops.LinearOperator)
    assert str(op) == repr(op) != ""


def test_dense_forms(case):
    op, dense = case
    for found in (op.toarray(), op.todense(), op.tosparse().toarray(), op.T.toarray().T):
        close(found, dense)
    close(op.H.toarray(), dense.conj().T)
    close(op.diagonal(), dense.diagonal())
    close(pickle.loads(pickle.dumps(op)).toarray(), dense)


def test_update_in_one_pass(case):
    op, dense = case
    if op.dtype == complex:
        pytest.skip("only real operators update")
    x, y = (np.random.default_rng(4).standard_normal(size) for size in op.shape[::-1])
    for start in (None, y):
        expected = -0.5 * dense @ x + (0 if start is None else y.copy())
        close(op._update(x, -0.5, start), expected)
        out = np.full_like(y, np.nan)
        assert op._update(x, -0.5, start, out) is out
        close(out, expected)
    assert op._update(x, -0.5, y, y) is y
    close(y, expected)


def test_adjoint(case):
    op, _ = case
    if 0 in op.shape:
        pytest.skip("dottest divides by zero")
    np.random.seed(0)
    assert pylops.utils.dottest(op, *op.shape, complexflag=3 * (op.dtype == complex), rtol=1e-9)


@pytest.mark.parametrize("columns", [(), (1,), (3,), (0,)])
def test_shapes_and_types_of_input(case, columns):
    op, dense = case
    values = np.random.default_rng(1).integers(-9, 9, (2 * op.shape[1], *columns))
    frozen = 1.0 * values[1::2]
    frozen.flags.writeable = False
    for x in (
        values[::2],
        (1.0 * values)[::2],
        frozen,
        frozen.astype("f4"),
        frozen + 2j * values[::2],
        frozen.copy(),
    ):
        before = x.copy()
        y = op @ x
        close(y, dense @ x)
        close(op.rmatmat(y) if columns else op.rmatvec(y), dense.conj().T @ y)
        assert np.array_equal(x, before)
        assert not np.shares_memory(x, y)
    close(op @ frozen.tolist(), dense @ frozen.tolist())
    close((dense @ frozen).T @ op, (dense @ frozen).T @ dense)


def test_wrong_input(case):
    op, _ = case
    with pytest.raises(ValueError, match=f"length {op.shape[1]}"):
        op @ np.ones(op.shape[1] + 1)
    with pytest.raises(TypeError, match="numbers"):
        op @ "vector"
    with pytest.raises(ValueError, match="shapes"):
        op + Identity(op.shape[0] + 1)


def test_two_threads_at_once(case):
    op, dense = case
    vectors = np.random.default_rng(2).standard_normal((40, op.shape[1]))
    with ThreadPoolExecutor(2) as pool:
        close(np.array(list(pool.map(op.matvec, vectors))), vectors @ dense.T)


def test_pylops_stacks(case):
    op, dense = case
    stacks = {
        pylops.BlockDiag([op, op]): block_diag(dense, dense),
        pylops.VStack([op, 2 * op]): np.vstack([dense, 2 * dense]),
        pylops.Block([[op, -op], [op, op]], dtype=op.dtype): np.block(
            [[dense, -dense], [dense, dense]]
        ),
    }
    for stack, expected in stacks.items():
        x = np.linspace(1, 2, stack.shape[1]).astype(op.dtype)
        close(stack @ x, expected @ x)
        close(stack.H @ (expected @ x), expected.conj().T @ expected @ x)


def test_two_threads_on_a_cycle_that_is_threaded_itself():
    cycle = mfiga.multigrid(mfiga.stiffness(mfiga.Space(mfiga.domains.disk(), 3, 64)))
    vectors = np.random.default_rng(3).standard_normal((12, cycle.shape[1]))
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(list(pool.map(cycle.matvec, vectors)), [cycle @ v for v in vectors])


def test_scipy_solvers():
    space = mfiga.Space(mfiga.domains.square(), 3, 12)
    A, M, f = mfiga.stiffness(space), mfiga.mass(space), mfiga.load(space, 1)
    cycle, expected = mfiga.multigrid(A), np.linalg.solve(A.toarray(), f)
    for solver in (cg, minres, gmres):
        x, info = solver(A, f, M=cycle, rtol=1e-12, maxiter=30)
        assert info == 0
        close(x, expected)
    start = np.random.default_rng(0).standard_normal((space.size, 3))
    values, _ = lobpcg(A, start, B=M, M=cycle, largest=False, tol=1e-6, maxiter=60)
    np.testing.assert_allclose(values, np.pi**2 / 4 * np.array([2, 5, 5]), rtol=1e-6)


def test_printing_shows_the_composition():
    assert str(Kronecker(B, inverse(BAND)) + 2 * Identity(25)).splitlines() == [
        "Sum of 2 terms [25 x 25]",
        "  Kronecker product [25 x 25]",
        "    Dense matrix [5 x 5]",
        "    Inverse by banded Cholesky [5 x 5]",
        "      Sparse matrix, 13 entries [5 x 5]",
        "  2 times [25 x 25]",
        "    Identity [25 x 25]",
    ]


@pytest.mark.parametrize(
    "matrix", [np.ones((3, 3)), np.diag([1.0, 0]), np.arange(9).reshape(3, 3) / 8]
)
def test_singular_matrices_have_no_inverse(matrix):
    with pytest.raises(ValueError, match="singular"):
        inverse(matrix)
