"""A <Geometry> element of G+Smo's XML, as a patch."""

import math
import re

from mfiga._typing import Floats
from mfiga.geometry import Patch
from mfiga.io.markup import Node
from mfiga.io.model import check_direction, patch_at
from mfiga.io.source import quoted

_TYPES = re.compile(r"(?:tensor)?(?:bspline|nurbs)\d?|(?:rational)?t?hbspline\d?")


def dimension(geometry: Node) -> int:
    """The number of parameters."""
    return sum(node.tag == "knotvector" for node in geometry.below())


def read_patch(geometry: Node) -> Patch:
    """The patch. Its control points are not multiplied by the weights."""
    kind = geometry.attributes.get("type", "").strip()
    if not _TYPES.fullmatch(kind.lower()):
        raise geometry.error(
            f"the geometry type {quoted(kind)} is not supported; "
            "only tensor-product B-splines and NURBS are"
        )
    name = f"the {kind}" + f" with id {geometry.integer('id')}" * bool(geometry.keyword("id"))
    inside = list(geometry.one("Basis").below())
    for node in inside:
        if node.tag == "box" and node.integer("level") != 0:
            raise node.error(
                f"{name} is refined locally; hierarchical splines are supported only without "
                "refinement"
            )
    directions = [_direction(node, name) for node in inside if node.tag == "knotvector"]
    if not 1 <= len(directions) <= 3:
        raise geometry.error(f"{name} has {len(directions)} knot vectors; 1 to 3 are supported")
    if kind[-1].isdigit() and int(kind[-1]) != len(directions):
        raise geometry.error(f"{name} needs {kind[-1]} knot vectors, but has {len(directions)}")
    knots, sizes = zip(*directions, strict=True)
    count = math.prod(sizes)
    needs = f"the knots of {name} call for {' x '.join(map(str, sizes))} control points"

    coefs = geometry.one("coefs")
    values, width = coefs.floats(), coefs.integer("geoDim")
    if width is None or width < len(sizes):
        raise coefs.error(f"<coefs> of {name} needs a geoDim of at least {len(sizes)}")
    if len(values) != count * width:
        raise coefs.error(
            f"{needs}, or {count * width} numbers with geoDim {width}, "
            f"but <coefs> holds {len(values)}"
        )

    lists = [node for node in geometry.below() if node.tag == "weights"]
    if len(lists) > 1 or (not lists and re.search("nurbs|rational", kind.lower())):
        raise geometry.error(f"{name} must hold one <weights>, but holds {len(lists)}")
    weights = lists[0].floats() if lists else None
    if weights is not None and len(weights) != count:
        raise lists[0].error(f"{needs}, but <weights> holds {len(weights)} numbers")
    points = values.reshape(count, width)
    return patch_at(geometry.source, geometry.line, name, knots, sizes, points, weights)


def _direction(node: Node, name: str) -> tuple[Floats, int]:
    """The knots, and the number of control points that they call for."""
    degree = node.integer("degree")
    if degree is None:
        raise node.error(f"<KnotVector> of {name} has no degree")
    knots = node.floats()
    size = max(len(knots) - degree - 1, 0)
    check_direction(node.source, node.line, name, degree, size)
    return knots, size
