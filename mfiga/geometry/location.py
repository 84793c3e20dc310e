"""Finding the patch and the parameters of physical points."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from mfiga._grouping import groups
from mfiga._typing import Bools, Floats, Ints
from mfiga.geometry.mapping import Mapping, Nets
from mfiga.geometry.patch import Patch
from mfiga.geometry.scattered import mapped
from mfiga.splines.collocation import Collocation

#: How far from the domain, relative to its diameter, a point still counts as on it.
_REACH = 1e-8


class Locator:
    """Newton's method, started from the middles of small cells that cover some patches.

    A point counts as on a patch up to the distance `reach`.
    """

    def __init__(self, patches: Sequence[Patch], diameter: float, reach: float = 0) -> None:
        self._diameter, self._nets, cells = diameter, [], []
        self._reach = reach or _REACH * diameter
        for number, group in enumerate(groups((p.bases, p.weights is None) for p in patches)):
            self._nets.append(Nets([patches[k] for k in group]))
            member, *rest = _cells(self._nets[-1])
            cells.append((np.full(len(member), number), member, group[member], *rest))
        parts = [np.concatenate(part) for part in zip(*cells, strict=True)]
        self._group, self._member, self._patch, self._middle, self._width, *places = parts
        self._centre, self._low, self._high = places
        self._tree = KDTree(self._centre)

    def __call__(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's patch, or -1 outside, and its parameters."""
        found = np.full(len(points), -1), np.zeros((len(points), self._middle.shape[1]))
        inside = (points >= self._low.min(axis=0)) & (points <= self._high.max(axis=0))
        near = np.flatnonzero(inside.all(axis=1))
        for start in range(0, len(near), 2**15):
            todo = near[start : start + 2**15]
            self._try(points, todo, self._tree.query(points[todo])[1], *found)
            todo = todo[found[0][todo] < 0]
            if len(todo):
                self._search(points, todo, *found)
        return found

    def elsewhere(self, points: Floats, avoid: Ints) -> tuple[Ints, Floats]:
        """The same, but never finding a point on the patch that it is to `avoid`."""
        found = np.full(len(points), -1), np.zeros((len(points), self._middle.shape[1]))
        self._search(points, np.arange(len(points)), *found, avoid)
        return found

    def _search(
        self,
        points: Floats,
        todo: Ints,
        patches: Ints,
        parameters: Floats,
        avoid: Ints | None = None,
    ) -> None:
        """Try every cell whose box holds a point, the nearer ones first."""
        radii = np.linalg.norm(self._high - self._low, axis=1) / 2
        near = KDTree(points[todo]).query_ball_point((self._high + self._low) / 2, radii)
        cells = np.repeat(np.arange(len(near)), [len(some) for some in near])
        which = todo[np.concatenate(near).astype(int)]
        keep = self._holds(cells, points[which])
        if avoid is not None:
            keep &= self._patch[cells] != avoid[which]
        cells, which = cells[keep], which[keep]
        order = np.lexsort((np.linalg.norm(points[which] - self._centre[cells], axis=1), which))
        cells, which = cells[order], which[order]
        turns, bound = np.arange(len(which)) - np.searchsorted(which, which), 2
        while len(which):
            now = turns < bound
            self._try(points, which[now], cells[now], patches, parameters)
            later = ~now & (patches[which] < 0)
            cells, which, turns, bound = cells[later], which[later], turns[later], 3 * bound

    def _holds(self, cells: Ints, points: Floats) -> Bools:
        return np.all((points >= self._low[cells]) & (points <= self._high[cells]), axis=1)

    def _try(
        self, points: Floats, which: Ints, cells: Ints, patches: Ints, parameters: Floats
    ) -> None:
        for group in groups(self._group[cells, None]):
            some, starts = which[group], cells[group]
            found, distances = self._newton(points[some], starts)
            rounding = 8 * np.spacing(abs(points[some]).max(axis=1))
            hit = np.flatnonzero(distances <= self._reach + rounding)
            hit = hit[np.lexsort((distances[hit], some[hit]))]
            hit = hit[np.diff(some[hit], prepend=-1) > 0]  # the closest, of several for a point
            patches[some[hit]], parameters[some[hit]] = self._patch[starts[hit]], found[hit]

    def _newton(self, targets: Floats, cells: Ints) -> tuple[Floats, Floats]:
        nets, members = self._nets[self._group[cells[0]]], self._member[cells]
        parameters, limits = self._middle[cells], 1.5 * self._width[cells]
        best, distances = parameters.copy(), np.full(len(cells), np.inf)
        active, stalls = np.arange(len(cells)), np.zeros(len(cells), int)
        for _ in range(60):  # at a singular corner the convergence is only linear
            points, tangents = mapped(nets, members[active], parameters[active])
            errors = targets[active] - points
            now = np.linalg.norm(errors, axis=1)
            stalls[active] += now > 0.95 * distances[active]
            better = active[now < distances[active]]
            best[better], distances[active] = parameters[better], np.minimum(now, distances[active])
            go = (now > 2e-16 * self._diameter) & (
                stalls[active] < np.where(now < 1e-11 * self._diameter, 1, 4)
            )
            active, tangents, errors = active[go], tangents[go], errors[go]
            if len(active) == 0:
                break
            lengths = np.linalg.norm(tangents, axis=2, keepdims=True).clip(1e-14 * self._diameter)
            tangents = tangents / lengths
            normal = tangents @ tangents.mT + 1e-14 * np.eye(tangents.shape[1])
            steps = (np.linalg.solve(normal, tangents @ errors[..., None]) / lengths)[..., 0]
            parameters[active] = (
                parameters[active] + steps.clip(-limits[active], limits[active])
            ).clip(0, 1)
        return best, distances


def _cells(nets: Nets) -> tuple[Floats, ...]:
    """Each cell's member, middle and width in parameters, its centre, and a box around it."""
    d, lines = len(nets.bases), []
    for basis in nets.bases:
        least = max(basis.degree, -(-(8 if d < 3 else 4) // basis.elements))
        steps = np.linspace(0, basis.elements, 2 * least * basis.elements + 1)
        lines.append(np.interp(steps, np.arange(basis.elements + 1), basis.breaks))
    points = Mapping(nets, slice(None), list(map(Collocation, nets.bases, lines))).points
    windows = np.lib.stride_tricks.sliding_window_view(points, (3,) * d, tuple(range(2, 2 + d)))
    windows = windows[:, :, *[slice(None, None, 2)] * d].reshape(len(points), -1, 3**d)
    low, high = windows.min(axis=2).T, windows.max(axis=2).T
    margin = 0.1 * (high - low).max(axis=1, keepdims=True)  # a cell bulges between its samples

    def tiled(axes: list[Floats]) -> Floats:
        one = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)
        return np.tile(one, (points.shape[1], 1))

    member = np.repeat(np.arange(points.shape[1]), len(low) // points.shape[1])
    middle, width = tiled([x[1::2] for x in lines]), tiled([np.diff(x[::2]) for x in lines])
    return member, middle, width, windows[:, :, 3**d // 2].T, low - margin, high + margin
