"""A form applied by sum factorisation at the quadrature points, for coefficients of high rank."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Bools, Floats
from mfiga.expressions.table import VALUE
from mfiga.forms.averaging import Averages
from mfiga.forms.integrand import Integrand
from mfiga.forms.terms import Kind, Slot
from mfiga.kernel.contraction import along
from mfiga.operators import Operator
from mfiga.operators.entries import Entries, summed
from mfiga.parallel.threads import parallel_map
from mfiga.spaces import memory
from mfiga.spaces.integration import Functions, Region, Tile, assemble
from mfiga.spaces.sampling import Grid
from mfiga.spaces.space import Space
from mfiga.splines import Rule
from mfiga.splines.gram import Gram

#: The bytes that a form may spend on keeping its coefficient at the quadrature points: a fixed
#: amount, up to an eighth of the memory, and more for each unknown. What does not fit is computed
#: anew in every product.
_STORE, _STORE_AN_UNKNOWN = 2**30, 100

#: For the slots of ``v`` and ``u`` in each term, the position of its coefficient.
Keys = dict[tuple[Any, Any], int]


class Sampled(Operator):
    """A form on the local vectors, on the patches of some tiles.

    Parameters
    ----------
    source : callable
        Gives the pulled-back coefficients on a tile, times the quadrature weights.
    """

    def __init__(
        self,
        test: Space,
        trial: Space,
        parts: list[Tile],
        keys: Keys,
        source: Callable[[Tile], list[Floats]],
        weight: float = 1.0,
    ) -> None:
        super().__init__((test.internal.gather.shape[0], trial.internal.gather.shape[0]))
        self._test, self._trial = test.internal.components, trial.internal.components
        self.tiles, self.keys, self.weight, self._source = parts, keys, weight, source
        self._spaces = test, trial

    @classmethod
    def of(
        cls, test: Space, trial: Space, region: Region, integrand: Integrand, store: Store
    ) -> Sampled:
        """An integrand on a region."""
        parts, keys = region.tiles(), integrand.pullback.keys
        room = store.take(parts, keys)
        return cls(test, trial, parts, keys, _PulledBack(parts, integrand, room))

    def scaled(self, factor: float) -> Sampled:
        """The form times a number."""
        return Sampled(*self._spaces, self.tiles, self.keys, self._source, factor * self.weight)

    def _transposed(self) -> Sampled:
        keys = {(u, v): position for (v, u), position in self.keys.items()}
        return Sampled(*self._spaces[::-1], self.tiles, keys, self._source, self.weight)

    def near(self, patch: int, box: Sequence[slice]) -> Sampled:
        """The part that is needed for the rows and columns in a box of one patch."""

        def touches(tile: Tile) -> bool:
            spans = zip(Functions(tile, self._test[0]).box, box, strict=True)
            return all(a.start < b.stop and b.start < a.stop for a, b in spans)

        parts = [tile for tile in self.tiles if patch in tile.patches and touches(tile)]
        return Sampled(*self._spaces, parts, self.keys, self._source, self.weight)

    def only(self, wanted: Callable[[Slot, Slot], bool]) -> Sampled:
        """The terms whose slots of ``v`` and ``u`` are `wanted`."""
        keys = {key: position for key, position in self.keys.items() if wanted(*key)}
        return Sampled(*self._spaces, self.tiles, keys, self._source, self.weight)

    def block(self, component: int, space: Space) -> Sampled:
        """The terms within one component, as a form on its `space`."""
        own = self.only(lambda v, u: v[0] == u[0] == component).keys
        keys = {((0, v[1]), (0, u[1])): position for (v, u), position in own.items()}
        return Sampled(space, space, self.tiles, keys, self._source, self.weight)

    def exactly_on(self, space: Space) -> Sampled:
        """The form on a subspace, with all our quadrature points."""
        homes: dict[Tile, tuple[Tile, slice]] = {}
        for tile in self.tiles:  # each must have one kind of basis in the subspace
            changes = np.diff(space.internal.kinds[tile.patches], axis=0).any(axis=1)
            for a, b in pairwise([0, *(1 + np.flatnonzero(changes)), len(tile.patches)]):
                members = slice(tile.members.start + a, tile.members.start + b)
                homes[Tile(tile.region, members, tile.spans)] = tile, slice(a, b)
        return Sampled(space, space, [*homes], self.keys, _Cut(self._source, homes), self.weight)

    def on(self, space: Space, store: Store) -> Sampled:
        """An approximation on a subspace, with the coefficient's mean on each of our elements."""
        known = self._source.source if isinstance(self._source, _Kept) else None
        averages, coarse = known or Averages(self.tiles, self._source), space.internal.components[0]
        side, parts = self.tiles[0].region.side, []
        for patches in coarse.groups(np.isin(range(len(coarse.kinds)), averages.patches)):
            if patches[0] in averages.patches:
                breaks = [basis.breaks for basis in coarse.bases(patches[0])]
                parts += Region(coarse.layout, patches, breaks, coarse.degree + 1, side).tiles()
        source = _Kept(averages, parts[: store.take(parts, self.keys)])
        return Sampled(space, space, parts, self.keys, source, self.weight)

    def _apply(self, x: Floats) -> Floats:
        rows = x.reshape(len(self._trial), -1)

        def moments(tile: Tile) -> dict[int, Floats]:
            entries, test = self._source(tile), Functions(tile, self._test[0])
            trial, fluxes = Functions(tile, self._trial[0]), dict[Any, Floats]()
            slots = dict.fromkeys(u for _, u in self.keys)
            values = {(j, b): trial.evaluate(trial.take(rows[j]), b) for j, b in slots}
            scratch = np.empty(tile.shape)
            for (v, u), position in self.keys.items():
                if v in fluxes:
                    fluxes[v] += np.multiply(entries[position], values[u], out=scratch)
                else:
                    fluxes[v] = entries[position] * values[u]
            found: dict[int, Any] = {}
            for (i, a), flux in fluxes.items():
                found[i] = found.get(i, 0) + self.weight * test.test(flux, a)
            return found

        return assemble(self._test, self.tiles, moments)

    def diagonals(self) -> dict[Kind, Floats]:
        """The diagonal of each kind of term."""
        own = {key: position for key, position in self.keys.items() if key[0][0] == key[1][0]}
        return self._moments(own, lambda axis, a, b: axis.matrix(a) * axis.matrix(b))

    def drifts(self) -> dict[Kind, Floats]:
        """For each kind of term with one derivative, each function's integral with it."""
        own = {
            (v, u): p
            for (v, u), p in self.keys.items()
            if v[0] == u[0] and (v[1] == VALUE) != (u[1] == VALUE)
        }
        return self._moments(own, lambda axis, a, b: axis.matrix(0))

    def shears(self) -> dict[Kind, Floats]:
        """For each kind of term with derivatives along ``a < b``, each function's integral."""
        own = {(v, u): p for (v, u), p in self.keys.items() if v[0] == u[0] and 0 <= v[1] < u[1]}
        return self._moments(own, lambda axis, a, b: axis.matrix(0)) if own else {}

    def _moments(self, keys: Keys, factor: Callable[..., Any]) -> dict[Kind, Floats]:
        """The coefficients, summed with ``factor(collocation, derivative of v, of u)`` an axis."""
        found: dict[Kind, Floats] = {}

        def sums(tile: Tile) -> list[Floats]:
            entries, results = self._source(tile), []
            for (v, u), position in keys.items():
                values = entries[position]
                for a, axis in enumerate(Functions(tile, self._test[0]).axes):
                    values = along(factor(axis, a == v[1], a == u[1]).T, values, a + 1)
                results.append(self.weight * values)
            return results

        for tile, parts in zip(self.tiles, parallel_map(sums, self.tiles), strict=True):
            for (v, u), values in zip(keys, parts, strict=True):
                if (kind := ((v[1], u[1]), tile.region.normal)) not in found:
                    found[kind] = np.zeros(self.shape[0])
                rows = found[kind].reshape(len(self._test), -1)
                Functions(tile, self._test[0]).add(rows[v[0]], values)
        return found

    def diagonal(self) -> Floats:
        """The diagonal."""
        return reduce(np.add, self.diagonals().values(), np.zeros(self.shape[0]))

    def tosparse(self) -> csr_array:
        """The assembled matrix."""
        return self._summed([b for some in parallel_map(self._stencils, self.tiles) for b in some])

    def rows(self, wanted: Bools) -> csr_array:
        """The assembled matrix of a scalar form, with entries in the `wanted` rows only."""

        def entries(tile: Tile) -> list[tuple[Floats, ...]]:
            if not Functions(tile, self._test[0]).take(wanted).any():
                return []
            ((values, rows, columns),) = self._stencils(tile)
            keep = wanted[rows]
            return [(values[keep], rows[keep], columns[keep])]

        return self._summed([block for some in parallel_map(entries, self.tiles) for block in some])

    def _summed(self, blocks: Sequence[tuple[Floats, ...]]) -> csr_array:
        parts = [Entries(self.weight * v.ravel(), i.ravel(), j.ravel()) for v, i, j in blocks]
        return summed(parts, self.shape)

    def _stencils(self, tile: Tile) -> list[tuple[Floats, Floats, Floats]]:
        """Values, rows and columns, for each pair of components."""
        test, trial = (Functions(tile, spaces[0]).axes for spaces in (self._test, self._trial))
        grams = [
            Gram(a.basis, Rule(a.points, np.ones(len(a.points))), b.basis)
            for a, b in zip(test, trial, strict=True)
        ]
        entries, totals = self._source(tile), dict[tuple[int, int], Any]()
        for ((i, a), (j, b)), position in self.keys.items():
            values = entries[position]
            for axis, gram in enumerate(grams):
                lines = np.moveaxis(values, axis + 1, 0)
                flat = gram.part(
                    axis == a, axis == b, slice(0, len(lines)), lines.reshape(len(lines), -1)
                )[1]
                values = np.moveaxis(
                    flat.T[gram.pattern.places].reshape(-1, *lines.shape[1:]), 0, axis + 1
                )
            totals[i, j] = totals.get((i, j), 0) + values
        rows = columns = np.zeros((), int)
        for gram in grams:
            rows = np.add.outer(rows * gram.basis.size, gram.pattern.entries[0])
            columns = np.add.outer(columns * gram.other.size, gram.pattern.entries[1])
        left, right = (spaces[0].numbering.tensors for spaces in (self._test, self._trial))
        rows = np.add.outer(left.offsets[tile.patches], rows)
        columns = np.add.outer(right.offsets[tile.patches], columns)
        return [(v, rows + i * left.size, columns + j * right.size) for (i, j), v in totals.items()]

    def _describe(self) -> str:
        return f"Sum factorisation on {len({k for t in self.tiles for k in t.patches})} patches"


class Store:
    """The bytes that a form has left for keeping coefficients."""

    def __init__(self, space: Space) -> None:
        self._space = space

    @cached_property
    def _left(self) -> float:
        fixed = min(_STORE, memory.available() / 8) / self._space.internal.team.nearby
        return fixed + _STORE_AN_UNKNOWN * self._space.size

    def take(self, parts: list[Tile], keys: Keys) -> int:
        """For how many of the tiles there is room."""
        sizes = 8 * len(set(keys.values())) * np.cumsum([prod(tile.shape) for tile in parts])
        count = int(np.searchsorted(sizes, self._left))
        self._left -= sizes[count - 1] if count else 0
        return count


class _PulledBack:
    """The user's functions are called once, now. Only the geometry's part is ever recomputed."""

    def __init__(self, parts: list[Tile], integrand: Integrand, room: int) -> None:
        self._pullback, self._kept = integrand.pullback, set(parts[:room])

        def prepare(tile: Tile) -> list[Floats]:
            grid = Grid(tile)
            values = integrand.values(grid)
            return self._pulled(grid, values) if tile in self._kept else list(map(np.array, values))

        self._arrays = dict(zip(parts, parallel_map(prepare, parts), strict=True))

    def _pulled(self, grid: Grid, values: list[Floats]) -> list[Floats]:
        return self._pullback(grid, values, grid.tile.measure(grid.mapping))

    def __call__(self, tile: Tile) -> list[Floats]:
        arrays = self._arrays[tile]
        return arrays if tile in self._kept else self._pulled(Grid(tile), arrays)


class _Kept:
    """Averages, with their values on some tiles kept."""

    def __init__(self, source: Averages, parts: list[Tile]) -> None:
        self.source = source
        self._arrays = dict(zip(parts, parallel_map(source, parts), strict=True))

    def __call__(self, tile: Tile) -> list[Floats]:
        return self._arrays.get(tile) or self.source(tile)


@dataclass(frozen=True)
class _Cut:
    """A source for tiles that hold some of the members of its own."""

    source: Any
    homes: dict[Tile, tuple[Tile, slice]]

    def __call__(self, tile: Tile) -> list[Floats]:
        home, members = self.homes[tile]
        return [np.broadcast_to(values, home.shape)[members] for values in self.source(home)]
