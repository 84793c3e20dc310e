"""The default smoother: additive over the pieces, with local solvers that see the geometry."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import chain
from math import prod
from typing import NamedTuple

import numpy as np

from mfiga._arguments import require
from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.expressions.table import VALUE
from mfiga.forms import Form
from mfiga.geometry.cells import codes
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train
from mfiga.operators import BlockDiagonal, Operator
from mfiga.operators.base import declared_symmetric
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.operators.gather import Gather
from mfiga.parallel.threads import parallel_map, serial_blas
from mfiga.solvers.smoothers.default.exact import mended
from mfiga.solvers.smoothers.default.extension import extension
from mfiga.solvers.smoothers.default.fitting import Fit, fit
from mfiga.solvers.smoothers.default.layers import Layer
from mfiga.solvers.smoothers.line import Line
from mfiga.solvers.smoothers.survey import Survey, surveys

#: Unknowns that are fitted in one go. With fewer in all, threads would wait for Python's lock.
_BATCH = 2**19
#: Up to so many unknowns, a plainer smoother saves more in the setup than its further steps cost.
_SMALL = 2**15


def auto(A: Form) -> Operator:
    """The default smoother: a sum of local solvers on the pieces, each fitted to the form."""
    require(A, Form, "A")
    with serial_blas():
        return default_smoother(surveys(A), A)[0]


class Smoother(NamedTuple):
    """The default smoother, and what the search for its top eigenvalue needs to know.

    Attributes
    ----------
    operator : Operator
    regular : bool
        Whether the mesh is even, and the model fits everywhere.
    windowed : int
        The most axes along which a piece has several windows. Their overlap raises the eigenvalue.
    weights : callable
        Gives weights for a start near the top modes.
    """

    operator: Operator
    regular: bool
    windowed: int
    weights: Callable[[], Floats]


def is_small(A: Form) -> bool:
    """Whether the setup of a cycle outweighs a solve with it. All ranks must ask."""
    return A.space.global_size <= _SMALL and not A.internal.coupled


def default_smoother(
    components: Sequence[Survey], finest: Form, dtype: type = float, mend: bool = True
) -> Smoother:
    """The smoother of each component's diagonal block, with its vectors stored as `dtype`.

    `finest` is the first level's form. Without `mend`, the model is taken to fit everywhere.
    """
    small = is_small(finest)
    operators, regular, windowed, weights = zip(
        *(_piecewise(one, dtype, mend, small) for one in components), strict=True
    )

    def joined() -> Floats:
        return np.concatenate([own() for own in weights], dtype=dtype)

    operator = operators[0] if len(operators) == 1 else BlockDiagonal(operators)
    return Smoother(operator, all(regular), max(windowed), joined)


def _piecewise(survey: Survey, dtype: type, mend: bool, small: bool) -> Smoother:
    """``Z @ sum(P_T @ inv(L_T) @ P_T.T) @ Z.T``.

    Notes
    -----
    ``Z`` is the `extension` of the functions on vertices, edges and faces. ``L_T`` stands for the
    block of ``Z.T @ A @ Z`` on the piece: a weighted ``K x M + M x K + c M x M``, scaled on both
    sides to have that block's diagonal, and inverted by fast diagonalisation. Pieces are slices
    of a vector, so the sum over all of them is block diagonal, and runs as one kernel.
    """
    space, d = survey.form.space, survey.form.space.domain.dim
    base = space.internal.numbering
    interiors = base.free[base.cells.dimension[base.free] == d]
    patches = base.cells.home[interiors, 0]

    def fitted(
        kinds: Ints, shares: Floats, start: int, diagonal: Callable[[Ints, list[Line], int], Floats]
    ) -> list[Iterable[Fit]]:
        """For the pieces from number `start` on."""

        def some(batch: tuple[Ints, list[Line]]) -> list[Iterable[Fit]]:
            members, lines = batch
            own = [diagonal(members, lines, a) for a in (*range(len(lines)), VALUE)]
            return fit(start + members, lines, own, shares[members], len(lines) == d, small, dtype)

        batches = [
            (part, lines) for same, lines in _alike(survey, kinds) for part in _batches(same, lines)
        ]
        if space.size <= _BATCH:
            return [group for batch in batches for group in some(batch)]
        return parallel_map(lambda batch: list(chain(*some(batch))), batches)

    # The interiors come first, so that other threads solve their eigenproblems during the rest.
    inner = space.internal.kinds[patches]
    found = fitted(inner, np.ones((len(inner), 3)), 0, lambda m, _, a: survey.inside(patches[m], a))
    Z, layers, ratios = extension(survey, small)
    parts = _diagonals(survey, layers, ratios)
    kinds = np.concatenate([_kinds(survey, layer) for layer in layers])
    shares = np.concatenate([layer.shares for layer in layers])
    shapes = np.ones((len(kinds), 3), int)
    for members, lines in _alike(survey, kinds):
        shapes[members] = _solid(_inner(lines))
    pieces, outside = Tensors(shapes), Tensors(shapes[len(inner) :])

    def diagonal(members: Ints, lines: list[Line], a: int) -> Floats:
        return outside.stack(parts[a], members).reshape(-1, *_inner(lines))

    found += fitted(kinds[len(inner) :], shares[len(inner) :], len(inner), diagonal)
    fits = [one for group in found[::-1] for one in group]
    del found
    shared = parts[:, : space.size - base.direct].sum(axis=0)

    # A piece may have several solvers, each with its own modes. These follow the pieces' order, so
    # that a thread of the kernel stays with the same patches.
    sizes = [np.tile(_solid(one.inverses.shape[1:]), (len(one.members), 1)) for one in fits]
    order = np.concatenate([np.zeros(0, int), *(one.members for one in fits)]).argsort(
        kind="stable"
    )
    modes, places = Tensors(np.concatenate([np.zeros((0, 3), int), *sizes])[order]), order.argsort()
    scale: Floats = np.zeros(pieces.size, dtype)
    inverses: Floats = np.zeros(modes.size, dtype)
    trains, start = [], 0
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
    additive = U.between(D, Gather(modes).scaled(inverses)) @ U.between(D).T
    smoother = declared_symmetric(additive if Z is None else Z @ additive @ Z.T)
    windowed = max(space.internal.team.gather(max([0, *(one.windowed for one in fits)])))
    del fits
    smoother, misfits = mended(survey, smoother) if mend else (smoother, np.zeros(0, int))
    form, total = (
        survey.form,
        survey.total if space.size < _BATCH else None,
    )  # the survey is let go

    def weights() -> Floats:
        """The diagonal of ``Z.T @ A @ Z``. Top modes live where pieces meet, and at misfits."""
        inside = form.internal.local.diagonal() if total is None else total
        found = np.concatenate([0.01 * inside[base.tensors.inner], shared])
        found[misfits] *= 100
        return found

    regular = not space.internal.team.sum(len(misfits)) and len(layers) == 1
    return Smoother(smoother, regular, windowed, weights)


def _alike(survey: Survey, kinds: Ints) -> list[tuple[Ints, list[Line]]]:
    """The pieces in groups with the same bases."""
    return [(some, [survey.lines[k] for k in kinds[some[0]] if k >= 0]) for some in groups(kinds)]


def _inner(lines: list[Line]) -> tuple[int, ...]:
    return tuple(line.basis.size - 2 for line in lines)


def _batches(members: Ints, lines: list[Line]) -> list[Ints]:
    count = min(len(members), -(-len(members) * prod(_inner(lines)) // _BATCH))
    return np.array_split(members, count) if count > 1 else [members]


def _diagonals(survey: Survey, layers: list[Layer], ratios: Floats) -> Floats:
    """The diagonal of ``Z.T @ A @ Z`` outside the interiors, in parts.

    A row for each of a piece's axes has what the derivative along it adds. The last has the rest.
    """
    space = survey.form.space.internal
    base, d = space.numbering, space.domain.dim
    (patch, code), local, start = base.slot_cells, codes(d), 0
    parts = np.zeros((d + 1, sum(len(layer.shared) for layer in layers)))
    cells, poles = patch * len(local) + code, cache(partial(_on_poles, survey))
    shells = {kind: values.take(base.tensors.shell) for kind, values in survey.diagonals.items()}
    for layer, own in zip(layers, ratios, strict=True):
        numbering, picks = layer.numbering, layer.shared
        count = numbering.end - numbering.direct
        sums, numbers = np.zeros((d + 1) * count), numbering.slots - numbering.direct
        for ((a, _), normal), values in shells.items():
            factors = [own[:, b, a, local[:, b]] for b in range(d) if b != normal]
            values = values * (np.prod(factors, axis=0).take(cells) if factors else 1)
            rows = d if a == VALUE else (numbering.cells.axis[:, :, a] % (d + 1)).take(cells)
            values *= poles(a)
            sums += np.bincount(numbers + np.int64(count) * rows, values, len(sums))
        span = slice(start, start := start + len(picks))
        for row, values in zip(parts, sums.reshape(d + 1, count), strict=True):
            known = values[: numbering.known - numbering.direct]
            row[span] = numbering.settle(np.zeros(0), known)[picks]
    np.maximum(parts[VALUE], 0, out=parts[VALUE])  # the models leave a negative reaction out
    return parts


def _on_poles(survey: Survey, derivative: int) -> Floats | float:
    """Factors on the slots that turn a term's diagonal into that of the poles' functions.

    Those are constant along the collapsed directions.
    """
    space = survey.form.space.internal
    numbering = space.numbering
    if not numbering.poles.any():
        return 1.0
    (patch, code), factors = numbering.slot_cells, np.ones(len(numbering.slots))
    for a in range(space.domain.dim):
        # The ends of a collapsed direction belong to the pole as well.
        flat = numbering.collapsed[
            patch,
            code + (1 - codes(space.domain.dim)[code, a]) * 3 ** (space.domain.dim - 1 - a),
            a,
        ]
        for kind in np.unique(space.kinds[patch[flat], a]):
            slots, line = flat & (space.kinds[patch, a] == kind), survey.lines[kind]
            factors[slots] *= (line.integrals / line.diagonals[0])[
                numbering.slot_indices[a, slots]
            ] * (a != derivative)
    return factors


def _kinds(survey: Survey, layer: Layer) -> Ints:
    """For each piece the kinds of basis along its axes, filled up with -1."""
    space, cells = survey.form.space.internal, layer.numbering.cells
    patch, code = cells.home[layer.pieces].T
    piece, axis = np.nonzero(cells.axis[patch, code] >= 0)
    kinds = np.full((len(patch), space.domain.dim), -1)
    kinds[piece, cells.axis[patch[piece], code[piece], axis]] = space.kinds[patch[piece], axis]
    return kinds


def _solid(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The three axes that the kernel gives a tensor."""
    first, last = (1, 1, *shape)[-2:]
    return shape if len(shape) == 3 else (first, 1, last)
