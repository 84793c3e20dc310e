"""The kernel that lays out a `Pattern`: which columns or diagonals each of its panels stores."""

from functools import cache
from typing import Any

from numba import types

from mfiga._typing import Ints
from mfiga.kernel import simd, tables
from mfiga.kernel.compiling import array, compile_kernel, depends
from mfiga.kernel.simd import HALF
from mfiga.kernel.tables import half_at

_FAR = 1 << 60


def _lay_out(
    low: Ints, high: Ints, lanes: int, halves: int, origins: Ints
) -> tuple[bool, int, int, int]:
    """Fill the zeroed table of `halves`, and the `origins`.

    Returns whether it is slanted, its depth, and its first and last stored panel.
    """
    panels, rows, entries = (len(low) + lanes - 1) // lanes, 0, 0
    widest, diagonals, first, last = 0, 0, -1, 0
    for b in range(panels):
        left, right, below, above = _FAR, 0, _FAR, -_FAR
        for i in range(b * lanes, min((b + 1) * lanes, len(low))):
            if low[i] < high[i]:
                half, lane = half_at(halves, 2 * i // lanes), i - b * lanes
                if half.stop == 0 or low[i] < half.start:
                    half.start = low[i]
                half.stop = max(half.stop, high[i])
                left, right = min(left, low[i]), max(right, high[i])
                below, above = min(below, low[i] - lane), max(above, high[i] - lane)
                rows, entries = rows + 1, entries + high[i] - low[i]
        if right:  # until the choice is made, one half notes each way
            upright, slanted = half_at(halves, 2 * b), half_at(halves, 2 * b + 1)
            upright.first, upright.depth = left, right - left
            slanted.first, slanted.depth = below, max(above - below, HALF - 1)
            widest, diagonals = max(widest, upright.depth), max(diagonals, slanted.depth)
            first, last = first + (b + 1) * (first < 0), b
    # Slanting has a cost of its own in the kernel, which only a well filled band makes up for.
    slant = diagonals * rows < 1.5 * entries and diagonals + 1 < widest
    depth, first = max(1, widest + (diagonals - widest) * slant), max(first, 0)
    for b in range(panels):
        chosen, other = half_at(halves, 2 * b + slant), half_at(halves, 2 * b + 1 - slant)
        other.first, other.depth = chosen.first, chosen.depth
        chosen.slanted = other.slanted = slant
        for lane in range(min(lanes, len(low) - b * lanes)):
            column = chosen.first + lane * slant
            origins[b * lanes + lane] = ((b - first) * depth - column) * lanes + lane
    return slant, depth, first, last


@cache
def compiled() -> Any:
    """`_lay_out`, compiled."""
    ints, number = array(types.int64, 1), types.int64
    signature = ints, ints, number, number, array(types.int64, 1, True)
    return compile_kernel(depends(_lay_out, simd, tables), signature, _nrt=False)
