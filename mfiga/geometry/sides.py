"""The sides of patches, and how two of them are joined."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from mfiga._typing import Bools, Floats, Ints
from mfiga.geometry.atlas import Atlas, norm


class Side(NamedTuple):
    """The side of a patch on which parameter `axis` equals `end`, 0 or 1. All count from 0."""

    patch: int
    axis: int
    end: int


def side_table(sides: Iterable[Side]) -> Ints:
    """A row for each side. `numpy.array` takes ten times as long over named tuples."""
    return np.fromiter(chain.from_iterable(sides), int).reshape(-1, 3)


class PartSide(Side):
    """A side of a patch that was cut out at a T-junction. It remembers the user's side, `given`."""

    given: Side

    def __str__(self) -> str:
        return str(self.given)


class Interface(NamedTuple):
    """Two sides that are glued, as `Domain.interfaces` lists them.

    Attributes
    ----------
    first, second : Side
    axes : tuple of int
        For each parameter that runs along `first`, in increasing order, the parameter of the second
        patch that it meets.
    flips : tuple of bool
        For each of those, whether the two run in opposite directions.
    """

    first: Side
    second: Side
    axes: tuple[int, ...]
    flips: tuple[bool, ...]


def tangential(axis: int, dim: int) -> list[int]:
    """The axes that run along the sides across `axis`."""
    return [a for a in range(dim) if a != axis]


def label(side: Side) -> str:
    """A short name, such as ``p3_umin``."""
    return f"p{side.patch}_{'uvw'[side.axis]}{('min', 'max')[side.end]}"


def describe(side: Side) -> str:
    """A side, for a message."""
    return f"patch {side.patch} (side {'uvw'[side.axis]} = {side.end})"


def both(pair: Collection[Side]) -> str:
    """Two sides, for a message."""
    return f"{describe(min(pair))} and {describe(max(pair))}"


def listing(items: Sequence[str], limit: int = 5) -> str:
    """The first few items, for a message."""
    more = f"; and {len(items) - limit} more" if len(items) > limit else ""
    return "; ".join(items[:limit]) + more


class Gluing(NamedTuple):
    """Interfaces as arrays, each a map from the first patch's parameters to the second's.

    Axis ``a`` becomes ``axes[i, a]``, reversed if ``flips[i, a]``. That includes the axis across
    the interface, so that the first side is mapped onto the second.
    """

    first: Ints
    second: Ints
    axes: Ints
    flips: Bools

    @classmethod
    def of(cls, interfaces: Sequence[Interface], dim: int) -> "Gluing":
        first = np.array([i.first for i in interfaces], int).reshape(-1, 3)
        second = np.array([i.second for i in interfaces], int).reshape(-1, 3)
        across = np.arange(dim) == first[:, 1:2]
        axes, flips = np.empty(across.shape, int), np.empty(across.shape, bool)
        axes[across], axes[~across] = second[:, 1], [a for i in interfaces for a in i.axes]
        flips[across] = first[:, 2] != second[:, 2]
        flips[~across] = [f for i in interfaces for f in i.flips]
        return cls(first, second, axes, flips)

    def carry(self, rows: Ints, params: Floats, top: int = 1) -> Floats:
        """Take ``params[i]``, in [0, top], over interface ``rows[i]``."""
        result = np.empty_like(params)
        values = np.where(self.flips[rows], top - params, params)
        np.put_along_axis(result, self.axes[rows], values, axis=1)
        return result


def outward(atlas: Atlas, sides: Ints, params: Floats) -> tuple[Floats, Floats]:
    """The outward unit normal within the patch, and the Jacobian without its column across.

    Both are taken just inside, since a map may be singular on the side itself.
    """
    across = np.arange(atlas.dim) == sides[:, 1:2]
    inside = np.where(across, np.clip(params, 1e-6, 1 - 1e-6), params)
    jacobian = atlas.at(sides[:, 0], inside, True)[..., 1:]
    tangents = jacobian * ~across[:, None]
    crossing = (jacobian * across[:, None]).sum(axis=2) * (2 * sides[:, 2:] - 1)
    normal = crossing - np.einsum("mia,ma->mi", tangents, fit(tangents, crossing))
    return normal / np.maximum(norm(normal), 1e-300)[:, None], tangents


def fit(columns: Floats, vectors: Floats) -> Floats:
    """The coefficients of the columns that come closest to the vectors; 0 for zero columns."""
    lengths = np.maximum(norm(columns.swapaxes(1, 2)), 1e-150)
    units = columns / lengths[:, None]
    gram = units.swapaxes(1, 2) @ units + 1e-14 * np.eye(columns.shape[2])
    moments = np.einsum("mia,mi->ma", units, vectors)
    return np.linalg.solve(gram, moments[..., None])[..., 0] / lengths


def project(atlas: Atlas, sides: Ints, params: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The parameters on the sides nearest to the points, from a guess, and the distances."""
    along_side = np.arange(atlas.dim) != sides[:, 1:2]
    params, active = params.copy(), np.arange(len(params))
    for _ in range(12):
        t, free = params[active], along_side[active]
        values = atlas.at(sides[active, 0], t, True)
        offsets = points[active] - values[..., 0]
        step = fit(values[..., 1:] * free[:, None], offsets)
        held = ((t == 0) & (step < 0)) | ((t == 1) & (step > 0))
        if held.any():
            step = fit(values[..., 1:] * (free & ~held)[:, None], offsets)
        params[active] = np.clip(t + np.clip(step, -0.25, 0.25), 0, 1)
        active = active[abs(params[active] - t).max(axis=1) > 1e-11]
        if not len(active):
            break
    return params, norm(points - atlas.at(sides[:, 0], params)[..., 0])
