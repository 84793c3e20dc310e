"""Short trains that are joined into long ones, against sums of numpy's Kronecker products."""

from dataclasses import replace

import numpy as np
import pytest

from mfiga.kernel.packing import joined, packed
from mfiga.kernel.panels import Panels, Pattern
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train
from mfiga.operators.blocks import KroneckerBlocks

SHAPE, BLOCKS = (5, 9), 4


def random_train(rng):
    members = np.sort(rng.choice(BLOCKS, rng.integers(1, BLOCKS + 1), replace=False))
    ranks, stacks = rng.integers(1, 4, (len(members), 1)), []
    for n in SHAPE:
        stacks.append(Panels(Pattern.full(n, n), 12))
        stacks[-1].put(*stacks[-1].pattern.entries, rng.random((12, n * n)))
    return Train(members, tuple(stacks), ranks, rng.integers(0, 9, (len(members), 2)))


def by_numpy(trains):
    size = np.prod(SHAPE)
    total = np.zeros((BLOCKS, size, BLOCKS, size))
    for train in trains:
        A, C = (stack.take(*np.indices(stack.shape)) for stack in train.factors)
        rows = zip(train.members, train.reads, train.ranks, train.offsets, strict=True)
        for block, source, (rank,), (a, c) in rows:
            total[block, :, source] += train.weight * sum(map(np.kron, A[a:][:rank], C[c:][:rank]))
    return total.reshape(BLOCKS * size, -1)


@pytest.mark.parametrize("seed", range(6))
def test_packing_and_joining_change_no_sum(seed):
    rng = np.random.default_rng(seed)
    trains = [random_train(rng) for _ in range(4)]
    a, b, c, d = pack = packed(trains)
    for old, new in zip(trains, pack, strict=True):
        np.testing.assert_array_equal(by_numpy([new]), by_numpy([old]))
    (whole,) = joined(pack)
    assert len(whole.members) == len(set(whole.members))

    moved = [replace(one, sources=(one.members + k) % BLOCKS) for k, one in enumerate(pack)]
    tensors, x = Tensors(np.tile(SHAPE, (BLOCKS, 1))), rng.random(BLOCKS * np.prod(SHAPE))
    for some in ([a, c], [a, b, a, b, d], [a, replace(b, weight=2), c, trains[0]], moved):
        blocks, expected = KroneckerBlocks(joined(some), tensors, tensors), by_numpy(some)
        np.testing.assert_allclose(blocks @ x, expected @ x, 1e-13)
        np.testing.assert_allclose(blocks.tosparse().toarray(), expected, 1e-13)
