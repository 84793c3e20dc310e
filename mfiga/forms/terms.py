"""The terms of a form as sums of Kronecker products, and their Galerkin products."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mfiga._grouping import groups, runs
from mfiga._typing import Floats, Ints
from mfiga.forms.sampling import Sampling
from mfiga.kernel.calls import Batch
from mfiga.kernel.dense import multiply
from mfiga.kernel.pairs import Items, Rows, outer_sums
from mfiga.kernel.panels import Panels, Pattern
from mfiga.kernel.train import Train, matrix_counts
from mfiga.spaces.discretisation import Discretisation
from mfiga.splines import Basis
from mfiga.splines.gram import Gram
from mfiga.splines.insertion import insertion_rows

#: What a term is, for those who approximate it: the parameters of the derivatives of ``v`` and
#: ``u``, and the normal axis if it is on a side.
Kind = tuple[tuple[int, int], int | None]
#: A component, and the parameter of its derivative.
Slot = tuple[int, int]


class Term(NamedTuple):
    """``c * D_a v * D_b u`` on the local vectors, with ``c`` a sum of products on each patch.

    Attributes
    ----------
    train : Train
        Its members are patches.
    components : (int, int)
        Those of ``v`` and of ``u``.
    leading : array or None
        Like the train's ranks: how many of its terms give the coefficient to five digits.
    """

    kind: Kind
    train: Train
    components: tuple[int, int] = (0, 0)
    leading: Ints | None = None

    @property
    def slots(self) -> tuple[Slot, Slot]:
        """Those of ``v`` and of ``u``."""
        (i, j), (a, b) = self.components, self.kind[0]
        return (i, a), (j, b)

    def scaled(self, factor: float) -> Term:
        """The term times a number."""
        return self._replace(train=replace(self.train, weight=factor * self.train.weight))

    @property
    def T(self) -> Term:
        """The term with ``u`` and ``v`` swapped."""
        (a, b), normal = self.kind
        return Term(((b, a), normal), self.train.transposed(), self.components[::-1], self.leading)

    def placed(self, patches: int) -> Train:
        """The train on local vectors that have so many `patches` for each component in turn."""
        (i, j), members = self.components, self.train.members
        sources = None if i == j else members + j * patches
        return (
            replace(self.train, members=members + i * patches, sources=sources)
            if i or j
            else self.train
        )


class Axis:
    """Turns functions on a `Sampling` into weighted Gram matrices."""

    def __init__(self, sampling: Sampling, gram: Gram) -> None:
        self._sampling, self.gram = sampling, gram
        self._each: dict[tuple[bool, bool], list[tuple[slice, slice, Floats]]] = {}

    def matrices(self, a: bool, b: bool, functions: Floats, batch: Batch) -> Panels:
        """One for each row of `functions`, with the derivatives `a` and `b`. `batch` fills them."""
        sampling = self._sampling
        if (a, b) not in self._each:
            if sampling.exact or 2 * len(functions) <= functions.shape[1]:
                return self.gram(a, b, sampling.interpolate(functions.T), batch)
            self._each[a, b] = self._of_samples(a, b)
        panels = Panels(self.gram.pattern, len(functions), make=np.empty)
        for columns, span, each in self._each[a, b]:
            multiply(functions[:, columns], each, panels.flat[:, span], batch)
        return panels

    def _of_samples(self, a: bool, b: bool) -> list[tuple[slice, slice, Floats]]:
        """With many functions, it pays to integrate each sample's own function once, and combine.

        This gives runs of a matrix's flat data, each with the samples that it depends on.
        """
        sampling, found = self._sampling, []
        stretches = zip(sampling.spans, sampling.blocks, strict=True)
        spans, parts = zip(*(self.gram.part(a, b, *stretch) for stretch in stretches), strict=True)
        starts, stops = [span.start for span in spans], [span.stop for span in spans]
        for start, stop in pairwise(sorted({*starts, *stops})):
            first, last = bisect(stops, start), bisect(starts, start)
            rows = [parts[k][:, start - starts[k] : stop - starts[k]] for k in range(first, last)]
            columns = slice(sampling.columns[first].start, sampling.columns[last - 1].stop)
            found.append((columns, slice(start, stop), np.concatenate(rows)))
        return found


def axes_for(samplings: Sequence[Sampling], grams: Sequence[Gram]) -> tuple[Axis, ...]:
    """An `Axis` for each. Those that are alike are one object, and share their tables."""
    known: dict[tuple[Gram, tuple[object, ...]], Axis] = {}
    pairs = zip(samplings, grams, strict=True)
    return tuple(known.setdefault((g, tuple(s.stretches)), Axis(s, g)) for s, g in pairs)


def galerkin(
    terms: Sequence[Term], fine: Discretisation, coarse: Discretisation, batch: Batch
) -> list[Term]:
    """The terms on a subspace: ``P.T @ factor @ P`` in each variable, which `batch` fills in."""
    prolongation = cache(insertion_rows)

    @cache
    def triple_product(pattern: Pattern, old: Basis, new: Basis) -> _TripleProduct:
        return _TripleProduct(pattern, prolongation(new, old), new.size)

    known: dict[tuple[Panels, Basis, bytes | None], Panels] = {}

    def product(stack: Panels, old: Basis, new: Basis, rows: Ints | None = None) -> Panels:
        key = stack, new, None if rows is None else rows.tobytes()
        if key not in known:  # terms share stacks
            known[key] = triple_product(stack.pattern, old, new)(stack, rows, batch)
        return known[key]

    found = []
    for term in terms:
        train = term.train
        for group in groups(coarse.kinds[train.members]):
            patch = train.members[group[0]]
            axes = train.factors, fine.bases(patch), coarse.bases(patch)
            if len(group) == len(train.members):
                part = replace(train, factors=tuple(map(product, *axes)))
            else:
                ranks = train.ranks[group]
                rows = map(runs, train.offsets[group].T, matrix_counts(ranks).T)
                part = Train.stacked(train.members[group], list(map(product, *axes, rows)), ranks)
                part = replace(part, weight=train.weight)
            found.append(Term(term.kind, part, term.components))
    return found


class _TripleProduct:
    """``P.T @ A @ P`` for the matrices ``A`` of one pattern. ``P`` has `size` columns."""

    def __init__(self, pattern: Pattern, P: Rows, size: int) -> None:
        fine, step = P.values.nonzero()
        coarse, starts = P.first[fine] + step, fine.searchsorted(np.arange(len(P.first) + 1))
        used = pattern.low < pattern.high
        low = coarse[starts[pattern.low * used]] * used
        high = (coarse[starts[pattern.high] - 1] + 1) * used
        rows, fine = coarse[used[fine]], fine[used[fine]]
        ends = np.concatenate([low[fine], high[fine] - 1])
        self._pattern, self._P = Pattern.around(np.concatenate([rows, rows]), ends, (size, size)), P
        self._items = Items(*pattern.entries, pattern.places)

    def __call__(self, stack: Panels, which: Ints | None, batch: Batch) -> Panels:
        flat = stack.flat if which is None else stack.flat[which]
        panels = Panels(self._pattern, len(flat))
        outer_sums(flat, self._items, self._P, self._P, self._pattern, 0, panels.flat, batch)
        return panels
