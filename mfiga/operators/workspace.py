"""Vectors for intermediate results, kept from one product to the next."""

from collections.abc import Sequence
from typing import Any

from mfiga._typing import Floats
from mfiga.kernel.panels import aligned


class Workspace:
    """Vectors of given lengths, a set for each thread that needs one at the same time.

    A fresh long vector costs a page fault for every 4 kB, which is more than a kernel's pass.
    Vectors that have the same entry in `homes` share their memory; by default none do.
    """

    def __init__(self, lengths: Sequence[int], homes: Sequence[int] | None = None) -> None:
        self._lengths, self._homes = tuple(lengths), tuple(homes or range(len(lengths)))
        self._idle: list[list[Floats]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._lengths, self._homes)

    def take(self, like: Floats) -> list[Floats]:
        """A set with the dtype and the columns of `like`. `keep` it afterwards."""
        try:
            vectors = self._idle.pop()
            if vectors[0].dtype == like.dtype and vectors[0].ndim == like.ndim:
                return vectors
        except IndexError:
            pass
        pairs = list(zip(self._lengths, self._homes, strict=True))
        memory = {home: aligned((n, *like.shape[1:]), like.dtype) for n, home in sorted(pairs)}
        return [memory[home][:n] for n, home in pairs]

    def keep(self, vectors: list[Floats]) -> None:
        """Take a set back."""
        self._idle.append(vectors)
