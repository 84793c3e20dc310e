"""Sampled coefficients as tensor trains: ``sum(f[r](x) * g[r, s](y) * h[s](z))`` on each patch."""

from math import prod
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.kernel import cross


class Cores(NamedTuple):
    """The factors, each of the shape (patch, rank, next rank, points).

    The `leading` ranks would do for a looser tolerance. `errors` are those of the last split.
    """

    cores: list[Floats]
    ranks: Ints
    leading: Ints
    errors: Floats


def decomposed(tensors: Floats, tolerances: Floats, most: int, looser: float) -> Cores:
    """Split off one axis after the other. The leading ranks are for so many times the error."""
    count, *shape = tensors.shape
    (ranks, leading), cores, rank = np.zeros((2, count, len(shape) - 1), int), list[Floats](), 1
    tolerances, errors = tolerances / max(1, len(shape) - 1), np.zeros((count, 1))
    for axis, size in enumerate(shape[:-1]):
        if cores:  # these errors come back multiplied by the last factor
            tolerances = tolerances / abs(cores[-1]).sum(axis=2).max(axis=(1, 2), initial=1)
        matrices = tensors.reshape(count, rank * size, prod(shape[axis + 1 :]))
        left, tensors, ranks[:, axis], errors = cross.split(matrices, tolerances, most)
        cores.append(left.reshape(count, left.shape[1], rank, size).transpose(0, 2, 1, 3))
        leading[:, axis] = (errors > looser * tolerances[:, None]).argmin(axis=1)
        rank = left.shape[1]
    last = tensors.reshape(count, rank, 1, shape[-1])
    return Cores([*cores, last if cores else last.copy()], ranks, np.maximum(leading, 1), errors)


def functions_of(cores: list[Floats], ranks: Ints) -> list[Floats]:
    """For each axis its functions as rows, without the zeros that fill up the cores."""
    used = [
        np.arange(core.shape[2]) < own[:, None] for core, own in zip(cores, ranks.T, strict=False)
    ]
    ends = np.ones((len(ranks), 1), bool)
    sides = zip(cores, [ends, *used], [*used, ends], strict=True)
    return [core[before[:, :, None] & after[:, None]] for core, before, after in sides]
