"""Checks of arguments that several modules share."""

from numbers import Integral, Real
from typing import Any

from mfiga.errors import InputError


def positive_integer(value: Any, name: str) -> int:
    """`value` as an int, if it is a whole number from 1 up."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 1:
        raise InputError(f"{name} must be at least 1, not {value}")
    return int(value)


def positive_number(value: Any, name: str) -> float:
    """`value` as a float, if it is positive and finite."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be positive and finite, not {value}")
    return float(value)


def require(value: Any, kind: type, name: str) -> None:
    """Refuse a value that is not of a type."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
