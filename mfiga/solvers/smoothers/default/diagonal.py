"""Whether the diagonal alone smooths a level more cheaply than the piecewise smoother.

A step with the diagonal takes one pass of the kernel in place of up to five, and next to no setup.
But the steps grow with the root of a condition number: the top eigenvalue, over the least energy of
a wave that the coarse level cannot hold. The weakest such waves either *alternate* along all axes,
which takes little energy at a high degree, or run *along* the axis with the longest elements. The
constants were fitted on public geometries, so that both smoothers need the same iterations.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.expressions.table import VALUE
from mfiga.forms import Form
from mfiga.kernel.contraction import outer
from mfiga.kernel.train import matrix_counts
from mfiga.solvers.smoothers.default.additive import BATCH
from mfiga.solvers.smoothers.default.stepping import digits
from mfiga.solvers.smoothers.polynomial import Polynomial
from mfiga.solvers.smoothers.survey import Survey
from mfiga.spaces import Space

#: The fewest and the most steps. Beyond the degree, alternating waves always need more.
_LEAST, _MOST, _DEGREE = 4, 14, 3
#: The bound on the eigenvalues is that for a constant coefficient without mixed derivatives, times
#: this margin.
_MARGIN = 1.12
#: It is trusted up to this `Skew.worst`, and up to this `Skew.ripple` and `_Findings.steep`.
_SKEW, _STEEP = 4.0, 2.0
#: The steps for each unit of the root of `_Findings.weak`, by degree. A large problem has more
#: of the weakest waves, and takes so many times as many.
_ALONG, _LARGE = {1: 2.45, 2: 1.28, 3: 1.42}, 1.15
#: How much better alternating waves are damped under a diffusion than under a mass term.
_DIFFUSION = 6.0
#: Costs in multiply-adds an unknown and step: a pass of the kernel, the piecewise smoother, and its
#: setup spread over two solves. That also has a fixed part.
_A_PASS, _PIECEWISE, _A_SETUP, _A_LEVEL = 90, 330, 150, 15e6


class _Findings(NamedTuple):
    """The worst on some patches.

    Attributes
    ----------
    steep : float
        The ratio between the coefficients at neighbouring functions.
    weak : float
        The diagonal over the energy of a wave along one axis.
    reaction : float
        The mass term's share of the diagonal.
    """

    steep: float = np.inf
    weak: float = np.inf
    reaction: float = 1.0


def diagonal_smoother(
    A: Form,
    components: Sequence[Survey],
    coarse: Space,
    strengths: Floats,
    rival: float,
    small: bool,
) -> Polynomial | None:
    """The smoother for a level, unless `rival` steps of the piecewise one cost less.

    `coarse` is the next level, and `small` tells what `is_small` does of the finest.
    """
    space, d, team = A.space.internal, A.space.domain.dim, A.space.internal.team
    if d == 1 or space.degree > _DEGREE or A.internal.coupled:
        return None
    if A.internal.skew.worst > _SKEW or A.internal.skew.ripple > _STEEP:
        return None
    if any(basis.degree < space.degree for basis in coarse.internal.distinct):
        return None
    # The rest is each rank's own, until it is gathered.
    own = _findings(components, coarse) if _is_diffusion(A, components) else _Findings()
    spectra = np.max([(0, 0, 0), *(line.spectrum for line in components[0].lines.values())], axis=0)
    matrices = sum(matrix_counts(term.train.ranks).sum() for term in A.internal.terms)
    every = np.array(team.gather([*own, *spectra, matrices]))
    steep, weak, reaction, stiffness, mass, inverse, _ = every.max(axis=0).tolist()
    if not steep <= _STEEP:
        return None

    along = _ALONG[space.degree] * weak**0.5 * (1 if small else _LARGE)
    alternating = ((mass * inverse) ** d / (reaction + _DIFFUSION * (1 - reaction))) ** 0.5
    # At a free side, mixed derivatives leave waves with still less energy.
    fixed = all(len(one.dirichlet) == len(space.domain.boundary) for one in space.components)
    skew = A.internal.skew.usual**0.25 if fixed else 1.05 * A.internal.skew.worst**0.5
    steps = max((along**4 + alternating**4) ** 0.25 * skew, _LEAST) * digits(strengths) ** 0.5

    blocks = len(space.kinds) * len(components)
    product = _A_PASS + (2 * space.degree + 1) * every[:, -1].sum() / blocks
    other = rival * (product + _PIECEWISE) + _A_SETUP + _A_LEVEL / A.space.global_size
    if not steps <= min(_MOST, other / product):
        return None
    top = mass ** (d - 1) * max(stiffness, mass * (reaction > 0))
    diagonal = np.concatenate([survey.assembled() for survey in components])
    count = round(0.53 * steps)  # half of them, as a step too few costs more than one too many
    return Polynomial(A, 1 / (_MARGIN * top) / diagonal, count)


def _is_diffusion(A: Form, components: Sequence[Survey]) -> bool:
    """Whether it is a sum of diffusions and mass terms, all on the kernel, and has no poles."""
    signs = [term.train.weight for term in A.internal.terms]
    signs += [one.min(initial=0) for survey in components for one in survey.diagonals.values()]
    if min(signs, default=0) < 0:
        return False
    kinds = {term.kind for term in A.internal.terms}
    usual = (a == b == VALUE or (VALUE not in (a, b) and side is None) for (a, b), side in kinds)
    poles = any(one.numbering.poles.any() for one in A.space.internal.components)
    return A.internal.separated and all(usual) and not poles


def _findings(components: Sequence[Survey], coarse: Space) -> _Findings:
    """Those on this rank."""
    space, found = components[0].form.space.internal, [_Findings(0, 0, 0)]
    merged = space.elements / coarse.internal.elements
    for patches in space.groups():
        step = 1 + BATCH // space.numbering.tensors.shapes[patches[0]].prod()
        for some in (patches[i : i + step] for i in range(0, len(patches), step)):
            found += [_on_patches(survey, some, merged[some]) for survey in components]
    return _Findings(*np.max(found, axis=0))


def _on_patches(survey: Survey, patches: Ints, merged: Floats) -> _Findings:
    """`merged` says for each patch and axis how many elements make one of the coarse level."""
    space = survey.form.space.internal
    lines, d = [survey.lines[kind] for kind in space.kinds[patches[0]]], space.domain.dim
    found = (survey.diagonals.get(((a, a), None)) for a in (*range(d), VALUE))
    *parts, reaction = (
        np.zeros(()) if one is None else space.numbering.tensors.stack(one, patches)
        for one in found
    )
    if not all(part.all() for part in parts):
        return _Findings()
    # The coefficients over the squared lengths of the elements, times the mass matrix's diagonal.
    sizes = [part * lines[a].unit.reshape(-1, *[1] * (d - 1 - a)) for a, part in enumerate(parts)]
    total, weak, steep = reduce(np.add, [*sizes, reaction]), 0.0, 1.0
    # The longest wave that is lost, as an angle an element. Short ones hardly stir the splines.
    squares = (np.pi / merged.clip(2)) ** 2
    energies = squares * np.exp(-(space.degree + 1) / 12 * squares)
    for size, energy in zip(sizes, energies.T, strict=True):
        size *= energy.reshape(-1, *[1] * d)
        size += reaction
        ratios = np.divide(total, size, out=size).reshape(len(size), -1)
        # A wave that must fit into a small part of a patch has more energy.
        most, mean = ratios.max(axis=1), ratios.sum(axis=1) / ratios.shape[1]
        weak = np.maximum(1.25 * most**0.25 * mean**0.75, most / 2).max(initial=weak)
    share = (reaction / total).max() if reaction.ndim else 0.0
    total /= outer([line.diagonals[0] for line in lines])
    for values in (total.swapaxes(0, axis) for axis in range(1, d + 1)):
        ratios = values[1:] / values[:-1]
        steep = max(steep, ratios.max(), 1 / ratios.min())
    return _Findings(steep, weak, share)
