"""Expressions on tensor grids: the nodes of fields, and the regions that an integrand needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mfiga._caching import cached_property
from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.errors import GeometryError, InputError
from mfiga.expressions.calling import is_finite, position
from mfiga.expressions.leaves import Choice, Entry, Normal
from mfiga.expressions.nodes import Node, evaluate, shared, walk
from mfiga.expressions.table import Context
from mfiga.geometry import Side
from mfiga.geometry.mapping import Entries, dot
from mfiga.spaces.discretisation import Discretisation
from mfiga.spaces.integration import Functions, Region, Tile
from mfiga.spaces.layout import Layout

#: A space keeps its regions and their tables up to so many points: in all, and along an axis.
_KEPT, _KEPT_ALONG = 2**17, 2**8


class Values(Node):
    """A spline with the coefficients `local`: a scalar field, or one component of a field."""

    rough = True

    def __init__(self, space: Discretisation, local: Floats) -> None:
        self.space, self.local = space, local

    def compute(self, place: Any, *values: Any) -> Floats:
        return place.spline(self)

    def derivative(self, axis: int, slopes: Sequence[Node]) -> Node:
        return shared(Entry, shared(Slopes, self), axis)


class Slopes(Node):
    """The gradient of a spline, as a list."""

    rough = True

    def __init__(self, spline: Values) -> None:
        self.spline, self.space = spline, spline.space

    def compute(self, place: Any, *values: Any) -> Sequence[Floats]:
        return place.slopes(self.spline)


class Grid:
    """A tile as the `Place` of nodes. It keeps the geometry there, so it should not live long."""

    def __init__(self, tile: Tile) -> None:
        self.tile, self.axes, self.mapping = tile, len(tile.shape), tile.mapping()

    def numbers(self, count: int) -> Ints:
        """The patches, on the user's domain or the split one: whichever has `count` of them."""
        return self.tile.region.layout.numbers(self.tile.patches, count)

    def points(self) -> Floats:
        """The coordinates, along an axis in front."""
        return self.mapping.points

    @cached_property
    def duals(self) -> Entries:
        """The gradients of the parameters."""
        if not (measure := self.mapping.measure()).all():
            raise GeometryError(
                f"patch {self.patch(measure == 0)} is degenerate: its Jacobian is singular at "
                f"{position(self.points(), measure == 0)}"
            )
        return self.mapping.duals

    @cached_property
    def normal(self) -> Sequence[Floats]:
        """The outward unit normal of the side."""
        assert self.tile.region.side is not None
        return self.mapping.normal(*self.tile.region.side)

    @cached_property
    def projector(self) -> Entries:
        """The orthogonal projection onto the tangent space."""
        tangents, duals = (list(zip(*m, strict=True)) for m in (self.mapping.tangents, self.duals))
        return [[dot(tangent, dual) for dual in duals] for tangent in tangents]

    def spline(self, node: Values) -> Floats:
        """The values of a spline."""
        functions = Functions(self.tile, node.space)
        return functions.evaluate(functions.take(node.local))

    def slopes(self, node: Values) -> list[Floats]:
        """The gradient of a spline."""
        functions = Functions(self.tile, node.space)
        coefficients = functions.take(node.local)
        along = [functions.evaluate(coefficients, a) for a in range(self.axes - 1)]
        return [dot(along, column) for column in zip(*self.duals, strict=True)]

    def patch(self, where: Any) -> int:
        """The user's number of the first patch with one of some points."""
        rows = np.broadcast_to(where, self.tile.shape).reshape(len(self.tile.patches), -1)
        return int(self.tile.region.layout.parents[self.tile.patches[rows.any(axis=1).argmax()]])

    def values(self, nodes: Sequence[Node], name: str) -> list[Floats]:
        """Evaluate nodes, which messages call `name`."""
        results = evaluate(nodes, self)
        for values in results:
            if not is_finite(values):
                bad = ~np.isfinite(values)
                raise InputError(f"{name} is NaN or infinite at {position(self.points(), bad)}")
        return results


class Extent(NamedTuple):
    """Where to integrate: on these `sides`, or else on these `patches`, by default all."""

    sides: Sequence[Side] | None = None
    patches: Sequence[int] | None = None


EVERYWHERE = Extent()


def field_spaces(nodes: Sequence[Node]) -> list[Discretisation]:
    """The spaces of the fields in some nodes."""
    found = (node.space for node in walk(nodes) if isinstance(node, Values | Slopes))
    return list({id(space): space for space in found}.values())


def layout_of(context: Context, nodes: Sequence[Node], name: str) -> Layout:
    """How the work on an expression is shared among the ranks."""
    if not context.domains:
        raise InputError(f"{name} is on no domain; write mfiga.expression({name}, domain)")
    arguments = [s.internal.components[0] for s in (context.test, context.trial) if s is not None]
    spaces = arguments + sorted(field_spaces(nodes), key=lambda space: -space.team.size)
    if not spaces:
        return Layout.alone(context.domains[0], ())
    layout = spaces[0].layout
    for count, space in enumerate(spaces):
        # Each rank has all of a field that is not shared.
        whole = count >= len(arguments) and space.team.size == 1
        if not (layout.same(space.layout) or (whole and layout.same_patches(space.layout))):
            raise InputError(
                f"in {name}, spaces are split or shared among the MPI ranks in different ways; "
                "give them the same comm and the same subdivisions, or gather a field first"
            )
    return layout


def regions(
    layout: Layout,
    spaces: Sequence[Discretisation],
    nodes: Sequence[Node] = (),
    extent: Extent = EVERYWHERE,
    *,
    more: int = 1,
    parts: int = 1,
) -> list[Region]:
    """Group this rank's patches or sides into regions on which `nodes` can be evaluated.

    The elements lie between the knots of the geometry, the `spaces` and all fields, and are cut
    into `parts`. Each has `more` Gauss points a direction than the highest degree.
    """
    spaces, below = [*spaces, *field_spaces(nodes)], list(walk(nodes))
    if extent.sides is None and any(isinstance(node, Normal) for node in below):
        raise InputError(
            "the normal exists only on the boundary, not inside the domain: "
            "use it in integral(..., boundary=...)"
        )
    plain = (extent, more, parts) == (EVERYWHERE, 1, 1) and len(set(map(id, spaces))) == 1
    if not plain or layout is not spaces[0].layout or any(isinstance(n, Choice) for n in below):
        return _grouped(layout, spaces, below, extent, more, parts)
    if spaces[0].regions:
        return list(spaces[0].regions)
    found = _grouped(layout, spaces, below, extent, more, parts)
    short = all(len(rule.points) <= _KEPT_ALONG for region in found for rule in region.rules)
    if short and sum(region.size for region in found) <= _KEPT:
        for region in found:
            region.volumes = {}
        spaces[0].regions[:] = found
    return found


def _grouped(
    layout: Layout,
    spaces: Sequence[Discretisation],
    below: Sequence[Node],
    extent: Extent,
    more: int,
    parts: int,
) -> list[Region]:
    geometry, held = layout.domain.patches, layout.ranks == layout.team.rank
    items: list[tuple[int, tuple[int, int] | None]]
    if extent.sides is None:
        chosen = range(len(geometry)) if extent.patches is None else extent.patches
        items = [(patch, None) for patch in chosen if held[patch]]
    else:
        items = [(patch, (axis, end)) for patch, axis, end in sorted(extent.sides) if held[patch]]
    everyone = np.arange(len(geometry))
    columns = [np.zeros(len(geometry), int), *(space.kinds for space in spaces)]
    columns += [
        n.which[layout.numbers(everyone, len(n.which))] for n in below if isinstance(n, Choice)
    ]
    kinds = np.column_stack(columns).tolist()
    keys = ((side, *kinds[k], geometry[k].bases, geometry[k].weights is None) for k, side in items)
    patches, order = np.array([k for k, _ in items]), more + max([0, *(s.degree for s in spaces)])
    found = []
    for group in groups(keys):
        patch, side = items[group[0]]
        bases = zip(*(space.bases(patch) for space in spaces), geometry[patch].bases, strict=True)
        breaks = [_merged([basis.breaks for basis in along], parts) for along in bases]
        found.append(Region(layout, patches[group], breaks, order, side))
    return found


def _merged(lists: list[Floats], parts: int) -> Floats:
    """The breaks of the first list, and those of the others that it does not have."""
    breaks = lists[0]
    for other in lists[1:]:
        new = other[
            breaks.searchsorted(other - 1e-12) == breaks.searchsorted(other + 1e-12, "right")
        ]
        breaks = np.union1d(breaks, new) if len(new) else breaks
    if parts == 1:
        return breaks
    return np.interp(np.arange(parts * (len(breaks) - 1) + 1) / parts, range(len(breaks)), breaks)
