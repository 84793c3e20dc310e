"""Splitting a sampled coefficient into sums of products of functions in one variable.

It is split twice: accurately for the operator, and roughly for use inside multigrid cycles.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.forms import cross
from mfiga.forms.integrand import Pullback, both_ways, smallest_eigenvalue
from mfiga.forms.resolution import TOLERANCE, Samples
from mfiga.forms.separated import Axis, Separated
from mfiga.operators.contraction import outer
from mfiga.operators.simd import LANES
from mfiga.operators.train import matrix_counts

#: The rough split's error in each entry, relative to the smallest eigenvalue. Below one third
#: the coefficient stays positive definite at every point.
ROUGH = 0.1
#: What sum factorisation costs at each quadrature point and axis, in multiply-adds of the kernel.
_POINT_COST = 300


class Separation(NamedTuple):
    """The split terms, and the members on which sum factorisation is cheaper."""

    terms: list[Separated]
    rest: Bools


def separate(samples: Samples) -> tuple[Separation, Separation]:
    """The accurate and the rough split. The rest of the first includes that of the second."""
    count = len(samples.region.patches)
    entries = {pair: v / outer(samples.factors(pair)) for pair, v in samples.entries.items()}
    largest = np.max([abs(e).reshape(count, -1).max(axis=1) for e in entries.values()], axis=0)
    smallest = smallest_eigenvalue(entries).reshape(count, -1).min(axis=1)
    size = np.where(smallest > 0, np.minimum(1, 10 * smallest), 1)
    tolerances = np.maximum(TOLERANCE * size, 1e-14 * largest)
    axes = tuple(map(Axis, samples.samplings))
    rough = _split(samples, axes, entries, np.maximum(tolerances, ROUGH * smallest), samples.missed())
    return _split(samples, axes, entries, tolerances, rough.rest), rough


def _split(samples: Samples, axes: tuple[Axis, ...], entries: Pullback, tolerances: Floats, excluded: Bools) -> Separation:
    region = samples.region
    points = prod(len(r.points) / b.size for r, b in zip(region.rules, region.bases, strict=True))
    depth = 2 * region.space.degree + LANES
    # The floor keeps low ranks separated where there are few points, as on sides.
    budget = len(axes) * max(_POINT_COST * points, 40 * depth)
    cost, found = np.where(excluded, np.inf, 0), {}
    for pair, entry in entries.items():
        cores, ranks = found[pair] = _train(entry, tolerances, int(budget / depth / 2))
        work = matrix_counts(ranks).sum(axis=1) * depth * len(both_ways(pair))
        cost += np.where((ranks < 0).any(axis=1), np.inf, work)
        for core, factor in zip(cores, samples.factors(pair), strict=True):
            core *= factor[:, None, None, :]
    terms = []
    for pair, (cores, ranks) in found.items():
        keep = (cost <= budget) & (ranks > 0).all(axis=1)
        if keep.any():
            kept = tuple(core[keep] for core in cores)
            terms.append(Separated(region.patches[keep], pair, region.normal, axes, kept, ranks[keep]))
    return Separation(terms, cost > budget)


def _train(tensors: Floats, tolerances: Floats, most: int) -> tuple[list[Floats], Ints]:
    """Split off one axis after the other. Cores have the shape (patch, rank, next rank, points)."""
    count, *shape = tensors.shape
    cores, ranks, rank = [], np.zeros((count, len(shape) - 1), int), 1
    tolerances = tolerances / max(1, len(shape) - 1)
    for axis, size in enumerate(shape[:-1]):
        matrices = tensors.reshape(count, rank * size, prod(shape[axis + 1 :]))
        left, tensors, ranks[:, axis] = cross.split(matrices, tolerances, most)
        cores.append(left.reshape(count, left.shape[1], rank, size).transpose(0, 2, 1, 3))
        rank = left.shape[1]
        # Later errors come back multiplied by this factor.
        tolerances = tolerances / abs(left).sum(axis=1).max(axis=1, initial=1)
    return [*cores, tensors.reshape(count, rank, 1, shape[-1]).copy()], ranks
