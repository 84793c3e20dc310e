"""A cached property that threads do not queue for."""

from contextlib import nullcontext
from functools import cached_property
from typing import Any, TypeVar

T = TypeVar("T")


class unlocked_property(cached_property[T]):
    """`functools.cached_property` as it is from Python 3.12 on.

    Before that, all instances of a class share one lock, so that tiles on different threads would
    be computed one after the other.
    """

    def __set_name__(self, owner: Any, name: str) -> None:
        super().__set_name__(owner, name)
        self.lock = nullcontext()
