"""Single rows of a scalar form's Kronecker terms, without assembling the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Bools, Floats, Ints
from mfiga.forms.terms import Kind, Term
from mfiga.kernel.panels import Panels
from mfiga.kernel.simd import LANES
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train, matrix_counts
from mfiga.operators.blocks import column, expand
from mfiga.parallel.threads import parallel_map
from mfiga.spaces.discretisation import Discretisation

#: So many entries of the factors stay in the cache.
_CACHE = 2**15


def stencils(terms: Sequence[Term], space: Discretisation, wanted: Bools) -> csr_array:
    """The sum of the terms on the local vector, with entries in the `wanted` rows only."""
    tensors, rows = space.numbering.tensors, np.flatnonzero(wanted)
    reach = np.arange(-space.degree, space.degree + 1)
    steps = np.indices((len(reach),) * space.domain.dim).reshape(space.domain.dim, -1)
    values = np.zeros((len(rows), steps.shape[1]))
    columns = np.zeros(values.shape, np.int32 if tensors.size < 2**31 else np.int64)
    bounds = np.searchsorted(rows, tensors.offsets)
    for patch in np.flatnonzero(np.diff(bounds)):
        span, shape = slice(*bounds[patch : patch + 2]), tensors.shapes[patch]
        index = np.unravel_index(rows[span] - tensors.offsets[patch], shape)
        strides = np.cumprod(shape[::-1])[::-1] // shape
        columns[span] = (rows[span, None] + strides @ reach[steps]).clip(0, tensors.size - 1)
        for term in terms:
            for position in np.flatnonzero(term.train.members == patch).tolist():
                values[span] += _stencil(term.train, position, index, reach)
    pointers = (values.shape[1] * np.concatenate([[0], np.cumsum(wanted)])).astype(columns.dtype)
    matrix = csr_array((values.ravel(), columns.ravel(), pointers), (tensors.size,) * 2)
    matrix.eliminate_zeros()  # among them all entries that would lie outside their patch
    return matrix


def _stencil(train: Train, position: int, index: Sequence[Ints], reach: Ints) -> Floats:
    """One member's entries, as an array (rows, neighbours)."""
    ranks, counts = [1, *train.ranks[position], 1], matrix_counts(train.ranks[[position]])[0]
    bands = []
    for axis, (stack, start) in enumerate(zip(train.factors, train.offsets[position], strict=True)):
        lines, line = np.unique(index[axis], return_inverse=True)
        i, j = np.repeat(lines, len(reach)), np.add.outer(lines, reach).ravel()
        band = stack.take(i, j, slice(start, start + counts[axis]))
        band = band.reshape(*ranks[axis : axis + 2], len(lines), -1).transpose(2, 0, 3, 1)
        bands.append((band.reshape(len(lines), ranks[axis], -1), line))

    def entries(rows: slice) -> Floats:
        result: Any = None
        for (band, line), rank in zip(bands, ranks[1:], strict=True):
            factor = band.take(line[rows], axis=0)
            result = (factor if result is None else result @ factor).reshape(len(factor), -1, rank)
        return train.weight * result[:, :, 0]

    step = 1 + _CACHE // (len(reach) * counts.max())
    parts = [slice(start, start + step) for start in range(0, len(index[0]), step)]
    return np.concatenate(parallel_map(entries, parts))


def by_kind(
    terms: Sequence[Term], columns: Callable[[Term], Train], space: Discretisation
) -> dict[Kind, Floats]:
    """For each kind of term, the local vector that their trains of single `columns` add up to."""
    shapes, kinds = space.gather.tensors.shapes, list(dict.fromkeys(term.kind for term in terms))
    if not kinds:
        return {}
    trains = []
    for term in terms:
        train = term._replace(train=columns(term)).placed(len(space.kinds))
        trains.append(replace(train, members=train.members + len(shapes) * kinds.index(term.kind)))
    vectors = expand(trains, Tensors(np.tile(shapes, (len(kinds), 1))))
    return dict(zip(kinds, vectors.reshape(len(kinds), -1), strict=True))


def moments(space: Discretisation, term: Term) -> Train:
    """Nearly the integral of each function times the coefficient, as a train of single columns.

    The term has derivatives along two different axes. A factor's row ``i`` is applied to
    ``x - x_i`` if it has a derivative, whose coefficients are the Greville points, and else to 1.
    """
    bases, (a, b) = space.bases(term.train.members[0]), term.kind[0]

    def sums(axis: int, stack: Panels) -> Panels:
        pattern, points, data = stack.pattern, bases[axis].greville, stack.data
        rows = LANES * np.array(pattern.stored)[:, None, None] + np.arange(LANES)
        if axis in (a, b):
            columns = np.add.outer(pattern.start[pattern.stored], np.arange(pattern.depth))
            columns = columns[..., None] + np.arange(LANES) * pattern.slanted
            steps = points.take(columns, mode="clip") - points.take(rows, mode="clip")
            data = data * (steps if axis == b else -steps)
        result = np.zeros((len(stack), LANES * len(pattern.start)))
        result[:, rows.ravel()] = data.sum(axis=2).reshape(len(stack), -1)
        return column(result[:, : stack.shape[0]])

    return term.train.map(sums)
