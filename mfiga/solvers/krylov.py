"""Solves by CG or GMRES that keep their history and never fail silently."""

import logging
from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from mfiga._arguments import positive_integer, positive_number
from mfiga._log import report, stage
from mfiga._typing import Floats
from mfiga._wording import counted
from mfiga.errors import ConvergenceError, InputError
from mfiga.forms.form import Form, team_for
from mfiga.operators import Operator
from mfiga.parallel.team import Team
from mfiga.parallel.threads import serial_blas
from mfiga.solvers.cycle import Cycle
from mfiga.solvers.diagnosis import EPSILON, suspects, warn_of_rounding
from mfiga.solvers.flow import coarseness
from mfiga.solvers.lockstep import Steps, together
from mfiga.solvers.offsets import Offsets, Splitter
from mfiga.solvers.recurrences import (
    Breakdown,
    Judge,
    Load,
    chunks,
    conjugate_gradients,
    gmres,
    residual,
)
from mfiga.solvers.stabilising import symmetric_part

#: How far the residual may exceed the tolerance once each row is divided by its diagonal entry.
_UNEVEN = 100
#: A guess whose residual is so many times that of no guess would only cost steps and digits.
_USELESS = 1e4
#: The iterations after which a solve gives up its shortcuts.
_PATIENCE = 60
#: The vectors that CG keeps.
_VECTORS = 4
#: A step that only smooths lowers the residual by about this factor.
_NEARLY = 1.8
_STUCK = (
    "Rounding errors allow no less; the problem may be nearly singular. If it is meant to be, as "
    "for a very slender body, ask for a larger rtol."
)

#: A solution, and the relative residuals from the start on.
Result = tuple[Floats, list[float]]
Callback = Callable[[float], None]


class Haste(NamedTuple):
    """The shortcuts that CG may take.

    Attributes
    ----------
    light : Operator
        A cheaper `A` for most steps.
    opening, closing : Operator
        Cheaper preconditioners: for the first step from zero, and for one just short of the goal.
    careful : callable
        Makes the preconditioner with which a solve goes on, without shortcuts, if it breaks down or
        takes long. Later solves then use that from the start.
    """

    light: Operator
    opening: Operator
    closing: Operator
    careful: Callable[[], Operator]


class _Supplies(NamedTuple):
    """What solves side by side share: new vectors of zeros, and the search for offsets."""

    vectors: Iterator[Floats]
    split: Splitter


class Krylov:
    """Solves ``A x = b`` until ``norm(residual) <= rtol * norm(b)``, or raises `ConvergenceError`.

    The residuals come from a recurrence, so the true one is checked at the end: it must meet `rtol`
    too, or be no larger than the rounding error of computing it. Where a few large rows make up
    `b`, as at a thin element or a large Robin term, it goes on until the others have converged too.
    A constant offset in the solution is taken out first, so that it does not use up the tolerance.

    Parameters
    ----------
    haste : Haste, optional
    team : Team, optional
    rows : array, optional
        The sizes of the rows. A form knows these two.
    """

    def __init__(
        self,
        A: Operator,
        M: Operator,
        haste: Haste | None = None,
        team: Team | None = None,
        rows: Floats | None = None,
    ) -> None:
        if M.shape != A.shape:
            raise InputError(
                f"the preconditioner has the shape {M.shape}, but the operator {A.shape}"
            )
        self.A, self.M, self.team, self._haste = A, M, team or team_for(A), haste
        # Other operators than forms and cycles are taken to be symmetric.
        symmetric = all(one.symmetric for one in (A, M) if isinstance(one, Form | Cycle))
        self.name = "CG" if symmetric else "GMRES"
        # A cycle's kernel need not be that of this form.
        self._null = M.internal if isinstance(M, Cycle) and (symmetric or A.symmetric) else None
        self._body = self._null if self._null and self._null.modes.space.internal.shape else None
        if self._body is not None and not self._body.suits(A):
            self._null = self._body = None
        self._rows = _row_sizes(A) if rows is None and isinstance(A, Form) else rows
        self._offsets = None
        if isinstance(A, Form) and self._rows is not None:
            self._offsets = Offsets(A, self._rows)

    def solve(
        self,
        b: Floats,
        x0: Floats | None = None,
        rtol: float = 1e-8,
        maxiter: int = 500,
        callback: Callback | None = None,
    ) -> Result:
        """Solve from `x0` or zero. `callback` gets each new relative residual."""
        rtol, maxiter = positive_number(rtol, "rtol"), positive_integer(maxiter, "maxiter")
        return self._run([self._steps(b, x0, rtol, maxiter, callback, self._supplies(1))])[0]

    def solve_all(self, loads: Floats, rtol: float, maxiter: int) -> list[Result]:
        """Solve for each row of `loads`, side by side."""
        supplies = self._supplies(len(loads))
        return self._run([self._steps(b, None, rtol, maxiter, None, supplies) for b in loads])

    def _supplies(self, count: int) -> _Supplies:
        size, offsets = self.A.shape[0], self._offsets
        # One large array has far fewer page faults than many, but can only be freed as a whole.
        pool = np.zeros((_VECTORS * count if count > 1 else 0, size))
        split = (lambda _: None) if offsets is None else offsets.splitter(keep=count > 1)
        return _Supplies(chain(pool, map(np.zeros, repeat(size))), split)

    def _run(self, solves: list[Steps[Result]]) -> list[Result]:
        lend, rank = isinstance(self.A, Form) and self.A.internal.separated, self.team.rank
        with stage("solving by %s", self.name, rank=rank), serial_blas(lend=lend):
            results = together(solves)
        for _, history in results:
            steps = counted(len(history) - 1, "iteration")
            report("%s, to a residual of %.1e", steps, history[-1], rank=rank)
        return results

    def _steps(
        self,
        b: Floats,
        x0: Floats | None,
        rtol: float,
        maxiter: int,
        callback: Callback | None,
        supplies: _Supplies,
    ) -> Steps[Result]:
        A, team, null, body = self.A, self.team, self._null, self._body
        (vectors, split), hasty = supplies, self._haste is not None
        largest = float(np.max(team.gather([b.max(initial=0), -b.min(initial=0)])))
        x, residuals, best = next(vectors), [1.0], np.inf
        if not np.isfinite(largest):
            raise InputError("the right-hand side has entries that are NaN or infinite")
        if largest == 0:
            return x, [0.0]
        r, load = np.divide(b, largest, out=next(vectors)), Load(b, largest)  # no square overflows
        length, offset = self._norm(r), None
        if (found := split(r)) is not None:
            offset, r = found
            load = Load(r.copy(), 1.0)
        share = 1.0 if offset is None else self._norm(r) / length
        if offset is not None and share == 0:
            return offset * largest, [0.0]
        goal, uneven = max(rtol, EPSILON) * share, self._row_scaled(r)

        def enough(r: Floats) -> bool:
            if residuals[-1] <= goal and share * self._row_scaled(r) <= _UNEVEN * goal * uneven:
                return True
            if len(residuals) > maxiter or (hasty and len(residuals) > _PATIENCE):
                raise Breakdown("Allow more with maxiter, or take more smoothing steps.")
            return False

        def done(r: Floats) -> bool:
            if null is not None:
                r[:] = null.balanced(r)
            residuals.append(self._norm(r) / length)
            step = len(residuals) - 1, residuals[-1]
            report("iteration %d: residual %.1e", *step, rank=team.rank, level=logging.DEBUG)
            if callback is not None:
                callback(residuals[-1])
            return enough(r)

        if x0 is not None:
            guess, rest = x0 / largest - (0 if offset is None else offset), np.empty(len(b))
            yield from residual(A, load, guess, rest)
            if (first := self._norm(rest) / length) < _USELESS * share:
                x, r, residuals[0] = guess, rest, first
        while True:
            try:
                r = r if body is None else body.balanced(r)
                if not enough(r):
                    cycles = self._cycles(residuals, goal)
                    yield from self._improve(load, x, r, done, cycles, vectors)
                true = (yield from self._true_residual(load, x, r)) / length
                if true <= 2 * rtol * share or true <= self._rounding(x, length, rtol):
                    break
                residuals[-1] = true
                if not true < best / 4:
                    raise Breakdown(_STUCK)
                best = true  # the recurrence has drifted: start again from the true residual
            except Breakdown as error:
                if not hasty or len(residuals) > maxiter:
                    b = load.vector / load.unit
                    raise self._failure(str(error), b, rtol, residuals) from None
                hasty, best = False, np.inf
                self._be_careful()
                residuals[-1] = (yield from self._true_residual(load, x, r)) / length
        del r
        if offset is not None:
            x += offset
        if isinstance(A, Form) and self._rows is not None:
            warn_of_rounding(A.space, x, self._rows, team.dot(x, b / largest), self.M, rtol, team)
        x *= largest
        return x, residuals

    def _true_residual(self, b: Load, x: Floats, r: Floats) -> Steps[float]:
        """Put it in `r`, and return its norm. What a balanced load leaves on a free body goes."""
        yield from residual(self.A, b, x, r)
        if self._body is not None:
            load = b.vector / b.unit
            if self._body.balances(load, self.A, self.team.dot(x, load)):
                r[:] = self._body.balanced(r)
        return self._norm(r)

    def _rounding(self, x: Floats, length: float, rtol: float) -> float:
        """The relative residual that passes because computing it is no more accurate."""
        error = 100 * EPSILON * self._norm(self.A.diagonal() * x) / length
        return min(error, rtol**0.5) if rtol >= EPSILON else 0.0

    def _be_careful(self) -> None:
        if (haste := self._haste) is not None:
            self.M, self._haste = haste.careful(), None

    def _cycles(self, residuals: list[float], goal: float) -> Iterator[Operator]:
        """The preconditioner for each step. The `residuals` grow in the meantime."""
        M, haste = self.M, self._haste
        if haste is not None:
            yield haste.opening if residuals == [1.0] else M
            while not goal < residuals[-1] < _NEARLY * goal:
                yield M
            yield haste.closing
        yield from repeat(M)

    def _improve(
        self,
        b: Load,
        x: Floats,
        r: Floats,
        done: Judge,
        cycles: Iterator[Operator],
        vectors: Iterator[Floats],
    ) -> Steps[None]:
        if self.name != "CG":
            return gmres(self.A, self.M, x, r, done, self.team)
        light = self.A if self._haste is None else self._haste.light
        return conjugate_gradients(self.A, cycles, b, x, r, done, self.team, light, vectors)

    def _norm(self, vector: Floats) -> float:
        return float(np.sqrt(self.team.dot(vector, vector)))

    def _row_scaled(self, vector: Floats) -> float:
        """A multiple of the norm, with each entry divided by the size of its row."""
        if self._rows is None:
            return 0.0
        top = max(self.team.gather(float(self._rows.max(initial=0))))
        parts = (vector[part] * (top / self._rows[part]) for part in chunks(vector))
        return float(np.sqrt(self.team.sum(sum(part @ part for part in parts))))

    def _failure(self, reason: str, b: Floats, rtol: float, history: list[float]) -> Exception:
        if self._null is not None and (cause := self._null.complaint(b, max(rtol, 1e-13))):
            reason = cause
        elif isinstance(self.A, Form):
            if cause := coarseness(self.A):
                reason = f"The likely cause is that {cause}"
            reason += suspects(self.A.space)
        return ConvergenceError(
            f"{self.name} did not reach rtol={rtol:g}: the relative residual is {history[-1]:.2g} "
            f"after {counted(len(history) - 1, 'iteration')}. {reason}",
            history,
        )


def _row_sizes(A: Form) -> Floats | None:
    """The rough diagonal. A flow is left out, as it can make an entry vanish."""
    if A.symmetric:
        return A.internal.roughly().diagonal()
    diagonal = symmetric_part(Form(A.internal.roughly())).diagonal()
    return diagonal if all(A.space.internal.team.gather(bool(diagonal.all()))) else None
