"""Sample points on boundary sides, and the search for those that may lie on another side."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mfiga._typing import Bools, Floats, Ints
from mfiga.errors import GeometryError
from mfiga.geometry.atlas import Atlas, grouped, norm, product
from mfiga.geometry.sides import Side, describe, fit, outward, side_table
from mfiga.geometry.topology.matching import Matcher
from mfiga.splines import Basis, gauss

# A gap is small up to NARROW of the smaller side, or up to _OF_MODEL of the diameter and
# _OF_SIDE of the side. It is never small beside patches that are hardly thicker.
NARROW, _OF_MODEL, _OF_SIDE, _OF_THICKNESS = 0.0125, 0.0015, 0.05, 0.25
# Samples this close to the ends of a side find short overlaps.
RIM = 0.002
# The number of neighbours of each size that a sample looks at, which keeps the time linear.
_CROWD = 24
# The samples that narrow faces may add along their lengths, all faces together.
_EXTRA = 2**11


class Cloud(NamedTuple):
    """Sample points on sides."""

    owner: Ints  # position in the list of sides
    sides: Ints
    params: Floats
    points: Floats
    normals: Floats
    tangents: Floats
    radius: Floats  # of the part of the side that the point stands for
    reach: Floats  # the widest gap that is small here
    rim: Bools


def _line(basis: Basis, least: int) -> Floats:
    # An even count avoids the middles of spans, where round shapes touch at single points.
    count = max(basis.degree + basis.degree % 2, 4 if basis.elements == 1 else 2)
    points = np.union1d(gauss(basis.breaks, count).points, [RIM, 1 - RIM])
    if np.diff(points).max() * least <= 1:
        return points
    return np.union1d(points, (np.arange(least) + 0.5) / least)


def _densities(atlas: Atlas, sides: Sequence[Side]) -> list[tuple[int, ...]]:
    """The fewest samples along each axis of each side, as powers of two.

    Where two narrow faces cross, they share no more than the one's width times the other's.
    """
    rows = side_table(sides)
    lengths = np.where(np.arange(atlas.dim) == rows[:, 1:2], np.nan, atlas.extents[rows[:, 0]])
    aspects = np.nan_to_num(lengths / np.fmin.reduce(lengths, axis=1, keepdims=True), nan=1)
    needed = np.minimum(1.2 * aspects, 2 + _EXTRA / len(sides))
    return list(map(tuple, (2 ** np.ceil(np.log2(needed))).astype(int).tolist()))


def sample(matcher: Matcher, sides: Sequence[Side]) -> Cloud:
    """Sample each side finely enough to follow its shape."""
    atlas = matcher.atlas
    parts = []
    keys = ((atlas.patches[s.patch].bases, s.axis, s.end) for s in sides)
    kinds = grouped(zip(keys, _densities(atlas, sides), strict=True))
    for ((bases, axis, end), counts), members in kinds.items():
        lines = list(map(_line, bases, counts))
        lines[axis] = np.array([float(end)])
        steps = [np.diff(line, prepend=line[0], append=line[-1]) for line in lines]
        widths = product([np.maximum(step[:-1], step[1:]) for step in steps])
        copies = (len(members), 1)
        parts.append(
            (
                np.repeat(members, len(widths)),
                np.tile(product(lines), copies),
                np.tile(widths, copies),
            )
        )
    owner, params, widths = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    rows = side_table(sides)[owner]
    across = np.arange(atlas.dim) == rows[:, 1:2]
    points = atlas.at(rows[:, 0], params)[..., 0]
    normals, tangents = outward(atlas, rows, params)
    _check_area(atlas, sides, owner, tangents, across)

    # A patch that bends, as a ring does, is thicker than its middle is deep.
    depths = [
        abs(((points - atlas.at(rows[:, 0], inner)[..., 0]) * normals).sum(axis=1)) / share
        for share in (0.5, 0.125)
        for inner in [np.where(across, abs(params - share), params)]
    ]
    thickness = np.maximum(depths[0], depths[1] / 4)
    size = matcher.sizes[*rows.T]
    reach = np.clip(_OF_MODEL * atlas.diameter, NARROW * size, _OF_SIDE * size)
    reach = np.minimum(reach, _OF_THICKNESS * thickness)
    radius = 0.7 * norm(norm(tangents.swapaxes(1, 2)) * widths) + reach + atlas.noise
    rim = (~across & (abs(params - 0.5) > 0.5 - 2 * RIM)).any(axis=1)
    return Cloud(owner, rows, params, points, normals, tangents, radius, reach, rim)


def _check_area(
    atlas: Atlas, sides: Sequence[Side], owner: Ints, tangents: Floats, across: Bools
) -> None:
    """Refuse a face that is a line without being constant along one of its axes."""
    units = tangents / np.maximum(norm(tangents.swapaxes(1, 2)), 1e-150)[:, None]
    sines = np.linalg.det(units.swapaxes(1, 2) @ units + across[:, None] * np.eye(atlas.dim))
    spanned = np.bincount(owner, sines > 1e-10)
    if not spanned.all():
        raise GeometryError(
            f"{describe(sides[int(spanned.argmin())])} is collapsed to a line, but not along "
            "one of its parameters"
        )


def neighbours(cloud: Cloud, flat: bool) -> tuple[Ints, Ints]:
    """Pairs of a sample, the probe, and a nearby seed on a side that it may lie against."""
    # How far a side can leave its tangent plane, for each step along it.
    bend = np.ones(cloud.owner.max() + 1)
    if flat:
        leaders = np.unique(cloud.owner, return_index=True)[1][cloud.owner]
        bend[:] = 0
        np.maximum.at(bend, cloud.owner, 2 * norm(cloud.normals - cloud.normals[leaders]))
    slopes = np.minimum(bend, 1)[cloud.owner]

    found = [np.zeros((2, 0), int)]
    for probes, seeds in _nearby(cloud, flat):
        offsets, tangents = cloud.points[probes] - cloud.points[seeds], cloud.tangents[seeds]
        steps = fit(tangents, offsets)
        slide = np.einsum("mia,ma->mi", tangents, steps)
        # The skins of a thin wall are near each other, but not near each other's tangent planes.
        level = norm(offsets - slide) <= cloud.reach[seeds] + slopes[seeds] * norm(slide)
        over = (abs(cloud.params[seeds] + steps - 0.5) <= 0.5 + 0.5 * abs(steps)).all(axis=1)
        found.append(np.stack([probes, seeds])[:, level & over])
    probes, seeds = np.concatenate(found, axis=1)
    return probes, seeds


def _nearby(cloud: Cloud, flat: bool) -> Iterator[tuple[Ints, Ints]]:
    """In batches, probes and their nearest seed on each side that is near and faces them."""
    # Seeds are searched by size and by direction, so that neither small sides nor a side's own
    # neighbours crowd out the one that matters. The sides of a surface can meet at any angle.
    headings = np.rint(1.3 * cloud.normals).astype(int)
    sizes = np.floor(np.log2(cloud.radius.max() / cloud.radius) / 2).astype(int)
    kinds = np.unique(np.column_stack([sizes, headings * flat]), axis=0, return_inverse=True)[1]
    for kind in range(kinds.max() + 1):
        rows = np.flatnonzero(kinds == kind)
        radius = 1.5 * cloud.radius[rows].max()
        # One seed in a cell is enough where a side is sampled far more finely in one direction.
        cells = np.floor((cloud.points[rows] - cloud.points[rows[0]]) / (radius / 12)).astype(int)
        keys = np.column_stack([cloud.owner[rows], headings[rows], cells])
        rows = rows[np.unique(keys, axis=0, return_index=True)[1]]
        tree = KDTree(cloud.points[rows])
        heading = headings[rows[0]] * flat
        facing = cloud.normals @ heading <= -0.35 * norm(heading)
        inside = (cloud.points >= tree.mins - radius) & (cloud.points <= tree.maxes + radius)
        candidates = np.flatnonzero(facing & inside.all(axis=1))
        for batch in np.array_split(candidates, 1 + len(candidates) // 2**14):
            distances, nearest = tree.query(
                cloud.points[batch], _CROWD, distance_upper_bound=radius
            )
            i, j = np.nonzero(distances < np.inf)
            probes, seeds = batch[i], rows[nearest[i, j]]
            keep = distances[i, j] <= cloud.radius[seeds] + radius / 6
            own = np.flatnonzero(cloud.owner[probes] == cloud.owner[seeds])
            keep[own] &= (cloud.normals[probes[own]] * cloud.normals[seeds[own]]).sum(axis=1) < 0
            probes, seeds = probes[keep], seeds[keep]
            first = np.unique(probes * len(kinds) + cloud.owner[seeds], return_index=True)[1]
            yield probes[first], seeds[first]
