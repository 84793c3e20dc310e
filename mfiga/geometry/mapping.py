"""Maps and their metric on tensor grids, for many patches at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.geometry.patch import Patch
from mfiga.kernel.contraction import along
from mfiga.splines.collocation import Collocation

#: A small matrix whose entries are arrays over the grid.
Entries = list[list[Floats]]


class Nets:
    """The control nets of patches with the same bases, all rational or none.

    Each is kept relative to its centre, so that a model far from the origin loses no digits in
    its derivatives.
    """

    def __init__(self, patches: Sequence[Patch]) -> None:
        self.bases = patches[0].bases
        points = np.array([patch.points for patch in patches])
        points = np.ascontiguousarray(points.transpose(-1, *range(points.ndim - 1)))
        centres = points.mean(axis=tuple(range(2, points.ndim)), keepdims=True)
        #: (component, patch, n1, ..., nd); rational patches have the weights as the last one.
        self.net = points - centres
        self.centres = centres.reshape(len(centres), -1).T
        self.rational = patches[0].weights is not None
        #: The same where it lies.
        self.placed = points
        if self.rational:
            weights = np.array([patch.weights for patch in patches])
            self.net, self.placed = (
                np.concatenate([net * weights, weights[None]]) for net in (self.net, self.placed)
            )

    @cached_property
    def affine(self) -> bool:
        """Whether all are parallelograms or parallelepipeds, given by their corners alone."""
        if self.rational or any(basis.size > 2 for basis in self.bases):
            return False
        axes = range(2, self.net.ndim)
        twists = (np.diff(np.diff(self.net, axis=a), axis=b) for a, b in combinations(axes, 2))
        return all(abs(twist).max() <= 1e-14 * abs(self.net).max() for twist in twists)

    @cached_property
    def corners(self) -> list[Floats]:
        """For each axis the breaks at which some map is not smooth, and the two ends.

        Breaks that only refine a map, so that no derivative jumps beyond rounding, are left out.
        """
        found = []
        for axis, basis in enumerate(self.bases):
            inner, rough = basis.breaks[1:-1], np.zeros(basis.elements - 1, bool)
            nets = np.moveaxis(self.placed, axis + 2, 0).reshape(basis.size, len(self.placed), -1)
            sizes = abs(nets).max(axis=(0, 2), keepdims=True).clip(1e-300)
            nets, smooth = (
                (nets / sizes).reshape(basis.size, -1),
                basis.degree - basis.multiplicities[1:-1],
            )
            for order in range(smooth.min(initial=basis.degree) + 1, basis.degree + 1):
                matrix: Any = basis.dense if basis.size < 100 else basis.matrix
                jumps = matrix(inner, order) - matrix(np.nextafter(inner, 0), order)
                noise = 1e-14 * abs(jumps).sum(axis=1)
                rough |= (smooth < order) & (abs(jumps @ nets).max(axis=1) > noise)
            found.append(basis.breaks[np.r_[True, rough, True]])
        return found


class Mapping:
    """Some of those patches on a tensor grid. Arrays have the shape (patch, q1, ..., qd)."""

    def __init__(self, nets: Nets, members: slice, axes: Sequence[Collocation]) -> None:
        self._rational, self._affine, self._axes = nets.rational, nets.affine, axes
        box = (slice(None), members, *(axis.functions for axis in axes))
        self._placed = nets.placed[box]
        # The axes go from last to first, but a side's normal, which shrinks the net, leads.
        self._order = sorted(range(-1, -len(axes) - 1, -1), key=lambda a: len(axes[a].points) > 1)
        self._partial: dict[tuple[int, ...], Floats] = {(): nets.net[box]}

    def _contracted(self, orders: tuple[int, ...]) -> Floats:
        """The net with some axes evaluated in turn, differentiated as often as `orders` says."""
        if orders not in self._partial:
            axis = self._order[len(orders) - 1]
            matrix = self._axes[axis].matrix(orders[-1])
            matrix = matrix[:1] if self._affine else matrix  # the derivatives are constant
            self._partial[orders] = along(matrix, self._contracted(orders[:-1]), axis)
        return self._partial[orders]

    @property
    def points(self) -> Floats:
        """The coordinates along a first axis, computed anew as an array of the caller's own."""
        values = self._placed
        for axis in self._order:
            values = along(self._axes[axis].matrix(0), values, axis)
        return np.divide(values[:-1], values[-1], out=values[:-1]) if self._rational else values

    def _everywhere(self, values: Floats) -> Floats:
        """On an affine map, the metric is computed at the first point only."""
        if not self._affine:
            return values
        return np.broadcast_to(values, (len(values), *(len(axis.points) for axis in self._axes)))

    @property
    def tangents(self) -> Entries:
        """``tangents[a][i]`` is the derivative of coordinate ``i`` by parameter ``a``."""
        return [list(map(self._everywhere, tangent)) for tangent in self._tangents]

    @cached_property
    def _tangents(self) -> Entries:
        d = len(self._axes)
        columns = [self._contracted(tuple(int(a == b + d) for b in self._order)) for a in range(d)]
        if self._rational:
            values = self._contracted((0,) * d)
            inverse = 1 / values[-1]
            points = values[:-1] * inverse
            columns = [(c[:-1] - points * c[-1]) * inverse for c in columns]
        return [list(column) for column in columns]

    def measure(self, without: int | None = None) -> Floats:
        """The volume element, or that of the sides normal to the axis `without`."""
        if without is None:
            return self._everywhere(self._volume)
        tangents = [t for a, t in enumerate(self._tangents) if a != without]
        return self._everywhere(
            _spanned(tangents) if tangents else np.ones_like(self._tangents[0][0])
        )

    @cached_property
    def _determinant(self) -> Floats | None:
        """That of the Jacobian, if it is square."""
        tangents = self._tangents
        return determinant(tangents) if len(tangents) == len(tangents[0]) else None

    @cached_property
    def _volume(self) -> Floats:
        return _spanned(self._tangents) if self._determinant is None else abs(self._determinant)

    @cached_property
    def duals(self) -> Entries:
        """``duals[a]`` is the gradient of parameter ``a``: the (pseudo-)inverse Jacobian."""
        tangents = self._tangents
        if self._determinant is not None:
            rows, inverse = _cofactors(tangents), 1 / self._determinant
        else:
            adjugate = _cofactors([[dot(s, t) for t in tangents] for s in tangents])
            rows = [[dot(row, t) for t in zip(*tangents, strict=True)] for row in adjugate]
            inverse = self._volume**-2
        return [[self._everywhere(entry * inverse) for entry in row] for row in rows]

    def normal(self, axis: int, end: int) -> list[Floats]:
        """The outward unit normal of a side. On a surface it lies in the tangent plane."""
        dual = self.duals[axis]
        factor = (2 * end - 1) / np.sqrt(dot(dual, dual))
        return [component * factor for component in dual]


def dot(left: Sequence[Floats], right: Sequence[Floats]) -> Floats:
    """The inner product at every point."""
    return reduce(np.add, (a * b for a, b in zip(left, right, strict=True)))


def determinant(m: Entries) -> Floats:
    """The determinant at every point, of up to three rows."""
    if len(m) == 1:
        return m[0][0]
    if len(m) == 2:
        return m[0][0] * m[1][1] - m[0][1] * m[1][0]
    return dot(m[0], _cross(m[1], m[2]))


def _cross(u: Sequence[Floats], v: Sequence[Floats]) -> list[Floats]:
    return [u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)]


def _cofactors(m: Entries) -> Entries:
    if len(m) == 1:
        return [[np.ones_like(m[0][0])]]
    if len(m) == 2:
        return [[m[1][1], -m[1][0]], [-m[0][1], m[0][0]]]
    return [_cross(m[a - 2], m[a - 1]) for a in range(3)]


def _spanned(vectors: Entries) -> Floats:
    """The volume that the vectors span, by the Cauchy-Binet formula."""
    minors = [
        determinant([[vector[i] for i in rows] for vector in vectors])
        for rows in combinations(range(len(vectors[0])), len(vectors))
    ]
    return np.abs(minors[0]) if len(minors) == 1 else np.sqrt(dot(minors, minors))
