"""Splitting a sampled coefficient into sums of products of functions in one variable.

It is split twice: accurately for the operator, and roughly for use inside multigrid cycles. On a
strip of a patch the rank is lower than on all of it, so the accurate split goes strip by strip
where that is cheaper. Where it does not, its first terms serve as the rough split in 2D.
"""

from collections.abc import Sequence
from functools import cache, partial
from math import prod
from operator import call
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.expressions.table import Key
from mfiga.forms.cores import Cores, decomposed
from mfiga.forms.integrand import order, smallest_eigenvalue
from mfiga.forms.resolution import TOLERANCE, Samples, extremes
from mfiga.forms.terms import Axis, Term, axes_for
from mfiga.kernel.calls import Batch
from mfiga.kernel.contraction import divided
from mfiga.kernel.packing import packed
from mfiga.kernel.simd import LANES
from mfiga.kernel.train import Train
from mfiga.parallel.threads import parallel_map
from mfiga.splines.gram import Gram

#: The rough split's error in each entry, relative to the smallest eigenvalue. Below one third
#: the coefficient stays positive definite at every point.
ROUGH = 0.1
#: The same where components are coupled. An elastic body's rotations must stay nearly free.
_COUPLED = 0.03
#: The same relative to the entry's size, by the number of derivatives, where there is no such
#: eigenvalue. A flow must stay nearly free of sources.
_OTHERWISE = {0: 0.0, 1: 1e-3, 2: 1e-4}
#: How many times the accurate split's error its leading terms may have; a tenth of it for a body.
_LEADING = 1e6
#: What sum factorisation costs at each quadrature point and axis, in multiply-adds of the kernel.
_POINT_COST = 300
#: The fewest elements across a strip. Neighbours share a panel of rows, which both must compute.
_STRIP = 4 * LANES
#: Strips take longer to set up, so they must cut the cost of a product to this share.
_GAIN = 0.8
#: Rounding limits a split to this share of the largest value, once the scales are divided out.
_FLOOR = 1e-14
#: A diffusion that then still varies by more than this would be inaccurate where it is small.
_RANGE = 1e5


class Separation(NamedTuple):
    """The split terms, and the members that are left without. `batch` fills in their matrices."""

    terms: list[Term]
    rest: Bools
    batch: Batch


class _Split(NamedTuple):
    """The samples in one strip, split."""

    axes: tuple[Axis, ...]
    trains: dict[Key, Cores]
    cost: Floats  # for each member, in multiply-adds an unknown of the whole patch


class Separator:
    """Splits samples whose terms all have the same number of derivatives.

    Parameters
    ----------
    grams : sequence of Gram
        For each axis, to integrate the factors with.
    """

    def __init__(self, samples: Samples, grams: Sequence[Gram]) -> None:
        self._samples, self._grams, region = samples, grams, samples.region
        self._axes, count = axes_for(samples.samplings, grams), len(region.patches)
        self._factors = {key: samples.factors(key) for key in samples.entries}
        self._entries = {key: divided(e, self._factors[key]) for key, e in samples.entries.items()}
        self._order = order(next(iter(self._entries)))
        every = {key: e for first, e in self._entries.items() for key in samples.sharers[first]}
        bounds = {key: extremes(entry) for key, entry in self._entries.items()}
        largest = abs(np.array(list(bounds.values()))).max(axis=(0, 1))
        self._smallest = samples.fitted * smallest_eigenvalue(every).reshape(count, -1).min(axis=1)
        coupled = any(v and u and v[0] != u[0] for v, u in every)
        self._rough, self._leading = (_COUPLED, _LEADING / 10) if coupled else (ROUGH, _LEADING)
        size = np.where(self._smallest > 0, np.minimum(1, 10 * self._smallest), 1)
        self._tolerances = np.maximum(TOLERANCE * size, _FLOOR * largest)
        self._unfit = np.zeros(count, bool)
        for (v, u), (low, high) in bounds.items():
            if v == u and self._order == 2:  # a fitted one has one sign
                self._unfit |= samples.fitted & (_RANGE * np.maximum(low, -high) < largest)

        points = prod(len(gram.rule.points) / gram.basis.size for gram in grams)
        self._depth = grams[0].basis.degree + grams[0].other.degree + LANES
        # The floor keeps low ranks separated where there are few points, as on sides.
        self._budget = len(grams) * max(_POINT_COST * points, 40 * self._depth)
        self._budget *= max(1, len(every) / len(grams) ** 2)

    def accurate(self, excluded: Bools) -> Separation:
        """The split to `TOLERANCE`, on the members where it beats sum factorisation."""
        found = self._terms(self._accurate_splits(), excluded | self._unfit, True)
        found.batch.start()
        return found

    def rough(self, excluded: Bools, slack: Floats) -> Separation:
        """A split of low rank that is spectrally close.

        `slack` is, for each member, a coefficient that the form's other terms outweigh.
        """
        split = self._split(slice(None), self._axes, self._rough_tolerances(slack))
        found = self._terms([split], excluded, False)
        found.batch.finish()
        return found._replace(terms=_packed(found.terms))

    def both(self, excluded: Bools, slack: Floats) -> Sequence[Separation]:
        """The `accurate` and the `rough` one."""
        if self._samples.large:
            jobs = partial(self.accurate, excluded), partial(self.rough, excluded, slack)
            return parallel_map(call, jobs)
        splits = self._accurate_splits()
        accurate = self._terms(splits, excluded | self._unfit, True)
        if len(self._axes) != 2 or len(splits) > 1 or accurate.rest.any():
            accurate.batch.start()
            return accurate, self.rough(excluded, slack)
        accurate.batch.finish()
        return accurate, self._shortened(accurate, splits[0], self._rough_tolerances(slack))

    def _accurate_splits(self) -> list[_Split]:
        def total(splits: list[_Split]) -> float:
            return np.sum([one.cost for one in splits], axis=0).clip(0, self._budget).sum()

        axes, first = self._axes, self._grams[0]
        whole, apart = self._split(slice(None), axes, self._tolerances), []
        if len(strips := self._samples.samplings[0].strips(_STRIP)) > 1:
            for rows, strip in strips:
                own = Axis(strip, Gram(first.basis, strip.rule, first.other))
                apart.append(self._split(rows, (own, *axes[1:]), self._tolerances))
        return apart if apart and total(apart) < _GAIN * total([whole]) else [whole]

    def _rough_tolerances(self, slack: Floats) -> Floats:
        tolerances = np.where(
            self._smallest > 0, self._rough * self._smallest, _OTHERWISE[self._order]
        )
        if slack.any():
            scales = [prod(f.max(axis=1) for f in factors) for factors in self._factors.values()]
            spare = ROUGH * slack * self._samples.least_measure / np.max(scales, axis=0)
            tolerances = np.maximum(tolerances, spare.clip(0, ROUGH))
        return np.maximum(tolerances, self._tolerances)

    def _split(self, rows: slice, axes: tuple[Axis, ...], tolerances: Floats) -> _Split:
        samples, trains, cost = self._samples, {}, np.zeros(len(tolerances))
        share = len(axes[0].gram.pattern.stored) / len(self._grams[0].pattern.stored)
        most = int(self._budget / self._depth / 2)
        for key, entry in self._entries.items():
            cores = trains[key] = decomposed(entry[:, rows], tolerances, most, self._leading)
            work = cores.counts.sum(axis=1) * (self._depth * len(samples.sharers[key]))
            cost += np.where(cores.ranks.min(axis=1, initial=0) < 0, np.inf, work)
            if share * cost.min() > self._budget:
                break
            first, *others = self._factors[key]
            factors = zip([first[:, rows], *others], cores.counts.T, strict=True)
            for functions, (factor, counts) in zip(cores.functions, factors, strict=True):
                functions *= factor.repeat(counts, axis=0)
        return _Split(axes, trains, share * cost)

    def _terms(self, splits: list[_Split], excluded: Bools, accurate: bool) -> Separation:
        """Integrate the splits of the members that stay within the budget."""
        region, sharers, batch = self._samples.region, self._samples.sharers, Batch()
        rest = excluded | (sum(one.cost for one in splits) > self._budget)

        def integrated(axes: tuple[Axis, ...], first: Key, split: Cores) -> list[Term]:
            if not (keep := ~rest & split.ranks.all(axis=1)).any():
                return []
            (functions, counts, ranks, leading, _), terms = split.only(keep), []
            matrices = cache(lambda a, i, j: axes[a].matrices(i, j, functions[a], batch))
            members, offsets = region.patches[keep], counts.cumsum(axis=0) - counts
            for v, u in sharers[first]:
                assert v is not None and u is not None
                factors = tuple(matrices(a, a == v[1], a == u[1]) for a in range(len(axes)))
                kind, train = ((v[1], u[1]), region.normal), Train(members, factors, ranks, offsets)
                terms.append(Term(kind, train, (v[0], u[0]), leading if accurate else None))
            return terms

        found = (integrated(one.axes, *train) for one in splits for train in one.trains.items())
        return Separation([term for terms in found for term in terms], rest, batch)

    def _shortened(self, accurate: Separation, split: _Split, tolerances: Floats) -> Separation:
        """The first terms of a 2D split that holds all members, and the terms made from it."""
        keys = {key: first for first, some in self._samples.sharers.items() for key in some}
        patches, terms = self._samples.region.patches, []

        @cache
        def shortened(first: Key) -> tuple[Ints, Ints, Ints]:
            _, _, whole, _, errors = split.trains[first]
            ranks = (errors > tolerances[:, None]).argmin(axis=1)
            keep, offsets = ranks.nonzero()[0], whole.cumsum(axis=0) - whole
            return patches[keep], ranks[keep, None], offsets[keep].repeat(2, axis=1)

        for term in accurate.terms:
            members, ranks, offsets = shortened(keys[term.slots])
            if len(members):
                train = Train(members, term.train.factors, ranks, offsets)
                terms.append(Term(term.kind, train, term.components))
        return accurate._replace(terms=_packed(terms))


def _packed(terms: list[Term]) -> list[Term]:
    """The short terms of one split. In 2D, those between the same components share their stacks."""
    if not terms or len(terms[0].train.factors) != 2:
        return terms
    found = []
    for pair in dict.fromkeys(term.components for term in terms):
        some = [term for term in terms if term.components == pair]
        trains = packed([term.train for term in some])
        found += [Term(t.kind, train, pair) for t, train in zip(some, trains, strict=True)]
    return found
