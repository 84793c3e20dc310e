"""Splitting a pulled-back coefficient into sums of products of functions in one variable.

The split is found on a grid that resolves the coefficient, whatever the size of the mesh. It is
made twice: to `TOLERANCE` for the operator, and roughly for use inside multigrid cycles.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.forms import cross
from mfiga.forms.integrand import VALUE, Integrand, Pair, Pullback, both_ways, pull_back
from mfiga.forms.sampling import Sampling
from mfiga.forms.separated import Axis, Separated
from mfiga.geometry.mapping import Mapping, determinant
from mfiga.operators.contraction import along, outer
from mfiga.operators.simd import LANES
from mfiga.operators.threads import parallel_map
from mfiga.operators.train import matrix_counts
from mfiga.spaces.integration import Region, Tile
from mfiga.splines.collocation import Collocation

#: The error of the split at any point, relative to the coefficient's size there.
TOLERANCE = 1e-11
#: The rough split's error in each entry, relative to the smallest eigenvalue. Below one third
#: the coefficient stays positive definite at every point.
ROUGH = 0.25
#: The most samples of one patch, and the most that are handled together.
_MOST_SAMPLES, _BATCH = 2**20, 2**17
#: What sum factorisation costs at each quadrature point and axis, in multiply-adds of the kernel.
_POINT_COST = 200


class Separation(NamedTuple):
    """The split terms, and the patches whose rank is too high."""

    terms: list[Separated]
    rest: list[int]


def separate(region: Region, integrand: Integrand) -> tuple[Separation, Separation]:
    """The accurate and the rough split on a region."""
    corners = [basis.breaks for basis in region.nets.bases]
    axes = zip(corners, region.bases, region.rules, strict=True)
    samplings = [Sampling.between(c, basis.breaks, rule) for c, basis, rule in axes]
    return _resolve(region, integrand, samplings)


def _resolve(
    region: Region, integrand: Integrand, samplings: list[Sampling]
) -> tuple[Separation, Separation]:
    """Add samples until they resolve the coefficient on all members, then split."""
    count, samples = len(region.patches), prod(len(s.points) for s in samplings)
    if count > 1 and count * samples > _BATCH:
        parts = np.array_split(np.arange(count), min(count, -(-count * samples // _BATCH)))
        results = parallel_map(
            lambda part: _resolve(region.part(part), integrand, samplings), parts
        )
        return joined([r[0] for r in results]), joined([r[1] for r in results])
    if samples > _MOST_SAMPLES:
        return Separation([], list(region.patches)), Separation([], list(region.patches))

    values, entries, scales = _sample(region, integrand, samplings)
    sizes = {pair: _pair_scale(scales, pair) for pair in entries}
    better = [
        sampling.improved(list(entries.values()), list(sizes.values()), axis + 1, 10 * TOLERANCE)
        for axis, sampling in enumerate(samplings)
    ]
    if better != samplings:
        del values, entries, sizes
        return _resolve(region, integrand, better)

    missed = np.zeros(count, bool)
    if integrand.coefficient.varies(region.patches[0]):
        missed = _missed(region, integrand, samplings, values)
    for pair, entry in entries.items():
        entry /= sizes[pair]
    largest = np.max([abs(e).reshape(count, -1).max(axis=1) for e in entries.values()], axis=0)
    smallest = _smallest_eigenvalue(entries)
    size = np.where(smallest > 0, np.minimum(1, 10 * smallest), 1)
    accurate = np.maximum(TOLERANCE * size, 1e-14 * largest)
    rough = np.maximum(accurate, ROUGH * smallest)
    axes = tuple(map(Axis, samplings))
    cheap = _split(region, axes, entries, scales, rough, missed)
    return _split(
        region, axes, entries, scales, accurate, np.isin(region.patches, cheap.rest)
    ), cheap


def joined(parts: list[Separation]) -> Separation:
    """The separation of all the parts' patches."""
    return Separation([t for p in parts for t in p.terms], [k for p in parts for k in p.rest])


def _sample(
    region: Region, integrand: Integrand, samplings: list[Sampling]
) -> tuple[Floats, Pullback, dict[int, list[Floats]]]:
    """The user's coefficient, its pull-back, and for each derivative a separable scale."""
    nets, dim = region.nets, len(samplings)
    normal = None if region.side is None else region.side[0]
    later = [Collocation(b, s.points) for b, s in zip(nets.bases[1:], samplings[1:], strict=True)]
    step = max(1, _BATCH // (len(region.patches) * prod(len(c.points) for c in later)))
    slabs = []
    for start in range(0, len(samplings[0].points), step):
        first = Collocation(nets.bases[0], samplings[0].points[start : start + step])
        mapping = Mapping(nets, slice(None), [first, *later])
        values = integrand.values(region.patches, mapping, dim)
        slabs.append(
            (values, pull_back(region.patches, mapping, values, integrand.gradients, normal))
        )
    values = np.concatenate([slab[0] for slab in slabs], axis=-dim)
    entries = {
        pair: np.concatenate([s[1].pop(pair) for s in slabs], axis=1) for pair in list(slabs[0][1])
    }
    return values, entries, {a: _scale(entry) for (a, b), entry in entries.items() if a == b}


def _scale(entry: Floats) -> list[Floats]:
    """Factors (patch, points), one an axis, whose product follows the root of the entry's size."""
    grid = tuple(range(1, entry.ndim))
    largest = abs(entry).max(axis=grid, keepdims=True).clip(1e-290)
    # Where a coefficient vanishes or changes its sign, errors are measured against its maximum.
    definite = entry.min(axis=grid, keepdims=True) > 1e-24 * largest
    logs = np.log(entry if definite.all() else np.where(definite, entry, largest))
    means = [logs.mean(axis=tuple(b for b in grid if b != a)) for a in grid]
    overall = means[0].mean(axis=1, keepdims=True)
    return [np.exp((mean - overall * (1 - 1 / len(grid))) / 2) for mean in means]


def _pair_scale(scales: dict[int, list[Floats]], pair: Pair) -> Floats:
    return outer([a * b for a, b in zip(scales[pair[0]], scales[pair[1]], strict=True)])


def _smallest_eigenvalue(entries: Pullback) -> Floats:
    """For each patch a lower bound over all points: one over the trace of the inverse."""
    if (VALUE, VALUE) in entries or len(entries) == 1:
        (bound,) = entries.values()
    else:
        axes = sorted({a for a, _ in entries})

        def minor(keep: list[int]) -> Floats:
            return determinant([[entries[min(a, b), max(a, b)] for b in keep] for a in keep])

        bound = minor(axes) / sum(minor([b for b in axes if b != a]) for a in axes)
    return bound.reshape(len(bound), -1).min(axis=1)


def _missed(
    region: Region, integrand: Integrand, samplings: list[Sampling], samples: Floats
) -> Bools:
    """The members on which the user's function has features that the samples do not show."""
    dim = len(samplings)

    def differs(tile: Tile) -> Bools:
        values = integrand.values(tile.patches, tile.mapping(), dim)
        guess = samples[..., tile.members, *[slice(None)] * dim]
        matrices = [s.interpolation[span] for s, span in zip(samplings, tile.spans, strict=True)]
        used = [slice(matrix.indices.min(), matrix.indices.max() + 1) for matrix in matrices]
        guess = guess[..., *used]
        for axis in range(-1, -dim - 1, -1):
            guess = along(matrices[axis][:, used[axis]].toarray(), guess, axis)
        others = tuple(a for a in range(values.ndim) if a != values.ndim - dim - 1)
        return abs(values - guess).max(axis=others) > 100 * TOLERANCE * abs(values).max(axis=others)

    missed, tiles = np.zeros(len(region.patches), bool), region.tiles()
    for tile, result in zip(tiles, parallel_map(differs, tiles), strict=True):
        missed[tile.members] |= result
    return missed


def _split(
    region: Region,
    axes: tuple[Axis, ...],
    entries: Pullback,
    scales: dict[int, list[Floats]],
    tolerances: Floats,
    excluded: Bools,
) -> Separation:
    """Split all entries, on the members where that is cheaper than sum factorisation."""
    points = prod(len(r.points) / b.size for r, b in zip(region.rules, region.bases, strict=True))
    depth = 2 * region.space.degree + LANES
    # The floor keeps low ranks separated where there are few points, as on sides.
    budget = len(axes) * max(_POINT_COST * points, 40 * depth)
    cost, found = np.where(excluded, np.inf, 0), {}
    for pair, entry in entries.items():
        cores, ranks = found[pair] = _train(entry, tolerances, int(budget / depth / 2))
        work = matrix_counts(ranks).sum(axis=1) * depth * len(both_ways(pair))
        cost += np.where((ranks < 0).any(axis=1), np.inf, work)
        for core, a, b in zip(cores, scales[pair[0]], scales[pair[1]], strict=True):
            core *= (a * b)[:, None, None, :]
    terms = []
    for pair, (cores, ranks) in found.items():
        keep = (cost <= budget) & (ranks > 0).all(axis=1)
        if keep.any():
            normal = None if region.side is None else region.side[0]
            kept = tuple(core[keep] for core in cores)
            terms.append(Separated(region.patches[keep], pair, normal, axes, kept, ranks[keep]))
    return Separation(terms, list(region.patches[cost > budget]))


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
