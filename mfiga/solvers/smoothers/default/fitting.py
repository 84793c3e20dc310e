"""A fast diagonalisation solver for each piece, fitted to its `model`."""

from collections.abc import Iterable, Iterator
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from mfiga._grouping import groups
from mfiga._typing import Floats, Ints
from mfiga.kernel.panels import Panels, unit
from mfiga.solvers.smoothers.default.eigenbasis import Cover, Eigenbasis, Pencils, plain, windows
from mfiga.solvers.smoothers.default.model import model, overlaps, probe, weights
from mfiga.solvers.smoothers.line import Line
from mfiga.solvers.smoothers.survey import TINY

#: Up to this change of a weight's logarithm within a window, pieces share unweighted eigenvectors:
#: interiors, those of a small problem, and the others, where the derivative across them dominates.
_STEADY, _STEADY_IF_SMALL, _STEADY_OUTSIDE = 0.3, 1.25, 1.5
#: A small problem has no windows on pieces with up to so many functions along each axis.
_ONE_WINDOW = 48
#: Up to this change of the logarithm of two directions' ratio along the third, one mass matrix
#: there serves both. Beyond it, the eigenvalues of one of them go in bands of this ratio.
_ONE_MASS, _OCTAVE = 3.5, 6.0
#: The most that `_calmed` changes the logarithm of a scale. It must still follow a jump.
_RIPPLE = 0.25
#: A layer takes the modes whose energy along the piece is within this factor of that across it.
_BAND = 4.0

#: Eigenvectors, the scale, and the eigenvalues from the derivatives and from the rest.
Solvers = Iterator[tuple[list[Panels], Floats | None, Floats, Floats]]


class Fit(NamedTuple):
    """``inv(L_T) = scale * U @ diag(inverses) @ U.T * scale`` for some pieces.

    ``U`` is the Kronecker product of `vectors`. If a piece has a sum of several, only the first has
    the `scale`. Along `windowed` axes there is more than one window.
    """

    members: Ints
    vectors: list[Panels]
    scale: Floats | None
    inverses: Floats
    windowed: int = 0


def fit(
    members: Ints,
    lines: list[Line],
    parts: list[Floats],
    shares: Floats,
    interior: bool,
    small: bool,
    dtype: type,
) -> list[Iterable[Fit]]:
    """The local solvers of pieces with the same bases, in groups with the same windows.

    Other threads work on a group's eigenproblems until the caller iterates over it.

    `shares` has a row for each piece: how much it takes of the waves that are too short for its
    layer, of those that suit it, and of those that are too long.
    """
    if not lines:  # a vertex is treated as an edge with one function
        return [[Fit(members, [unit()], parts[0][:, None] ** -0.5, shares[:, 2:])]]
    probes = [np.array([probe(part, a) for part in parts]) for a in range(len(lines))]
    sizes, logs = [line.basis.size - 2 for line in lines], weights(lines, probes)
    whole = small and max(sizes) <= _ONE_WINDOW
    widths = (
        np.full((len(members), len(lines)), sizes) if whole else overlaps(lines, probes, interior)
    )
    has_rest, found = bool(probes[0][-1].any()), list[Iterable[Fit]]()
    steady = _STEADY_OUTSIDE if not interior else _STEADY_IF_SMALL if small else _STEADY
    for group in groups(widths):
        covers = list(map(windows, sizes, widths[group[0]].tolist()))
        windowed = sum(len(cover.index) > 1 for cover in covers)
        plans = _plans(covers, [log[:, group] for log in logs], has_rest, steady)
        for some, plan in ((group[alike], plans[alike[0]]) for alike in groups(plans)):
            pick = slice(None) if len(some) == len(members) else some
            own = [part[pick] for part in parts[: len(lines) + has_rest]]
            solvers = _solvers(
                lines, covers, [log[:, pick] for log in logs], own, dtype, *plan.tolist()
            )
            found.append(_fits(members[some], solvers, shares[pick], windowed))
    return found


def _fits(members: Ints, solvers: Solvers, shares: Floats, windowed: int) -> Iterator[Fit]:
    for vectors, scale, along, across in solvers:
        taken: Floats | int = 1
        if (shares != 1).any():
            taken = _filter(along / np.maximum(across, TINY, dtype=float), shares)
        if across.ndim:
            along += across
        yield Fit(members, vectors, scale, np.divide(taken, along, out=along), windowed)


def _plans(covers: list[Cover], logs: list[Floats], has_rest: bool, steady: float) -> Ints:
    """For each piece the last three arguments of `_solvers`."""
    d, count = len(covers), logs[0].shape[1]

    def change(a: int, log: Floats) -> Floats:
        return np.ptp(log[..., covers[a].index], axis=-1).max(axis=-1)

    changes = [change(a, log[: d + has_rest]).max(axis=0) for a, log in enumerate(logs)]
    plans = np.full((count, 3), -1)
    plans[:, 0] = weighted = reduce(np.maximum, changes) > steady
    if d == 1 or not weighted.any():
        return plans
    if has_rest:  # it goes to the axis along which it differs most from the mass matrix
        misfits = [(log[-1] - _mass(log, a)).std(axis=1).mean() for a, log in enumerate(logs)]
        plans[weighted, 1] = np.argmax(misfits)
    if d == 3:
        misfits = [
            change(a, log[a - 1 if a else 2] - log[(a + 1) % 3]) for a, log in enumerate(logs)
        ]
        for piece in np.flatnonzero(np.max(misfits, axis=0) > _ONE_MASS):
            host = int(np.argmax([misfit[piece] for misfit in misfits]))
            own = logs[host][:3, piece]
            plans[piece, 1:] = host, np.argmax(np.ptp(own - own[host], axis=1))
    return plans


def _mass(logs: Floats, axis: int, without: int = -1) -> Floats:
    """The weight of the mass matrix along an axis: the mean of those of the other axes' parts."""
    others = [b for b in range(len(logs) - 1) if b not in (axis, without)]
    return logs[others].mean(axis=0)


def _solvers(
    lines: list[Line],
    covers: list[Cover],
    logs: list[Floats],
    parts: list[Floats],
    dtype: type,
    weighted: int,
    host: int,
    banded: int,
) -> Solvers:
    """Pose the eigenproblems and fit the model. Only iterating waits for the eigenvectors.

    Two matrices along an axis can be diagonalised together, but a part may need a third: the rest,
    or around the axis of a solid the part of the angle. Such a part joins ``K`` on the axis `host`.
    For the rest that is exact. The part of the axis `banded` is a multiple of that matrix for each
    of its own eigenvalues, so each band of those gets its own eigenvectors along `host`.
    """
    d, count = len(lines), len(parts)
    guests = [b for b in (banded, d) if host >= 0 and 0 <= b < len(parts)]

    def pose(a: int, factor: Floats | float = 0.0) -> Pencils:
        if not weighted:
            return plain(lines[a], covers[a])
        mass = logs[a][count - 1] if d == 1 else _mass(logs[a], a, banded if a == host else -1)
        level = logs[a][a].mean(axis=1, keepdims=True)
        more = [logs[a][b] - level + factor * (b == banded) for b in guests if a == host]
        return Pencils(
            lines[a],
            covers[a],
            [mass - mass.mean(axis=1, keepdims=True), logs[a][a] - level, *more],
        )

    def on(a: int, values: Floats) -> Floats:
        return values.reshape(len(values), *(-1 if b == a else 1 for b in range(d)))

    posed = [pose(a) for a in range(d)]
    ratios = [on(a, axis.diagonals[1] / axis.diagonals[0]) for a, axis in enumerate(posed)]
    ratios += [np.ones((1,) * (d + 1))] * (count - d)
    for b, diagonal in zip(guests, posed[host].diagonals[2:], strict=False):
        ratios[b] = ratios[b] * on(host, diagonal / posed[host].diagonals[0])
    constants, scale = model(covers, [axis.diagonals[0] for axis in posed], ratios, parts, dtype)
    scale = _calmed(scale, lines[0].basis.degree)

    def spectrum(axes: list[Eigenbasis], factor: Floats | float) -> tuple[Floats, Floats]:
        values = [on(a, axis.values[0]) for a, axis in enumerate(axes)] + [np.ones(())]
        for b, guest in zip(guests, axes[host].values[1:], strict=False):
            values[b] = values[b] * on(host, guest / np.exp(factor * (b == banded)))

        def spread(constant: Floats, some: Iterable[int]) -> Floats:
            for a in some:  # from the windows to their modes
                if constant.shape[a + 1] > 1:
                    constant = constant.take(axes[a].windows, a + 1)
            return constant

        terms = []
        for constant, value in zip(constants, values, strict=False):
            own = [a for a in range(d) if value.ndim and value.shape[a + 1] > 1]
            term: Floats = (spread(constant, own) * value).astype(dtype, copy=False)
            terms.append(spread(term, sorted(set(range(d)) - set(own), reverse=True)))
        return reduce(np.add, terms[:d]), terms[d] if terms[d:] else np.zeros(())

    def solvers(first: Floats | None) -> Solvers:
        axes = [axis.solved for axis in posed[::-1]][::-1]
        if banded < 0:
            yield [axis.vectors for axis in axes], first, *spectrum(axes, 0.0)
            return
        whole, grid = axes[banded], tuple(range(1, d + 1))
        level = np.log(constants[banded] / constants[host]).mean(axis=grid)[:, None]
        sizes = np.log(whole.values[0])
        octaves = np.floor((sizes.max() - sizes.mean(axis=0)) / np.log(_OCTAVE)).astype(int)
        for columns in groups(octaves[:, None]):
            own = sizes[:, columns]
            factor = level + (own.max(axis=1) + own.min(axis=1))[:, None] / 2
            axes[banded], axes[host] = whole.only(columns), pose(host, factor).solved
            yield [axis.vectors for axis in axes], first, *spectrum(axes, factor)
            first = None

    return solvers(scale)


def _filter(ratios: Floats, shares: Floats) -> Floats:
    """The share of each mode that a layer takes, by its energy along the piece over that across."""
    short, middle, long = shares.T.reshape(3, -1, *(1,) * (ratios.ndim - 1))
    squares = ratios.clip(1e-30, 1e30) ** 2
    above, below = 1 / (1 + _BAND**2 / squares), 1 / (1 + _BAND**2 * squares)
    return middle + (short - middle) * above + (long - middle) * below


def _calmed(scale: Floats, degree: int) -> Floats:
    """The scale without its ripples.

    At high degree, coefficients that alternate have very little energy. A ripple would mix them
    with the others, and so raise the smoother's top eigenvalue tenfold or more.
    """
    if degree < 3:
        return scale
    logs, variance = np.log(scale, dtype=np.float32), (degree / 7) ** 2
    blurred, passes = logs.copy(), int(np.ceil(2 * variance))
    flat, flux = blurred.reshape(-1), np.empty(scale.shape, np.float32)
    for axis in [*range(1, scale.ndim)] * passes:  # steps of the heat equation
        stride = prod(scale.shape[axis + 1 :])  # on the flat array, numpy's loops are long
        between = np.subtract(flat[stride:], flat[:-stride], out=flux.reshape(-1)[:-stride])
        flux.swapaxes(0, axis)[-1] = 0
        between *= variance / passes / 2
        flat[:-stride] += between
        flat[stride:] -= between
    blurred -= logs
    scale *= np.exp(blurred.clip(-_RIPPLE, _RIPPLE, out=blurred), out=blurred)
    return scale
