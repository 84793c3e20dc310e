"""Choosing the next coarser space, and where to stop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.solvers.smoothers.survey import Survey
from mfiga.spaces import Space
from mfiga.spaces.vector import space_of

#: Costs, in units of one entry of a matrix that is assembled and factorised: that of any level,
#: what a level of lower degree adds for each patch and each fine unknown, and a dense block's cube.
_A_LEVEL, _A_PATCH, _A_FINE_UNKNOWN, _A_CUBE = 120_000, 600, 5, 0.1
#: On that scale: a multiply-add of a banded factorisation, and what the last level of a body that
#: bends may cost, as a fixed amount and one for each fine unknown.
_A_BAND, _BENDING = 3e-4, (8e6, 100)
#: That holds in full for patches that are `_SLENDER` times as long as they are thick, once their
#: elements are `_LOCKS` times so. Other bodies get the share `_STOUT`.
_SLENDER, _LOCKS, _STOUT = 12.0, 0.7, 0.04
#: Elements are not merged along a direction in which they are this much longer than in another.
_ASPECT = 4.0
#: A patch may be this many times as long as it is wide for each degree along it.
_ASPECT_A_DEGREE = 2.0
#: The ratio of coefficients from which the vertices alone are too few unknowns in 3D.
_JUMP = 100.0
#: A level with one element a patch is skipped if it keeps more than this share of the unknowns.
_SHRINK = 0.6
#: A dense block of this size is always cheap, and each fine unknown pays for so much of its cube.
_CUT, _CUBES_AN_UNKNOWN = 200, 500
_MOST_NEED = 8.0
#: Skipping no level, one or two takes so many times the steps.
MORE = 1.0, 1.4, 2.0
#: What setting up a level costs in 2D, fixed and for each unknown. The unit is what one more
#: smoothing step adds to a solve for each unknown.
_STEPS_A_LEVEL, _STEPS_A_SETUP = 80_000, 1.3


class Couplings(NamedTuple):
    """A space, and the `strengths` and `reactions` of a `Survey`, averaged over the components."""

    space: Space
    strengths: Floats
    reactions: Floats

    @classmethod
    def of(cls, space: Space, surveys: Sequence[Survey]) -> Couplings:
        """From a survey of each component."""
        strengths = np.mean([survey.strengths for survey in surveys], axis=0)
        return cls(space, strengths, np.mean([survey.reactions for survey in surveys], axis=0))


def by_the_paper(space: Space, always: bool = False) -> Space | None:
    """Halve all directions, until some patch has at most `degree` elements in one."""
    if not always and min(basis.elements for basis in space.internal.chords) <= space.degree:
        return None
    coarse = space.coarsen()
    return coarse if coarse.global_size < space.global_size else None


def is_last(space: Space, fine: Space) -> bool:
    """Whether to assemble this level and solve it, in place of smoothing on it.

    That is best where a factorisation is cheap. It is the only way once the degree has fallen along
    some chords and not along others, as the smoothers take one degree.
    """
    degrees = {basis.degree for basis in space.internal.distinct}
    return (
        len(degrees) > 1 or _is_small(space) or (_has_one_element(space) and _is_cheap(space, fine))
    )


def would_lock(survey: Couplings, fine: Space) -> bool:
    """Whether a body that bends is better solved directly on this level than coarsened further.

    Elements that are longer than the body is thick cannot bend freely, and no smoother reaches the
    bending of shorter ones. A direct solve is then worth much more than on other levels.
    """
    space, size = survey.space.internal, survey.space.global_size
    # The lengths of the elements and of the patches, in thicknesses of the patch.
    elements = space.elements
    lengths = np.exp((survey.strengths.max(axis=1, keepdims=True) - survey.strengths) / 2)
    lengths /= (lengths * elements).min(axis=1, keepdims=True)
    aspect = (lengths * elements).max(where=(lengths > _LOCKS) & (elements > 1), initial=0)
    worth = _STOUT + min(aspect / _SLENDER, 1) ** 2 * (1 - _STOUT)

    chords = zip(space.domain.internal.chords.lengths, space.chords, strict=True)
    reach = space.degree * np.median([sum(own) / basis.elements for own, basis in chords])
    band = min(1, 2 * reach / space.domain.diameter)  # its width, as a share of the unknowns
    cost = _entries(survey.space) + _A_BAND * size**3 * band**2 * (1 - 2 / 3 * band)
    return bool(cost <= worth * (_BENDING[0] + _BENDING[1] * fine.global_size / space.team.size))


def _entries(space: Space) -> float:
    """About how many entries the assembled matrix has."""
    internal = space.internal
    bands = np.array([b.size * min(b.size, 2 * b.degree + 1) for b in internal.distinct], float)
    return float(len(internal.components) ** 2 * bands[internal.kinds].prod(axis=1).sum())


def factorisable(last: Space, fine: Space) -> bool:
    """Whether the last level is solved directly, rather than by algebraic multigrid."""
    return bool(last.internal.shape) or not _has_one_element(last) or _is_cheap(last, fine)


def _is_small(space: Space) -> bool:
    """Whether a direct solve costs less than any further level."""
    band = len(space.internal.components) * (2 * space.degree + 1) ** space.domain.dim
    return space.global_size * band <= _A_LEVEL


def _is_cheap(space: Space, fine: Space) -> bool:
    """Whether a direct solve costs a rank less than a lower degree, in setup and in iterations."""
    internal = space.internal
    saved = _A_PATCH * len(internal.kinds) + _A_FINE_UNKNOWN * fine.global_size
    cost = _entries(space) + _A_CUBE * _cut(space) ** 3
    return _is_small(space) or bool(cost <= _A_LEVEL + saved / internal.team.size)


def affordable(coarse: Space, fine: Space, need: float) -> bool:
    """Whether a flow justifies a direct solve on `coarse`, which costs some cycles on `fine`.

    What counts as cheap grows with the square of the `need`, from 1 on.
    """
    share = fine.global_size / fine.internal.team.size
    return _cut(coarse) ** 3 <= _CUT**3 * min(need, _MOST_NEED) ** 2 + _CUBES_AN_UNKNOWN * share


def _cut(space: Space) -> float:
    """The dense block with which nested dissection ends.

    A cut is `degree` functions thick inside a patch, and one function between patches.
    """
    thickness = 1 if _has_one_element(space) else space.degree
    return float(thickness * space.global_size ** (1 - 1 / space.domain.dim))


def _has_one_element(space: Space) -> bool:
    return all(basis.elements == 1 for basis in space.internal.distinct)


def next_space(survey: Couplings, fine: Space) -> Space | None:
    """The default cycle's next level: fewer elements, down to one a patch, then a lower degree."""
    space, coarse = survey.space, _fewer_elements(survey)
    if coarse.global_size >= 0.9 * space.global_size and _is_cheap(coarse, fine):
        return None
    saves_little = _entries(space) < _entries(coarse) + _A_LEVEL
    if saves_little and space.global_size < fine.global_size and _is_cheap(space, fine):
        return None
    large = coarse.global_size > _SHRINK * space.global_size
    if large and _has_one_element(coarse) and not _is_cheap(coarse, fine):
        coarse = _lower_degree(survey)
    return None if coarse.internal.chords == space.internal.chords else coarse


def leap(survey: Couplings, coarse: Space, most: int) -> tuple[Space, int]:
    """A level to go to in place of `coarse`, and how many levels that skips: at `most` so many.

    More steps can stand in for a level. They cost less than it does if it is small, as its setup
    then outweighs the solve, or if it has a quarter of the unknowns, as in 2D.
    """
    space, skipped = survey.space, 0
    own, d = space.internal, space.domain.dim
    steps, fixed = max(2, d), own.team.size * _STEPS_A_LEVEL / max(1, d - 1)
    while skipped < most and not own.shape:
        extra = (MORE[skipped + 1] - MORE[skipped]) * steps * space.global_size
        share = _entries(coarse) / _A_LEVEL / 2 if _is_small(coarse) else 1  # it may be factorised
        if extra > share * fixed + (steps + _STEPS_A_SETUP) * coarse.global_size:
            break
        strengths = survey.strengths + 2 * np.log(coarse.internal.elements / own.elements)
        farther = _halved(Couplings(coarse, strengths, survey.reactions))[0]
        merged = (own.elements / farther.internal.elements).max()
        if merged > 2 ** len(MORE) or farther.global_size == coarse.global_size:
            break
        coarse, skipped = farther, skipped + 1
    return coarse, skipped


def _lower_degree(survey: Couplings) -> Space:
    """One element a patch and half the degree, or as much more as long patches need.

    Across many long, thin patches, errors have little energy even if they oscillate along them.
    A chord therefore keeps a degree in proportion to the aspect ratio of its patches. If that rules
    out halving, this becomes the last level, and the other chords go down to degree 1.
    """
    space = survey.space.internal
    chords = space.domain.internal.chords.index
    elements = np.array([basis.elements for basis in space.chords])[chords]
    strengths = np.logaddexp(survey.strengths - 2 * np.log(elements), survey.reactions[:, None])
    aspects = np.ones(len(space.chords))
    np.maximum.at(aspects, chords, np.exp((strengths.max(axis=1)[:, None] - strengths) / 2))
    degrees = np.ceil(aspects / _ASPECT_A_DEGREE).clip(1, space.degree).astype(int)
    if space.domain.dim == 3:  # stiff patches that touch along an edge need its own unknown
        rough = chords[_at_jumps(strengths.max(axis=1), space.domain.internal.cells.index)]
        degrees[rough] = degrees[rough].clip(min(2, space.degree))
    if degrees.max() <= space.degree // 2:
        degrees[:] = space.degree // 2
    return space_of(space.polynomials(degrees))


def _at_jumps(logs: Floats, cells: Ints) -> Bools:
    """Which patches touch one that is much stiffer, given the logarithms of their strengths."""
    stiffest = np.full(cells.max() + 1, -np.inf)
    np.maximum.at(stiffest, cells, logs[:, None])
    return stiffest[cells].max(axis=1) - logs > np.log(_JUMP)


def _fewer_elements(survey: Couplings) -> Space:
    """Halve the elements, and again where few are left."""
    space, (coarse, which) = survey.space, _halved(survey)
    bends = bool(space.internal.shape and which.any())
    # With so few elements, halving once hardly shrinks a patch, and the smoother copes with more.
    most = max(min(4, space.degree + 1) * (space.domain.dim < 3), space.degree / 2, 2 * bends)
    few = which & np.array([1 < basis.elements <= most for basis in coarse.internal.chords])
    return space_of(coarse.internal.coarsened(few)) if few.any() else coarse


def _halved(survey: Couplings) -> tuple[Space, Bools]:
    """Halve the strongly coupled directions, and tell which chords those are.

    Errors that oscillate along long, thin elements have little energy, so no local smoother damps
    them. They stay on the coarse level until its elements are even.
    """
    space = survey.space
    chords = space.domain.internal.chords.index
    which = np.array([basis.elements > 1 for basis in space.internal.chords])
    strengths = np.logaddexp(survey.strengths, survey.reactions[:, None])
    weakness = np.where(which[chords], strengths, -np.inf).max(axis=1, keepdims=True) - strengths
    which[chords[weakness > 2 * np.log(_ASPECT)]] = False
    coarse = space_of(space.internal.coarsened(which))
    bends = bool(space.internal.shape and which.any())  # a body needs its elements lengthwise
    if coarse.global_size >= 0.7 * space.global_size and not bends:
        return space.coarsen(), np.ones_like(which)
    return coarse, which
