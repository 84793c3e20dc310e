"""The default smoother: additive over the pieces, with local solvers that see the geometry."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mfiga._arguments import require
from mfiga._typing import Floats, Ints
from mfiga.expressions.table import VALUE
from mfiga.forms import Form
from mfiga.geometry.cells import codes
from mfiga.operators import BlockDiagonal, Operator
from mfiga.operators.base import declared_symmetric
from mfiga.parallel.threads import serial_blas
from mfiga.solvers.smoothers.default.additive import BATCH, Additive
from mfiga.solvers.smoothers.default.exact import mended
from mfiga.solvers.smoothers.default.extension import extension
from mfiga.solvers.smoothers.default.layers import Layer
from mfiga.solvers.smoothers.survey import Survey, surveys

#: Up to so many unknowns, a plainer smoother saves more in the setup than its further steps cost.
_SMALL = 2**15


def auto(A: Form) -> Operator:
    """The default smoother: a sum of local solvers on the pieces, each fitted to the form.

    At a low degree, `multigrid` may use a polynomial in the diagonal in its place.
    """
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
    """Whether a cycle's setup outweighs a solve, as it never does with coupled components.

    All ranks must ask.
    """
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
    sides to have that block's diagonal, and inverted by fast diagonalisation.
    """
    space, base = survey.form.space, survey.form.space.internal.numbering
    pieces = Additive(survey, small, dtype)
    Z, layers, ratios = extension(survey)
    parts = _diagonals(survey, layers, ratios)
    kinds = np.concatenate([_kinds(survey, layer) for layer in layers])
    shares = np.concatenate([layer.shares for layer in layers])
    pieces.add(kinds[pieces.interiors :], shares[pieces.interiors :], parts)
    additive, windowed = pieces.finish()
    smoother = declared_symmetric(additive if Z is None else Z @ additive @ Z.T)
    windowed = max(space.internal.team.gather(windowed))
    smoother, misfits = mended(survey, smoother) if mend else (smoother, np.zeros(0, int))

    # `weights` does not hold on to the survey, which has several vectors.
    form, total = survey.form, survey.total if space.size < BATCH else None
    shared = parts[:, : space.size - base.direct].sum(axis=0)

    def weights() -> Floats:
        """The diagonal of ``Z.T @ A @ Z``. Top modes live where pieces meet, and at misfits."""
        inside = form.internal.local.diagonal() if total is None else total
        found = np.concatenate([0.01 * inside[base.tensors.inner], shared])
        found[misfits] *= 100
        return found

    regular = not space.internal.team.sum(len(misfits)) and len(layers) == 1
    return Smoother(smoother, regular, windowed, weights)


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
