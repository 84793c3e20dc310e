"""What the other folders need of a space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array

from mfiga._caching import cached_property
from mfiga._grouping import groups
from mfiga._typing import Bools, Ints
from mfiga.expressions.table import Context
from mfiga.geometry import Side
from mfiga.geometry.location import Locator
from mfiga.operators.gather import Gather, stacked
from mfiga.operators.selection import selection
from mfiga.spaces import knots
from mfiga.spaces.layout import Layout
from mfiga.spaces.numbering import Numbering
from mfiga.splines import Basis


class Discretisation:
    """The inside of a `Space`: its bases, and the numbering of their functions.

    Attributes
    ----------
    layout : Layout
        Which rank holds which patch.
    domain, team
        The layout's.
    degree : int
        That of all bases. Only a cycle's last level may have lower ones along some chords.
    dirichlet : tuple of Side
    chords : tuple of Basis
        The basis along each chord of the domain.
    distinct : tuple of Basis
        The bases that occur on patches, each once.
    kinds : (patches, d) array
        For each patch and axis, the position of its basis in `distinct`.
    numbering : Numbering
    shape : tuple
        That of a function's value at a point.
    context : Context
        What expressions in its functions belong to.
    """

    shape: tuple[int, ...] = ()

    def __init__(
        self,
        layout: Layout,
        chords: Sequence[Basis],
        dirichlet: tuple[Side, ...],
        context: Context | None = None,
    ) -> None:
        self.layout, self.domain, self.team = layout, layout.domain, layout.team
        self.chords, self.dirichlet = tuple(chords), dirichlet
        self.degree = max(basis.degree for basis in chords)
        distinct: dict[Basis, int] = {}
        kinds = np.array(
            [[distinct.setdefault(b, len(distinct)) for b in (c, c.mirrored)] for c in chords]
        )
        self.distinct = tuple(distinct)
        along = self.domain.internal.chords
        self.kinds: Ints = kinds[along.index, along.flip.astype(int)]
        sizes = np.array([basis.size for basis in self.distinct])[self.kinds]
        self.numbering = Numbering(
            self.domain.internal.cells, sizes, dirichlet, self.team, layout.ranks
        )
        domains = (layout.given, self.domain)[: 1 + (self.domain is not layout.given)]
        self.context = context or Context(domains)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "regions"}

    @property
    def components(self) -> tuple[Discretisation, ...]:
        """The scalar spaces that it is made of: only itself."""
        return (self,)

    @property
    def gather(self) -> Gather:
        """From the unknowns to the local vector."""
        return self.numbering.gather

    @property
    def average(self) -> Gather:
        """Its transpose takes a local vector to the unknowns, averaging the repeated entries."""
        return self.numbering.average

    def gathering(self) -> csr_array:
        """`gather` as a matrix, in a process that holds all patches."""
        return selection(self.numbering.numbers(), self.numbering.size)

    def alone(self) -> Discretisation:
        """The same functions, all in one process. They still lie on the user's domain."""
        layout = Layout.alone(self.domain, self.chords)
        if self.layout.given.internal.division:
            layout = self.layout._replace(team=layout.team, ranks=layout.ranks)
        return self._like(layout, self.chords)

    def _like(self, layout: Layout, chords: Sequence[Basis]) -> Discretisation:
        return Discretisation(layout, chords, self.dirichlet, self.context)

    @cached_property
    def elements(self) -> Ints:
        """The number of elements along each axis of each patch."""
        return np.array([basis.elements for basis in self.distinct])[self.kinds]

    def bases(self, patch: int) -> tuple[Basis, ...]:
        """The basis along each axis of a patch."""
        return tuple(self.distinct[kind] for kind in self.kinds[patch].tolist())

    def groups(self, *keys: Ints) -> list[Ints]:
        """This rank's patches, in groups with the same bases and the same rows in `keys`."""
        return self._grouped(np.column_stack([self.kinds, *keys])) if keys else self._by_bases

    def _grouped(self, keys: Ints) -> list[Ints]:
        held = self.components[0].numbering.held
        return [held[group] for group in groups(keys[held])]

    @cached_property
    def _by_bases(self) -> list[Ints]:
        return self._grouped(self.kinds)

    @cached_property
    def regions(self) -> list[Any]:
        """Where `sampling.regions` keeps those of a small space, which many integrals share."""
        return []

    def same(self, other: Discretisation) -> bool:
        """Whether both have the same functions in the same order."""
        if other.shape:
            return False
        same = (self.chords, self.dirichlet) == (other.chords, other.dirichlet)
        return self is other or (same and self.layout.same(other.layout))

    @cached_property
    def parts(self) -> Ints | int:
        """The connected part of the domain that each unknown lies in; 0 if there is only one."""
        topology, numbering = self.domain.internal, self.numbering
        if topology.part_count == 1:
            return 0
        own = topology.parts[topology.cells.home[numbering.free, 0]]
        return np.repeat(own, numbering.counts[numbering.free])

    def places(self, patch: int) -> Ints:
        """Where a patch's coefficients lie in the local vector."""
        offsets = self.gather.tensors.offsets
        blocks = patch + len(self.kinds) * np.arange(len(self.components))
        return np.concatenate([np.arange(offsets[k], offsets[k + 1]) for k in blocks])

    def local_parts(self) -> Ints:
        """The connected part that each entry of the local vector lies in."""
        labels = np.tile(self.domain.internal.parts, len(self.components))
        return np.repeat(labels, np.diff(self.gather.tensors.offsets))

    @cached_property
    def locator(self) -> Locator | None:
        """Finds points on this rank's patches, if it has any."""
        patches = [self.domain.patches[k] for k in self.components[0].numbering.held]
        return Locator(patches, self.domain.diameter) if patches else None

    def coarsened(self, which: Bools) -> Discretisation:
        """The subspace with the elements merged in pairs, along the chords `which`."""
        chords = self.domain.internal.chords
        known: dict[tuple[Basis, bytes, bool], Basis] = {}
        bases = list(self.chords)
        for c in np.flatnonzero(which):
            key = (bases[c], chords.breaks[c].tobytes(), bool(chords.symmetric[c]))
            if key not in known:
                known[key] = knots.halved(bases[c], chords.breaks[c], key[2])
            bases[c] = known[key]
        return self._like(self.layout, bases)

    def polynomials(self, degrees: Ints) -> Discretisation:
        """The subspace with one element a patch, and these degrees along the chords."""
        bases = {p: Basis.from_breaks([0, 1], p) for p in set(degrees.tolist())}
        return self._like(self.layout, [bases[p] for p in degrees])


class Stack(Discretisation):
    """The inside of a `VectorSpace`: components with the same bases, and their own Dirichlet sides.

    Its vectors, and its local vectors, are theirs one after the other. Only they have a numbering.
    """

    def __init__(
        self,
        layout: Layout,
        chords: Sequence[Basis],
        fixed: Sequence[tuple[Side, ...]],
        context: Context | None = None,
    ) -> None:
        known: dict[tuple[Side, ...], Discretisation] = {}
        for sides in dict.fromkeys(fixed):
            known[sides] = first = Discretisation(layout, chords, sides, context)
            context = first.context
        self._components, self.shape = tuple(known[sides] for sides in fixed), (len(fixed),)
        self.layout, self.domain, self.team = layout, layout.domain, layout.team
        self.chords, self.degree, self.context = first.chords, first.degree, first.context
        self.distinct, self.kinds = first.distinct, first.kinds
        anywhere = set[Side]().union(*fixed)
        self.dirichlet = tuple(side for side in self.domain.boundary if side in anywhere)
        self._gather = stacked([one.gather for one in self._components])

    @property
    def components(self) -> tuple[Discretisation, ...]:
        return self._components

    @property
    def gather(self) -> Gather:
        return self._gather

    @property
    def average(self) -> Gather:
        return stacked([one.average for one in self.components])

    def gathering(self) -> csr_array:
        return csr_array(block_diag([one.gathering() for one in self.components], "csr"))

    def _like(self, layout: Layout, chords: Sequence[Basis]) -> Discretisation:
        return Stack(layout, chords, [one.dirichlet for one in self.components], self.context)

    def same(self, other: Discretisation) -> bool:
        pairs = zip(self.components, other.components, strict=True)
        return self.shape == other.shape and all(one.same(two) for one, two in pairs)

    @cached_property
    def parts(self) -> Ints | int:
        if self.domain.internal.part_count == 1:
            return 0
        return np.concatenate([one.parts for one in self.components])
