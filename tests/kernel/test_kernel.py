import copy
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info, threadpool_limits

from mfiga.kernel.panels import Panels
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train, matrix_counts
from mfiga.operators import Diagonal
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.operators.gather import Gather
from mfiga.operators.selection import Selection
from mfiga.parallel.threads import parallel_map


def random_blocks(rng, outputs, inputs, width, gaps=False):
    """Two trains on each block, and the same operator from plain Kronecker products."""
    trains, matrices = [], []
    for block, (rows, columns) in enumerate(zip(outputs, inputs, strict=True)):
        total = 0
        for weight in (1.0, -0.5):
            ranks = rng.integers(1, 7 if len(rows) == 2 else 4, (1, len(rows) - 1))
            stacks, plain = [], []
            for count, m, n in zip(matrix_counts(ranks)[0], rows, columns, strict=True):
                i, j = np.nonzero(abs(np.arange(m)[:, None] * n // m - np.arange(n)) <= width)
                if gaps:  # the rows outside a range are empty
                    low, high = np.sort(rng.integers(m, size=2))
                    i, j = (index[(low <= i) & (i <= high)] for index in (i, j))
                values = rng.standard_normal((count, len(i)))
                stacks.append(Panels.from_entries(i, j, values, (m, n)))
                plain.append([sp.csr_array((v, (i, j)), (m, n)) for v in values])
            trains.append(
                Train(
                    np.array([block]), tuple(stacks), ranks, np.zeros((1, len(rows)), int), weight
                )
            )
            for index in np.ndindex(*ranks[0]):
                picks = (0,) if not index else index * 2
                if len(index) == 2:
                    picks = (index[0], index[0] * ranks[0, 1] + index[1], index[1])
                term = sp.csr_array([[weight]])
                for factors, pick in zip(plain, picks, strict=True):
                    term = sp.kron(term, factors[pick], "csr")
                total = total + term
        matrices.append(total)
    operator = KroneckerBlocks(trains, Tensors(outputs), Tensors(inputs))
    return operator, sp.block_diag(matrices, "csr")


@pytest.mark.parametrize("seed", range(30))
def test_random_trains_agree_with_sparse_kronecker_products(seed):
    rng, dim = np.random.default_rng(seed), seed % 3 + 1
    outputs, inputs = rng.integers(1, (70, 45, 14)[dim - 1], (2, 3, dim))
    operator, matrix = random_blocks(rng, outputs, inputs, seed % 2 + 1, gaps=seed >= 18)
    x, y = rng.standard_normal(matrix.shape[1]), rng.standard_normal(matrix.shape[0])
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-11)
    np.testing.assert_allclose(operator.T @ y, matrix.T @ y, atol=1e-11)
    assert abs(operator.tosparse() - matrix).max() < 1e-12
    single = operator.between()._sweep(x.astype(np.float32), 1.0, None)
    np.testing.assert_allclose(single, matrix @ x, rtol=0, atol=1e-5 * abs(matrix @ x).max())
    assert_blocks_agree(operator, matrix, rng)


def assert_blocks_agree(operator, matrix, rng):
    X = rng.standard_normal((matrix.shape[1], 21))  # two blocks, and one that is filled up
    for some in (X, np.asfortranarray(X), X[:, :10], X[:, ::3]):
        np.testing.assert_allclose(operator @ some, matrix @ some, atol=1e-10)
    single, expected = (
        operator.between()._sweep(X[:, :16].astype(np.float32), 1.0, None),
        matrix @ X[:, :16],
    )
    np.testing.assert_allclose(single, expected, rtol=0, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("seed", range(24))
def test_bands_are_stored_by_their_diagonals(seed):
    rng, dim = np.random.default_rng(seed), seed % 3 + 1
    shapes = rng.integers((20, 14, 10)[dim - 1], (700, 70, 22)[dim - 1], (2, dim))
    operator, matrix = random_blocks(
        rng, shapes, shapes, seed // 3 % (4 - dim // 3 * 2) + 1, gaps=seed >= 15
    )
    assert any(stack.pattern.slanted for train in operator.trains for stack in train.factors)
    x = rng.standard_normal(matrix.shape[1])
    operator @ np.full(len(x), np.nan)  # what this leaves in the scratch memory must not be read
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-10)
    np.testing.assert_allclose(operator.T @ x, matrix.T @ x, atol=1e-10)
    single = operator.between()._sweep(x.astype(np.float32), 1.0, None)
    np.testing.assert_allclose(single, matrix @ x, rtol=0, atol=1e-5 * abs(matrix @ x).max())
    assert_blocks_agree(operator, matrix, rng)


@pytest.mark.parametrize(
    "shapes", [[[2], [9]], [[2, 2], [3, 2], [40, 610]], [[2, 5, 2], [10, 53, 7], [3, 3, 300]]]
)
@pytest.mark.parametrize("blas_threads", [1, 2])
def test_gathers_and_scalings_fused_into_the_kernel(shapes, blas_threads):
    rng = np.random.default_rng(0)
    blocks, matrix = random_blocks(rng, np.array(shapes), np.array(shapes), 1)
    inner = np.concatenate([np.pad(np.ones(np.array(s) - 2), 1).ravel() for s in shapes]) > 0
    numbers, weights = rng.integers(-1, 30, (~inner).sum()), rng.standard_normal((~inner).sum())
    shell = sp.csr_array(weights[:, None] * (numbers[:, None] == np.arange(30)))
    eye = sp.eye_array(len(inner), format="csr")
    E = sp.hstack([eye[:, inner], eye[:, ~inner] @ shell], "csr")
    gather = Gather(blocks.inputs, Selection(numbers, 30, weights))
    left, right, x, y = rng.standard_normal((4, E.shape[1]))
    fused = Diagonal(left) @ (gather.T @ blocks @ gather) @ Diagonal(right)
    expected = left * (E.T @ (matrix @ (E @ (right * x))))
    assert type(fused).__name__ == "Fused"
    with threadpool_limits(blas_threads):
        np.testing.assert_allclose(fused @ x, expected, atol=1e-9)
        np.testing.assert_allclose(fused._update(x, -2.0, y), y - 2 * expected, atol=1e-9)
    np.testing.assert_allclose(copy.deepcopy(fused) @ x, expected, atol=1e-9)
    for dtype, width, tolerance in [(np.float64, 8, 1e-13), (np.float32, 16, 1e-5)]:
        factors = np.arange(width) - 3
        block, addends = (
            np.outer(x, factors).astype(dtype),
            np.outer(y, factors[::-1]).astype(dtype),
        )
        sums = addends + 2 * np.outer(expected, factors)
        for result, true in [
            (fused._sweep(block, 2.0, addends), sums),
            (fused._sweep(block[:, 0].copy(), 2.0, addends[:, 0].copy()), sums[:, 0]),
        ]:
            assert result.dtype == dtype
            np.testing.assert_allclose(result, true, rtol=0, atol=tolerance * abs(true).max())


def test_parallel_map_nests_raises_and_restores_blas_threads():
    before = threadpool_info()
    assert parallel_map(lambda i: sum(parallel_map(abs, range(-i, 0))), range(5)) == [
        0,
        1,
        3,
        6,
        10,
    ]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda i: 1 / (i - 7), range(20))
    assert threadpool_info() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_operators_work_after_a_fork():
    program = """
import os, numpy as np, mfiga
A = mfiga.stiffness(mfiga.Space(mfiga.domains.disk(), 3, 48))
x = np.arange(A.shape[0]) % 7.0
y = A @ x
if os.fork() == 0:
    again = mfiga.stiffness(A.space)
    os._exit(int(not np.allclose(again @ x, y)))
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0
