"""A sum of Kronecker products on each of several tensors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfiga._grouping import runs
from mfiga._typing import Ints
from mfiga.kernel.panels import Panels


@dataclass(frozen=True, eq=False)
class Train:
    """``weight * sum(A[r] x B[r, s] x C[s])`` on each member, with ranks and factors of its own.

    In 2D the sum is ``sum(A[r] x C[r])``, and in 1D it is one matrix.

    Attributes
    ----------
    members : (m,) array
        The output blocks that it adds to. One may occur more than once.
    factors : tuple of Panels
        For each axis the matrices of all members.
    ranks : (m, d - 1) array
    offsets : (m, d) array
        Each member's first matrix in each stack. ``B`` is stored with ``s`` running fastest.
    weight : float
    sources : (m,) array or None
        The input block that each member reads. None stands for the member's own number.
    """

    members: Ints
    factors: tuple[Panels, ...]
    ranks: Ints
    offsets: Ints
    weight: float = 1.0
    sources: Ints | None = None

    @classmethod
    def stacked(
        cls, members: Ints, factors: Sequence[Panels], ranks: Ints, sources: Ints | None = None
    ) -> Train:
        """The train whose members' matrices follow each other in the stacks."""
        return cls(members, tuple(factors), ranks, stacked_offsets(ranks), sources=sources)

    @classmethod
    def product(
        cls, members: Ints, factors: Sequence[Panels], sources: Ints | None = None
    ) -> Train:
        """One Kronecker product a member. A stack of one matrix is shared by all."""
        offsets = np.arange(len(members))[:, None] * [len(stack) > 1 for stack in factors]
        ranks = np.ones((len(members), len(factors) - 1), int)
        return cls(members, tuple(factors), ranks, offsets, sources=sources)

    @property
    def reads(self) -> Ints:
        """The input block of each member, whether or not `sources` is given."""
        return self.members if self.sources is None else self.sources

    def transposed(self) -> Train:
        """The train that takes the output blocks to the input blocks."""
        factors = tuple(stack.T for stack in self.factors)
        sources = None if self.sources is None else self.members
        return replace(self, members=self.reads, factors=factors, sources=sources)

    def map(self, function: Callable[[int, Panels], Panels]) -> Train:
        """The train with ``function(axis, stack)`` in place of each stack."""
        return replace(self, factors=tuple(function(*item) for item in enumerate(self.factors)))

    def select(self, keep: Ints, members: Ints, sources: Ints | None = None) -> Train:
        """The members at the positions `keep`, under new block numbers.

        Unless new `sources` are given, a train that has sources keeps them.
        """
        if sources is None and self.sources is not None:
            sources = self.sources[keep]
        ranks, offsets = self.ranks[keep], self.offsets[keep]
        return replace(self, members=members, ranks=ranks, offsets=offsets, sources=sources)

    def truncated(self, ranks: Ints) -> Train:
        """Only the first terms of each member, up to these ranks."""
        if len(self.factors) < 3:
            return replace(self, ranks=ranks)
        # The matrices B[r, s] that are left must be adjacent again.
        (first, second), offsets = ranks.T, self.offsets.copy()
        member = np.repeat(np.arange(len(ranks)), first)
        starts = offsets[member, 1] + runs(0 * first, first) * self.ranks[member, 1]
        A, B, C = self.factors
        offsets[:, 1] = np.cumsum(first * second) - first * second
        factors = A, B.chosen(runs(starts, second[member])), C
        return replace(self, factors=factors, ranks=ranks, offsets=offsets)

    def window(self, position: int, box: Sequence[slice]) -> Train:
        """One member from block 0 to block 0, cut down to the rows and columns in a box."""
        starts, ranks = self.offsets[position], self.ranks[position : position + 1]
        stops = starts + matrix_counts(ranks)[0]
        factors = tuple(
            stack.window(slice(start, stop), span)
            for stack, start, stop, span in zip(self.factors, starts, stops, box, strict=True)
        )
        return Train(np.zeros(1, int), factors, ranks, np.zeros((1, len(box)), int), self.weight)


def matrix_counts(ranks: Ints) -> Ints:
    """How many matrices each axis has: the product of the ranks on its two sides."""
    padded = np.ones((len(ranks), ranks.shape[1] + 2), int)
    padded[:, 1:-1] = ranks
    return padded[:, :-1] * padded[:, 1:]


def stacked_offsets(ranks: Ints) -> Ints:
    """The `offsets` of members whose matrices follow each other."""
    counts = matrix_counts(ranks)
    return counts.cumsum(axis=0) - counts
