"""Grouping like items, so that each group can be handled in one array operation."""

from collections.abc import Hashable, Iterable

import numpy as np

from mfiga._typing import Ints


def groups(keys: Ints | Iterable[Hashable]) -> list[Ints]:
    """The positions of each distinct key, or of each distinct row of a matrix."""
    if not isinstance(keys, np.ndarray):
        labels: dict[Hashable, int] = {}
        keys = np.array([labels.setdefault(key, len(labels)) for key in keys], int)[:, None]
    if len(keys) == 0:
        return []
    if (keys == keys[0]).all():
        return [np.arange(len(keys))]
    order = np.lexsort(keys.T)
    ordered = keys[order]
    return np.split(order, np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)) + 1)


def runs(starts: Ints, counts: Ints) -> Ints:
    """The ranges with these starts and lengths, one after the other."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
