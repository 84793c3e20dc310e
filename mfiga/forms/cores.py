"""Sampled coefficients as tensor trains: ``sum(f[r](x) * g[r, s](y) * h[s](z))`` on each patch."""

from math import prod
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.kernel import cross
from mfiga.kernel.train import matrix_counts


class Cores(NamedTuple):
    """For each axis its `functions` as rows, patch after patch, and how many each patch has.

    The `leading` ranks would do for a looser tolerance. `errors` are those of the last split.
    """

    functions: list[Floats]
    counts: Ints
    ranks: Ints
    leading: Ints
    errors: Floats

    def only(self, keep: Bools) -> "Cores":
        """Those of some patches."""
        if keep.all():
            return self
        pairs = zip(self.functions, self.counts.T, strict=True)
        functions = [rows[keep.repeat(counts)] for rows, counts in pairs]
        return Cores(functions, *(one[keep] for one in self[1:]))


def decomposed(tensors: Floats, tolerances: Floats, most: int, looser: float) -> Cores:
    """Split off one axis after the other. The leading ranks are for so many times the error."""
    count, *shape = tensors.shape
    (ranks, leading), functions = np.zeros((2, count, len(shape) - 1), int), list[Floats]()
    tolerances, errors = tolerances / max(1, len(shape) - 1), np.zeros((count, 1))
    before = np.ones((count, 1), bool)  # which terms of the last split each patch has
    for axis, size in enumerate(shape[:-1]):
        rank = before.shape[1]
        matrices = tensors.reshape(count, rank * size, prod(shape[axis + 1 :]))
        left, tensors, ranks[:, axis], errors = cross.split(matrices, tolerances, most)
        after = np.arange(left.shape[1]) < ranks[:, axis, None]
        core = left.reshape(count, left.shape[1], rank, size).transpose(0, 2, 1, 3)
        functions.append(core[before[:, :, None] & after[:, None]])
        leading[:, axis] = (errors > looser * tolerances[:, None]).argmin(axis=1)
        if axis + 2 < len(shape):  # the next errors come back multiplied by this factor
            left, tensors = (np.where(after[:, :, None], one, 0) for one in (left, tensors))
            tolerances = tolerances / abs(left).sum(axis=1).max(axis=1, initial=1)
        before = after
    functions.append(tensors.reshape(*before.shape, shape[-1])[before])
    counts = matrix_counts(np.maximum(ranks, 0))
    return Cores(functions, counts, ranks, np.maximum(leading, 1), errors)
