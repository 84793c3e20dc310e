"""How many steps the default smoother takes, and how long they are."""

from math import ceil
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.solvers.smoothers.default.exact import Mended
from mfiga.solvers.smoothers.default.piecewise import Smoother
from mfiga.solvers.smoothers.relaxation import top_eigenvalue

#: Up to this product of the top eigenvalue and the skewness, two steps are enough.
_USUAL = 4.2
#: Pieces that overlap give at least this bound.
_OVERLAP = 1.9
#: Where the corners of windows meet, modes reach this bound, and more at a repeated knot. They are
#: too few for some steps of Lanczos to find, and may be missing on the level below.
_WINDOWS = {False: 2.3, True: 2.7}
#: A bound that was found on so many unknowns, below this skewness, is inherited with this margin.
#: On real geometry the top eigenvalue exceeds that by up to a tenth, and the steps allow a fifth.
_FINE, _UPRIGHT, _INHERITED = {True: 20_000, False: 5_000}, 2.0, 1.05
#: From this `roughness` on, a coefficient has narrow features, which coarser levels smear.
#: Less than that may raise the top eigenvalue unseen, in windows or if a level is skipped.
PEAK, _RIPPLE = np.log(4), 0.5
#: On a large level, Lanczos then takes so many steps, as a mode there is a tiny part of its start.
_THOROUGH = 12
#: From this ratio between the coefficients of patches on, a solve needs notably more digits.
_CONTRAST = 1e3
#: How much more a smoother for each component's own block misses of a coupled system.
_COUPLING = 3.0
#: Coarse levels see a smaller part of each error.
_COARSE = 0.7


class Bound(NamedTuple):
    """A bound on a level's eigenvalues, the `margin` to add, and the level that it was found on."""

    top: float = 0.0
    margin: float = 1.0
    windowed: int = -1
    size: int = 0


def top_bound(
    A: Form, smoother: Smoother, below: Bound, rough: Floats, skips: int, careful: bool
) -> Bound:
    """A level's bound, given its `roughness` and the next level's bound, after so many `skips`.

    If the level below sees all of the coefficient, a regular smoother fits a finer mesh no worse.
    So a large level inherits the bound, unless that is too low to come from the overlap of pieces
    or windows. A solve that can start again need not be as `careful` as a user's cycle.
    """
    spans = rough if smoother.windowed else rough[1 : skips + 1]  # windows are wider than all
    hidden = rough[0] > PEAK or spans.max(initial=0) > _RIPPLE
    alike = smoother.regular and not hidden and A.internal.skew.usual < _UPRIGHT
    if smoother.windowed > below.windowed and A.internal.coupled:
        alike = False  # `_WINDOWS` holds for one component
    if alike and _OVERLAP < below.top < _USUAL and below.size > _FINE[careful]:
        bound = below._replace(margin=_INHERITED)
    else:
        large = A.space.global_size > 2 * min(_FINE.values())
        least = 4 if smoother.regular and not (hidden and large) else 6
        least = _THOROUGH if smoother.regular and large and rough[0] > PEAK else least
        # Above the last level nothing is known but that a fitted smoother reaches one.
        known, weights = min(max(below.top, 1.0 * alike), _USUAL), smoother.weights()
        top = top_eigenvalue(A, smoother.operator, max(9, least), known, weights, least)
        bound = Bound(top, 1.0, smoother.windowed, A.space.global_size)
    repeated = any(
        basis.size > basis.elements + basis.degree for basis in A.space.internal.distinct
    )
    floor = _WINDOWS[repeated] * (smoother.windowed > 1)
    return bound._replace(margin=max(bound.margin, floor / bound.top))


def digits(strengths: Floats) -> float:
    """How many times the usual digits a solve needs.

    Where patches differ in their `strengths` by a large factor, the error on the stiff ones must
    fall by that much more.
    """
    return min(max(np.ptp(strengths.mean(axis=1)) / np.log(_CONTRAST), 1), 2)


def step_count(
    A: Form,
    smoother: Smoother,
    strengths: Floats,
    top: float,
    finest: bool,
    flows: bool,
    more: float,
) -> int:
    """How many Chebyshev steps to take. They make up for a poorer smoother with their square.

    The models leave out mixed derivatives and the coupling of components. A level that stands in
    for others takes so many times `more`.
    """
    skew, coupled, space = A.internal.skew.usual, A.internal.coupled, A.space.internal
    longer = digits(strengths)
    hardship = top / _USUAL * skew * longer * (_COUPLING if coupled else 1)
    needed = np.ceil(2 * np.sqrt(hardship * (1 if finest or longer > 1 else _COARSE)))
    # A third step pays along the edges of solids, and around the exact solve in a skewed corner.
    solid = space.domain.dim == 3 and max(basis.elements for basis in space.distinct) > 2
    corner = finest and isinstance(smoother.operator, Mended) and skew > 1.05
    least = 3 if corner or (solid and not flows) else 2  # a flow rules out a longer polynomial
    steps = more * np.clip(needed, least, 10 if coupled else 6)
    return ceil(steps) if longer > 1 else round(steps)
