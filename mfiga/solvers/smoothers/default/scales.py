"""Over which distances the functions on each side must be extended.

A wave along a side decays into the patch over a distance that follows its wavelength. The waves
that a smoother must damp are a few elements long. On an even mesh that is one distance. Where the
elements along a side differ much in length, or a patch is thinner than they are long, it takes a
ladder of *scales*, each `_STEP` times as long as the one before.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.expressions.table import VALUE
from mfiga.geometry import Domain, Side
from mfiga.geometry.sides import side_table
from mfiga.solvers.smoothers.survey import TINY, Survey

_STEP = 4.0
#: The shortest and the longest of those waves decay over these shares of an element along them.
_SHORTEST, _LONGEST = 0.35, 0.7
#: The usual extension serves a side unless the elements along it differ by more than the first
#: factor, or by more than the second from those that the extension was made for.
_SPREAD, _MISMATCH = 8.0, 3.5
#: Nor does it if a wave reaches so many times across the patch: at a boundary, and at an interface.
_THROUGH = 0.8, 2.0
#: In 2D and 3D, the least ``sigma h^2`` that short waves bear, over the square of the degree.
_SHORT_WAVES = {2: 0.094, 3: 1.0}


class Scales(NamedTuple):
    """The ladder.

    Attributes
    ----------
    lengths : (scales,) array
        The physical distances over which the extensions decay, rising.
    wanted : (scales, patches, d, 2) array
        Which sides need each.
    thin : (scales, chords) array
        Which chords are so short that an extension passes through them.
    shifts : (chords,) array
        ``log2(sigma h^2)`` of the usual extension, rounded so that few occur. ``sigma`` is what the
        other directions and the mass term add to the problem along the chord, and ``h`` is the mean
        length of an element.
    """

    lengths: Floats
    wanted: Bools
    thin: Bools
    shifts: Ints


def _mean_shifts(survey: Survey) -> Ints:
    """The shifts that suit each chord's patches on the whole."""
    strengths, chords = survey.strengths, survey.form.space.domain.internal.chords.index
    logs = np.empty(strengths.shape)
    for a in range(strengths.shape[1]):
        across = np.delete(strengths, a, axis=1) if strengths.shape[1] > 1 else strengths
        added = np.logaddexp(np.log(_even(survey)) + across.min(axis=1), survey.reactions)
        logs[:, a] = ((added - strengths[:, a]) / np.log(2)).clip(-12, 14)
    means = np.bincount(chords.ravel(), logs.ravel()) / np.bincount(chords.ravel())
    return np.rint(means).astype(int)


def _even(survey: Survey) -> int:
    """``sigma h^2`` on even elements. These gave the fewest iterations on real geometries."""
    degree = survey.form.space.degree
    return max(50, 4 * degree**2) if survey.form.space.domain.dim == 3 else max(8, 2 * degree)


def _lengthened(survey: Survey, shifts: Ints, aspects: Floats, free: Bools) -> Ints:
    """Shifts for somewhat longer extensions, where the elements at the `free` sides ask for it.

    The long waves that a coarse correction leaves on a side are the slowest to go. But too long an
    extension gives short waves too much energy, the more so at a high degree. `aspects` has the
    least and the most that elements are longer along each side than across it.
    """
    space = survey.form.space.internal
    if space.domain.dim == 1 or not free.any():
        return shifts
    chords = np.broadcast_to(space.domain.internal.chords.index[..., None], free.shape)[free]
    least, most = np.full(len(shifts), np.inf), np.zeros(len(shifts))
    np.minimum.at(least, chords, aspects[0][free])
    np.maximum.at(most, chords, aspects[1][free])
    used = most > 0
    floor = _SHORT_WAVES[space.domain.dim] * (space.degree / least[used]) ** 2
    found = np.log2(np.maximum(_even(survey) / 2 / most[used] ** 2, floor))
    found = np.rint(found.clip(shifts[used] - (1 if space.degree > 2 else 2), shifts[used])).astype(
        int
    )
    shifts = np.full(len(shifts), found.max())  # with both ends fixed, any that occurs will do
    shifts[used] = found
    return shifts


def scales(survey: Survey) -> Scales:
    """The usual extension, and the scales that the sides need beside it; none on an even mesh."""
    space, shifts = survey.form.space.internal, _mean_shifts(survey)
    domain, chords = space.domain, space.domain.internal.chords
    least, most, strained = space.team.sum(_needs(survey, shifts))
    fixed, outer = (_among(sides, least.shape) for sides in (space.dirichlet, domain.boundary))
    through = (most > np.where(outer, *_THROUGH)) & ~fixed[:, :, ::-1]
    needy = ~fixed & ((strained > 0) | through)
    if not needy.any():
        aspects = np.array([least / _SHORTEST, most / _LONGEST]) * space.elements[..., None]
        shifts = _lengthened(survey, shifts, aspects, ~fixed)
        return Scales(np.zeros(0), needy[None][:0], np.zeros((0, len(shifts)), bool), shifts)

    speeds = np.ones((len(shifts), 2))
    for chord in np.unique(chords.index[needy.any(axis=2)]):
        breaks = space.chords[chord].breaks
        ends = np.array([0.7 * breaks[1], 0.3 + 0.7 * breaks[-2]])
        speeds[chord] = speed(domain, chord, ends)
    speeds = np.where(chords.flip[..., None], speeds[chords.index, ::-1], speeds[chords.index])
    extents = np.array([lengths.sum() for lengths in chords.lengths])
    thickness, least, most = extents[chords.index, None], least * speeds, most * speeds
    # Beyond the thickness of a patch, longer scales all look the same.
    most = np.minimum(most, np.maximum(least, _STEP * thickness))
    most = np.where(through, np.maximum(most, _STEP**0.5 * thickness), most)
    first, last = (np.rint(np.log(x / domain.diameter) / np.log(_STEP)) for x in (least, most))
    steps = np.arange(first[needy].min(), last[needy].max() + 1)[:, None, None, None]
    wanted = needy & (first <= steps) & (steps <= last)
    used = wanted.any(axis=(1, 2, 3))
    lengths = domain.diameter * _STEP ** steps.ravel()[used]
    return Scales(lengths, wanted[used], extents < lengths[:, None], shifts)


def speed(domain: Domain, chord: int, points: Floats) -> Floats:
    """The physical length a unit of the parameter, along the middle of a chord's first patch."""
    chords = domain.internal.chords
    patch, axis = np.argwhere(chords.index == chord)[0]
    own = 1 - points if chords.flip[patch, axis] else points
    parameters = np.full((1 + chords.symmetric[chord], len(points), domain.dim), 0.5)
    parameters[..., axis] = [own, 1 - own][: len(parameters)]
    lengths = np.linalg.norm(domain.patches[patch].jacobian(parameters)[..., axis], axis=-1)
    return lengths.mean(axis=0).clip(1e-12 * domain.diameter)


def _among(sides: Sequence[Side], shape: tuple[int, ...]) -> Bools:
    found = np.zeros(shape, bool)
    found[*side_table(sides).T] = True
    return found


def _needs(survey: Survey, shifts: Ints) -> Floats:
    """Three numbers for each side of this rank's patches.

    They are the least and the most distance needed, in the patch's parameter, and whether the
    usual extension is too far from those.
    """
    space = survey.form.space.internal
    d, chords = space.domain.dim, space.domain.internal.chords.index
    found = np.zeros((3, len(chords), d, 2))
    for patches in space.groups() if d > 1 else ():
        for a, basis in enumerate(space.bases(patches[0])):
            low, high = _aspects(survey, patches, a)
            lengths = np.array([basis.breaks[1], 1 - basis.breaks[-2]])
            found[0, patches, a] = _SHORTEST * lengths * low.min(axis=2)
            found[1, patches, a] = _LONGEST * lengths * high.max(axis=2)
            # The usual extension is made for the direction with the longest elements.
            usual = np.sqrt(_even(survey) / 2.0 ** shifts[chords[patches, a], None])
            usual = (usual / (basis.elements * lengths)).clip(1 / _STEP)
            mismatch = abs(np.log(np.sqrt(low * high).max(axis=2) / usual)) > np.log(_MISMATCH)
            found[2, patches, a] = mismatch | (high > _SPREAD * low).any(axis=2)
    return found


def _aspects(survey: Survey, patches: Ints, a: int) -> Floats:
    """How much longer the elements are along the two sides across axis `a` than across them.

    These are the least and the most, (2, patches, ends, other axes). Lengths are as the form sees
    them: a mass term, or a weaker diffusion along them, makes them count as shorter or longer.
    """
    space = survey.form.space.internal
    numbering, d = space.numbering, space.domain.dim
    lines = [survey.lines[kind] for kind in space.kinds[patches[0]]]
    box = tuple(slice(None, None, lines[a].basis.size - 1 if b == a else 1) for b in range(d))
    others = [b for b in range(d) if b != a]

    def strength(b: int) -> Floats:
        """As (patches, ends, functions of the side)."""
        if (diagonal := survey.diagonals.get(((b, b), None))) is None:
            return np.zeros(())
        unit = _SHORTEST**2 if b == VALUE else lines[b].unit[box[b]].reshape(-1, *[1] * (d - 1 - b))
        values = numbering.tensors.stack(diagonal, patches, box) * unit
        return values.swapaxes(1, 1 + a).reshape(len(patches), 2, -1)

    own, reaction = strength(a), np.maximum(strength(VALUE), 0) + TINY
    squares = np.stack([own / (strength(b) + reaction) for b in others], axis=2)
    bounds = np.sqrt([squares.min(axis=3), squares.max(axis=3)]).clip(1 / _STEP, 1e15)
    if not numbering.poles.any():
        return bounds
    # Along a collapsed direction there are no waves.
    sides = 3**d // 2 + 3 ** (d - 1 - a) * np.array([-1, 1])
    waves = ~numbering.collapsed[patches][:, sides][:, :, others]
    return np.where(waves, bounds, bounds.max(axis=3, where=waves, initial=1, keepdims=True))
