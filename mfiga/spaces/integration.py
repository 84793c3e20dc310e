"""Gauss quadrature on patches and their sides, a tile at a time.

Patches with the same knots form a *region* and are handled together, so that a thousand small
patches cost no more calls than one large one. A *tile* is a part that fits in the cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import product
from math import prod

import numpy as np

from mfiga._caching import cached_property
from mfiga._typing import Floats, Ints
from mfiga.geometry.mapping import Mapping, Nets
from mfiga.kernel.contraction import along, outer
from mfiga.parallel.threads import map_if
from mfiga.spaces.discretisation import Discretisation
from mfiga.spaces.layout import Layout
from mfiga.splines import Basis, Rule, gauss
from mfiga.splines.collocation import Collocation

#: Points a tile, and elements along its first axis, which is contracted with a dense matrix.
_POINTS, _ELEMENTS = 2**16, 16


class Region:
    """Patches with the same bases in the geometry and in all spaces involved, or one side of each.

    Attributes
    ----------
    patches : array
    breaks : list of arrays
        The elements along each axis.
    order : int
        Gauss points an element and direction.
    side : (axis, end) or None
        Along that axis, the `normal` one, the rule is one point with weight one.
    volumes : dict or None
        If the region serves many integrals, the volume elements on its tiles.
    """

    def __init__(
        self,
        layout: Layout,
        patches: Ints,
        breaks: Sequence[Floats],
        order: int,
        side: tuple[int, int] | None = None,
    ) -> None:
        self.layout, self.patches, self.breaks = layout, patches, list(breaks)
        self.order, self.side, self.normal = order, side, None if side is None else side[0]
        self.rules = [gauss(one, order) for one in breaks]
        if side is not None:
            self.rules[side[0]] = Rule(np.array([float(side[1])]), np.ones(1))
        self.volumes: dict[tuple[int, ...], Floats] | None = None
        self._collocations: dict[tuple[Basis, int, int, int], Collocation] = {}

    @property
    def size(self) -> int:
        """The number of points on all members."""
        return len(self.patches) * prod(len(rule.points) for rule in self.rules)

    def part(self, members: Ints | slice) -> Region:
        """The region of some members."""
        return Region(self.layout, self.patches[members], self.breaks, self.order, self.side)

    def at(self, lines: Sequence[Floats]) -> Region:
        """The same patches, with these increasing points in place of the Gauss points."""
        region, rules = copy(self), [Rule(line, np.ones(len(line))) for line in lines]
        vars(region).update(nets=self.nets, rules=rules, order=1, volumes=None, _collocations={})
        return region

    @cached_property
    def nets(self) -> Nets:
        """The geometry."""
        return Nets([self.layout.domain.patches[patch] for patch in self.patches])

    def collocation(self, basis: Basis, axis: int, span: slice) -> Collocation:
        """A basis at some of the points along an axis."""
        key = (basis, axis, span.start, span.stop)
        if key not in self._collocations:
            self._collocations[key] = Collocation(basis, self.rules[axis].points[span])
        return self._collocations[key]

    def tiles(self, points: int = _POINTS) -> list[Tile]:
        """Cut the region into tiles of whole elements, with about so many points."""
        counts = [len(rule.points) for rule in self.rules]
        room, spans = points, []
        for axis, count in enumerate(counts):
            elements, later = -(-count // self.order), len(counts) - axis
            most = room ** (1 / later) if later > 1 else room
            most = max(most, room / prod(counts[axis + 1 :])) / self.order
            if axis == 0 and later > 1 and self.order > 1 and elements > 2 * _ELEMENTS:
                most = min(most, _ELEMENTS)
            step = -(-elements // -(-elements // max(1, int(most)))) * self.order
            spans.append([slice(i, min(i + step, count)) for i in range(0, count, step)])
            room = max(1, room // min(step, count))
        members = [slice(i, i + room) for i in range(0, len(self.patches), room)]
        return [Tile(self, m, box) for m in members for box in product(*spans)]

    def slabs(self, points: int) -> list[Tile]:
        """Cut the region across its first axis only."""
        first, *later = (slice(0, len(rule.points)) for rule in self.rules)
        step = max(1, points // (len(self.patches) * prod(span.stop for span in later)))
        cuts = (slice(i, min(i + step, first.stop)) for i in range(0, first.stop, step))
        return [Tile(self, slice(None), (cut, *later)) for cut in cuts]


class Tile:
    """A box of points on some members. Arrays have the shape (patch, q1, ..., qd)."""

    def __init__(self, region: Region, members: slice, spans: Sequence[slice]) -> None:
        self.region, self.members, self.spans = region, members, tuple(spans)
        self.patches = region.patches[members]
        self.shape = (len(self.patches), *(span.stop - span.start for span in spans))

    def axes(self, bases: Iterable[Basis]) -> list[Collocation]:
        """A basis for each axis, at the points."""
        return [self.region.collocation(basis, a, self.spans[a]) for a, basis in enumerate(bases)]

    def mapping(self) -> Mapping:
        """The geometry at the points."""
        return Mapping(self.region.nets, self.members, self.axes(self.region.nets.bases))

    def weights(self) -> Floats:
        """The quadrature weights in the parameter domain, the same for all members."""
        rules = zip(self.region.rules, self.spans, strict=True)
        return outer([rule.weights[span] for rule, span in rules])

    def volume(self, mapping: Mapping) -> Floats:
        """The volume element, from this tile's `mapping`. It must not be written to."""
        known = {} if self.region.volumes is None else self.region.volumes
        key = int(self.patches[0]), *self.shape, *(span.start for span in self.spans)
        if key not in known:
            known[key] = mapping.measure(self.region.normal)
        return known[key]

    def measure(self, mapping: Mapping) -> Floats:
        """The weights in the physical domain."""
        return self.volume(mapping) * self.weights()


class Functions:
    """The functions of a space that live on a tile.

    Attributes
    ----------
    axes : list of Collocation
    box : tuple of slice
        Their coefficients in a patch's tensor.
    """

    def __init__(self, tile: Tile, space: Discretisation) -> None:
        self._patches, self._tensors = tile.patches, space.numbering.tensors
        self.axes = tile.axes(space.bases(tile.patches[0]))
        self.box = tuple(axis.functions for axis in self.axes)
        # A side's normal axis is evaluated first and tested last, which keeps the arrays small.
        self._order = sorted(range(len(self.axes)), key=lambda a: a == tile.region.normal)

    def take(self, local: Floats) -> Floats:
        """The coefficients in `box`, from a local vector."""
        return self._tensors.stack(local, self._patches, self.box)

    def add(self, local: Floats, values: Floats) -> None:
        """Add to the coefficients in `box`."""
        self._tensors.add(local, self._patches, self.box, values)

    def evaluate(self, coefficients: Floats, derivative: int | None = None) -> Floats:
        """The spline at the points, or its derivative by one parameter."""
        for a in reversed(self._order):
            coefficients = along(self.axes[a].matrix(a == derivative), coefficients, a + 1)
        return coefficients

    def test(self, values: Floats, derivative: int | None = None) -> Floats:
        """The transpose of `evaluate`."""
        for a in self._order:
            values = along(self.axes[a].matrix(a == derivative).T, values, a + 1)
        return values


def tiles(parts: Iterable[Region]) -> list[Tile]:
    """The tiles of all regions."""
    return [tile for region in parts for tile in region.tiles()]


def assemble(
    components: Sequence[Discretisation],
    parts: Sequence[Tile],
    moments: Callable[[Tile], dict[int, Floats]],
) -> Floats:
    """The local vector that sums what `moments` gives for each tile's box, by component."""
    local = np.zeros((len(components), components[0].numbering.tensors.size))
    # Adding in a fixed order makes the result the same from run to run.
    large = sum(prod(tile.shape) for tile in parts) > 2 * _POINTS
    for tile, found in zip(parts, map_if(large, moments, parts), strict=True):
        for component, values in found.items():
            Functions(tile, components[component]).add(local[component], values)
    return local.ravel()
