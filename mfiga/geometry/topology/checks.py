"""Sides and interfaces that no domain can have."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mfiga.errors import GeometryError
from mfiga.geometry.atlas import Atlas, norm, position
from mfiga.geometry.sides import Gluing, Interface, Side, both, describe, outward, side_table
from mfiga.geometry.topology.matching import Matcher


def check_faces(atlas: Atlas, sides: Sequence[Side]) -> None:
    """Refuse faces without area that are not constant along a parameter: no spline fits there."""
    if atlas.dim < 3 or not sides:
        return
    table, empty = side_table(sides), np.ones(len(sides), bool)
    for probe in ([0.23, 0.61, 0.37], [0.71, 0.29, 0.83]):
        across = np.arange(3) == table[:, 1:2]
        jacobians = atlas.at(table[:, 0], np.where(across, table[:, 2:], probe), True)[..., 1:]
        tangents = jacobians * ~across[:, None] / norm(jacobians.mT).clip(1e-300)[:, None]
        empty &= np.linalg.svd(tangents, compute_uv=False)[:, 1] <= 1e-9
    for i in np.flatnonzero(empty).tolist():
        raise GeometryError(f"{describe(sides[i])} is collapsed, but not along a parameter")


def check_manifold(matcher: Matcher, interfaces: list[Interface]) -> None:
    """Refuse copies of a patch, and sides shared by three where there is no room for a third."""
    gluing = Gluing.of(interfaces, matcher.atlas.dim)
    one, other = gluing.first[:, 0], gluing.second[:, 0]
    apart = norm(matcher.centres[one] - matcher.centres[other])
    for i in np.flatnonzero((one != other) & (apart <= matcher.limit(gluing.first, gluing.second))):
        raise GeometryError(f"patch {one[i]} and patch {other[i]} are duplicates: they coincide")
    for side, count in Counter(side for i in interfaces for side in i[:2]).items():
        if count > 1 and matcher.atlas.flat:
            crowd = sorted({s for i in interfaces if side in i[:2] for s in i[:2]})
            raise GeometryError(
                f"more than two sides meet at {position(matcher.middle(side))}, so their "
                f"patches overlap: {', '.join(map(describe, crowd))}"
            )


def check_overlap(matcher: Matcher, interfaces: list[Interface]) -> None:
    """Refuse neighbours that lie on the same side of their interface."""
    atlas = matcher.atlas
    if not (atlas.flat and interfaces):
        return
    gluing = Gluing.of(interfaces, atlas.dim)
    params = np.where(np.arange(atlas.dim) == gluing.first[:, 1:2], gluing.first[:, 2:], 0.4142)
    one = outward(atlas, gluing.first, params)[0]
    other = outward(atlas, gluing.second, gluing.carry(np.arange(len(params)), params))[0]
    for i in np.flatnonzero((one * other).sum(axis=1) > 0.9):
        raise GeometryError(
            f"{both(interfaces[i][:2])} meet at {position(matcher.middle(interfaces[i].first))} "
            "from the same side, so the patches overlap"
        )
