"""The extensions of the two end functions in one variable."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv

from mfiga._typing import Bools, Floats, Ints
from mfiga.kernel.panels import Panels
from mfiga.solvers.smoothers.line import Line, bands_of

#: A profile is cut off after so many of the distances over which it decays.
_REACH = 3.0


class Profiles(NamedTuple):
    """For each layer and end, the function that is one there and has least ``K + sigma M``.

    Attributes
    ----------
    functions : (functions, layers, 2) array
        Their coefficients; zero where a layer has none.
    matrix : Panels
        Its columns are the low end's profiles, the other B-splines, and the high end's profiles.
    columns : (layers, 3) array
        Where among them a layer's low profile is, the B-splines begin less one, and its high is.
    energies : (2, functions, layers + 1, 2) array
        The integrals of each B-spline times the square of a profile, and of its derivative. Last
        come those for the two B-splines at the ends.
    """

    functions: Floats
    matrix: Panels
    columns: Ints
    energies: Floats

    def ratios(self, weights: Floats, axis: int) -> Floats:
        """The profiles' energies over those of the B-splines, (layers, patches, terms, 2).

        `weights` are the terms' coefficients, of which number `axis` has its derivative here.
        """
        n = len(self.functions)
        energies = weights @ self.energies[0].reshape(n, -1)
        energies[:, axis] = weights[:, axis] @ self.energies[1].reshape(n, -1)
        energies = energies.reshape(*weights.shape[:2], -1, 2).transpose(2, 0, 1, 3)
        return energies[:-1] / energies[-1]


def profiles(
    line: Line, sigmas: Floats, wanted: Bools, tied: Bools, speed: Floats | None
) -> Profiles:
    """The profiles for the usual ``sigma``, which comes first, and at the ends `wanted` the others.

    Those are physical ones, on a line with this `speed` at the Gauss points. In the layers that
    are `tied`, the two profiles make one function, and each gets half of its energy.
    """
    n, (scale, end) = line.basis.size, np.nonzero(wanted)
    functions = np.zeros((n, len(sigmas) + 1, 2))
    functions[:, 0] = _least(line, np.arange(2), sigmas[[0, 0]], None)
    if len(scale):
        functions[:, 1 + scale, end] = _least(line, end, sigmas[1 + scale], speed)
    functions[[0, -1], -1, [0, 1]] = 1

    used = np.vstack([[True, True], wanted])
    low, high = (functions[:, :-1, e][:, used[:, e]] for e in (0, 1))
    inside, (i, j), (k, m) = np.arange(1, n - 1), np.nonzero(low), np.nonzero(high)
    start = low.shape[1] - 1
    places = np.concatenate([i, inside, k]), np.concatenate([j, start + inside, start + n - 1 + m])
    values = np.concatenate([low[i, j], np.ones(n - 2), high[k, m]])
    matrix = Panels.from_entries(*places, values[None], (n, start + n - 1 + high.shape[1]))
    counts = used.cumsum(axis=0) - 1
    columns = np.column_stack(
        [counts[:, 0], start + 0 * counts[:, 0], start + n - 1 + counts[:, 1]]
    )

    measured = functions.copy()
    measured[:, 1 + np.flatnonzero(tied)] = (
        functions[:, 1:-1][:, tied].sum(2, keepdims=True) / 2**0.5
    )
    return Profiles(functions[:, :-1], matrix, columns, _energies(line, measured))


def _least(line: Line, ends: Ints, sigmas: Floats, speed: Floats | None) -> Floats:
    """A column of coefficients for each end and ``sigma``. They vanish at the other end."""
    basis, gram = line.basis, line.gram
    n, p = basis.size, basis.degree
    if speed is None:
        (masses, stiffnesses), lengths = line.bands, np.diff(basis.breaks)
    else:
        stacks = gram(0, 0, speed[:, None]), gram(1, 1, 1 / speed[:, None])
        masses, stiffnesses = bands_of(stacks, p)
        lengths = (speed * gram.rule.weights).reshape(basis.elements, -1).sum(axis=1)
    result = np.zeros((n, len(ends)))
    for column, end, sigma in zip(result.T, ends.tolist(), sigmas.tolist(), strict=True):
        step = 1 - 2 * end
        near = np.searchsorted(np.cumsum(lengths[::step]), _REACH / sigma**0.5, "right")
        depth = min(n - 2, 2 * p + int(basis.multiplicities[::step][1 : near + 1].sum()))
        energy = stiffnesses[end, :, : depth + 1] + sigma * masses[end, :, : depth + 1]
        load = np.zeros(depth)
        load[:p], column[::step][0] = -energy[1 : depth + 1, 0], 1
        if depth:
            _, tail, fault = dpbsv(energy[:depth, 1:], load, lower=1)
            if fault:
                raise np.linalg.LinAlgError("the energy of an extension is not positive definite")
            column[::step][1 : depth + 1] = tail
    return result


def _energies(line: Line, functions: Floats) -> Floats:
    gram, flat = line.gram, functions.reshape(len(functions), -1)
    squares = np.hstack([gram.collocation @ flat, gram.slopes @ flat]) ** 2
    integrals = gram.integration @ squares
    return integrals.reshape(len(flat), 2, *functions.shape[1:]).swapaxes(0, 1)
