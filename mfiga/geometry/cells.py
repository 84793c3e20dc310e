"""The cell complex of a domain: its interiors, faces, edges and vertices.

A local cell of a patch is a code in {0, 1, 2}^d (low end, free, high end), in C order.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mfiga._typing import Bools, Ints
from mfiga.geometry.atlas import Atlas, norm
from mfiga.geometry.sides import Gluing, Side


class Cells(NamedTuple):
    """The global cells by falling dimension; the interior of patch k is cell k.

    Attributes
    ----------
    index : (patches, 3^d) array
        The global cell of each local one.
    axis : (patches, 3^d, d) array
        The global cell's axis that a patch axis runs along; -1 if fixed or collapsed.
    flip : (patches, 3^d, d) array
        Whether it runs backwards.
    dimension : (cells,) array
    home : (cells, 2) array
        A patch and a code whose free axes, in order, are the cell's own.
    """

    index: Ints  # type: ignore[assignment]
    axis: Ints
    flip: Bools
    dimension: Ints
    home: Ints


@cache
def codes(dim: int) -> Ints:
    """The codes of the local cells, one a row."""
    table = np.indices((3,) * dim).reshape(dim, -1).T
    table.flags.writeable = False
    return table


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Label the connected components of the graph with these edges."""
    graph = coo_array((np.ones(first.size, bool), (first.ravel(), second.ravel())), (count, count))
    return connected_components(graph, directed=False)[1]


def find_collapses(atlas: Atlas) -> Bools:
    """For each patch, local cell and free axis, whether the map is constant along that axis."""
    d = atlas.dim
    collapsed = np.zeros((len(atlas.patches), 3**d, d), bool)
    limits = atlas.resolution(0.02 * atlas.extents)
    parts = (slice(0, 1), slice(None), slice(-1, None))
    table = codes(d)
    free = np.argwhere((table == 1) & (table != 1).any(axis=1, keepdims=True)).tolist()
    for (numbers, _), nodes in zip(atlas.stacks, atlas.nodes, strict=True):
        spreads = [norm(nodes - nodes.take([0], axis + 1)) for axis in range(d)]
        for code, axis in free:
            spread = spreads[axis][:, *(parts[c] for c in table[code])].reshape(len(numbers), -1)
            collapsed[numbers, code, axis] = spread.max(axis=1) <= limits[numbers, axis]
    return collapsed


def proper_sides(collapsed: Bools) -> list[Side]:
    """The sides that are not collapsed, in order."""
    d = collapsed.shape[2]
    side_codes = 3**d // 2 + np.outer(3 ** np.arange(d)[::-1], [-1, 1])
    return [Side(*row) for row in np.argwhere(~collapsed[:, side_codes].any(axis=-1)).tolist()]


def build_cells(gluing: Gluing, collapsed: Bools) -> Cells:
    """Identify local cells across interfaces and collapses."""
    patches, local, d = collapsed.shape
    table, strides = codes(d), 3 ** np.arange(d)[::-1]
    free = np.tile(table == 1, (patches, 1))
    live = free & ~collapsed.reshape(-1, d)

    # A link joins two local cells, and maps the axes of one to those of the other.
    rows, code = np.nonzero(table.T[gluing.first[:, 1]] == 2 * gluing.first[:, 2:])
    pinched, direction = np.nonzero(collapsed.reshape(-1, d))
    source = np.concatenate([gluing.first[rows, 0] * local + code, pinched, pinched])
    image = gluing.second[rows, 0] * local + gluing.carry(rows, table[code], 2) @ strides
    target = np.concatenate([image, pinched - strides[direction], pinched + strides[direction]])
    axes = np.concatenate([gluing.axes[rows], np.tile(np.arange(d), (2 * len(pinched), 1))])
    flips = np.concatenate([gluing.flips[rows], np.zeros((2 * len(pinched), d), bool)])

    # The home of a cell is its first occurrence among those with the fewest free axes.
    labels = components(patches * local, source, target)
    order = np.argsort(free.sum(axis=1), kind="stable")
    homes = order[np.unique(labels[order], return_index=True)[1]]
    ranking = np.lexsort((homes, -free[homes].sum(axis=1)))
    index, homes = np.argsort(ranking)[labels], homes[ranking]

    # An arrow is a local cell with an axis and a sense; linked arrows point the same way.
    link, axis = np.nonzero(live[source] & live[target[:, None], axes])
    tails = 2 * (source[link] * d + axis)
    heads = 2 * (target[link] * d + axes[link, axis]) + flips[link, axis]
    arrows = components(2 * live.size, np.r_[tails, tails ^ 1], np.r_[heads, heads ^ 1])
    arrows = arrows.reshape(-1, d, 2)
    own_axis, backwards = np.full(arrows.max() + 1, -1), np.zeros(arrows.max() + 1, bool)
    own = arrows[homes][free[homes]]
    own_axis[own] = (free[homes].cumsum(axis=1) - 1)[free[homes]][:, None]
    backwards[own[:, 1]] = own[:, 0] != own[:, 1]
    return Cells(
        index=index.reshape(patches, local),
        axis=own_axis[arrows[..., 0]].reshape(collapsed.shape),
        flip=backwards[arrows[..., 0]].reshape(collapsed.shape),
        dimension=free[homes].sum(axis=1),
        home=np.stack(np.divmod(homes, local), axis=1),
    )
