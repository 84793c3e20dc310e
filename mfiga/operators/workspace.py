"""Vectors for intermediate results, kept from one product to the next."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mfiga._typing import Floats


class Workspace:
    """Vectors of given lengths, a set for each thread that needs one at the same time.

    A fresh long vector costs a page fault for every 4 kB, which is more than a kernel's pass.
    """

    def __init__(self, lengths: Sequence[int]) -> None:
        self._lengths = tuple(lengths)
        self._idle: list[list[Floats]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._lengths,)

    @contextmanager
    def __call__(self) -> Iterator[list[Floats]]:
        try:
            vectors = self._idle.pop()
        except IndexError:
            vectors = [np.empty(length) for length in self._lengths]
        yield vectors
        self._idle.append(vectors)
