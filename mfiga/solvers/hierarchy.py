"""The levels of the default cycle."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from mfiga._log import report, stage
from mfiga.forms import Form
from mfiga.kernel.calls import Batch
from mfiga.parallel.threads import serial_blas
from mfiga.solvers.coarse import coarse_solver
from mfiga.solvers.coarsening import (
    MORE,
    Couplings,
    affordable,
    factorisable,
    is_last,
    leap,
    next_space,
    would_lock,
)
from mfiga.solvers.cycle import Level
from mfiga.solvers.flow import Flow
from mfiga.solvers.smoothers.default.additive import BATCH
from mfiga.solvers.smoothers.default.diagonal import diagonal_smoother
from mfiga.solvers.smoothers.default.piecewise import default_smoother, is_small
from mfiga.solvers.smoothers.default.roughness import roughness
from mfiga.solvers.smoothers.default.stepping import PEAK, Bound, step_count, top_bound
from mfiga.solvers.smoothers.relaxation import chebyshev
from mfiga.solvers.smoothers.survey import surveys
from mfiga.solvers.stabilising import calmed, upwinded
from mfiga.spaces import Space, prolongation

#: The cell Péclet number up to which a coarse level serves as it is.
_RESOLVED = 3.0
#: The further sweeps of the smoother for each unit of the cell Péclet number, and the most.
_SWEEPS, _MOST_SWEEPS = 2.0, 8
#: float32 serves elements up to this aspect ratio, and a body's patches up to that one.
_THIN, _SLENDER = 60, 200


class TooThin(Exception):
    """In float32, the weak couplings would be lost in the rounding of the strong ones."""


class Settings(NamedTuple):
    """The `most` levels that smooth, their `steps` and `damping`, and the numbers they work in.

    With `leaps`, levels may be skipped, and with `diagonal` they may smooth with that alone.
    `default_levels` allows both if the form is symmetric, and none of the first three is given.
    """

    most: int | None = None
    steps: int | None = None
    damping: float | None = None
    dtype: type = np.float64
    leaps: bool = False
    diagonal: bool = False


def setup_blas(A: Form) -> AbstractContextManager[None]:
    """The `serial_blas` for setting up a cycle.

    Once woken, BLAS's workers spin. So they are not lent if steps on Python's threads will follow.
    """
    return serial_blas(lend=A.space.size <= BATCH and A.internal.separated)


def default_levels(A: Form, settings: Settings) -> list[Level]:
    """All levels, from the finest to the one that is solved."""
    rank, free = A.space.internal.team.rank, settings[:3] == (None, None, None) and A.symmetric
    settings = settings._replace(leaps=free, diagonal=free)
    with stage("setting up multigrid for %d unknowns", A.space.global_size, rank=rank):
        levels = _levels(Form(A.internal.roughly()), A, settings, 0, True)[0]
    report("unknowns on the levels: %s", [level.space.global_size for level in levels], rank=rank)
    return levels


def _levels(
    form: Form, A: Form, settings: Settings, depth: int, mend: bool
) -> tuple[list[Level], Bound]:
    """The levels from `form` down, and the bound on the top eigenvalue of the first.

    Below a regular level there is nothing to `mend`.
    """
    space, below, skipped, later = form.space, None, 0, Batch()
    if depth != settings.most and not (depth and is_last(space, A.space)):
        blocks = surveys(even := calmed(form))
        couplings, rough = Couplings.of(space, blocks), roughness(blocks)
        if not depth and settings.dtype is np.float32 and _is_thin(couplings):
            raise TooThin
        locks = depth and A.internal.coupled and would_lock(couplings, A.space)
        if not locks and (coarse := next_space(couplings, A.space)) is not None:
            if settings.leaps:
                coarse, skipped = leap(couplings, coarse, int((rough[1:] <= PEAK).sum()))
            below = form_below(form, coarse, A.space, later)
    if below is None:
        return [_last(form if depth else A, A, settings)], Bound()

    P = prolongation(below.space, space)
    lower = settings._replace(leaps=settings.leaps and rough[0] <= PEAK)
    rivalry = below.space, couplings.strengths, max(2, space.domain.dim) * MORE[skipped]
    if settings.diagonal and (cheap := diagonal_smoother(form, blocks, *rivalry, is_small(A))):
        del blocks  # they hold several vectors
        later.finish()
        level = Level(space, form, cheap, cheap.dampings, P)
        return [level, *_levels(below, A, lower, depth + 1, False)[0]], Bound()

    S = default_smoother(blocks, A, settings.dtype, mend)
    del blocks
    later.finish()
    lower = lower._replace(diagonal=False)  # a bound from below must be for a like smoother
    levels, bound = _levels(below, A, lower, depth + 1, not S.regular)
    if settings.damping is None:  # the top eigenvalue of the level below is a good guess
        careful = settings.dtype is np.float64
        top, margin, *_ = bound = top_bound(even, S, bound, rough, skipped, careful)
        steps = settings.steps or step_count(
            even, S, couplings.strengths, top, depth == 0, not A.symmetric, MORE[skipped]
        )
        factors = chebyshev(steps, margin * top) * (1 if settings.steps else _sweeps(form))
    else:
        factors = [settings.damping] * (settings.steps or 2)
    return [Level(space, form, S.operator, tuple(factors), P), *levels], bound


def _is_thin(couplings: Couplings) -> bool:
    """Lengths are measured by the form, so an anisotropic coefficient counts too."""
    space = couplings.space.internal
    logs = np.logaddexp(couplings.strengths, couplings.reactions[:, None]) / 2
    elements = space.elements
    slender = space.shape and np.ptp(logs - np.log(elements), axis=1).max() > np.log(_SLENDER)
    return bool(slender or np.ptp(logs, axis=1).max() > np.log(_THIN))


def _last(form: Form, A: Form, settings: Settings) -> Level:
    if form is not A and A.symmetric and A.internal.coupled:
        # A body's softest modes, such as bending, have less energy than the rough form's error.
        form = Form(A.internal.on(form.space, exactly=True))
    exact = settings.most is not None or factorisable(form.space, A.space)
    return Level(form.space, form, coarse_solver(form, exact))


def form_below(A: Form, coarse: Space, finest: Space, later: Batch | None = None) -> Form | None:
    """The form on the next level, or None if the flow makes it better to solve `A` directly.

    It may be incomplete until the caller has finished the batch `later`.
    """
    form = Form(A.internal.on(coarse, later=later if A.symmetric else None))
    if A.symmetric or (excess := (flow := Flow(form)).dominance() / _RESOLVED) <= 1:
        return form
    return None if affordable(A.space, finest, excess) else upwinded(flow, _RESOLVED)


def _sweeps(A: Form) -> int:
    """How often to repeat the steps. A flow shortens them, and rules out a longer polynomial."""
    return 1 if A.symmetric else int(min(1.5 + _SWEEPS * Flow(A).dominance(), _MOST_SWEEPS))
