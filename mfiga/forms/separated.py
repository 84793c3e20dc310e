"""A term whose coefficient is a sum of products, and so is a sum of Kronecker products."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.forms.integrand import Pair, both_ways
from mfiga.forms.sampling import Sampling
from mfiga.operators.panels import Panels
from mfiga.operators.train import Train
from mfiga.spaces.space import Space
from mfiga.splines import Basis
from mfiga.splines.gram import Gram

#: What a term is, for those who approximate it: its pair, and the normal axis if it is on a side.
Kind = tuple[Pair, int | None]
Grams = dict[tuple[Basis, bytes], Gram]


class Term(NamedTuple):
    """Kronecker sums on the local vector of one space."""

    kind: Kind
    train: Train


class Axis:
    """Turns functions on a `Sampling` into weighted Gram matrices."""

    def __init__(self, sampling: Sampling) -> None:
        self.rule, self.interpolation = sampling.rule, sampling.interpolation

    def matrices(self, basis: Basis, a: bool, b: bool, functions: Floats, grams: Grams) -> Panels:
        """One for each row of `functions`. `grams` keeps the tables that other calls can use."""
        key = (basis, self.rule.points.tobytes())
        gram = grams.get(key) or grams.setdefault(key, Gram(basis, self.rule))
        if len(functions) <= functions.shape[1]:
            return gram(a, b, self.interpolation @ functions.T)
        # With more functions than samples, integrate each sample's own function and combine.
        panels = Panels(gram.pattern, len(functions))
        np.matmul(functions, gram(a, b, self.interpolation.toarray()).flat, out=panels.flat)
        return panels


@dataclass(frozen=True, eq=False)
class Separated:
    """``c * D_a u * D_b v``, and its mirror image, with ``c`` split on each of some patches.

    Attributes
    ----------
    cores : tuple of (patch, rank, next rank, samples) arrays
        The functions along each axis, filled up with zeros.
    ranks : (patch, d - 1) array
    """

    patches: Ints
    pair: Pair
    normal: int | None
    axes: tuple[Axis, ...]
    cores: tuple[Floats, ...]
    ranks: Ints
    weight: float = 1.0

    def scaled(self, factor: float) -> Separated:
        """The term times a number."""
        return replace(self, weight=factor * self.weight)

    def on(self, space: Space, grams: Grams) -> list[Term]:
        """The term on the space that it was sampled for, or its Galerkin product on a subspace."""
        terms = []
        for members in groups(space._kinds[self.patches]):
            bases, ranks = space._bases(self.patches[members[0]]), self.ranks[members]
            bounds = np.ones((len(ranks), len(bases) + 1, 1, 1), int)
            bounds[:, 1:-1, 0, 0] = ranks
            functions = []
            for a, core in enumerate(self.cores):
                r, s = np.ogrid[: core.shape[1], : core.shape[2]]
                functions.append(core[members][(r < bounds[:, a]) & (s < bounds[:, a + 1])])
            known: dict[tuple[int, bool, bool], Panels] = {}
            for pair in both_ways(self.pair):
                keys = [(a, a == pair[0], a == pair[1]) for a in range(len(bases))]
                for key, axis, basis, rows in zip(keys, self.axes, bases, functions, strict=True):
                    if key not in known:
                        known[key] = axis.matrices(basis, *key[1:], rows, grams)
                train = Train.stacked(self.patches[members], [known[key] for key in keys], ranks)
                terms.append(Term((pair, self.normal), replace(train, weight=self.weight)))
        return terms
