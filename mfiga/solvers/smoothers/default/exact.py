"""Exact solves where the default smoother's separable model does not fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mfiga._typing import Floats, Ints
from mfiga.forms import Form
from mfiga.operators import Operator
from mfiga.operators.lanes import in_lanes
from mfiga.operators.selection import selection
from mfiga.operators.workspace import Workspace
from mfiga.solvers.smoothers.default.banded import Banded, banded_sets
from mfiga.solvers.smoothers.default.misfit import misfit
from mfiga.solvers.smoothers.survey import Survey
from mfiga.spaces.numbering import Numbering

#: The most that a level spends in 2D and in 3D, as a fixed amount and one for each of its unknowns:
#: the unknowns solved for, the entries assembled, and the multiply-adds to factorise.
_UNKNOWNS = {2: (3000, 1 / 4), 3: (500, 1 / 40)}
_ENTRIES = (1.5e6, 24)
_WORK = {2: (4e9, 2e5), 3: (3e8, 1e5)}


class Block(NamedTuple):
    """The unknowns ``I`` that are solved for, and the `rim` ``O`` of others that they touch.

    `solver` is ``inv(A[I, I])``, and `coupling` is ``A[I, O]``. The rim may hold ghosts.
    """

    unknowns: Ints
    rim: Ints
    solver: Operator
    coupling: csr_array


def mended(survey: Survey, smoother: Operator) -> tuple[Operator, Ints]:
    """``B + (I - B A) S (I - A B)``, with ``B`` the exact solve where the smoother ``S`` misfits.

    If it fits everywhere, or the solve would cost too much, the result is ``S`` itself. After it
    come all unknowns at which ``S`` misfits.
    """
    space, block, misfits = survey.form.space.internal, None, np.zeros(0, int)
    with space.team.together():
        if (scores := misfit(survey)) is not None:
            worst = _by_unknown(space.numbering, scores)
            misfits = np.flatnonzero(worst)
            block = _block(survey.form, _worst(survey.form, worst))
    if not space.team.sum(int(block is not None)):
        return smoother, misfits
    nothing, empty = np.zeros(0, int), csr_array((0, 0))
    block = block or Block(nothing, nothing, Banded(empty, []), empty)
    return Mended(smoother, block, space.numbering), misfits


def _by_unknown(numbering: Numbering, scores: Floats) -> Floats:
    """The scores above 1, for each of this rank's unknowns."""
    worst, some = np.zeros(numbering.end), np.flatnonzero(scores > 1)
    np.maximum.at(worst, numbering.numbers()[some], scores[some])
    return worst[: numbering.size]


def _worst(A: Form, worst: Floats) -> Ints:
    """The unknowns that misfit most, as far as they can be paid for and lie on this rank alone."""
    space, d = A.space.internal, A.space.domain.dim
    numbering, size = space.numbering, A.shape[0]
    if numbering.halo is not None:
        for lent in numbering.halo.lent.values():
            worst[numbering.direct + lent] = 0
    most = min(_budget(_UNKNOWNS[d], size), _budget(_ENTRIES, size) / (2 * space.degree + 1) ** d)
    # Solves cost more in 3D. Coarse steps keep an even misfit from being cut up by its noise.
    limit = d - 1
    while len(chosen := np.flatnonzero(worst > limit)) > most:
        limit *= 2
    return chosen


def _budget(amounts: tuple[float, float], size: int) -> float:
    return amounts[0] + amounts[1] * size


def _block(A: Form, chosen: Ints) -> Block | None:
    """Assemble the rows of some unknowns, and factorise as many as is affordable."""
    if not len(chosen):
        return None
    numbering = A.space.internal.numbering
    numbers = numbering.numbers()
    choice = selection(numbers, numbering.known)
    rows = choice.T.tocsr()[chosen] @ A.internal.rows(np.isin(numbers, chosen)) @ choice
    matrix = rows[:, chosen]
    open_rows = np.diff(rows.indptr) > np.diff(matrix.indptr)
    sets = banded_sets(matrix, open_rows, _budget(_WORK[A.space.domain.dim], A.shape[0]))
    if not sets:
        return None
    keep = np.concatenate(sets)
    rows, chosen = rows[keep], chosen[keep]
    try:
        solver = Banded(rows[:, chosen], [len(one) for one in sets])
    except np.linalg.LinAlgError:  # the estimate of the top eigenvalue tells the user
        return None
    touched = np.zeros(numbering.known, bool)
    touched[rows.indices] = True
    touched[chosen] = False
    rim = np.flatnonzero(touched)
    return Block(chosen, rim, solver, rows[:, rim])


class Mended(Operator):
    """A smoother whose corrections are extended with least energy into a block of unknowns."""

    symmetric = True

    def __init__(self, smoother: Operator, block: Block, numbering: Numbering) -> None:
        super().__init__(smoother.shape)
        self.smoother, self.block, self._back = smoother, block, block.coupling.T
        self._halo, self._direct = numbering.halo, numbering.direct
        self._communicates = numbering.halo is not None
        self._workspace = Workspace([numbering.known])

    def _apply(self, x: Floats) -> Floats:
        return self._sweep(x, 1.0, None)

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        unknowns, rim, solver, coupling = self.block
        halo, direct, size = self._halo, self._direct, self.shape[0]
        (residual,) = vectors = self._workspace.take(x)
        own, residual[:size], residual[size:] = x[unknowns].astype(float), x, 0
        residual[unknowns] = 0
        residual[rim] -= self._back @ solver._map(own)
        if halo is not None:
            residual[direct:size] = halo.T._sweep(residual[direct:], 1.0, None)
        # The correction is needed only on the rim, and is what the smoother adds to `y` there.
        before = (0, 0) if y is None else (self._on_rim(y), y[unknowns])
        out = self.smoother._sweep(residual[:size], alpha, y, out)
        load = alpha * own - coupling @ (self._on_rim(out) - before[0])
        out[unknowns] = before[1] + solver._map(load)
        self._workspace.keep(vectors)
        return out

    _update, _apply_block = _sweep, in_lanes

    def _on_rim(self, x: Floats) -> Floats:
        if self._halo is not None:
            x = np.concatenate([x[: self._direct], self._halo._sweep(x[self._direct :], 1.0, None)])
        return x[self.block.rim]

    def _describe(self) -> str:
        return f"Smoother with an exact solve for {len(self.block.unknowns):,} unknowns"

    def _children(self) -> Sequence[Operator]:
        return (self.smoother, self.block.solver)
