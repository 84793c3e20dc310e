"""Sampling a pulled-back coefficient on a grid that resolves it, whatever the size of the mesh."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import prod

import numpy as np

from mfiga._typing import Bools, Floats
from mfiga.expressions.calling import coordinate_count
from mfiga.expressions.nodes import is_plain, walk
from mfiga.expressions.table import Key, Slot
from mfiga.forms.integrand import Integrand
from mfiga.forms.sampling import COUNTS, EXACT, Sampling
from mfiga.kernel.contraction import along
from mfiga.parallel.threads import parallel_map
from mfiga.spaces.integration import Region, Tile
from mfiga.spaces.sampling import Grid

#: The error of an approximated coefficient at any point, relative to its size there.
TOLERANCE = 1e-11
#: The most samples of one patch, and the most that are handled together.
_MOST_SAMPLES, _BATCH = 2**20, 2**17
#: A geometry with very many knots may take up to this many times as many.
_LEEWAY = 4
#: Samples that serve one integral alone are given up beyond so many an axis, and this share of the
#: quadrature points. All tries together then cost as much as those do.
_LONG, _SHARE = 96, 1 / 16
#: The arrays for the geometry at so many points stay in the cache.
_SLAB = 2**16
#: The size of a coefficient along an axis is the mean over about so many lines each way.
_LINES = 12
#: In 2D, so many quadrature points cost less than finding out that fewer samples would do.
_FEW = 2**16


class Samples:
    """An integrand on a tensor grid, on all members of a region.

    Attributes
    ----------
    values : list of arrays
        The user's coefficients.
    entries : dict
        Their pull-back. Of the keys that share a coefficient, it has only the first.
    sharers : dict
        For each of those, all keys with its coefficient.
    least_measure : (members,) array
    plain : bool
        Whether the coefficients are known to have no features between the points.
    cosine : float
        The most for ``abs(c_ab) / sqrt(c_aa * c_bb)``; infinite unless all members are `fitted`.
    fitted : (members,) array
        Whether errors are measured against the diagonal entries, point by point. Elsewhere, as
        where a coefficient changes its sign, they are measured against the largest entry.
    """

    def __init__(self, region: Region, integrand: Integrand, samplings: list[Sampling]) -> None:
        self.region, self.integrand, self.samplings = region, integrand, samplings
        values, slabs, least, self.plain = [], [], [], True
        exact = all(sampling.exact for sampling in samplings)
        for tile in (region if exact else region.at([s.points for s in samplings])).slabs(_SLAB):
            grid = Grid(tile)
            found, measure = integrand.values(grid), tile.volume(grid.mapping)
            values.append([np.broadcast_to(one, tile.shape) for one in found])
            slabs.append(integrand.pullback(grid, found, measure))
            least.append(_each(measure).min(axis=1))
            self.plain = self.plain and is_plain(integrand.nodes, grid)
        self.values = [] if self.plain else list(map(_joined, zip(*values, strict=True)))
        self.least_measure = np.min(least, axis=0)
        arrays, positions = list(map(_joined, zip(*slabs, strict=True))), integrand.pullback.keys
        firsts = {position: key for key, position in reversed(positions.items())}
        self.entries = {firsts[position]: array for position, array in enumerate(arrays)}
        self.sharers = {
            k: [o for o, p in positions.items() if p == positions[k]] for k in self.entries
        }
        self._fit({key: arrays[position] for key, position in positions.items()})

    @property
    def large(self) -> bool:
        """Whether the work on them is in long loops, so that a second thread helps."""
        return next(iter(self.entries.values())).size > _BATCH

    def _fit(self, entries: dict[Key, Floats]) -> None:
        """Find for each slot factors along the axes, whose product follows the root of its size."""
        count, slots = len(self.region.patches), {slot for key in entries for slot in key}
        bounds = {key: extremes(entry) for key, entry in self.entries.items()}
        largest = np.maximum(abs(np.array(list(bounds.values()))).max(axis=(0, 1)), 1e-290)
        bounds = {key: bounds[first] for first, keys in self.sharers.items() for key in keys}
        elliptic = self.integrand.elliptic(coordinate_count(self.region.layout.domain))
        elliptic = elliptic and all((slot, slot) in entries for slot in slots)
        self.fitted = np.full(count, elliptic)
        for low, high in (bounds[slot, slot] for slot in slots) if elliptic else ():
            least, most = np.maximum(low, -high), np.maximum(high, -low)
            self.fitted &= (least > 1e-24 * most) & (most > 1e-26 * largest)
        squares = np.zeros(count)
        for (v, u), entry in self.entries.items() if elliptic else ():
            if v != u:
                with np.errstate(all="ignore"):
                    ratios = entry / entries[v, v]
                    ratios *= entry / entries[u, u]
                squares = np.maximum(squares, _each(np.abs(ratios, out=ratios)).max(axis=1))
        self.fitted &= squares <= 4
        self.cosine = float(squares.max() ** 0.5) if self.fitted.all() else np.inf
        sizes = [len(sampling.points) for sampling in self.samplings]
        even = largest[:, None] ** (0.5 / len(sizes))
        self._scales: dict[Slot, list[Floats]] = {}
        for slot in slots:
            factors = _factors(entries[slot, slot]) if self.fitted.any() else map(np.ones, sizes)
            self._scales[slot] = [np.where(self.fitted[:, None], one, even) for one in factors]

    def near(self, line: Floats) -> dict[Key, Floats]:
        """The entries for all keys, at the samples nearest to a tensor grid."""
        found = self.entries
        for axis, points in enumerate((sampling.points for sampling in self.samplings), 1):
            some = ((points[:-1] + points[1:]) / 2).searchsorted(line)
            found = {key: entry.take(some, axis) for key, entry in found.items()}
        return {key: entry for first, entry in found.items() for key in self.sharers[first]}

    def factors(self, key: Key) -> list[Floats]:
        """The factors of the size against which errors in one entry are measured."""
        return [a * b for a, b in zip(self._scales[key[0]], self._scales[key[1]], strict=True)]

    def ripple(self) -> float:
        """The largest ratio between adjacent samples, once averaged along the other axes.

        For samples that lie farther apart, it is that over one element. It is infinite unless all
        members are `fitted`.
        """
        if not self.fitted.all():
            return np.inf
        most = 0.0
        for a, sampling in enumerate(self.samplings):
            logs = np.log(np.concatenate([scale[a] for scale in self._scales.values()]))
            changes = abs(logs[:, 1:] - logs[:, :-1]).max(axis=0)
            if not sampling.exact:
                breaks = sampling.breaks
                changes /= np.diff(np.interp(sampling.points, breaks, range(len(breaks)))).clip(1)
            most = changes.max(initial=most)
        return float(np.exp(min(2 * most, 700)))

    def improved(self, tolerance: float) -> list[Sampling]:
        """Samplings with more points where these are too few."""
        entries, sizes = list(self.entries.values()), list(map(self.factors, self.entries))
        return [s.improved(entries, sizes, a, tolerance) for a, s in enumerate(self.samplings)]

    def interpolate(self, values: Floats, tile: Tile, weighted: bool = False) -> Floats:
        """From the grid to the points of a tile, times their weights if `weighted`."""
        parts = [s.on(span, weighted) for s, span in zip(self.samplings, tile.spans, strict=True)]
        values = values[tile.members, *(used for used, _ in parts)]
        for axis in range(-1, -len(parts) - 1, -1):
            values = along(parts[axis][1], values, axis)
        return values

    def missed(
        self, positions: Sequence[int], allowed: Callable[[Tile, list[Floats]], list[Floats]]
    ) -> Bools:
        """The members on which coefficients have features that the grid does not show.

        Those at `positions` are compared at every quadrature point. From their true values on a
        tile, `allowed` gives the errors that may pass.
        """
        missed, nodes = np.zeros(len(self.region.patches), bool), self.integrand.nodes
        if self.plain or not positions:
            return missed

        def differs(tile: Tile) -> Bools:
            true = Grid(tile).values([nodes[k] for k in positions], self.integrand.name)
            found = np.zeros(len(tile.patches), bool)
            for k, values, limit in zip(positions, true, allowed(tile, true), strict=True):
                error = self.interpolate(self.values[k], tile) - values
                found |= _each(np.abs(error, out=error) > limit).any(axis=1)
            return found

        tiles = self.region.tiles()
        for tile, result in zip(tiles, parallel_map(differs, tiles), strict=True):
            missed[tile.members] |= result
        return missed


def resolve(
    region: Region,
    integrand: Integrand,
    tolerance: float = 10 * TOLERANCE,
    samplings: list[Sampling] | None = None,
    plain: bool = False,
) -> Iterator[Samples | Region]:
    """Cut a region into parts, and give samples that resolve each, or the part where none do.

    With `plain`, only samples that are so will do, and only if they are few.
    """
    samplings = samplings or _first_try(region, integrand)
    while True:
        count, each = len(region.patches), prod(len(s.points) for s in samplings)
        dear = plain and each > max(_LONG ** len(samplings), _SHARE * region.size / count)
        if dear or (each > _MOST_SAMPLES and each > _MOST_SAMPLES * _leeway(region)):
            yield region
            return
        if count > 1 and count * each > _BATCH:
            for part in np.array_split(np.arange(count), min(count, -(-count * each // _BATCH))):
                yield from resolve(region.part(part), integrand, tolerance, samplings, plain)
            return
        samples = Samples(region, integrand, samplings)
        if plain and not samples.plain:
            yield region
            return
        samplings = samples.improved(tolerance)
        if samplings == samples.samplings:
            yield samples
            return


def is_constant(region: Region, integrand: Integrand) -> bool:
    """Whether the pulled-back coefficients should be so on each patch."""
    return region.nets.affine and all(node.steady for node in walk(integrand.nodes))


def _leeway(region: Region) -> float:
    """How many times `_MOST_SAMPLES` the corners of a geometry justify."""
    return min(prod(len(corners) - 1 for corners in region.nets.corners) / 64, _LEEWAY)


def _first_try(region: Region, integrand: Integrand) -> list[Sampling]:
    constant = is_constant(region, integrand)  # three points are enough to confirm that
    if not constant and len(region.rules) < 3 and region.size <= _FEW:
        pairs = zip(region.rules, region.nets.bases, strict=True)
        if all(len(rule.points) <= EXACT * COUNTS[-1] * basis.elements for rule, basis in pairs):
            return list(map(Sampling.everywhere, region.breaks, region.rules))
    lines = zip(region.nets.corners, region.breaks, region.rules, strict=True)
    return [Sampling.between(*line, 3 if constant else COUNTS[0]) for line in lines]


def _each(array: Floats) -> Floats:
    """A row for each patch."""
    return array.reshape(len(array), -1)


def _joined(slabs: Sequence[Floats]) -> Floats:
    return slabs[0] if len(slabs) == 1 else np.concatenate(slabs, axis=1)


def extremes(array: Floats) -> tuple[Floats, Floats]:
    """The least and the largest value on each patch."""
    return _each(array).min(axis=1), _each(array).max(axis=1)


def _factors(sizes: Floats) -> list[Floats]:
    """Factors (patch, points) for the axes, whose product follows the root of ``abs(sizes)``.

    They are geometric means over some lines. On a patch with a zero they are of no use.
    """
    grid, means = range(1, sizes.ndim), []
    few = [slice((n - 1) % (step := 1 + n // _LINES) // 2, n, step) for n in sizes.shape[1:]]
    with np.errstate(all="ignore"):
        for a in grid:
            lines = sizes[:, *few[: a - 1], :, *few[a:]].swapaxes(a, -1)
            logs = np.log(np.abs(lines, order="C")).reshape(len(sizes), -1, sizes.shape[a])
            means.append(logs.sum(axis=1) / (2 * logs.shape[1]))
        shared = means[0].sum(axis=1, keepdims=True) * ((1 - 1 / len(grid)) / sizes.shape[1])
        return [np.exp(mean - shared) for mean in means]
