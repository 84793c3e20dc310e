"""Grouping like items, so that each group can be handled in one array operation."""

from collections.abc import Hashable, Iterable
from itertools import pairwise

import numpy as np

from mfiga._typing import Ints


def groups(keys: Ints | Iterable[Hashable]) -> list[Ints]:
    """The positions of each distinct key, or of each distinct row of a matrix."""
    if not isinstance(keys, np.ndarray):
        labels: dict[Hashable, int] = {}
        keys = np.array([labels.setdefault(key, len(labels)) for key in keys], int)[:, None]
    if len(keys) == 0:
        return []
    if len(keys) == 1 or not np.count_nonzero(keys != keys[0]):
        return [np.arange(len(keys))]
    order = np.lexsort(keys.T)
    ordered = keys.take(order, axis=0)
    lasts = (ordered[1:] != ordered[:-1]).any(axis=1).nonzero()[0].tolist()
    return [order[last + 1 : end + 1] for last, end in pairwise([-1, *lasts, len(keys) - 1])]


def runs(starts: Ints, counts: Ints) -> Ints:
    """The ranges with these starts and lengths, one after the other."""
    return np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
