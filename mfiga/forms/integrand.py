"""Integrands, and how they are pulled back to the parameter domain.

An integrand is a sum of terms ``c * D v * D u``. A *key* names the two slots: for ``v`` and for
``u``, a component and the direction of a derivative, with `VALUE` for none. In the user's
integrand the directions are coordinates. Pulled back, they are parameters, and by the chain rule
each coefficient is the measure times a sum of the user's coefficients times gradients of the
parameters.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import product

import numpy as np

from mfiga._typing import Floats
from mfiga.expressions.nodes import ONE, Node, factored, walk
from mfiga.expressions.table import VALUE, Key, Slot
from mfiga.geometry.mapping import determinant
from mfiga.spaces.sampling import Grid

#: Entries ``(parameter, coordinate)`` of the inverse Jacobian, to be multiplied.
Duals = tuple[tuple[int, int], ...]
#: A sum of numbers times such products.
Metric = tuple[tuple[Duals, float], ...]
#: A sum of metrics, each times one of the user's coefficients, given by its position.
Recipe = tuple[tuple[int, Metric], ...]


class Pullback:
    """From the user's coefficients at some points to those on the parameter domain.

    Parameters
    ----------
    terms : mapping
        For each key a number, and the position of the coefficient that it multiplies.

    Attributes
    ----------
    keys : dict
        For each key on the parameter domain, the position of its coefficient. Equal ones, as
        those of a symmetric form's two halves, have the same position and are computed once.
    """

    def __init__(self, terms: Mapping[Key, tuple[float, int]], dim: int) -> None:
        sums: dict[Key, dict[int, dict[Duals, float]]] = {}
        for key, (weight, position) in terms.items():
            for (v, left), (u, right) in product(*(_chain_rule(slot, dim) for slot in key)):
                metric = sums.setdefault((v, u), {}).setdefault(position, {})
                duals = tuple(sorted(left + right))
                metric[duals] = metric.get(duals, 0.0) + weight
        recipes: dict[Recipe, int] = {}
        self.keys: dict[Key, int] = {}
        for key, parts in sums.items():
            metrics = {k: tuple(sorted(t for t in m.items() if t[1])) for k, m in parts.items()}
            if recipe := tuple(sorted(item for item in metrics.items() if item[1])):
                self.keys[key] = recipes.setdefault(recipe, len(recipes))
        self._recipes = list(recipes)
        #: Whether it needs the inverse Jacobian, and not the measure alone.
        self.derivatives = any(order(key) for key in terms)

    def __call__(self, grid: Grid, values: Sequence[Floats], measure: Floats) -> list[Floats]:
        """The coefficients at each position. `measure` may include the quadrature weights."""
        duals = grid.duals if self.derivatives else []
        weighted = [
            measure if value.size == 1 == value.item(0) else measure * value for value in values
        ]

        def metric(terms: Metric) -> Floats:
            parts = []
            for factors, weight in terms:
                part = reduce(np.multiply, [duals[a][k] for a, k in factors] or [np.ones(())])
                parts.append(part if weight == 1 else weight * part)
            return reduce(np.add, parts)

        return [
            reduce(
                np.add, (weighted[k] if m == (((), 1),) else weighted[k] * metric(m) for k, m in r)
            )
            for r in self._recipes
        ]


class Integrand:
    """The terms of an integrand, ready to be sampled.

    Attributes
    ----------
    terms : dict
        The coefficient for each key, in the coordinates.
    nodes : list of Node
        The distinct coefficients, without their constant factors.
    pullback : Pullback
    name : str
        What messages call it.
    """

    def __init__(self, terms: Mapping[Key, Node], dim: int, name: str) -> None:
        self.terms, self.dim, self.name = dict(terms), dim, name
        positions: dict[Node, int] = {}
        weighted = {}
        for key, node in terms.items():
            weight, rest = factored(node)
            weighted[key] = weight, positions.setdefault(rest, len(positions))
        self.nodes, self.pullback = list(positions), Pullback(weighted, dim)

    def only(self, orders: Iterable[int]) -> Integrand:
        """The terms with these numbers of derivatives."""
        terms = {key: node for key, node in self.terms.items() if order(key) in set(orders)}
        return self if len(terms) == len(self.terms) else Integrand(terms, self.dim, self.name)

    def values(self, grid: Grid) -> list[Floats]:
        """The `nodes` on a grid."""
        return grid.values(self.nodes, self.name)

    def below(self, grid: Grid) -> list[Node]:
        """All nodes that are evaluated on a grid."""
        return list(walk(self.nodes, grid))

    @property
    def on_diagonal(self) -> list[int]:
        """The positions of the nodes that stand on the diagonal, and are not constant."""
        nodes = {factored(node)[1] for (v, u), node in self.terms.items() if v == u}
        return [k for k, node in enumerate(self.nodes) if node in nodes and node is not ONE]

    def elliptic(self, coordinates: int) -> bool:
        """Whether each slot that could occur has a term on the diagonal."""
        slots = {slot for key in self.terms for slot in key if slot}
        every = {(i, k) for i, a in slots for k in ([VALUE] if a == VALUE else range(coordinates))}
        return all((slot, slot) in self.terms for slot in every)


def order(key: Key) -> int:
    """How many derivatives a term has."""
    return sum(slot is not None and slot[1] != VALUE for slot in key)


def _chain_rule(slot: Slot, dim: int) -> list[tuple[Slot, Duals]]:
    """The slots on the parameter domain that make up a slot, each with its factor."""
    if slot is None or slot[1] == VALUE:
        return [(slot, ())]
    return [((slot[0], a), ((a, slot[1]),)) for a in range(dim)]


def smallest_eigenvalue(entries: Mapping[Key, Floats]) -> Floats:
    """A lower bound on the eigenvalues of the symmetric part, at each point where it is definite.

    It is one over the trace of the inverse, and leaves out what couples two components.
    """
    slots, zero = sorted({slot for key in entries for slot in key if slot}), np.zeros(())
    if not all((s, s) in entries for s in slots):
        return np.zeros_like(next(iter(entries.values())))

    def entry(a: Slot, b: Slot) -> Floats:
        one, other = entries.get((a, b), zero), entries.get((b, a), zero)
        return one if one is other else (one + other) / 2

    def minor(keep: list[tuple[int, int]]) -> Floats:
        return determinant([[entry(a, b) for b in keep] for a in keep])

    bounds = []
    for component in {i for i, _ in slots}:
        own = [slot for slot in slots if slot[0] == component]
        minors = [minor([b for b in own if b != a]) for a in own if len(own) > 1]
        with np.errstate(all="ignore"):
            bound = minor(own) / reduce(np.add, minors) if minors else minor(own)
        bounds.append(np.where(np.isfinite(bound) & (minor(own[:1]) > 0), bound, 0))
    return reduce(np.minimum, bounds)
