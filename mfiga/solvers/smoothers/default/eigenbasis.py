"""Fast diagonalisation in one variable, in overlapping windows so that its cost stays linear.

With ``K U = M U diag(values)`` and ``U.T M U = I``, the inverse of ``K x M + M x K`` is
``(U x U) diag(1 / (values + values)) (U x U).T``. A long axis is covered by windows, each with its
own eigenvectors, tapered so that the squares of the tapers sum to one. The same formula is then
an overlapping Schwarz method on the products of windows.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Floats, Ints
from mfiga.kernel.dense import eigenpairs
from mfiga.kernel.panels import Panels, Pattern
from mfiga.kernel.simd import LANES
from mfiga.solvers.smoothers.line import Line

#: Up to this many windows, blending them with BLAS beats a sparse product.
_DENSE = 32
#: At so many functions of a window, the model is fitted to the form.
_PROBES = 4


class Cover(NamedTuple):
    """Windows that cover an axis.

    Attributes
    ----------
    index, tapers : (windows, width) arrays
        The functions in each, and the factors on them.
    blend : (functions, windows) array
        The squares of the tapers.
    pattern : Pattern
        That of ``U``. The entries of all windows' vectors lie at its `places`.
    places : array
    probes : (windows, probes) array
        A few evenly spread functions in each.
    """

    index: Ints  # type: ignore[assignment]
    tapers: Floats
    blend: Floats | csr_array
    pattern: Pattern
    places: Ints
    probes: Ints


class Eigenbasis(NamedTuple):
    """For the functions that vanish at both ends, and each of some weightings.

    Attributes
    ----------
    vectors : Panels
        ``U``, with a column for each eigenvector of each window.
    windows : (columns,) array
        The window of each.
    values : list of (weightings, columns) arrays
        The eigenvalues in parts: from the stiffness matrix, and from each mass matrix in ``K``.
    """

    vectors: Panels
    windows: Ints
    values: list[Floats]

    def only(self, columns: Ints) -> "Eigenbasis":
        """Some of the eigenvectors, given in order."""
        rows, old = self.vectors.pattern.entries
        keep = np.isin(old, columns)
        new, shape = np.searchsorted(columns, old[keep]), (self.vectors.shape[0], len(columns))
        vectors = Panels.from_entries(
            rows[keep], new, self.vectors.take(rows[keep], old[keep]), shape
        )
        return Eigenbasis(vectors, self.windows[columns], [v[:, columns] for v in self.values])


class Pencils:
    """The eigenproblems along an axis. Other threads may solve them until `solved` is asked for.

    Parameters
    ----------
    logs : (weightings, functions) arrays, optional
        The logarithms of the weights in ``M`` and in ``K``, near each function. Further ones are
        the weights of mass matrices that are added to ``K``.

    Attributes
    ----------
    diagonals : list of (weightings, functions) arrays
        Those of ``M``, and of the parts of ``K``.
    """

    def __init__(self, line: Line, cover: Cover, logs: Sequence[Floats] | None = None) -> None:
        gram, n, stacks = line.gram, line.basis.size - 2, [line.mass, line.stiffness]
        if logs is not None:
            ends = np.arange(-1, n + 1).clip(0, n - 1)
            weights = [np.exp(gram.collocation @ log.T[ends]) for log in logs]
            stacks = [gram(k == 1, k == 1, weight) for k, weight in enumerate(weights)]
        self._cover, self.diagonals = cover, [stack.diagonal()[:, 1:-1] for stack in stacks]

        index, width = cover.index + 1, cover.index.shape[1]
        i, j = index[:, :, None], index[:, None, :]
        M, K, *self._added = (stack.take(i, j).reshape(-1, width, width) for stack in stacks)
        self._result = _solve(M, sum(self._added, K))

    @cached_property
    def solved(self) -> Eigenbasis:
        """The eigenvectors and eigenvalues."""
        cover, many = self._cover, len(self.diagonals[0])
        total, vectors = self._result()
        del self._result  # it holds the pencils
        values = [(vectors * (matrix @ vectors)).sum(axis=1) for matrix in self._added]
        values.insert(0, np.maximum(total - sum(values), 1e-12 * total))
        count, width = cover.index.shape
        vectors = vectors.reshape(-1, count, width, width) * cover.tapers[:, :, None]
        panels = Panels(cover.pattern, many)
        panels.flat[:, cover.places] = vectors.reshape(many, -1)
        return Eigenbasis(
            panels, np.arange(count).repeat(width), [v.reshape(many, -1) for v in values]
        )


def plain(line: Line, cover: Cover) -> Pencils:
    """The eigenproblems without weights, which are solved once."""
    key = (cover.index.shape, cover.tapers.tobytes())
    if key not in line.pencils:
        pencils = Pencils(line, cover)
        _ = pencils.solved  # before other threads can see them
        line.pencils[key] = pencils
    return line.pencils[key]


def _solve(M: Floats, K: Floats) -> Callable[[], tuple[Floats, Floats]]:
    """Begin to find the eigenvalues and eigenvectors for stacks of ``M`` and ``K``.

    On graded knots the eigenvalues span more digits than a float has. Those of ``M`` against
    ``K + shift M``, for a shift in the middle of that range, lose only half as many.
    """
    quotients = K.diagonal(0, 1, 2) / M.diagonal(0, 1, 2)
    shift = np.sqrt(quotients.min(axis=1) * quotients.max(axis=1))[:, None]
    pairs = eigenpairs(M, K + shift[..., None] * M)

    def result() -> tuple[Floats, Floats]:
        inverses, vectors = pairs()
        inverses = inverses[:, ::-1].clip(1e-16 * inverses[:, -1:])
        values = np.maximum(1 / inverses - shift, 1e-16 * shift)
        return values, vectors[:, :, ::-1] / np.sqrt(inverses)[:, None]

    return result


@lru_cache(maxsize=32)
def windows(n: int, overlap: int) -> Cover:
    """The cheapest cover of `n` functions in which neighbours share about `overlap`."""
    # Widths are whole panels. Wider windows cost more products, and narrower ones more memory.
    counts = np.arange(1, max(2, n // (2 * overlap)))
    widths = np.minimum(n, LANES * np.ceil((n + 0.8 * overlap * (counts - 1)) / counts / LANES))
    growth = counts * widths / n
    best = np.argmin(np.where(widths >= min(n, 3 * overlap), growth**2 * (widths + 20), np.inf))
    count, width = counts[best], int(widths[best])
    starts = np.rint(np.linspace(0, n - width, count)).astype(int)
    index = starts[:, None] + np.arange(width)
    ramp = np.sin(np.pi / 2 * ((np.arange(width) + 0.5) / overlap).clip(0, 1))
    tapers = np.ones((count, width))
    tapers[1:] *= ramp
    tapers[:-1] *= ramp[::-1]
    tapers /= np.sqrt(np.bincount(index.ravel(), tapers.ravel() ** 2))[index]
    places = index.ravel(), np.repeat(np.arange(count), width)
    blend = csr_array((tapers.ravel() ** 2, places), (n, count))
    rows, columns = index.ravel().repeat(width), np.arange(index.size).reshape(count, width)
    entries = rows, columns.repeat(width, axis=0).ravel()
    pattern = Pattern.around(*entries, (n, index.size))
    blending = blend.toarray() if count <= _DENSE else blend
    probes = index[:, width * np.arange(1, 2 * _PROBES, 2) // (2 * _PROBES)]
    return Cover(index, tapers, blending, pattern, pattern.position(*entries), probes)
