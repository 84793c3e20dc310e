"""Few points in one variable from which a smooth function follows at all quadrature points."""

from __future__ import annotations

from bisect import bisect
from functools import cache
from itertools import accumulate, pairwise
from operator import attrgetter

import numpy as np

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.kernel.contraction import along, outer
from mfiga.splines import Rule

#: Chebyshev points a stretch, tried in this order. After the last, the stretch is halved.
COUNTS = (12, 20, 32)
#: Up to so many times as many quadrature points are sampled themselves.
EXACT = 1.25


class Sampling:
    """Stretches of elements, each with Chebyshev points, or its own Gauss points if those are few.

    The Chebyshev points reach from the first Gauss point to the last. Nothing is extrapolated, and
    the boundary itself, where a map may be singular, is not touched.

    Parameters
    ----------
    breaks, rule
        The elements and their quadrature points.
    stretches : list of (first element, end, points asked for)
    """

    def __init__(self, breaks: Floats, rule: Rule, stretches: list[tuple[int, int, int]]) -> None:
        self.breaks, self.rule, self.stretches = breaks, rule, stretches
        order = len(rule.points) // (len(breaks) - 1)
        #: The quadrature points of each stretch.
        self.spans = [slice(start * order, stop * order) for start, stop, _ in stretches]
        self._targets = [rule.points[span] for span in self.spans]
        self._exact = [
            len(t) <= EXACT * s[2] for t, s in zip(self._targets, stretches, strict=True)
        ]
        parts = [
            target if exact else np.interp(_chebyshev(count)[0], [-1, 1], target[[0, -1]])
            for (_, _, count), target, exact in zip(
                stretches, self._targets, self._exact, strict=True
            )
        ]
        self.points = np.concatenate(parts)
        self._parts: dict[tuple[int, int, bool], tuple[slice, Floats]] = {}
        #: The `points` of each stretch.
        self.columns = [slice(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0))]
        #: Whether the `points` are the quadrature points.
        self.exact = all(self._exact)

    @classmethod
    def everywhere(cls, breaks: Floats, rule: Rule) -> Sampling:
        """All quadrature points."""
        if len(rule.points) == 1:  # the normal direction of a side
            breaks = breaks[[0, -1]]
        return cls(breaks, rule, [(0, len(breaks) - 1, len(rule.points))])

    @classmethod
    def between(cls, corners: Floats, breaks: Floats, rule: Rule, count: int) -> Sampling:
        """The first try: a stretch of `count` points between each two breaks of the geometry."""
        if len(rule.points) == 1:
            return cls.everywhere(breaks, rule)
        cuts = np.unique(np.rint(np.interp(corners, breaks, np.arange(len(breaks)))).astype(int))
        return cls(breaks, rule, [(start, stop, count) for start, stop in pairwise(cuts)])

    def improved(
        self, values: list[Floats], scales: list[list[Floats]], axis: int, tolerance: float
    ) -> Sampling:
        """More points wherever the last Chebyshev coefficients exceed `tolerance` times the scale.

        A scale is given by its factors along the axes. With no such place, this object is returned.
        """
        stretches = []
        for stretch, exact, columns in zip(self.stretches, self._exact, self.columns, strict=True):
            if exact:
                stretches.append(stretch)
                continue
            (start, stop, count), tail = stretch, 0.0
            for value, scale in zip(values, scales, strict=True):
                last = along(
                    _chebyshev(count)[1][-2:], value[:, *[slice(None)] * axis, columns], axis + 1
                )
                least = scale[axis][:, columns].min(axis=1, keepdims=True)
                last /= outer([*scale[:axis], least, *scale[axis + 1 :]])
                tail = max(tail, abs(last).max())
            # The coefficients fall geometrically, which tells how many are needed.
            needed = count * np.log(tolerance) / np.log(np.clip(tail, 1e-300, 0.5))
            if tail <= tolerance:
                stretches.append(stretch)
            elif count < COUNTS[-1] or stop - start == 1:
                enough = [c for c in COUNTS if c > needed] or [max(COUNTS[-1], count + 1)]
                stretches.append((start, stop, enough[0]))
            else:
                middle = (start + stop) // 2
                stretches += [(start, middle, COUNTS[1]), (middle, stop, COUNTS[1])]
        return self if stretches == self.stretches else Sampling(self.breaks, self.rule, stretches)

    def strips(self, least: int) -> list[tuple[slice, Sampling]]:
        """Runs of stretches with at least so many elements: their `points`, and their samplings."""
        cuts, end = [0], self.stretches[-1][1]
        for i, (start, _, _) in enumerate(self.stretches):
            if min(start - self.stretches[cuts[-1]][0], end - start) >= least:
                cuts.append(i)
        strips = []
        for i, j in pairwise([*cuts, len(self.stretches)]):
            first, last = self.stretches[i][0], self.stretches[j - 1][1]
            span = slice(self.spans[i].start, self.spans[j - 1].stop)
            sampling = Sampling(
                self.breaks[first : last + 1],
                Rule(self.rule.points[span], self.rule.weights[span]),
                [(start - first, stop - first, n) for start, stop, n in self.stretches[i:j]],
            )
            sampling.blocks = self.blocks[i:j]
            strips.append((slice(self.columns[i].start, self.columns[j - 1].stop), sampling))
        return strips

    def on(self, span: slice, weighted: bool) -> tuple[slice, Floats]:
        """Which `points` some quadrature points follow from, and the matrix, weighted or not."""
        key = (span.start, span.stop, weighted)
        if key not in self._parts:
            first, last = (
                bisect(self.spans, n, key=attrgetter("start")) - 1
                for n in (span.start, span.stop - 1)
            )
            parts = []
            for own, block in zip(self.spans[first : last + 1], self.blocks[first:], strict=False):
                parts.append(block[max(span.start - own.start, 0) : span.stop - own.start])
            matrix = parts[0] if len(parts) == 1 else _diagonal(parts)
            used = slice(self.columns[first].start, self.columns[last].stop)
            self._parts[key] = used, matrix * (self.rule.weights[span, None] if weighted else 1)
        return self._parts[key]

    def interpolate(self, values: Floats) -> Floats:
        """From rows for the `points` to rows for the quadrature points."""
        if self.exact:
            return values
        return np.concatenate(
            [b @ values[c] for b, c in zip(self.blocks, self.columns, strict=True)]
        )

    @cached_property
    def blocks(self) -> list[Floats]:
        """For each stretch, the matrix from values at its points to its quadrature points."""
        found, known = [], dict[tuple[int, bytes], Floats]()
        for (_, _, count), target, exact in zip(
            self.stretches, self._targets, self._exact, strict=True
        ):
            unit = np.zeros(len(target)) if exact else np.interp(target, target[[0, -1]], [-1, 1])
            if (key := (count, unit.round(14).tobytes())) not in known:
                known[key] = np.eye(len(target)) if exact else _interpolation(unit, count)
            found.append(known[key])
        return found


def _diagonal(blocks: list[Floats]) -> Floats:
    """As scipy's `block_diag`, in a tenth of the time."""
    matrix, i, j = np.zeros(np.sum([block.shape for block in blocks], axis=0)), 0, 0
    for block in blocks:
        matrix[i : (i := i + block.shape[0]), j : (j := j + block.shape[1])] = block
    return matrix


def _interpolation(targets: Floats, count: int) -> Floats:
    """The matrix from values at the Chebyshev points to those at other points in [-1, 1]."""
    # The barycentric formula. At a point itself, its own term outweighs the others entirely.
    weights, gaps = np.resize([1.0, -1.0], count), np.subtract.outer(targets, _chebyshev(count)[0])
    weights[[0, -1]] /= 2
    gaps[gaps == 0] = 1e-100
    terms = np.divide(weights, gaps, out=gaps)
    terms *= 1 / (terms @ np.ones((count, 1)))
    return terms


@cache
def _chebyshev(count: int) -> tuple[Floats, Floats]:
    """The points in [-1, 1], and the matrix from values there to Chebyshev coefficients."""
    angles = np.linspace(np.pi, 0, count)
    return np.cos(angles), np.linalg.inv(np.cos(np.outer(angles, np.arange(count))))
