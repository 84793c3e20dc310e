"""Setting up the multigrid cycle."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mfiga._arguments import positive_integer, positive_number
from mfiga._log import stage
from mfiga.errors import InputError
from mfiga.forms import Form
from mfiga.operators import Operator, as_operator
from mfiga.operators.base import declared_symmetric
from mfiga.solvers.coarse import coarse_solver
from mfiga.solvers.coarsening import by_the_paper
from mfiga.solvers.cycle import Cycle, Level
from mfiga.solvers.diagnosis import blaming
from mfiga.solvers.flow import warn_of_coarseness
from mfiga.solvers.hierarchy import Settings, default_levels, form_below, setup_blas
from mfiga.solvers.smoothers.jacobi import jacobi
from mfiga.solvers.smoothers.paper import additive as paper
from mfiga.solvers.smoothers.relaxation import top_eigenvalue
from mfiga.solvers.stabilising import symmetric_part
from mfiga.spaces import memory, prolongation

_CLASSIC: dict[str, Callable[..., Operator]] = {
    "mass": paper.mass,
    "mass-richardson": paper.mass_richardson,
    "jacobi": jacobi,
}
_SMOOTHERS = ("auto", *_CLASSIC)
_VISITS = {"V": 1, "W": 2, "two-grid": 1}


def multigrid(
    A: Form,
    *,
    smoother: str | Callable[[Form], Any] = "auto",
    cycle: str = "V",
    steps: int | None = None,
    damping: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
) -> Cycle:
    """One multigrid cycle from a zero guess: a preconditioner, symmetric and definite if `A` is.

    Parameters
    ----------
    A : Form
        A stiffness or mass operator, or a positive combination such as ``M + dt * A``. It need
        not be symmetric, as with convection, but its symmetric part must be positive definite.
    smoother : {"auto", "mass", "mass-richardson", "jacobi"} or callable
        ``"auto"`` is fitted to the form and needs no tuning. ``"mass"`` and ``"mass-richardson"``
        are the paper's. A callable gets each level's form, and returns an operator or a matrix
        that is symmetric positive definite and approximates its inverse.
    cycle : {"V", "W", "two-grid"}
    steps : int, optional
        How many smoothing steps to take before the coarse correction, and again after it. By
        default ``"auto"`` chooses two or more on each level, and the other smoothers take one.
    damping : float, optional
        The factor on every step. By default safe ones are found on each level.
    sigma, rho : float, optional
        Passed on to `smoothers.mass` and `smoothers.mass_richardson`.

    Notes
    -----
    ``"auto"`` works on an approximation of `A` with few Kronecker terms, and coarsens thin
    elements only across. At degrees 1 to 3 it takes more steps with the diagonal alone where that
    costs less, unless `steps` or `damping` is given. If one element a patch is too much to
    factorise, it lowers the degree, and if need be ends with algebraic multigrid. All other
    smoothers get `A`, its Galerkin products, and the paper's coarsest level: the finest on which
    some patch has at most `degree` elements in a direction.

    If `A` is not symmetric, the smoothers are made for its symmetric part. Coarsening ends at the
    last level that resolves the flow or, where a direct solve would cost too much there, goes on
    with more diffusion. A cell Péclet number above 1 on `A`'s own mesh gives a warning.
    """
    require_form(A)
    _check(smoother, cycle, sigma, rho)
    steps = None if steps is None else positive_integer(steps, "steps")
    for name, value in {"damping": damping, "sigma": sigma, "rho": rho}.items():
        if value is not None:
            positive_number(value, name)

    most = 1 if cycle == "two-grid" else None
    with setup_blas(A), blaming(A.space):
        warn_of_coarseness(A)
        if smoother == "auto":
            levels = default_levels(A, Settings(most, steps, damping))
        else:
            if smoother in ("mass", "mass-richardson"):
                paper.warn_unless_robust(A.space)
            options = {k: v for k, v in {"sigma": sigma, "rho": rho}.items() if v is not None}
            build = (
                partial(_CLASSIC[smoother], **options) if isinstance(smoother, str) else smoother
            )
            size, rank = A.space.global_size, A.space.internal.team.rank
            with stage("setting up multigrid for %d unknowns", size, rank=rank):
                levels = _other_levels(A, most, steps, damping, build)
        result = Cycle(levels, _VISITS[cycle])
    memory.release(A.shape[0])
    return result


def _other_levels(
    A: Form,
    most: int | None,
    steps: int | None,
    damping: float | None,
    build: Callable[[Form], Any],
) -> list[Level]:
    levels: list[Level] = []
    finest = A.space
    while len(levels) != most and (coarse := by_the_paper(A.space, always=most is not None)):
        if (below := form_below(A, coarse, finest)) is None:
            break
        S = as_operator(build(even := symmetric_part(A)))
        if S.shape != A.shape:
            raise InputError(f"smoother returned the shape {S.shape} for a level with {A.shape}")
        S = _with_transpose(S)
        factors = (damping or 1 / top_eigenvalue(even, S),) * (steps or 1)
        levels.append(Level(A.space, A, S, factors, prolongation(coarse, A.space)))
        A = below
    return [*levels, Level(A.space, A, coarse_solver(A))]


def _with_transpose(smoother: Operator) -> Operator:
    """Take a smoother that was given no transpose, as is usual in scipy, to be symmetric."""
    try:
        smoother.rmatvec(np.zeros(smoother.shape[0]))
    except NotImplementedError:
        return declared_symmetric(smoother)
    return smoother


def require_form(A: Any) -> None:
    """Refuse anything but a form on one space."""
    if not isinstance(A, Form):
        raise TypeError(
            "A must come from stiffness() or mass() or integral(), or be a combination of those on "
            f"one space, not {type(A).__name__}: the coarse levels are made from its space"
        )
    if not A.internal.square:
        raise InputError(
            "A must have u and v from one space, but this form is between two spaces, with the "
            f"shape {A.shape}"
        )


def _check(smoother: Any, cycle: Any, sigma: Any, rho: Any) -> None:
    if isinstance(smoother, str):
        if smoother not in _SMOOTHERS:
            raise InputError(
                f"smoother must be a function or one of {_SMOOTHERS}, not {smoother!r}"
            )
    elif not callable(smoother) or (hasattr(smoother, "shape") and not isinstance(smoother, type)):
        raise TypeError(
            "smoother must be a name, or a function that makes a smoother from each level's "
            f"operator, not {type(smoother).__name__}"
        )
    if cycle not in _VISITS:
        raise InputError(f"cycle must be one of {tuple(_VISITS)}, not {cycle!r}")
    if sigma is not None and smoother not in ("mass", "mass-richardson"):
        raise InputError('sigma belongs to the smoothers "mass" and "mass-richardson"')
    if rho is not None and smoother != "mass-richardson":
        raise InputError('rho belongs to the smoother "mass-richardson"')
