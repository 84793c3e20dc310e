"""Grouping like items, so that each group can be handled in one array operation."""

from collections.abc import Hashable, Iterable

import numpy as np

from mfiga._typing import Ints


def groups(keys: Ints | Iterable[Hashable]) -> list[Ints]:
    """The positions of each distinct key, or of each distinct row of a matrix."""
    if isinstance(keys, np.ndarray):
        if len(keys) and (keys == keys[0]).all():
            return [np.arange(len(keys))]
        keys = map(tuple, keys.tolist())
    found: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        found.setdefault(key, []).append(position)
    return [np.array(positions) for positions in found.values()]
