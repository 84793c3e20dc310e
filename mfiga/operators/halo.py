"""Copies of the entries that neighbouring ranks own."""

import inspect
from collections.abc import Mapping

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.errors import InputError
from mfiga.operators.base import Operator
from mfiga.operators.team import Ranks

#: Modules that only pass a product on, and those whose solvers take a vector to be whole.
_WRAPPERS = ("mfiga.", "scipy.sparse.linalg._interface", "pylops.")
_SOLVERS = ("scipy.sparse.linalg.", "pylops.optimization.")


class Halo(Operator):
    """From a rank's own entries to those, followed by its *ghosts*: copies of others' entries.

    Parameters
    ----------
    owned : int
    lent : mapping
        For each neighbour, which of our entries it has copies of, in its order.
    borrowed : mapping
        For each neighbour, where its entries lie in the result.
    """

    def __init__(
        self, team: Ranks, owned: int, lent: Mapping[int, Ints], borrowed: Mapping[int, slice]
    ) -> None:
        super().__init__((owned + sum(s.stop - s.start for s in borrowed.values()), owned))
        self.team, self.lent, self.borrowed = team, lent, borrowed

    def _apply(self, x: Floats) -> Floats:
        _refuse_serial_callers()
        y = np.empty(self.shape[0])
        y[: len(x)] = x
        self.team.exchange(
            {rank: x[index] for rank, index in self.lent.items()},
            {rank: y[span] for rank, span in self.borrowed.items()},
        )
        return y

    def _transposed(self) -> Operator:
        return HaloSum(self)


class HaloSum(Operator):
    """The transpose of a `Halo`: adds each ghost to the entry that it is a copy of."""

    def __init__(self, halo: Halo) -> None:
        super().__init__(halo.shape[::-1])
        self.halo = halo

    def _apply(self, x: Floats) -> Floats:
        _refuse_serial_callers()
        halo, y = self.halo, x[: self.shape[0]].copy()
        incoming = {rank: np.empty(len(index)) for rank, index in halo.lent.items()}
        halo.team.exchange({rank: x[span] for rank, span in halo.borrowed.items()}, incoming)
        for rank, values in incoming.items():
            y[halo.lent[rank]] += values
        return y


def _refuse_serial_callers() -> None:
    """Raise if the product is for a loop that each rank would end at a time of its own.

    The others would wait for ever. Nothing but the call stack tells who asked.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(_SOLVERS) and module not in _WRAPPERS:
            raise InputError(
                "the solvers of scipy and pylops see only one rank's share of a vector: under "
                "MPI, use mfiga.solver(A) @ b or Poisson.solve"
            )
        if not module.startswith(_WRAPPERS):
            return
        if frame.f_code is Operator._columns.__code__:
            raise InputError("the matrix of an operator that MPI ranks share is not available")
        frame = frame.f_back
