"""Boundary sides that lie against each other: T-junctions and small gaps."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mfiga._typing import Bools, Floats, Ints
from mfiga.errors import GeometryError
from mfiga.geometry.atlas import Atlas, grouped, norm, product
from mfiga.geometry.matching import Matcher
from mfiga.geometry.sides import Side, describe, fit, outward, project
from mfiga.splines import Basis, gauss

# A gap is small up to this share of the smaller side, and of the thickness of the patches.
_OF_SIDE, _OF_THICKNESS = 0.0125, 0.25
# Samples this close to the ends of a side find short overlaps.
_RIM = 0.002


class Contact(NamedTuple):
    """Two sides that run along each other, `gap` apart at `point`.

    They are `touching` if that is within the tolerance, and `whole` if they touch throughout.
    """

    first: Side
    second: Side
    gap: float
    size: float
    touching: bool
    whole: bool
    point: Floats


class _Cloud(NamedTuple):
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


def find_contacts(
    matcher: Matcher, sides: Sequence[Side], skip: Collection[frozenset[Side]]
) -> Iterator[Contact]:
    """The contacts among these sides, closest first, but for the pairs in `skip`."""
    if not sides:
        return
    atlas = matcher.atlas
    cloud = _sample(matcher, sides)
    probes, seeds = _neighbours(cloud, atlas.flat)
    distances, facing, close = _measure(atlas, cloud, probes, seeds)
    hits = np.flatnonzero(facing & close)
    seen = set(skip)
    for hit in hits[np.argsort(distances[hits] / matcher.sizes[*cloud.sides[probes[hits]].T])]:
        a, b = cloud.owner[probes[hit]], cloud.owner[seeds[hit]]
        if frozenset((sides[a], sides[b])) not in seen:
            seen.add(frozenset((sides[a], sides[b])))
            mine = (cloud.owner[probes] == a) & (cloud.owner[seeds] == b)
            contact = _judge(matcher, cloud, probes[mine], seeds[mine])
            if contact is not None:
                yield contact


def _line(basis: Basis) -> Floats:
    # An even count avoids the middles of spans, where round shapes touch at single points.
    count = max(basis.degree + basis.degree % 2, 4 if basis.elements == 1 else 2)
    return np.union1d(gauss(basis.breaks, count).points, [_RIM, 1 - _RIM])


def _sample(matcher: Matcher, sides: Sequence[Side]) -> _Cloud:
    atlas = matcher.atlas
    parts = []
    kinds = grouped((atlas.patches[s.patch].bases, s.axis, s.end) for s in sides)
    for (bases, axis, end), members in kinds.items():
        lines = [np.array([float(end)]) if a == axis else _line(b) for a, b in enumerate(bases)]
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
    rows = np.array(sides)[owner]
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
    reach = np.minimum(_OF_SIDE * matcher.sizes[*rows.T], _OF_THICKNESS * thickness)
    radius = 0.7 * norm(norm(tangents.swapaxes(1, 2)) * widths) + reach + atlas.noise
    rim = (~across & (abs(params - 0.5) > 0.5 - 2 * _RIM)).any(axis=1)
    return _Cloud(owner, rows, params, points, normals, tangents, radius, reach, rim)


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


def _neighbours(cloud: _Cloud, flat: bool) -> tuple[Ints, Ints]:
    """Pairs of a sample and the nearest sample of a side that it may lie against."""
    # Opposed normals are part of the search, which keeps a side's own neighbours out of it.
    # The sides of a surface can meet at any angle.
    normals = cloud.normals * flat
    levels = np.ceil(np.log2(cloud.radius / cloud.radius.max()))
    found = []
    for level in np.unique(levels):
        rows = np.flatnonzero(levels == level)
        radius = cloud.radius[rows].max()
        everything = KDTree(np.hstack([cloud.points, -radius * normals]), balanced_tree=False)
        these = KDTree(np.hstack([cloud.points[rows], radius * normals[rows]]), balanced_tree=False)
        pairs = everything.sparse_distance_matrix(these, 1.25 * radius, output_type="ndarray")
        found.append(np.stack([pairs["i"], rows[pairs["j"]]]))
    probes, seeds = np.concatenate(found, axis=1)
    opposed = (cloud.normals[probes] * cloud.normals[seeds]).sum(axis=1) < 0
    keep = opposed | (cloud.owner[probes] != cloud.owner[seeds])
    probes, seeds = probes[keep], seeds[keep]

    order = np.argsort(norm(cloud.points[probes] - cloud.points[seeds]), kind="stable")
    keys = probes[order] * len(cloud.owner) + cloud.owner[seeds[order]]
    nearest = order[np.unique(keys, return_index=True)[1]]
    probes, seeds = probes[nearest], seeds[nearest]
    # The two skins of a thin wall are near each other, but far from each other's tangent planes.
    offsets, tangents = cloud.points[probes] - cloud.points[seeds], cloud.tangents[seeds]
    slide = np.einsum("mia,ma->mi", tangents, fit(tangents, offsets))
    keep = norm(offsets - slide) <= cloud.reach[seeds] + norm(slide)
    return probes[keep], seeds[keep]


def _measure(atlas: Atlas, cloud: _Cloud, probes: Ints, seeds: Ints) -> tuple[Floats, Bools, Bools]:
    """Each probe's distance to the seed's side, whether it lies across from it, and if closely."""
    sides = cloud.sides[seeds]
    feet, distances = project(atlas, sides, cloud.params[seeds], cloud.points[probes])
    across = np.arange(atlas.dim) == sides[:, 1:2]
    facing = (across | (abs(feet - 0.5) < 0.5 - _RIM / 20)).all(axis=1)
    normals, tangents = outward(atlas, sides, feet)
    opposed = (normals * cloud.normals[probes]).sum(axis=1) < -0.9
    if atlas.flat:
        parallel = opposed
    else:
        one, other = tangents.sum(axis=2), cloud.tangents[probes].sum(axis=2)
        parallel = abs((one * other).sum(axis=1)) >= 0.9 * norm(one) * norm(other)
        facing &= opposed | (cloud.owner[probes] != cloud.owner[seeds])
    close = parallel & (distances <= np.minimum(cloud.reach[probes], cloud.reach[seeds]))
    return distances, facing & (parallel | (cloud.owner[probes] != cloud.owner[seeds])), close


def _judge(matcher: Matcher, cloud: _Cloud, probes: Ints, seeds: Ints) -> Contact | None:
    """Tell a contact from a wedge or a cusp, whose sides are close in one place and then part."""
    first, second = cloud.sides[probes[:1]], cloud.sides[seeds[:1]]
    a, b = cloud.owner[probes[0]], cloud.owner[seeds[0]]
    if a != b:
        one, other = np.flatnonzero(cloud.owner == a), np.flatnonzero(cloud.owner == b)
        probes = np.concatenate([one, other])
        seeds = np.concatenate(
            [
                targets[KDTree(cloud.points[targets]).query(cloud.points[sources])[1]]
                for sources, targets in ((one, other), (other, one))
            ]
        )
    distances, facing, close = _measure(matcher.atlas, cloud, probes, seeds)
    coincident = distances <= matcher.limit(first, second)
    touching = facing & close & coincident
    if (touching & ~cloud.rim[probes]).any():
        chosen = facing if close[facing].all() else touching
    elif facing.any() and close[facing].all() and (a != b or not cloud.rim[probes[facing]].all()):
        chosen = facing
    else:
        return None
    worst = np.argmax(np.where(chosen, distances, -1))
    low, high = sorted(Side(*side[0].tolist()) for side in (first, second))
    return Contact(
        low,
        high,
        gap=float(distances[worst]),
        size=float(matcher.size(first, second)[0]),
        touching=bool(touching[worst]),
        whole=bool(coincident.all()),
        point=cloud.points[probes[worst]],
    )
