"""What a solve may save because it runs its own loop, and checks the true residual at the end.

Its cycle works in float32, its first and last steps take only half a cycle, and most of its
products leave out the form's smallest terms.
"""

from functools import partial

import numpy as np

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.forms import Form
from mfiga.operators import Operator
from mfiga.solvers.cycle import Cycle
from mfiga.solvers.diagnosis import suspects
from mfiga.solvers.hierarchy import Settings, TooThin, default_levels, setup_blas
from mfiga.solvers.krylov import Haste, Krylov
from mfiga.solvers.multigrid import multigrid
from mfiga.solvers.recurrences import chunks
from mfiga.spaces import memory

#: The fewest unknowns a rank for which shortcuts are taken. They need a kernel of their own.
_LARGE = 40_000
#: A block counts once for each so many of its columns, and at most so many times.
_COLUMNS = 4
#: float32 serves diagonal entries up to this far from one, and up to this far from each other.
_RANGE, _CONTRAST = 1e15, 1e5
#: The most for the degree times the dimension. The B-splines' condition grows with that.
_DEGREES = 18


class SingleCycle(Cycle):
    """A cycle that rounds its input to float32, and is therefore linear only to six digits."""

    precision = np.float32

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        if x.dtype == np.float32:
            return super()._sweep(x, alpha, y, out)
        result = np.empty(len(x)) if out is None or out is y else out
        # Until the end, the result's memory holds the rounded input, and after that the output.
        b, z = result.view(np.float32).reshape(2, -1)
        b[:] = x
        super()._sweep(b, 1.0, None, z)
        for part in chunks(result):
            result[part] = z[part].astype(float)  # a copy, as the last parts overlap
        if alpha != 1:
            result *= alpha
        return result if y is None else np.add(result, y, out=out)

    _update, _apply_block = _sweep, Operator._apply_block


class _Variant(SingleCycle):
    """A cycle that differs from another on the finest level. The two share their vectors."""

    def __init__(self, cycle: SingleCycle) -> None:
        self.__dict__ |= vars(cycle) | {"symmetric": False}

    def _cycle(self, depth: int, b: Floats, x: Floats) -> Floats:
        if depth or not self._stages:
            return super()._cycle(depth, b, x)
        vectors = self._workspaces[0].take(b)
        self._finest(b, x, *vectors)
        self._workspaces[0].keep(vectors)
        return x

    def _finest(self, b: Floats, x: Floats, residual: Floats, *coarse: Floats) -> None:
        raise NotImplementedError


class Opening(_Variant):
    """The cycle for a solve's first step.

    A load is mostly smooth, so it goes to the coarse level at once. What that level leaves unsolved
    comes back as errors that are slow to smooth, so it is visited twice.
    """

    def _finest(self, b: Floats, x: Floats, residual: Floats, *coarse: Floats) -> None:
        (_, after, prolongation, restriction), (defect, correction) = self._stages[0], coarse
        self._correct(1, restriction._sweep(b, 1.0, None, defect), correction, visits=2)
        after.improve(b, prolongation._sweep(correction, 1.0, None, x), x, residual)


class Closing(_Variant):
    """For a last step that has little to do. By then the residual oscillates: this only smooths."""

    def _finest(self, b: Floats, x: Floats, residual: Floats, *coarse: Floats) -> None:
        self._stages[0][0].improve(b, None, x, residual)


def is_large(A: Form, columns: int = 1) -> bool:
    """Whether shortcuts pay for solving with so many right-hand sides side by side."""
    times = min(max(columns / _COLUMNS, 1), _COLUMNS)
    return A.space.global_size * times >= _LARGE * A.space.internal.team.size


def shortcuts(A: Form) -> Krylov | None:
    """A solver that takes them, or None if the form is too delicate for that."""
    space, team = A.space, A.space.internal.team
    if not A.symmetric or space.degree * space.domain.dim > _DEGREES or suspects(space):
        return None
    with np.errstate(over="ignore"):
        diagonal = A.internal.roughly().diagonal().astype(np.float32)
    bounds = team.gather([diagonal.min(initial=np.inf), -diagonal.max(initial=0)])
    least, most = np.min(bounds, axis=0) * [1, -1]
    if not max(1 / _RANGE, most / _CONTRAST) < least <= most < _RANGE:
        return None
    try:
        with setup_blas(A):
            cycle = SingleCycle(default_levels(A, Settings(dtype=np.float32)))
    except (TooThin, InputError):  # only float64 can tell whether the form is to blame
        return None
    memory.release(space.size)
    haste = Haste(A.internal.lightly() or A, Opening(cycle), Closing(cycle), partial(multigrid, A))
    return Krylov(A, cycle, haste, rows=diagonal)
