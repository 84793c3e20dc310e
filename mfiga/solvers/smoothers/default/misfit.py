"""Where no separable model fits a form.

Arrays have the shape (patch, n1, ..., nd), and hold a few functions along each axis: the *probes*.
"""

from functools import reduce

import numpy as np
from scipy.ndimage import maximum_filter

from mfiga._typing import Floats, Ints
from mfiga.forms.terms import Kind
from mfiga.kernel.contraction import outer
from mfiga.solvers.smoothers.survey import Survey

#: From one probe to the next, the logarithm of the coefficient may change by this much.
_JUMP = 1.5
#: So may that of the ratio between two directions, over as many probes as a wave reaches.
_RATIO = 2.0
#: Such changes count only on a patch that has one of this size. Smooth maps have none.
_SEVERE = 3.5
#: The most for ``1 / sin(angle)**2`` between two directions, as the coefficient measures angles.
_SKEW = 4.0
#: Up to this usual `skew` of the whole form, the angles are not looked at more closely.
_UPRIGHT = 1.25


def misfit(survey: Survey) -> Floats | None:
    """For each entry of the local vector, how badly the model fits within a probe of it.

    Up to 1 it fits. If it does so on all of this rank's patches, the result is None.
    """
    space, found = survey.form.space.internal, None
    tensors, d = space.numbering.tensors, space.domain.dim
    large = [p for p in space.groups() if tensors.shapes[p[0]].max() > 2 * space.degree + 2]
    if d == 1 or not large or any(((a, a), None) not in survey.diagonals for a in range(d)):
        return None
    form = survey.form.internal
    skewed = form.skew.usual > _UPRIGHT and form.skew.worst > _SKEW
    shears = form.shears() if skewed else {}
    for patches in large:
        shape = tensors.shapes[patches[0]]
        # Any element then lies in the support of a probe.
        strides = (shape // 2).clip(1, max(2, space.degree))
        box = tuple(slice((n - 1) % s // 2, n, s) for n, s in zip(shape, strides, strict=True))
        jumps, ratios = _unevenness(survey, patches, box)
        worst = np.maximum(jumps, ratios).max(axis=tuple(range(1, d + 1)), keepdims=True)
        scores = np.maximum(jumps / _JUMP, ratios / _RATIO) * (worst > _SEVERE)
        scores = np.maximum(scores, _skewness(survey, shears, patches, box) / _SKEW)
        if scores.max() > 1:
            found = np.zeros(tensors.size) if found is None else found
            scores = maximum_filter(scores, (1, *[3] * d))
            for a, span in enumerate(box):
                nearest = (np.arange(span.stop) - span.start + span.step // 2) // span.step
                scores = scores.take(nearest, a + 1, mode="clip")
            tensors.add(found, patches, (), scores)
    return found


def _parts(survey: Survey, patches: Ints, box: tuple[slice, ...]) -> list[Floats]:
    """What the derivative along each axis adds to the diagonal."""
    stack = survey.form.space.internal.numbering.tensors.stack
    floor = 1e-30 * stack(survey.total, patches, box)
    diagonals = (survey.diagonals[(a, a), None] for a in range(len(box)))
    return [np.maximum(stack(diagonal, patches, box), floor) for diagonal in diagonals]


def _unevenness(survey: Survey, patches: Ints, box: tuple[slice, ...]) -> Floats:
    """How fast the size of the parts and their ratios change, in ways that do not separate."""
    parts, d = _parts(survey, patches, box), len(box)
    logs = np.log(parts).astype(np.float32)
    steps = [_inseparable_steps(logs, c) for c in range(d)]
    # A mass term that outweighs the derivatives makes up for their misfit.
    total = survey.form.space.internal.numbering.tensors.stack(survey.total, patches, box)
    rest = (total - sum(parts)).clip(0)
    jumps, ratios = scores = np.zeros((2, *total.shape), np.float32)
    # On most meshes, the largest step times the longest reach is already small.
    longest = np.exp(min(np.ptp(logs, axis=0).max() / 2, np.log(max(total.shape[1:]))))
    if 2 * longest * max(abs(one).max() for one in steps) <= _SEVERE:
        return scores
    for c, own in enumerate(steps):
        np.maximum(jumps, _beside(own.mean(axis=0), c), out=jumps)
        for other in set(range(d)) - {c}:
            reach = np.sqrt(parts[c] / (parts[other] + rest)).clip(1, total.shape[c + 1])
            np.maximum(ratios, _beside(own[c] - own[other], c) * reach, out=ratios)
    return scores * (rest < 0.99 * total)


def _skewness(
    survey: Survey, shears: dict[Kind, Floats], patches: Ints, box: tuple[slice, ...]
) -> Floats:
    """The largest ``1 / (1 - c_ab**2 / (c_aa * c_bb))``."""
    if not shears:
        return np.ones(())
    space = survey.form.space.internal
    lines = [survey.lines[kind] for kind in space.kinds[patches[0]]]
    volumes = outer([line.integrals[span] for line, span in zip(lines, box, strict=True)])
    roots = [
        np.sqrt(part / outer([line.diagonals[a == b][box[b]] for b, line in enumerate(lines)]))
        for a, part in enumerate(_parts(survey, patches, box))
    ]
    cosines = (
        abs(space.numbering.tensors.stack(shear, patches, box)) / (volumes * roots[a] * roots[b])
        for ((a, b), _), shear in shears.items()
    )
    return 1 / (1 - reduce(np.maximum, cosines) ** 2).clip(1e-2)


def _inseparable_steps(logs: Floats, axis: int) -> Floats:
    """The steps along an axis, less those that most lines share. `logs` has a row for each part."""
    steps = np.diff(logs, axis=axis + 2)
    few = [slice(None, None, 1 + n // 8) for n in steps.shape[2:]]
    lines = steps[:, :, *few[:axis], :, *few[axis + 1 :]].swapaxes(2, axis + 2)
    lines = np.sort(lines.reshape(*lines.shape[:3], -1))
    middle = (lines[..., lines.shape[-1] // 2] + lines[..., (lines.shape[-1] - 1) // 2]) / 2
    return steps - middle.reshape(
        *middle.shape[:2], *(-1 if a == axis else 1 for a in range(len(few)))
    )


def _beside(steps: Floats, axis: int) -> Floats:
    """For each probe the larger of the steps to its two neighbours."""
    before, sizes = np.arange(-1, steps.shape[axis + 1]), abs(steps)
    return np.maximum(*(sizes.take(i, axis + 1, mode="clip") for i in (before, before + 1)))
