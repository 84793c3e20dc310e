"""Right-hand sides."""

from collections.abc import Sequence

from mfiga._arguments import require
from mfiga._typing import Floats
from mfiga.geometry import Side
from mfiga.spaces.functions import Coefficient, Data
from mfiga.spaces.integration import Tile, assemble, regions, tiles
from mfiga.spaces.space import Space


def load(space: Space, f: Data) -> Floats:
    """The vector of ``integral(f * v)`` for each basis function ``v``.

    `f` is a number or a function with one array a coordinate, or those by patch or subdomain.
    """
    require(space, Space, "space")
    return space._numbering.gather.T._apply(local_load(space, f, "f"))


def local_load(space: Space, data: Data, name: str, sides: Sequence[Side] | None = None) -> Floats:
    """`load` as a local vector, also over `sides`. Messages call the data `name`."""
    coefficient = Coefficient(data, space.domain, name)

    def moments(tile: Tile) -> Floats:
        mapping = tile.mapping()
        values = tile.measure(mapping)
        values *= coefficient(tile.patches, mapping, space.domain.dim)
        return tile.test(values)

    return assemble(space, tiles(regions(space, sides, kind=coefficient.kind)), moments)
