"""How much of a coefficient the coarser levels would average away."""

from collections.abc import Sequence

import numpy as np

from mfiga._typing import Floats
from mfiga.kernel.contraction import outer
from mfiga.solvers.smoothers.survey import Survey

#: How many elements a coarser level may merge along a direction.
MERGED = 2, 4, 8


def roughness(components: Sequence[Survey]) -> Floats:
    """For each of `MERGED`, the most that the coefficient's slope changes over so many elements.

    That is a second difference of its logarithm. Two elements stand for half a function.
    """
    team = components[0].form.space.internal.team
    found = np.max(team.gather(np.max([_own(survey) for survey in components], axis=0)), axis=0)
    return np.maximum.accumulate(found)


def _own(survey: Survey) -> Floats:
    space, found = survey.form.space.internal, np.zeros(len(MERGED))
    step = slice(None, None, space.degree // 2 + 1)
    lags = [1, *(max(1, round(merged / step.step)) for merged in MERGED[1:])]
    terms = [(a, values) for ((a, _), normal), values in survey.diagonals.items() if normal is None]
    for patches in space.groups() if terms else ():
        lines = [survey.lines[kind] for kind in space.kinds[patches[0]]]
        sizes = []
        for a, values in terms:
            own = abs(space.numbering.tensors.stack(values, patches, (step,) * len(lines)))
            own /= outer([line.diagonals[a == b][step] for b, line in enumerate(lines)])
            sizes.append(own / (own.max() or 1))
        logs = np.log(np.maximum(np.concatenate(sizes, dtype=np.float32), 1e-30))
        for axis in range(1, logs.ndim):
            along = np.ascontiguousarray(logs.swapaxes(0, axis))  # for long loops
            for k, lag in enumerate(lags):
                slopes = along[lag:] - along[:-lag]
                found[k] = abs(slopes[lag:] - slopes[:-lag]).max(initial=found[k])
    return found
