"""The small kernels of the setup, each against plain numpy."""

import gc

import numpy as np
import pytest
from numba import types

from mfiga.kernel import cross
from mfiga.kernel.columns import move
from mfiga.kernel.compiling import compile_kernel
from mfiga.kernel.pairs import Items, Rows, outer_sums
from mfiga.kernel.panels import Panels, Pattern, aligned
from mfiga.kernel.tensors import Tensors
from mfiga.operators.lanes import lanes
from mfiga.parallel.threads import serial_blas


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 9), (7, 1), (13, 8), (30, 61)])
def test_splits_meet_their_tolerances_and_know_their_errors(m, n):
    x, y = np.linspace(0, 1, m)[:, None], np.linspace(0, 1, n)
    matrices = np.array([1 / (1 + x + 2 * y), np.exp(x - y), 0 * (x + y), np.cos(9 * x * y)])
    tolerances = np.array([1e-11, 1e-11, 1e-11, 1e-3])
    left, right, ranks, errors = cross.split(matrices, tolerances, 40)
    assert ranks[1:3].tolist() == [1, 0]
    used = np.arange(ranks.max())[:, None] < ranks[:, None, None]
    left, right = np.where(used, left, 0), np.where(used, right, 0)
    for rank in range(ranks.max() + 1):
        rest = abs(matrices - np.einsum("bri,brj->bij", left[:, :rank], right[:, :rank]))
        rest = rest.max(axis=(1, 2))
        np.testing.assert_allclose(
            errors[:, rank] * (rank < ranks), rest * (rank < ranks), atol=1e-14
        )
        assert ((rest <= tolerances) == (rank >= ranks)).all()
    best = (np.linalg.svd(matrices, compute_uv=False) > tolerances[:, None]).sum(axis=1)
    assert (ranks <= best + 1).all()


def test_a_rank_beyond_the_limit_is_marked():
    rng = np.random.default_rng(0)
    matrices = np.array([rng.random((20, rank)) @ rng.random((rank, 17)) for rank in (5, 6, 2)])
    assert cross.split(matrices, np.full(3, 1e-11), 5).ranks.tolist() == [5, -1, 2]


@pytest.mark.parametrize("seed", range(12))
def test_patterns_give_each_entry_a_place_of_its_own(seed):
    rng = np.random.default_rng(seed)
    rows, width = rng.integers(1, 70), rng.integers(1, 12)
    low = np.arange(rows) * (seed % 3) + rng.integers(seed % 2 + 1, size=rows)
    high = low + width * (rng.random(rows) > 0.3 * (seed > 7))
    pattern = Pattern(low, high, high.max() + 1)
    places = pattern.places
    assert len(set(places)) == len(places) == (high - low).sum()
    assert ((places >= 0) & (places < pattern.size)).all()
    panel, step, lane = np.unravel_index(places, (len(pattern.stored), pattern.depth, 8))
    panel += pattern.stored.start
    columns = pattern.start[panel] + step + lane * pattern.slanted
    np.testing.assert_array_equal([8 * panel + lane, columns], pattern.entries)


@pytest.mark.parametrize("count", [1, 3, 8, 19])
@pytest.mark.parametrize("items", [5, 700])
def test_sums_of_outer_products(count, items):
    rng = np.random.default_rng(items)
    sides, dense = [], []
    for width in (3, 4):
        first, values = np.sort(rng.integers(9, 30, 40)), rng.standard_normal((40, width))
        sides.append(Rows(first, values))
        dense.append(np.zeros((40, 34)))
        np.put_along_axis(dense[-1], first[:, None] + np.arange(width), values, axis=1)
    a, b, places = np.sort(rng.integers(40, size=items)), *rng.integers(40, size=(2, items))
    values = rng.standard_normal((40, count)).T
    expected = np.einsum("re,ei,ej->rij", values[:, places], dense[0][a], dense[1][b])
    panels = Panels(Pattern.around(*expected[0].nonzero(), (34, 34)), count)
    outer_sums(values, Items(a, b, places), *sides, panels.pattern, 0, panels.flat)
    np.testing.assert_allclose(panels.take(*np.indices((34, 34))), expected, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("rows", [0, 5, 20_001])
@pytest.mark.parametrize("lend", [False, True])
def test_vectors_move_into_lanes_and_back(dtype, rows, lend):
    vectors = np.random.default_rng(0).random((lanes(dtype) - 1, rows))
    block, back = aligned((rows, lanes(dtype)), dtype, np.ones), np.zeros(vectors.shape)
    with serial_blas(lend):
        move(list(vectors), block, True)
        move(list(back), block, False)
    np.testing.assert_array_equal(block.T, np.vstack([vectors, np.ones(rows)]).astype(dtype))
    np.testing.assert_array_equal(back, vectors.astype(dtype))


@pytest.mark.parametrize("size", [3, 70])
@pytest.mark.parametrize("blocks", [[0], [2, 3], [0, 2, 3]])
def test_boxes_of_tensors_that_lie_apart(size, blocks):
    tensors = Tensors(np.array([[size, size + 1], [2, 2], [size, size + 1], [size, size + 1]]))
    vector, blocks = np.arange(1.0, tensors.size + 1), np.array(blocks)
    box = slice(1, None), slice(None, -1)
    values, total = tensors.stack(vector, blocks, box), np.zeros(tensors.size)
    np.testing.assert_array_equal(values, [tensors.view(vector, k)[box] for k in blocks])
    tensors.add(total, blocks, box, values)
    np.testing.assert_array_equal(total, vector * np.isin(vector, values))


def one():
    return 1


@pytest.mark.parametrize("collecting", [False, True])
def test_compiling_leaves_the_collector_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert compile_kernel(one, types.int64())() == 1
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
