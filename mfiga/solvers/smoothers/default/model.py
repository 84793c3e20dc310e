"""The separable model of a piece, read off its diagonal.

Arrays have the shape (piece, n1, ..., nk). The diagonal comes in *parts*: what the derivative along
each axis adds to it, and last the rest. That is from mass terms and, on faces and edges, from the
derivatives across them. In the model each part is a Kronecker product of weighted matrices, times a
constant for each box of windows.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.kernel.contraction import along, outer
from mfiga.solvers.smoothers.default.eigenbasis import Cover
from mfiga.solvers.smoothers.line import Line
from mfiga.solvers.smoothers.survey import TINY, spread_out

#: The widest overlap where coarsening will even out the elements, and where it cannot.
_WIDE, _WIDEST = 64, 512


def probe(part: Floats, axis: int) -> Floats:
    """A few lines along an axis, from one side to the other, as (piece, functions, lines)."""
    lines: Any = part.swapaxes(1, axis + 1)
    for other in range(2, lines.ndim):
        lines = lines[*[slice(None)] * other, spread_out(lines.shape[other])]
    return lines.reshape(*lines.shape[:2], -1)


def overlaps(lines: list[Line], probes: list[Floats], interior: bool) -> Ints:
    """For each piece and axis, how far windows must overlap: as far as its waves reach.

    `probes` has an array (part, piece, functions, lines) for each axis.
    """
    # The inverse of a mass matrix decays more slowly than a smoother for stiffness needs to.
    massive = (probes[0][:-1].sum(axis=0) < probes[0][-1]).any()
    base = (2 if massive else 1) * lines[0].basis.degree + 2
    found = np.full((probes[0].shape[1], len(lines)), base)
    if interior and len(lines) == 1:  # there is no weaker axis, and coarsening never skips this one
        return found
    for a, parts in enumerate(probes):
        if lines[a].basis.size <= 32:
            continue
        # By how much the slowest wave decays over each element.
        others = np.delete(parts[:-1], a, axis=0)
        weakest = parts[-1] + (others.min(axis=0) if len(others) else 0)
        decays = np.sqrt(weakest / parts[a].clip(TINY)).min(axis=2).clip(1e-9, 1)
        uneven = decays.max(axis=1) > 8 * decays.min(axis=1)
        sums, width = np.cumsum(decays, axis=1), base
        while width < min(_WIDEST, sums.shape[1] - 1):
            short = (sums[:, width:] - sums[:, :-width]).min(axis=1) < 1
            short &= uneven | (width < _WIDE)
            if not short.any():
                break
            found[short, a] = width = 2 * width
    return found


def weights(lines: list[Line], probes: list[Floats]) -> list[Floats]:
    """For each axis, the logarithm of each part's weight along it, (part, piece, functions).

    It is the mean over the other axes, with the diagonal of the unweighted matrix divided out.
    """
    found = []
    for a, (line, parts) in enumerate(zip(lines, probes, strict=True)):
        logs = np.log(np.maximum(parts, 1e-30 * parts.sum(axis=0))).mean(axis=3)
        mass, stiffness = line.logs
        logs -= mass
        logs[a] += mass - stiffness
        found.append(logs)
    return found


class Model(NamedTuple):
    """The constants of the parts, and what makes up for the remaining misfit.

    Attributes
    ----------
    constants : list of arrays
        For each part, (piece, windows, ...).
    scale : array
        The model, scaled by this on both sides, has the true diagonal.
    """

    constants: list[Floats]
    scale: Floats


def model(
    covers: list[Cover],
    masses: list[Floats],
    ratios: list[Floats],
    parts: list[Floats],
    dtype: type,
) -> Model:
    """Fit the constants.

    In the model a part's diagonal is its constant, times its entry of `ratios`, times the outer
    product of `masses`. There may be no part for the rest. The scale has the type `dtype`.
    """
    probes, grid = [cover.probes for cover in covers], tuple(range(1, len(covers) + 1))

    def sampled(values: Floats) -> Floats:
        for a, some in enumerate(probes, 1):
            values = values.take(some.ravel(), a) if values.shape[a] > 1 else values
        return values

    def typical(logs: Floats) -> Floats:
        boxed = logs.reshape(len(logs), *(n for some in probes for n in some.shape))
        return np.exp(boxed.mean(axis=tuple(range(2, boxed.ndim, 2))))

    box: tuple[Any, ...] = (slice(None), *np.ix_(*(some.ravel() for some in probes)))
    sizes = [part[box] for part in parts]
    floor = 1e-30 * reduce(np.add, sizes)
    sizes = [np.maximum(size, floor) / sampled(r) for size, r in zip(sizes, ratios, strict=True)]
    # The scale takes the size that the derivatives have in common, which may change fast.
    common = reduce(np.add, (s / s.mean(axis=grid, keepdims=True) for s in sizes[: len(covers)]))
    sizes = [size / common for size in sizes]
    for rest in sizes[len(covers) :]:  # it may vanish in places
        rest += 1e-3 * rest.mean(axis=grid, keepdims=True)
    constants = [typical(np.log(size)) for size in sizes]

    def whole(constant: Floats, ratio: Floats) -> Floats:
        for a, cover in enumerate(covers, 1):
            if len(cover.index) > 1:
                constant = along(cover.blend.astype(dtype), constant.astype(dtype, copy=False), a)
        return np.multiply(constant, ratio.astype(dtype, copy=False), dtype=dtype)

    diagonal = reduce(np.add, map(whole, constants, ratios))
    diagonal *= outer([mass.astype(dtype, copy=False) for mass in masses])
    diagonal /= reduce(partial(np.add, dtype=dtype), parts)
    return Model(constants, np.sqrt(diagonal, out=diagonal))
