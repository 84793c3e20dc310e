"""Joining short 2D trains on the same blocks into one long one.

The kernel takes the terms of a train together, so a further term costs it half of what a further
train does. The setup, too, pays for each stack rather than for each matrix.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mfiga._grouping import runs
from mfiga.kernel.panels import Panels
from mfiga.kernel.train import Train


def packed(trains: Sequence[Train]) -> list[Train]:
    """The same 2D trains on one new stack an axis, in which each member's matrices are adjacent.

    Along each axis they must have one pattern.
    """
    members = np.concatenate([train.members for train in trains])
    ranks = np.concatenate([train.ranks[:, 0] for train in trains])
    order, starts = members.argsort(kind="stable"), np.empty_like(ranks)
    starts[order] = ranks[order].cumsum() - ranks[order]
    stacks = tuple(Panels(one.pattern, ranks.sum(), make=np.empty) for one in trains[0].factors)
    to, found, first, row = runs(starts, ranks), [], 0, 0
    offsets = np.concatenate([train.offsets for train in trains])
    rows = (offsets - starts[:, None]).repeat(ranks, axis=0) + to[:, None]
    for train in trains:
        own = slice(first, first := first + len(train.members))
        some = slice(row, row := row + ranks[own].sum())
        for a, (old, new) in enumerate(zip(train.factors, stacks, strict=True)):
            new.data[to[some]] = old.data.take(rows[some, a], axis=0)
        found.append(replace(train, factors=stacks, offsets=starts[own, None].repeat(2, axis=1)))
    return found


def joined(trains: Sequence[Train]) -> list[Train]:
    """Trains with the same sum, in which those that were `packed` together are one."""
    alike: dict[object, list[Train]] = {}
    for n, train in enumerate(trains):
        key = *train.factors, train.weight, train.sources is None
        alike.setdefault(key if len(train.factors) == 2 else n, []).append(train)
    return [train for some in alike.values() for train in (_joined(some) if some[1:] else some)]


def _joined(trains: list[Train]) -> list[Train]:
    """A row of members goes with the one before if it continues that in both stacks."""
    names = "members", "reads", "ranks", "offsets"
    members, reads, ranks, offsets = (
        np.concatenate([getattr(train, name) for train in trains]) for name in names
    )
    table = np.column_stack([members, reads, offsets, ranks])[np.lexsort((offsets[:, 0], members))]
    steps = table[1:, :4] - table[:-1, :4]
    steps[:, 2:] -= table[:-1, 4:]
    firsts = np.concatenate([[True], steps.any(axis=1)]).nonzero()[0]
    heads, ranks = table[firsts], np.add.reduceat(table[:, 4:], firsts)
    sources = None if trains[0].sources is None else heads[:, 1]
    return [Train(heads[:, 0], trains[0].factors, ranks, heads[:, 2:4], trains[0].weight, sources)]
