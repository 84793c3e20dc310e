"""How many steps the default smoother takes, and how long they are."""

from collections.abc import Sequence
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.kernel.contraction import outer
from mfiga.solvers.smoothers.default.exact import Mended
from mfiga.solvers.smoothers.default.piecewise import Smoother
from mfiga.solvers.smoothers.relaxation import top_eigenvalue
from mfiga.solvers.smoothers.survey import Survey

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
#: A coefficient has a peak where its slope changes by this factor across half a function.
#: Lanczos then takes so many steps, as a mode at the peak is a tiny part of its start.
_PEAK, _THOROUGH = 4.0, 12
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


def has_peaks(components: Sequence[Survey]) -> bool:
    """Whether a coefficient has narrow features, which look milder on the level below."""
    space = components[0].form.space
    if len(components) * space.global_size < 2 * min(_FINE.values()):
        return False  # such a level inherits nothing, and a few steps of Lanczos see all of it
    return any(space.internal.team.gather(any(map(_has_peaks, components))))


def _has_peaks(survey: Survey) -> bool:
    space = survey.form.space.internal
    step = slice(None, None, space.degree // 2 + 1)
    terms = [(a, values) for ((a, _), normal), values in survey.diagonals.items() if normal is None]
    for patches, (a, values) in product(space.groups(), terms):
        lines = [survey.lines[kind] for kind in space.kinds[patches[0]]]
        sizes = abs(space.numbering.tensors.stack(values, patches, (step,) * len(lines)))
        sizes /= outer([line.diagonals[a == b][step] for b, line in enumerate(lines)])
        logs = np.log((sizes / (sizes.max() or 1)).astype(np.float32).clip(1e-30))
        if any((abs(np.diff(logs, 2, b)) > np.log(_PEAK)).any() for b in range(1, logs.ndim)):
            return True
    return False


def top_bound(A: Form, smoother: Smoother, below: Bound, peaks: bool, careful: bool) -> Bound:
    """A level's bound, given that of the level below.

    Without `peaks`, a regular smoother fits a finer mesh no worse. So a large level inherits the
    bound, unless that is too low to come from the overlap of pieces or windows. A solve that can
    start again need not be as `careful` as a user's cycle.
    """
    alike = smoother.regular and not peaks and A.internal.skew < _UPRIGHT
    if smoother.windowed > below.windowed and A.internal.coupled:
        alike = False  # `_WINDOWS` holds for one component
    if alike and _OVERLAP < below.top < _USUAL and below.size > _FINE[careful]:
        bound = below._replace(margin=_INHERITED)
    else:
        least = (_THOROUGH if peaks else 4) if smoother.regular else 6
        known, weights = min(below.top, _USUAL), smoother.weights()
        top = top_eigenvalue(A, smoother.operator, max(9, least), known, weights, least)
        bound = Bound(top, 1.0, smoother.windowed, A.space.global_size)
    repeated = any(
        basis.size > basis.elements + basis.degree for basis in A.space.internal.distinct
    )
    floor = _WINDOWS[repeated] * (smoother.windowed > 1)
    return bound._replace(margin=max(bound.margin, floor / bound.top))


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

    The models leave out mixed derivatives and the coupling of components. And where patches differ
    in their `strengths` by a large factor, the error on the stiff ones must fall by that much more.
    A level that stands in for others takes so many times `more`.
    """
    skew, coupled, space = A.internal.skew, A.internal.coupled, A.space.internal
    digits = np.clip(np.ptp(strengths.mean(axis=1)) / np.log(_CONTRAST), 1, 2)
    hardship = top / _USUAL * skew * digits * (_COUPLING if coupled else 1)
    needed = np.ceil(2 * np.sqrt(hardship * (1 if finest or digits > 1 else _COARSE)))
    # A third step pays along the edges of solids, and around the exact solve in a skewed corner.
    solid = space.domain.dim == 3 and max(basis.elements for basis in space.distinct) > 2
    corner = finest and isinstance(smoother.operator, Mended) and skew > 1.05
    least = 3 if corner or (solid and not flows) else 2  # a flow rules out a longer polynomial
    steps = more * np.clip(needed, least, 10 if coupled else 6)
    return ceil(steps) if digits > 1 else round(steps)
