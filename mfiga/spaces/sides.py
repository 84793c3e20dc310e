"""Choosing boundary sides by name, by number or by a predicate."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mfiga.errors import InputError
from mfiga.geometry import Domain, Side
from mfiga.spaces.functions import call, is_flat, place

#: ``"all"``, a boundary name, a `Side`, a predicate on the coordinates, or a list of those.
Sides = str | Side | Callable[..., Any] | Iterable[Any]

#: Where a predicate is asked. The ends are left out: they also lie on the next side.
_PROBES = np.linspace(0.04, 0.96, 7)


def select(domain: Domain, which: Sides, name: str) -> tuple[Side, ...]:
    """The boundary sides that `which` stands for, in the order of ``domain.boundary``."""
    boundary = set(domain.boundary)
    chosen: set[Side] = set()
    single = isinstance(which, str | Side) or callable(which)
    if not single and not isinstance(which, Iterable):
        raise TypeError(
            f'{name} must be "all", boundary names, sides or a predicate, '
            f"not {type(which).__name__}"
        )
    items: Any = [which] if single else which
    for item in items:
        if callable(item):
            chosen.update(_where(domain, item, name))
        elif isinstance(item, tuple):
            if item not in boundary:
                raise InputError(f"{name} has {item}, which is not a side on the boundary")
            chosen.add(Side(*item))
        elif item == "all" and (single or item not in domain.boundaries):
            chosen |= boundary
        elif str(item) in domain.boundaries:
            chosen.update(domain.boundaries[str(item)])
        else:
            raise InputError(
                f"{name} names the boundary {item!r}, but the domain has only "
                f"{', '.join(map(repr, domain.boundaries)) or 'unnamed sides'}"
            )
    return tuple(side for side in domain.boundary if side in chosen)


def _where(domain: Domain, predicate: Callable[..., Any], name: str) -> list[Side]:
    flat, sides = is_flat(domain), []
    for side in domain.boundary:
        axes = [[float(side.end)] if a == side.axis else _PROBES for a in range(domain.dim)]
        parameters = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, domain.dim)
        points = domain.patches[side.patch](parameters).T
        holds = call(predicate, points, f"the predicate for {name}", flat) != 0
        if holds.all():
            sides.append(side)
        elif holds.any():
            raise InputError(
                f"the predicate for {name} must hold on whole sides, but on {side} it holds at "
                f"{place(points, holds)} and not at {place(points, ~holds)}"
            )
    if not sides:
        raise InputError(
            f"the predicate for {name} holds on no side of the boundary; compare coordinates "
            "with a tolerance, as np.isclose does"
        )
    return sides
