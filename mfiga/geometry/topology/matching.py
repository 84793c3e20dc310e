"""Which sides are the same map, and in which orientation."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations
from itertools import product as choices

import numpy as np
from scipy.spatial import KDTree

from mfiga._typing import Floats, Ints
from mfiga.geometry.atlas import Atlas, grouped, norm, product
from mfiga.geometry.sides import Gluing, Interface, Side, project, side_table, tangential
from mfiga.splines import Basis

# Knots on [0, 1] that were rounded or cut to three digits differ by up to this.
ROUNDING = 1.1e-3
# Symmetric, and enough to tell the two senses of a closed curve apart.
_PROBES = np.array([0, 0.23, 0.5, 0.77, 1])


class Matcher:
    """Compares the sides of an atlas. Sides are rows (patch, axis, end) of integer arrays."""

    def __init__(self, atlas: Atlas) -> None:
        self.atlas = atlas
        d, count = atlas.dim, len(atlas.patches)
        grid = np.empty((count, *[len(_PROBES)] * d, atlas.ambient_dim))
        for numbers, stack in atlas.stacks:
            grid[numbers] = stack.grid([_PROBES] * d)[..., 0]
        faces = [grid.take(end, axis + 1) for axis in range(d) for end in (0, -1)]
        self.samples = np.stack(faces, axis=1).reshape(count, d, 2, -1, atlas.ambient_dim)
        self.grid_shape = (len(_PROBES),) * (d - 1)
        self.centres = grid.reshape(count, -1, atlas.ambient_dim)[:, len(_PROBES) ** d // 2]
        #: The size of each side. That of a point is the length of its curve.
        self.sizes = norm(np.ptp(self.samples, axis=3))
        if d == 1:
            self.sizes = np.repeat(atlas.extents[..., None], 2, axis=2)

    def middle(self, side: Side) -> Floats:
        """The point in the middle of a side's parameters."""
        return self.samples[side][self.samples.shape[3] // 2]

    def corners(self, sides: Ints) -> Floats:
        """The corners of each side."""
        ends = (product([_PROBES] * (self.atlas.dim - 1)) % 1 == 0).all(axis=1)
        return self.samples[*sides.T][:, ends]

    def size(self, first: Ints, second: Ints) -> Floats:
        """The size of the smaller side of each pair."""
        return np.minimum(self.sizes[*first.T], self.sizes[*second.T])

    def limit(self, first: Ints, second: Ints) -> Floats:
        """The distance up to which each pair of sides coincides."""
        thinnest = self.atlas.extents.min(axis=1)
        return self.atlas.resolution(np.minimum(thinnest[first[:, 0]], thinnest[second[:, 0]]))

    def find(self, sides: Sequence[Side]) -> list[Interface]:
        """All pairs of these sides that coincide."""
        if len(sides) < 2:
            return []
        rows = side_table(sides)
        samples = self.samples[*rows.T]
        # Neither point depends on the orientation, and rounded knots do not move the second.
        middles = samples[:, samples.shape[1] // 2]
        keys = np.hstack([0.01 * middles, self.corners(rows).mean(axis=1)])
        tree = KDTree(keys)
        distances, nearest = tree.query(keys, min(5, len(keys)))
        i, j = np.repeat(np.arange(len(keys)), nearest.shape[1]), nearest.ravel()
        reach = 2 * self.limit(rows, rows)
        if len(crowded := np.flatnonzero(distances[:, -1] <= reach)):  # as at the hub of a wheel
            others = tree.query_ball_point(keys[crowded], reach[crowded])
            i = np.append(i, np.repeat(crowded, [len(some) for some in others]))
            j = np.concatenate([j, *others]).astype(int)
        i, j = np.divmod(
            np.unique((np.minimum(i, j) * len(keys) + np.maximum(i, j))[i != j]), len(keys)
        )
        first, second = rows[i], rows[j]
        limit = self.limit(first, second)
        loose = limit + 0.05 * self.size(first, second)
        near = (norm(middles[i] - middles[j]) <= loose) & (
            norm(keys[i] - keys[j]) <= 2 * limit + 0.01 * loose
        )
        candidates = self.orient(first[near], second[near])
        return [
            interface
            for interface, gap, bound in zip(
                candidates, self.gaps(candidates), limit[near], strict=True
            )
            if gap <= bound or is_rounded(self.atlas, interface)
        ]

    def orient(self, first: Ints, second: Ints) -> list[Interface]:
        """Join each pair of sides in the orientation that fits best."""
        d = self.atlas.dim
        ways = list(choices(permutations(range(d - 1)), choices((False, True), repeat=d - 1)))
        numbers = np.arange(self.samples.shape[3]).reshape(self.grid_shape)
        a, b = self.samples[*first.T], self.samples[*second.T]
        misfits = [
            norm(a - b[:, _reoriented(numbers, order, flips).ravel()]).sum(axis=1)
            for order, flips in ways
        ]
        axes = [
            [tuple(tangential(axis, d)[j] for j in order) for order, _ in ways] for axis in range(d)
        ]
        best = np.argmin(misfits, axis=0).tolist()
        return [
            Interface(Side(*one), Side(*other), axes[other[1]][way], ways[way][1])
            for one, other, way in zip(first.tolist(), second.tolist(), best, strict=True)
        ]

    def gaps(self, interfaces: Sequence[Interface], sliding: bool = False) -> Floats:
        """The largest distance between points of equal parameters, or nearest if `sliding`."""
        atlas, result = self.atlas, np.zeros(len(interfaces))
        if not interfaces:
            return result
        all_rows, all_params = [], []
        kinds = grouped((i.first[1:], _paired_bases(atlas, i)) for i in interfaces)
        for ((axis, end), pairs), members in kinds.items():
            lines = [_common_points(*pair) for pair in pairs]
            grid = product([*lines[:axis], np.array([float(end)]), *lines[axis:]])
            all_rows.append(np.repeat(members, len(grid)))
            all_params.append(np.tile(grid, (len(members), 1)))
        rows, params = np.concatenate(all_rows), np.concatenate(all_params)
        gluing = Gluing.of(interfaces, atlas.dim)
        points = atlas.at(gluing.first[rows, 0], params)[..., 0]
        sides, params = gluing.second[rows], gluing.carry(rows, params)
        if sliding:
            distances = project(atlas, sides, params, points)[1]
        else:
            distances = norm(points - atlas.at(sides[:, 0], params)[..., 0])
        np.maximum.at(result, rows, distances)
        return result


def is_rounded(atlas: Atlas, interface: Interface) -> bool:
    """Whether the sides have the same control points, and knots that differ by rounding."""
    pairs = _paired_bases(atlas, interface)
    if all(a == b for a, b in pairs):
        return False
    for a, b in pairs:
        if a.degree != b.degree or not np.array_equal(a.multiplicities, b.multiplicities):
            return False
        if (abs(a.breaks - b.breaks) > np.minimum(ROUNDING, 0.1 * spacing(a.breaks))).any():
            return False

    def net(side: Side) -> Floats:
        patch = atlas.patches[side.patch]
        w = np.ones(patch.points.shape[:-1]) if patch.weights is None else patch.weights
        whole = np.concatenate([patch.points, w[..., None]], axis=-1)
        return np.moveaxis(whole, side.axis, 0)[-side.end]

    first, second, axes, flips = interface
    order = [tangential(second.axis, atlas.dim).index(axis) for axis in axes]
    one, other = net(first), _reoriented(net(second), order, flips)
    ratio = one[..., -1] / other[..., -1]
    limit = atlas.resolution(atlas.extents[[first.patch, second.patch]].min())
    return bool(
        norm((one - other)[..., :-1]).max() <= limit
        and np.ptp(ratio) * atlas.extents[first.patch].max() <= limit * ratio.max()
    )


def spacing(breaks: Floats) -> Floats:
    """The distance from each break to the nearest other."""
    spans = np.diff(breaks)
    return np.minimum(np.append(spans, 1), np.append(1, spans))


def _reoriented(array: Floats, order: Sequence[int], flips: Sequence[bool]) -> Floats:
    """An array over the second side of an interface, indexed as the first."""
    turned = array.transpose([*order, *range(len(order), array.ndim)])
    return np.flip(turned, tuple(j for j, flip in enumerate(flips) if flip))


def _paired_bases(atlas: Atlas, interface: Interface) -> tuple[tuple[Basis, Basis], ...]:
    """The bases that meet along each axis of an interface, in the sense of the first side."""
    first, second, axes, flips = interface
    one, other = atlas.patches[first.patch].bases, atlas.patches[second.patch].bases
    return tuple(
        (one[a], other[b].mirrored if flip else other[b])
        for a, b, flip in zip(tangential(first.axis, atlas.dim), axes, flips, strict=True)
    )


@lru_cache(maxsize=256)
def _common_points(a: Basis, b: Basis) -> Floats:
    """Enough points in each common span that two maps which agree there agree throughout."""
    breaks = np.unique(np.round(np.concatenate([a.breaks, b.breaks]), 13))
    steps = np.linspace(0, 1, max(a.degree, b.degree) + 1, endpoint=False)
    return np.append(breaks[:-1, None] + np.diff(breaks)[:, None] * steps, 1)
