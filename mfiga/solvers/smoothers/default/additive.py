"""The sum of the local solvers, ``sum(P_T @ inv(L_T) @ P_T.T)``.

Pieces are slices of a vector, so the sum is block diagonal, and runs as one kernel.
"""

from collections.abc import Callable, Iterable
from itertools import chain
from math import prod

import numpy as np

from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.expressions.table import VALUE
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train
from mfiga.operators import Operator
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.operators.gather import Gather
from mfiga.parallel.threads import parallel_map
from mfiga.solvers.smoothers.default.fitting import Fit, fit
from mfiga.solvers.smoothers.line import Line
from mfiga.solvers.smoothers.survey import Survey

#: Unknowns that are fitted in one go. With fewer in all, threads would wait for Python's lock.
BATCH = 2**19


class Additive:
    """Collects the pieces, beginning with the patches' interiors.

    Other threads solve their eigenproblems while the caller prepares the other pieces.
    """

    def __init__(self, survey: Survey, small: bool, dtype: type) -> None:
        self._survey, self._small, self._dtype = survey, small, dtype
        self._shapes, self._fits = np.zeros((0, 3), int), list[Iterable[Fit]]()
        space = survey.form.space.internal
        cells, free = space.numbering.cells, space.numbering.free
        patches = cells.home[free[cells.dimension[free] == space.domain.dim], 0]
        #: How many pieces are interiors.
        self.interiors = len(patches)
        kinds, shares = space.kinds[patches], np.ones((len(patches), 3))
        self._add(kinds, shares, lambda _, some, a: survey.inside(patches[some], a))

    def add(self, kinds: Ints, shares: Floats, parts: Floats) -> None:
        """Add pieces by their `kinds` of bases, `shares` as in `fit`, and diagonal in `parts`."""
        self._add(kinds, shares, lambda pieces, some, a: pieces.stack(parts[a], some))

    def _add(
        self, kinds: Ints, shares: Floats, diagonal: Callable[[Tensors, Ints, int], Floats]
    ) -> None:
        space, start = self._survey.form.space, len(self._shapes)
        shapes, batches = np.ones((len(kinds), 3), int), []
        for members in groups(kinds):
            lines = [self._survey.lines[kind] for kind in kinds[members[0]] if kind >= 0]
            shapes[members] = shape = _solid(_inner(lines))
            count = min(len(members), -(-len(members) * prod(shape) // BATCH))
            parts = np.array_split(members, count) if count > 1 else [members]
            batches += [(some, lines) for some in parts]
        pieces, self._shapes = Tensors(shapes), np.concatenate([self._shapes, shapes])

        def fitted(some: Ints, lines: list[Line]) -> list[Iterable[Fit]]:
            shape, interior = (-1, *_inner(lines)), len(lines) == space.domain.dim
            own = [diagonal(pieces, some, a).reshape(shape) for a in (*range(len(lines)), VALUE)]
            return fit(start + some, lines, own, shares[some], interior, self._small, self._dtype)

        if space.size > BATCH:
            self._fits += parallel_map(lambda batch: list(chain(*fitted(*batch))), batches)
        else:
            self._fits += [group for batch in batches for group in fitted(*batch)]

    def finish(self) -> tuple[Operator, int]:
        """The sum, and the most axes along which a piece has several windows."""
        fits, self._fits = [one for group in self._fits[::-1] for one in group], []
        # A piece may have several solvers, each with its own modes. These follow the pieces' order,
        # so that a thread of the kernel stays with the same patches.
        members = np.concatenate([np.zeros(0, int), *(one.members for one in fits)])
        shapes = np.array([_solid(one.inverses.shape[1:]) for one in fits], int).reshape(-1, 3)
        order = members.argsort(kind="stable")
        modes = Tensors(shapes.repeat([len(one.members) for one in fits], axis=0)[order])
        pieces, places, trains, start = Tensors(self._shapes), order.argsort(), [], 0
        scale: Floats = np.zeros(pieces.size, self._dtype)
        inverses: Floats = np.zeros(modes.size, self._dtype)
        for one in fits:
            sources = places[start : (start := start + len(one.members))]
            for vector, tensors, blocks, values in (
                (scale, pieces, one.members, one.scale),
                (inverses, modes, sources, one.inverses),
            ):
                if values is not None:
                    tensors.add(vector, blocks, (), values.reshape(-1, *_solid(values.shape[1:])))
            trains.append(Train.product(one.members, one.vectors, sources))
        D, U = Gather(pieces).scaled(scale), KroneckerBlocks(trains, pieces, modes)
        operator = U.between(D, Gather(modes).scaled(inverses)) @ U.between(D).T
        return operator, max([0, *(one.windowed for one in fits)])


def _inner(lines: list[Line]) -> tuple[int, ...]:
    return tuple(line.basis.size - 2 for line in lines)


def _solid(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The three axes that the kernel gives a tensor."""
    first, last = (1, 1, *shape)[-2:]
    return shape if len(shape) == 3 else (first, 1, last)
