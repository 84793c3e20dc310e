"""The default smoother: additive over the pieces, with local solvers that see the geometry."""

from typing import NamedTuple

import numpy as np

from mfiga._arguments import require
from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.forms import Form
from mfiga.forms.integrand import VALUE
from mfiga.geometry.cells import codes
from mfiga.operators import Diagonal, Operator
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.operators.contraction import outer
from mfiga.operators.plan import ONE
from mfiga.operators.tensors import Tensors
from mfiga.operators.threads import serial_blas
from mfiga.operators.train import Train
from mfiga.solvers.eigenbasis import Eigenbasis, eigenbasis
from mfiga.solvers.extension import extension
from mfiga.solvers.line import Line
from mfiga.solvers.survey import TINY, Survey, sparsely

#: Unknowns that are fitted in one go.
_BATCH = 2**20
#: A vertex is treated as an edge with one function and no derivative.
_POINT = Eigenbasis(ONE, np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 1)))


def auto(A: Form) -> Operator:
    """The default smoother: additive over the pieces, with local solvers that see the geometry."""
    require(A, Form, "A")
    with serial_blas():
        return piecewise_smoother(Survey(A))[0]


def piecewise_smoother(survey: Survey) -> tuple[Operator, Floats]:
    """``Z @ sum(P_T @ inv(L_T) @ P_T.T) @ Z.T``, and the diagonal that the ``L_T`` have.

    Notes
    -----
    ``Z`` is the `extension` of the functions on vertices, edges and faces. ``L_T`` stands for the
    block of ``Z.T @ A @ Z`` on the piece: a weighted ``K x M + M x K + c M x M``, scaled on both
    sides to have that block's diagonal, and inverted by fast diagonalisation. Pieces are slices
    of the vector, so the sum over all of them is block diagonal, and runs as one kernel.
    """
    space = survey.form.space
    Z, ratios = extension(survey)
    along, total = _piece_diagonals(survey, ratios)
    pieces, batches = _batches(survey)

    def fit(batch: tuple[Ints, list[Line]]) -> list[_Fit]:
        members, lines = batch
        shape = (len(members), *(line.basis.size - 2 for line in lines))
        parts = [pieces.stack(v, members).reshape(shape) for v in (total, *along[: len(lines)])]
        return _fit(members, lines, parts[0], parts[1:], len(lines) == space.domain.dim)

    fits = [one for batch in batches for one in fit(batch)]
    shapes = pieces.shapes.copy()
    for one in fits:
        shapes[one.members] = _solid(one.spectrum.shape[1:])
    modes = Tensors(shapes)
    scale, spectrum = np.zeros(pieces.size), np.zeros(modes.size)
    for one in fits:
        for tensors, vector, values in (
            (pieces, scale, one.scale),
            (modes, spectrum, one.spectrum),
        ):
            tensors.add(vector, one.members, (), values.reshape(-1, *_solid(values.shape[1:])))

    trains = [Train.product(one.members, [axis.vectors for axis in one.axes]) for one in fits]
    D, U = Diagonal(scale), KroneckerBlocks(trains, pieces, modes).between()
    additive = (D @ U @ Diagonal(1 / spectrum)) @ (U.T @ D)
    smoother = additive if Z is None else Z @ additive @ Z.T
    smoother.symmetric = True
    return smoother, total


class _Fit(NamedTuple):
    members: Ints
    axes: list[Eigenbasis]
    scale: Floats
    spectrum: Floats


def _piece_diagonals(survey: Survey, ratios: Floats) -> tuple[list[Floats], Floats]:
    """The diagonal of ``Z.T @ A @ Z``: what the derivative along each of a piece's own axes adds
    to it, and all of it."""
    space = survey.form.space
    numbering, d = space._numbering, space.domain.dim
    inner, (patch, code) = numbering.tensors.inner, numbering.slot_cells
    cells, local = space.domain._cells, codes(d)
    at_pole = numbering.poles[cells.index]

    along, total = np.zeros((d + 1, len(patch))), np.zeros(len(patch))
    for ((a, _), normal), diagonal in survey.diagonals.items():
        factors = [ratios[:, b, int(a == b), local[:, b]] for b in range(d) if b != normal]
        factor = np.where(at_pole, 1, np.prod(factors, axis=0))
        if a != VALUE:  # along a collapsed direction, functions are constant
            factor[numbering.collapsed[:, :, a]] = 0
        values = diagonal[~inner] * factor[patch, code]
        total += values
        if a != VALUE:
            along[cells.axis[patch, code, a], np.arange(len(patch))] += values

    def unknowns(local: Floats | None, sums: Floats) -> Floats:
        return numbering.settle(np.zeros(numbering.direct) if local is None else local[inner], sums)

    parts = [
        unknowns(survey.diagonals.get(((a, a), None)), numbering.sums(along[a])) for a in range(d)
    ]
    return parts, unknowns(
        survey.total, survey.form._mended(numbering.sums(total), numbering.poles)
    )


def _solid(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The three axes that the kernel gives a tensor."""
    first, last = (1, 1, *shape)[-2:]
    return shape if len(shape) == 3 else (first, 1, last)


def _batches(survey: Survey) -> tuple[Tensors, list[tuple[Ints, list[Line]]]]:
    """The pieces as tensors, and groups of pieces with the same bases along their axes."""
    space = survey.form.space
    cells, free = space.domain._cells, space._numbering.free
    patch, code = cells.home[free].T
    piece, axis = np.nonzero(cells.axis[patch, code] >= 0)
    kinds = np.full((len(free), space.domain.dim), -1)
    kinds[piece, cells.axis[patch[piece], code[piece], axis]] = space._kinds[patch[piece], axis]
    shapes, batches = np.ones((len(free), 3), int), []
    for members in groups(kinds):
        lines = [survey.lines[kind] for kind in kinds[members[0]] if kind >= 0]
        shapes[members] = shape = _solid(tuple(line.basis.size - 2 for line in lines))
        count = min(len(members), -(-len(members) * int(np.prod(shape)) // _BATCH))
        batches += [(part, lines) for part in np.array_split(members, count)]
    return Tensors(shapes), batches


def _fit(
    members: Ints, lines: list[Line], total: Floats, along: list[Floats], weighted: bool
) -> list[_Fit]:
    """The local solvers of pieces with the diagonal `total`, in groups with the same windows."""
    if not lines:
        return [_Fit(members, [_POINT], total[:, None] ** -0.5, np.ones((len(members), 1)))]
    overlaps = _overlaps(lines, total, along)
    fits = []
    for group in groups(overlaps):
        pick = slice(None) if len(group) == len(members) else group
        whole, parts = total[pick], [part[pick] for part in along]
        logs = _weights(lines, whole, parts) if weighted else [None] * len(lines)
        axes = list(map(eigenbasis, lines, overlaps[group[0]].tolist(), logs))
        fits.append(_Fit(members[group], axes, *_scale_and_spectrum(axes, whole, parts)))
    return fits


def _overlaps(lines: list[Line], total: Floats, along: list[Floats]) -> Ints:
    """For each piece and axis, how far windows must overlap: the further, the stronger the axis."""
    box = (slice(None), *sparsely(total.shape[1:], 16))
    # The inverse of a mass matrix decays more slowly than a smoother for stiffness needs to.
    massive = (sum(part[box] for part in along) < total[box] / 2).any()
    base = (2 if massive else 1) * lines[0].basis.degree + 2
    overlaps = np.full((len(total), len(lines)), base)
    for a, line in enumerate(lines):
        part = along[a][box]
        aspect = (
            np.sqrt(part / (total[box] - part).clip(1e-6 * part))
            .reshape(len(total), -1)
            .max(axis=1)
        )
        doublings = np.ceil(np.log2((aspect / base).clip(1, 64 / base)))
        if line.basis.size > 32:
            overlaps[:, a] = base * 2**doublings
    return overlaps


def _weights(lines: list[Line], total: Floats, along: list[Floats]) -> list[list[Floats]]:
    """For each axis the logarithms of its weights: their means over the other axes.

    A mass term joins ``K`` on the axis along which its share changes most, as it does towards a
    pole. Its weight there is then its own. `along` is updated to match.
    """
    boxes = []
    for axis in range(len(lines)):
        few = sparsely(total.shape[1:], 8)
        boxes.append((slice(None), *few[:axis], slice(None), *few[axis + 1 :]))

    def mean_log(values: Floats, axis: int) -> Floats:
        others = tuple(a for a in range(1, total.ndim) if a != axis + 1)
        return np.log(values.clip(1e-14 * total[boxes[axis]])).mean(axis=others)

    rests = [total[box] - sum(part[box] for part in along) for box in boxes]
    host = None
    if (rests[0] > 1e-12 * total[boxes[0]]).any():
        shares = [mean_log(rests[a], a) - mean_log(total[box], a) for a, box in enumerate(boxes)]
        host = int(np.argmax([share.std(axis=1).mean() for share in shares]))

    weights = []
    for a, (line, box) in enumerate(zip(lines, boxes, strict=True)):
        plain_mass, plain_stiffness = (np.log(d[1:-1]) for d in line.diagonals)
        mass = mean_log(total[box] - along[a][box] - rests[a] * (a == host), a) - plain_mass
        own = [mean_log(along[a][box], a) - plain_stiffness]
        if a == host:
            own.append(mean_log(rests[a], a) - plain_mass)
        level = own[0].mean(axis=1, keepdims=True)
        weights.append([mass - mass.mean(axis=1, keepdims=True), *(log - level for log in own)])
    if host is not None:
        along[host] = total - sum(part for a, part in enumerate(along) if a != host)
    return weights


def _scale_and_spectrum(
    axes: list[Eigenbasis], total: Floats, along: list[Floats]
) -> tuple[Floats, Floats]:
    """Fit a constant to each term, then match the diagonal."""
    grid = tuple(range(1, total.ndim))
    box = (slice(None), *sparsely(total.shape[1:], 16))

    def on_axis(values: Floats, a: int) -> Floats:
        return np.expand_dims(values, [b for b in grid if b != a + 1])

    shares = [part[box] / total[box] for part in along]
    diagonal = spectrum = (1 - sum(shares)).mean(axis=grid, keepdims=True).clip(0)  # type: ignore[union-attr]
    for a, (axis, share) in enumerate(zip(axes, shares, strict=True)):
        ratio = axis.stiffness / axis.mass
        logs = np.log(share.clip(TINY) / on_axis(ratio[:, box[a + 1]], a))
        constant = np.exp(logs.mean(axis=grid, keepdims=True))
        diagonal = diagonal + constant * on_axis(ratio, a)
        spectrum = spectrum + constant * on_axis(axis.values, a)
    diagonal *= outer([axis.mass for axis in axes])
    diagonal /= total
    return np.sqrt(diagonal, out=diagonal), spectrum
