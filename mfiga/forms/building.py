"""From an integrand to the parts of an operator: the one way that every form takes.

Terms with two, one and no derivatives are treated apart, as their sizes have nothing in common.
On each patch, such a group becomes sums of Kronecker products if its coefficients have a low rank,
and else uses sum factorisation. A second, rough version is made for multigrid cycles. That one is
of low rank even for most coefficients that are not, such as those with a field in them.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from mfiga._grouping import groups
from mfiga._typing import Floats
from mfiga.expressions.calling import coordinate_count
from mfiga.expressions.nodes import ZERO, Node, evaluate, factored, walk
from mfiga.expressions.table import Key, Table
from mfiga.forms.bilinear import Bilinear, Part
from mfiga.forms.integrand import Integrand, order
from mfiga.forms.resolution import TOLERANCE, Samples, resolve
from mfiga.forms.sampled import Sampled, Store
from mfiga.forms.separation import Separator
from mfiga.forms.skew import Skew, few_points, skew_of_region, skew_of_samples
from mfiga.kernel.calls import Batch
from mfiga.parallel.threads import parallel_map, serial_blas
from mfiga.spaces.integration import Region, Tile, tiles
from mfiga.spaces.sampling import Extent, Grid, layout_of, regions
from mfiga.spaces.space import Space
from mfiga.splines import Basis
from mfiga.splines.gram import Gram

#: For the rough form of a coefficient that cannot be resolved accurately: the tolerance of its
#: samples, and the share by which they may miss it at a quadrature point.
_LOOSE, _MISS = 0.02, 0.25


def bilinear(table: Table, extent: Extent, name: str, cycles: bool = True) -> Bilinear:
    """The form of a scalar integrand in which every term holds ``u`` and ``v``.

    Without `cycles`, it is only to be applied, and gets no rough version.
    """
    test, trial = table.context.test, table.context.trial
    terms = table.terms
    nodes, square = list(terms.values()), cycles and test.internal.same(trial.internal)
    layout = layout_of(table.context, nodes, table.text)
    builder = _Builder(test, trial, square)
    # Once woken, BLAS's workers spin, and would slow the sum factorisation of a field.
    with serial_blas(lend=not any(node.rough for node in walk(nodes))):
        with layout.team.together():
            spaces = [space.internal.components[0] for space in (test, trial)]
            everywhere = regions(layout, spaces, nodes, extent) if terms else []
            symmetric = square and _is_symmetric(terms, everywhere)
        if symmetric := all(layout.team.gather(symmetric)):
            halves = {key: min(key, key[::-1]) for key in terms}
            terms = {key: terms[h] for key, h in halves.items() if h in terms and h[::-1] in terms}
        with layout.team.together():
            integrand = Integrand(terms, layout.domain.dim, table.text)
            for region in everywhere if integrand.pullback.keys else ():
                builder.add(region, integrand)
            builder.finish()
    rough = builder.rough if square else builder.parts
    skew = reduce(Skew.joined, layout.team.gather(builder.skew))
    rigid = trial.internal.shape == (layout.domain.dim,) and all(map(_mirrored(terms), terms))
    return Bilinear(test, trial, name, builder.parts, rough, symmetric, skew, rigid)


def _mirrored(terms: dict[Key, Node]) -> Callable[[Key], bool]:
    """Tells whether a term is free of ``D_b u_j``, or treats it just as it does ``D_j u_b``."""

    def test(key: Key) -> bool:
        v, u = key
        if order(key) != 2 or u is None:
            return order(key) == 0
        (a, one), (b, other) = factored(terms[key]), factored(terms.get((v, u[::-1]), ZERO))
        return one is other and abs(a - b) <= 1e-13 * abs(a)

    return test


def _is_symmetric(terms: dict[Key, Node], everywhere: list[Region]) -> bool:
    """Whether mirrored terms agree: by their formulas, or else at every quadrature point."""
    pairs = {(node, terms.get(key[::-1], ZERO)): order(key) for key, node in terms.items()}
    pairs = {pair: kind for pair, kind in pairs.items() if pair[0] is not pair[1]}
    if not pairs:
        return True
    # Differences of rounding are measured against the diagonal.
    sizes = [(order(key), node) for key, node in terms.items() if key[0] == key[1]]
    nodes = list(dict.fromkeys([*(n for pair in pairs for n in pair), *(n for _, n in sizes)]))

    def agrees(tile: Tile) -> bool:
        values = dict(zip(nodes, evaluate(nodes, Grid(tile)), strict=True))
        for (one, other), kind in pairs.items():
            size = reduce(
                np.minimum, [abs(values[n]) for k, n in sizes if k == kind] or [np.zeros(())]
            )
            if not (abs(values[one] - values[other]) <= 1e-13 * (size + abs(values[one]))).all():
                return False
        return True

    parts = tiles(everywhere)
    return all(map(agrees, parts[:1])) and all(parallel_map(agrees, parts[1:]))


class _Builder:
    """Collects the accurate and the rough parts, region by region."""

    def __init__(self, test: Space, trial: Space, square: bool) -> None:
        self._test, self._trial, self._square = test, trial, square
        self._grams: dict[tuple[Basis, Basis, bytes], Gram] = {}
        self.parts: list[Part] = []
        self.rough: list[Part] = []
        self.skew, self._store, self._batch = Skew(), Store(test), Batch()

    def finish(self) -> None:
        """Complete the last parts. Other threads work on them while the next are sampled."""
        self._batch.finish()

    def add(self, region: Region, integrand: Integrand) -> None:
        orders = sorted({order(key) for key in integrand.pullback.keys}, reverse=True)
        by_order = [integrand.only([one]) for one in orders]
        count, slack = len(region.layout.domain.patches), None
        surveyed = self._square and orders[0] == 2 and region.side is None
        if surveyed and not by_order[0].elliptic(coordinate_count(region.layout.domain)):
            surveyed, self.skew = False, self.skew._replace(worst=np.inf)
        if surveyed and 0 in orders:
            slack = self._slack(region, by_order[0])
        # For each order and patch, who needs sum factorisation: 1 the operator, 2 cycles, 3 both.
        need = np.zeros((len(orders), count), int)
        for row, number, group in zip(need, orders, by_order, strict=True):
            spare = slack if number == 0 and slack is not None else 0 * row
            self._separate(region, group, row, spare, surveyed and number == 2)
        for members in groups(need.T[region.patches]):
            grades = need[:, region.patches[members[0]]]
            for grade in set(grades[grades > 0]):
                some = integrand.only(np.compress(grades == grade, orders))
                sampled = Sampled.of(
                    self._test, self._trial, region.part(members), some, self._store
                )
                self.parts += [sampled] * (grade & 1)
                self.rough += [sampled] * (grade >> 1)

    def _separate(
        self, region: Region, group: Integrand, need: Floats, slack: Floats, surveyed: bool
    ) -> None:
        """Split what can be split, and mark the rest in `need`. If `surveyed`, note the skew."""
        grams, unresolved = self._along(region), np.zeros(len(need), bool)
        kinked = any(node.rough for node in group.below(Grid(region.tiles()[0])))
        for samples in [region] if kinked else resolve(region, group):
            if isinstance(samples, Region):
                unresolved[samples.patches] = True
                self.skew = self.skew.joined(skew_of_region(samples, group) if surveyed else Skew())
                continue
            patches, separator = samples.region.patches, Separator(samples, grams)
            missed = unresolved[patches] = samples.missed(range(len(group.nodes)), _exactly)
            if self._square:
                skew = skew_of_samples(samples, not missed.any()) if surveyed else Skew()
                self.skew = self.skew.joined(skew._replace(ripple=samples.ripple()))
            accurate, *others = (
                separator.both(missed, slack[patches])
                if self._square
                else [separator.accurate(missed)]
            )
            self.parts += accurate.terms
            self.finish()
            self._batch = accurate.batch
            need[patches] = accurate.rest
            for rough in others:
                self.rough += rough.terms
                need[patches] += 2 * rough.rest
        need[unresolved] = 3
        if not (self._square and unresolved.any()):
            return

        def roughly(tile: Tile, values: list[Floats]) -> list[Floats]:
            spare = slack[tile.patches].reshape(-1, *(1,) * len(tile.spans))
            return [_MISS * (abs(one) + spare) for one in values]

        for samples in resolve(region.part(unresolved[region.patches]), group, _LOOSE):
            if isinstance(samples, Samples):
                patches, missed = samples.region.patches, samples.missed(group.on_diagonal, roughly)
                rough = Separator(samples, grams).rough(missed, slack[patches])
                self.rough += rough.terms
                need[patches] = 1 + 2 * rough.rest

    def _along(self, region: Region) -> list[Gram]:
        """For each axis, what integrates products of the two spaces' functions."""
        bases = [
            s.internal.components[0].bases(region.patches[0]) for s in (self._test, self._trial)
        ]
        grams = []
        for basis, other, rule in zip(*bases, region.rules, strict=True):
            key = (basis, other, rule.points.round(13).tobytes())
            if key not in self._grams:
                self._grams[key] = Gram(basis, rule, other)
            grams.append(self._grams[key])
        return grams

    def _slack(self, region: Region, group: Integrand) -> Floats:
        """For each patch a reaction that the diffusion outweighs, as a few points show it."""
        domain, slack = region.layout.domain, np.zeros(len(region.layout.domain.patches))
        diagonal = [node for (v, u), node in group.terms.items() if v == u]
        for tile in few_points(region, group):
            least = reduce(np.minimum, Grid(tile).values(diagonal, group.name))
            least = np.broadcast_to(least, tile.shape).reshape(len(tile.patches), -1).min(axis=1)
            slack[tile.patches] = least.clip(0) / domain.diameter**2
        # Poincare's inequality, which this rests on, needs a Dirichlet side.
        parts = domain.internal.parts
        fixed = [{parts[s.patch] for s in one.dirichlet} for one in self._test.internal.components]
        return slack * np.isin(parts, list(set.intersection(*fixed)))


def _exactly(tile: Tile, values: list[Floats]) -> list[Floats]:
    """The errors that may pass in an accurate split."""
    grid = tuple(range(1, len(tile.shape)))
    largest = reduce(np.maximum, (abs(one).max(axis=grid, keepdims=True) for one in values))
    return [100 * TOLERANCE * largest] * len(values)
