"""The multigrid cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.operators import Operator
from mfiga.operators.lanes import in_lanes
from mfiga.operators.workspace import Workspace
from mfiga.solvers.algebraic import is_algebraic
from mfiga.solvers.nullspace import null_space
from mfiga.solvers.smoothers.polynomial import Polynomial
from mfiga.solvers.smoothers.relaxation import Relaxation
from mfiga.spaces import Space


@dataclass(frozen=True, eq=False)
class Level:
    """One level of a cycle.

    Attributes
    ----------
    space : Space
    operator : Operator
    smoother : Operator
        An approximate inverse of `operator`. On the coarsest level, it is the solver.
    dampings : tuple of float
        One for each step ``x += damping * smoother @ (b - operator @ x)``.
    prolongation : Operator or None
        From the next coarser level to this one.
    """

    space: Space
    operator: Operator
    smoother: Operator
    dampings: tuple[float, ...] = (1.0,)
    prolongation: Operator | None = None

    @property
    def relaxation(self) -> Relaxation:
        """An `Operator` that takes ``b`` to the result of all the steps, starting from zero."""
        return Relaxation(self.operator, self.smoother, self.dampings)

    def __repr__(self) -> str:
        return f"<Level with {self.space.global_size:,} unknowns>"


class Cycle(Operator):
    """One multigrid cycle from a zero guess, as `multigrid` returns it.

    Parameters
    ----------
    levels : sequence of Level
        From the finest to the coarsest, whose smoother is applied once as the solver.
    visits : int
        How often each level calls the next: 1 for a V-cycle, 2 for a W-cycle.

    Notes
    -----
    If no boundary condition or mass term fixes the constant or a rigid motion on a part of the
    domain, the cycle projects it out of its input and its output. It is `symmetric` if the levels'
    operators are.
    """

    def __init__(self, levels: Sequence[Level], visits: int = 1) -> None:
        super().__init__(levels[0].operator.shape)
        self.symmetric = all(_is_symmetric(level.operator) for level in levels)
        self.levels, self.visits = tuple(levels), visits
        fine, coarse = self.levels[0], self.levels[-1]
        self.internal = null_space(fine.space, fine.operator, coarse.space, coarse.operator)
        self._communicates = isinstance(fine.space, Space) and fine.space.internal.team.size > 1
        self._stages = [
            (level.relaxation, _backwards(level), level.prolongation, level.prolongation.T)
            for level in self.levels[:-1]
            if level.prolongation is not None
        ]
        self._workspaces = [
            Workspace([P.shape[0], *[P.shape[1]] * 2]) for _, _, P, _ in self._stages
        ]

    def _apply(self, x: Floats) -> Floats:
        return self._sweep(x, 1.0, None)

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        if self.internal is None and alpha == 1 and y is None:
            return self._cycle(0, x, np.empty_like(x) if out is None else out)

        def cycle(b: Floats) -> Floats:
            return self._cycle(0, np.ascontiguousarray(b, x.dtype), np.empty(b.shape, x.dtype))

        if self.internal is None:
            z = cycle(x)
        elif x.ndim == 1:
            z = self.internal.around(cycle, x)
        else:
            z = np.column_stack([self.internal.around(cycle, column) for column in x.T])
        out = np.empty_like(x) if out is None else out
        out[:] = alpha * z if y is None else alpha * z + y
        return out

    _apply_block = in_lanes

    def _cycle(self, depth: int, b: Floats, x: Floats) -> Floats:
        """Put one level's approximate solution in `x`."""
        if depth == len(self._stages):
            return self.levels[depth].smoother._sweep(b, 1.0, None, x)
        before, after, prolongation, restriction = self._stages[depth]
        A = self.levels[depth].operator
        residual, defect, correction = vectors = self._workspaces[depth].take(b)
        before.improve(b, None, x, residual)
        restriction._sweep(A._sweep(x, -1.0, b, residual), 1.0, None, defect)
        self._correct(depth + 1, defect, correction, self.visits)
        prolongation._sweep(correction, 1.0, x, x)
        after.improve(b, x, x, residual)
        self._workspaces[depth].keep(vectors)
        return x

    def _correct(self, depth: int, b: Floats, x: Floats, visits: int) -> None:
        """Put the result of so many cycles on a coarse level in `x`."""
        self._cycle(depth, b, x)
        for _ in range(visits - 1 if depth < len(self._stages) else 0):
            rest = self.levels[depth].operator._sweep(x, -1.0, b)
            x += self._cycle(depth, rest, np.empty_like(rest))

    def _transposed(self) -> Operator:
        *levels, last = (replace(level, operator=level.operator.T) for level in self.levels)
        return Cycle([*levels, replace(last, smoother=last.smoother.T)], self.visits)

    def _describe(self) -> str:
        name = {1: "V-cycle", 2: "W-cycle"}.get(self.visits, "Cycle")
        return f"{name} with {len(self.levels)} level{'s' * (len(self.levels) > 1)}"

    def __repr__(self) -> str:
        lines = [self._describe(), "level    unknowns  smoothing"]
        for depth, level in enumerate(self.levels):
            steps = len(level.dampings)
            dampings = ", ".join(f"{damping:.3g}" for damping in dict.fromkeys(level.dampings))
            work = f"{steps}+{steps} steps, damping {dampings}"
            if isinstance(level.smoother, Polynomial):
                work += f"; each step is {level.smoother.count} with the diagonal"
            if level is self.levels[-1]:
                work = "algebraic multigrid" if is_algebraic(level.smoother) else "direct solve"
            if level.space.degree != self.levels[0].space.degree:
                work += f", degree {level.space.degree}"
            lines.append(f"{depth:5} {level.space.global_size:11,}  {work}")
        return "\n".join(lines)

    __str__ = __repr__


def _backwards(level: Level) -> Relaxation:
    """The steps after the coarse correction, which mirror those before it."""
    return Relaxation(level.operator, level.smoother.T, level.dampings[::-1])


def _is_symmetric(A: Operator) -> bool:
    """A form knows. A user's own operator may not have been told, so it is tried out."""
    if A.symmetric or isinstance(A, Form):
        return A.symmetric
    x = np.random.default_rng(0).standard_normal(A.shape[1])
    image = A @ x
    return bool(np.linalg.norm(image - A.T @ x) <= 1e-10 * np.linalg.norm(image))
