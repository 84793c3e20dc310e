"""Calling a user's function of the coordinates."""

import inspect
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.geometry import Domain
from mfiga.parallel.threads import call_exclusively


def call(
    function: Callable[..., Any], points: Floats, name: str, flat: bool = False, trial: bool = False
) -> Floats:
    """Evaluate a user's function, and check what it returns.

    Parameters
    ----------
    points : (dim, ...) array
    name : str
        What to call the function in messages.
    flat : bool
        Whether the third coordinate is constant, so that the function may leave it out.
    trial : bool
        Whether only the shape of the result matters, so that the values go unchecked.

    Returns
    -------
    array
        Of the shape ``points.shape[1:]``, after an axis for each level of tuples returned.
    """
    shape = points.shape[1:]
    arguments = list(points.reshape(len(points), -1))
    if not takes(function, len(arguments)):
        if not (flat and takes(function, 2)):
            raise TypeError(
                f"{name} must take {len(arguments)} arguments, one array for each coordinate"
            )
        arguments.pop()
    count = len(arguments[0])
    with np.errstate(all="ignore"):  # what is not finite is reported below
        # Two points are asked alone, first, as the function may write to its arguments.
        picks = {
            i: [x[i] for x in arguments] for i in (0, 2 * count // 3) if count > 1 and not trial
        }
        singles = {i: _alone(function, point) for i, point in picks.items()}
        try:
            returned = call_exclusively(function, *arguments)
        except Exception as error:
            error.add_note(f"This came from {name}, which is called with an array a coordinate.")
            raise
        values = _stacked(returned, count, name)
        for i, single in singles.items():
            # A function that never gives the same twice is noise, which is the user's own affair.
            if _differs(single, values, i) and np.array_equal(
                single, _alone(function, picks[i]), equal_nan=True
            ):
                raise InputError(
                    f"{name} must work point by point, but its value at "
                    f"{position(np.c_[picks[i]], True)} depends on the other points of the call. "
                    "It gets arrays, so give a reduction an axis, as in "
                    "np.linalg.norm([x, y], axis=0), or wrap the function in np.vectorize"
                )
    values = values.reshape(*values.shape[:-1], *shape)
    if not (trial or is_finite(values)):
        bad = ~np.isfinite(values).reshape(-1, *shape).all(axis=0)
        raise InputError(f"{name} is NaN or infinite at {position(points, bad)}")
    return values


def _alone(function: Callable[..., Any], point: list[float]) -> Floats:
    """A function's value at one point, or an empty array if it does not work on so few."""
    try:
        # Five copies, as up to three values could be taken for the components of a vector.
        returned = call_exclusively(function, *(np.full(5, x) for x in point))
        return _stacked(returned, 5, "")[..., 0].copy()
    except Exception:
        return np.zeros(0)


def _differs(single: Floats, values: Floats, index: int) -> bool:
    """Whether the value of a point asked alone is not the one that it got among others."""
    value = values[..., index]
    if single.shape != value.shape or (single == value).all() or not np.isfinite(value).all():
        return False
    return not (abs(single - value) <= 1e-5 * np.nanmax(abs(values))).all()


def is_finite(values: Floats) -> bool:
    """Whether all values are finite. BLAS tells quickest, by the sum of their squares."""
    with np.errstate(all="ignore"):
        quick = values.flags.c_contiguous and np.isfinite(np.vdot(values, values))
    return bool(quick or np.isfinite(values).all())


def position(points: Floats, where: Any) -> str:
    """The first of some points, as text."""
    point = points.reshape(len(points), -1)[:, np.argmax(np.broadcast_to(where, points.shape[1:]))]
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def is_flat(domain: Domain) -> bool:
    """Whether the domain is a plane one that was given with a constant third coordinate."""
    return domain.internal.flat


def coordinate_count(domain: Domain) -> int:
    """How many components a vector has on the domain."""
    return domain.ambient_dim - domain.internal.flat


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether a function can be called with so many arguments."""
    if isinstance(function, np.ufunc):  # further arguments would be written to
        return function.nin == count
    if isinstance(function, FunctionType) and not vars(function):  # `inspect` is slow
        code, defaults = function.__code__, len(function.__defaults__ or ())
        most = np.inf if code.co_flags & inspect.CO_VARARGS else code.co_argcount
        if not code.co_kwonlyargcount:
            return code.co_argcount - defaults <= count <= most
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _stacked(value: Any, size: int, name: str) -> Floats:
    if isinstance(value, tuple | list) and value and not _is_plain_list(value, size):
        rows = [_stacked(item, size, name) for item in value]
        if len({row.shape for row in rows}) > 1:
            raise InputError(f"{name} returned rows of different lengths")
        return np.stack(rows)
    array = real(value, name)
    if array.ndim and array.shape[-1] != size:
        if array.ndim != 2 or array.shape[0] != array.shape[1]:
            raise InputError(f"{name} returned an array of shape {array.shape} for {size} points")
        array = array[..., None]  # a constant tensor
    return np.broadcast_to(array, (*array.shape[:-1], size))


def _is_plain_list(value: Sequence[Any], size: int) -> bool:
    """Whether a function returned its values in a list, rather than the parts of a vector."""
    return isinstance(value, list) and len(value) == size > 3


def real(value: Any, name: str) -> Floats:
    """A user's numbers as an array of floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        kind = "complex numbers" if array.dtype.kind == "c" else type(value).__name__
        if kind in ("Expression", "Field"):  # a function gets arrays, which these do not mix with
            kind += ": give the expression itself, written with mfiga.coordinates, not a function"
        raise TypeError(f"{name} must give real numbers, not {kind}")
    return array.astype(float, copy=False)
