"""How operators combine, and the hooks by which subclasses take part."""

import pickle
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mfiga import ConvergenceError, InputError
from mfiga.operators import (
    BlockDiagonal,
    Diagonal,
    Embedding,
    Identity,
    Kronecker,
    Operator,
    as_operator,
)

B, C = np.random.default_rng(0).standard_normal((2, 6, 6))


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11 * max(1, abs(expected).max()))


class Plain(Operator):
    """The least that a subclass has to define."""

    def __init__(self, matrix):
        super().__init__(matrix.shape)
        self.matrix, self.calls = matrix, 0

    def _apply(self, x):
        assert (x.ndim, x.dtype, x.flags.c_contiguous) == (1, float, True)
        self.calls += 1
        return self.matrix @ x

    def _transposed(self):
        return type(self)(self.matrix.T)


def expression(rng, m, n, depth):
    """A random operator of a given shape, and its matrix."""
    kind, k = rng.integers(8 if depth else 1), int(rng.integers(1, 6))
    if kind == 0:
        M, N = rng.standard_normal((2, m, n))
        leaves = [(Plain(M), M), (as_operator(sp.coo_array(M)), M)]
        leaves.append((as_operator(M + 1j * N), M + 1j * N))
        if m == n:
            leaves += [(Identity(n), np.eye(n)), (Diagonal(M[0]), np.diag(M[0]))]
        return leaves[rng.integers(len(leaves))]
    if kind == 1:
        (a, A), (b, B) = (expression(rng, m, n, depth - 1) for _ in range(2))
        return a - b, A - B
    if kind == 2:
        (a, A), (b, B) = expression(rng, m, k, depth - 1), expression(rng, k, n, depth - 1)
        return a @ b, A @ B
    if kind == 3:
        a, A = expression(rng, n, m, depth - 1)
        return (a.T, A.T) if k % 2 else (a.H / 2j, A.conj().T / 2j)
    if kind == 4:
        pieces = []
        for _ in range(3):
            i, j = (rng.permutation(size)[: rng.integers(1, size + 1)] for size in (m, n))
            j = i if m == n and k % 2 else j
            a, A = expression(rng, len(i), len(j), depth - 1)
            term = k * (Embedding(m, i) @ a @ Embedding(n, j).T)
            pieces.append((term, k * np.eye(m)[:, i] @ A @ np.eye(n)[j]))
        return tuple(map(sum, zip(*pieces, strict=True)))
    if kind == 5 and min(m, n) > 1:
        (a, A), (b, B) = expression(rng, 1, n - 1, depth - 1), expression(rng, m - 1, 1, depth - 1)
        return BlockDiagonal([a, b]), block_diag(A, B)
    if kind == 6 and m == n:
        a, A = expression(rng, m, n, depth - 1)
        return a ** (k - 1), np.linalg.matrix_power(A, k - 1)
    (a, A), (b, B) = expression(rng, m, 2, depth - 1), expression(rng, 2, n, depth - 1)
    i, j = rng.permutation(2 * m)[:m], rng.permutation(2 * n)[:n]
    picked = Embedding(2 * m, i).T @ (Kronecker(a, b) @ Embedding(2 * n, j))
    return picked, np.kron(A, B)[np.ix_(i, j)]


@pytest.mark.parametrize("seed", range(120))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    op, dense = expression(rng, 4, 4 + seed % 2, 3)
    x = rng.standard_normal(op.shape[1])
    close(op @ x, dense @ x)
    close(op @ (1j * x), 1j * dense @ x)
    close(op.toarray(), dense)
    close(op.H.toarray(), dense.conj().T)
    close(op.diagonal(), dense.diagonal())
    assert isinstance(op.tosparse(), sp.csr_array)
    close(op.tosparse().toarray(), dense)
    if op.symmetric:
        close(dense.T, dense)


@pytest.mark.parametrize("wrap", [sp.csr_array, sp.coo_matrix, aslinearoperator, pylops.MatrixMult])
def test_partners_on_either_side(wrap):
    b, c = Plain(B), wrap(C)
    ours = [(b @ c, B @ C), (b * c, B @ C), (b + c, B + C), (b - c, B - C)]
    left = [(c @ b, C @ B), (c + b, B + C), (c - b, C - B)]
    # The two libraries' operators never give way to the partner on their right.
    assert all(isinstance(op, Operator) for op, _ in ours + left * sp.issparse(c))
    for op, expected in ours + left:
        close(op @ np.eye(6), expected)


def test_what_pylops_offers():
    spd = B @ B.T + np.eye(6)
    op, x, values = Plain(spd), np.arange(6.0), np.linalg.eigvalsh(spd)
    assert op.dims == op.dimsd == (6,)
    close(op.eigs(2, symmetric=True), values[:-3:-1])
    close(op.trace(method="explicit"), values.sum())
    close(op.apply_columns([1, 4]) @ x[:2], spd[:, [1, 4]] @ x[:2])
    close(op.toreal() @ (x + 1j), spd @ x)
    close(pylops.Kronecker(op, op.T) @ np.arange(36), np.kron(spd, spd) @ np.arange(36))
    basic = pylops.optimization.basic
    found = [solve(op, spd @ x, niter=50, tol=1e-20)[0] for solve in (basic.cg, basic.cgls)]
    for solution in (*found, basic.lsqr(op, spd @ x, niter=50)[0], op / (spd @ x)):
        np.testing.assert_allclose(solution, x, atol=1e-5)
    with pytest.raises(ConvergenceError, match="2 iterations"):
        op.div(x, niter=2)
    op.reset_count()
    op.dims, op.dimsd = (2, 3), (3, 2)
    close(op @ x.reshape(2, 3), (spd @ x).reshape(3, 2))
    op.rmatmat(B)
    assert (op.matvec_count, op.rmatvec_count, op.matmat_count, op.rmatmat_count) == (1, 0, 0, 1)


def test_blocks_go_to_the_block_hook():
    class Blocked(Plain):
        def _apply_block(self, X):
            assert X.dtype == float
            return self.matrix @ X

    op = Blocked(B)
    close((2 * op + op @ op) @ (C + 1j), (2 * B + B @ B) @ (C + 1j))
    close(Kronecker(op, op) @ C.ravel(), (B @ C @ B.T).ravel())
    assert op.calls == 0


def test_structure_hooks():
    class Merging(Plain):
        def _plus(self, other):
            return Merging(self.matrix + other.toarray())

        def _times(self, scalar):
            return Merging(scalar * self.matrix)

        def _compose(self, right):
            return (
                Merging(self.matrix * right.values) if type(right) is Diagonal else NotImplemented
            )

        def _rcompose(self, left):
            return Merging(left @ self.matrix) if type(left) is Diagonal else NotImplemented

        def _between(self, left, right):
            return Merging(left @ self.matrix @ right.toarray())

    a, c, D, P = Merging(B), Plain(C), Diagonal(C[0]), Embedding(6, range(2, 5))
    for op, expected in [
        (c + a, B + C),
        (c - np.float32(2) * a, C - 2 * B),
        ((D @ D) @ a @ (D @ D), C[0, :, None] ** 2 * B * C[0] ** 2),
        (P.T @ a @ P, B[2:5, 2:5]),
        (P.T @ (a @ P), B[2:5, 2:5]),
    ]:
        assert type(op) is Merging
        close(op.matrix, expected)


def test_a_sum_over_pieces_makes_one_long_vector():
    count, length = 3000, 50
    pieces = [Embedding(count * length, range(k * length, (k + 1) * length)) for k in range(count)]
    op = sum(P @ Diagonal(np.full(length, k)) @ P.T for k, P in enumerate(pieces))
    expected, x = np.repeat(np.arange(count), length), np.ones(count * length)
    close(pickle.loads(pickle.dumps(op)) @ x, expected)
    assert op.symmetric
    lines = str(op).splitlines()
    assert lines[0] == "Sum of 3000 terms P @ L @ P.T [150000 x 150000]"
    assert lines[-1] == "  ... and 2997 more"
    for compute in (lambda: op @ x, lambda: op @ x[:, None], op.diagonal):
        tracemalloc.start()
        found = compute()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        close(found.ravel(), expected)
        assert peak < 1.5 * x.nbytes


def test_entries_of_a_small_part_take_few_products():
    large, P = Plain(sp.diags_array(np.arange(5000.0))), Embedding(5000, [7, 3])
    close((P.T @ large @ P).tosparse().toarray(), np.diag([7, 3]))
    close((P.T @ large @ P).diagonal(), np.array([7, 3]))
    assert large.calls == 4


def test_functions_that_are_careless_with_their_input():
    def overwrite(x):
        x *= C[0]
        return x

    X = B.copy()
    op = as_operator(LinearOperator((6, 6), overwrite, dtype=float))
    close(op @ X, C[0, :, None] * B)
    close(op @ X[0], C[0] * B[0])
    assert np.array_equal(X, B)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (slice(2, None), range(2, 6)),
        ([3, 4], range(3, 5)),
        (range(3, -1), range(0)),
        ([], range(0)),
    ],
)
def test_consecutive_indices_are_a_range(given, expected):
    P = Embedding(6, given)
    assert P.indices == expected
    assert P.T.embedding is P
    assert np.array_equal(P.T @ np.arange(6), expected)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Embedding(4, [1, 4]), InputError, "between 0 and 3"),
        (lambda: Embedding(4, [-1, 0]), InputError, "between 0 and 3"),
        (lambda: Embedding(4, [1, 1]), InputError, "distinct"),
        (lambda: Embedding(4, [1.0]), TypeError, "integers"),
        (lambda: Identity(2.5), TypeError, "size"),
        (lambda: Identity(-1), InputError, "size"),
        (lambda: Diagonal(B), InputError, "vector"),
        (lambda: as_operator("B"), TypeError, "str"),
        (lambda: Kronecker(), InputError, "factor"),
        (lambda: Plain(B) / 0, InputError, "zero"),
        (lambda: Plain(B) * np.nan, InputError, "nan"),
        (lambda: Plain(B) + 1, TypeError, "unsupported"),
        (lambda: Plain(B) ** -1, InputError, "exponent"),
        (lambda: Plain(B[:2]) ** 2, InputError, "square"),
        (lambda: Plain(B) @ Plain(B[:2]), InputError, r"\(6, 6\) and \(2, 6\)"),
        (lambda: np.ones(6) @ Plain(B[:2]), InputError, r"length 2.*\(6,\)"),
        (
            lambda: as_operator(LinearOperator((6, 6), np.fft.fft, dtype=float)) @ B,
            InputError,
            "real",
        ),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()
