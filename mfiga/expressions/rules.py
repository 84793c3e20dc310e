"""The operations on tables, each with the formula that it prints as."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from mfiga.errors import InputError
from mfiga.expressions.calling import coordinate_count, real
from mfiga.expressions.nodes import constant, value_of
from mfiga.expressions.pointwise import apply, power
from mfiga.expressions.table import Context, NotLinear, Scalar, Table, entries_of

#: How tightly each operation binds. A name or a call has 9.
BINDING = {
    "==": 0,
    "!=": 0,
    "<": 0,
    "<=": 0,
    ">": 0,
    ">=": 0,
    "+": 1,
    "-": 1,
    "*": 2,
    "/": 2,
    "@": 2,
    "%": 2,
    "//": 2,
    "**": 4,
}
_NEGATION = 3
#: A longer formula loses its middle.
_LONGEST = 400


def numbers(value: Any) -> Table:
    """A number, or an array of them."""
    array = real(value, "an expression's operand")
    if array.ndim > 2 or array.size == 0 or max(array.shape, default=1) > 81:
        raise InputError(
            f"an array of shape {array.shape} is no scalar, vector or matrix at a point; to use "
            "the coefficients x as a function, write space.field(x)"
        )
    short = "{:g}".format
    text = (
        np.array2string(array, separator=", ", formatter={"all": short})
        if array.ndim
        else short(array)
    )
    entries = entries_of((Scalar.of(constant(x)) for x in array.flat), array.shape)
    return Table(entries, text.replace("\n", ""), _NEGATION if text[0] == "-" else 9)


def stacked(rows: Sequence[Table]) -> Table:
    """Tables of one shape along a new first axis."""
    text = "[" + ", ".join(row.text for row in rows) + "]"
    if len({row.entries.shape for row in rows}) != 1:
        raise InputError(f"the rows of {text} must have one shape")
    return made(np.stack([row.entries for row in rows]), text, 9, rows)


def placed(table: Table, context: Context) -> Table:
    """The same formula in a wider context."""
    return Table(table.entries, table.text, table.binding, table.context.joined(context))


def infix(sign: str, left: Table, right: Table) -> Table:
    """``left sign right``."""
    binding = BINDING[sign]
    # Only sums, and products with a scalar in front, may be regrouped.
    regroups = sign == "+" or (
        sign == "*" and not (left.entries.ndim or " % " in right.text or " // " in right.text)
    )
    texts = _bound(left, binding + (binding in (0, 4))), _bound(right, binding + (not regroups))
    text = (f" {sign} " if sign != "**" else sign).join(texts)
    try:
        entries = _INFIX[sign](left, right, text)
    except NotLinear as error:
        raise not_linear(text, error) from None
    return made(entries, text, binding, (left, right))


def not_linear(text: str, error: NotLinear) -> TypeError:
    """What the user is told of a product that holds ``u`` or ``v`` twice."""
    return TypeError(
        f"{text} is not linear in {error}: for a nonlinear problem, put a field with the last "
        "iterate in the place of all but one factor"
    )


def negated(table: Table) -> Table:
    """``-table``."""
    entries = table.entries * Scalar.of(constant(-1))
    return made(entries, f"-{_bound(table, 2)}", 2 if table.binding == 2 else _NEGATION, [table])


def called(name: str, entries: Any, *tables: Table) -> Table:
    """Entries that print as a call with the tables as arguments."""
    return made(entries, f"{name}({', '.join(table.text for table in tables)})", 9, tables)


def suffixed(table: Table, entries: Any, suffix: str) -> Table:
    """Entries that print as the table with a suffix, such as an index."""
    return made(entries, _bound(table, 9) + suffix, 9, [table])


def pointwise(function: Callable[..., Any], *tables: Table) -> Table:
    """A ufunc, or ``np.where``, entry by entry."""
    text = f"{function.__name__}({', '.join(table.text for table in tables)})"
    return made(_mapped(lambda *nodes: apply(function, *nodes), tables, text), text, 9, tables)


def inner(left: Table, right: Table) -> Table:
    """The sum of the products of all entries."""
    text = f"inner({left.text}, {right.text})"
    a, b = left.entries, right.entries
    if a.ndim == b.ndim == 1:
        a, b = _in_plane(left, right)
    if a.shape != b.shape:
        raise _misfit(text, (left, right), "must be equal")
    flat = [Table(e.ravel(), t.text, t.binding, t.context) for e, t in ((a, left), (b, right))]
    return called("inner", infix("@", *flat).entries, left, right)


def gradient(table: Table) -> Table:
    """The derivatives along a new last axis."""
    if not table.context.domains:
        raise InputError(f"grad and div need an expression on a domain, not {table.text}")
    count = coordinate_count(table.context.domains[0])
    slopes = (entry.derivative(axis) for entry in table.entries.flat for axis in range(count))
    return called("grad", entries_of(slopes, (*table.entries.shape, count)), table)


def trace(table: Table, name: str, argument: Table) -> Table:
    """The sum over the diagonal of the last two axes, which prints as ``name(argument)``."""
    shape = table.entries.shape
    if len(shape) < 2 or shape[-1] != shape[-2]:
        need = "a square matrix" if table is argument else f"{shape[-1]} components"
        raise InputError(
            f"{name} needs {need}, but {argument.text} has the shape {argument.entries.shape}"
        )
    return called(name, np.trace(table.entries, axis1=-2, axis2=-1), argument)


def made(entries: Any, text: str, binding: int, parts: Sequence[Table]) -> Table:
    """The result of an operation on some `parts`."""
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2]} ... {text[-_LONGEST // 4 :]}"
    context = reduce(Context.joined, (part.context for part in parts))
    return Table(np.asarray(entries, object), text, binding, context)


def _bound(table: Table, binding: int) -> str:
    return table.text if table.binding >= binding else f"({table.text})"


def _misfit(text: str, tables: Sequence[Table], rule: str) -> InputError:
    shapes = " and ".join(str(table.entries.shape) for table in tables)
    return InputError(f"in {text}, the shapes {shapes} do not fit: they {rule}")


def _broadcast(tables: Sequence[Table], text: str) -> Sequence[Any]:
    try:
        return np.broadcast_arrays(*(table.entries for table in tables))
    except ValueError:
        raise _misfit(text, tables, "must broadcast, as in numpy") from None


def _mapped(function: Callable[..., Any], tables: Sequence[Table], text: str) -> Any:
    if not all(table.free for table in tables):
        raise TypeError(
            f"{text} is not linear in u and v: for a nonlinear problem, put a field with the last "
            "iterate in their place"
        )
    arrays = _broadcast(tables, text)
    rows = zip(*(array.flat for array in arrays), strict=True)
    return entries_of(
        (Scalar.of(function(*(e.node for e in row))) for row in rows), arrays[0].shape
    )


def _in_plane(left: Table, right: Table) -> tuple[Any, Any]:
    """The entries, for a contraction. On a flat domain a vector may have a third component."""
    a, b, domains = left.entries, right.entries, left.context.domains or right.context.domains
    flat = domains and coordinate_count(domains[0]) < domains[0].ambient_dim
    if flat and {a.shape[-1], b.shape[0]} == {2, 3}:
        return a[..., :2], b[:2]
    return a, b


def _contracted(left: Table, right: Table, text: str) -> Any:
    if not (left.entries.ndim and right.entries.ndim):
        raise _misfit(text, (left, right), "must be vectors or matrices; use * for a scalar")
    a, b = _in_plane(left, right)
    if a.shape[-1] != b.shape[max(0, b.ndim - 2)]:
        raise _misfit(text, (left, right), "must agree along the axis that @ sums over")
    return np.dot(a, b)


def _quotient(left: Table, right: Table, text: str) -> Any:
    if right.free and any(value_of(entry.node) == 0 for entry in right.entries.flat):
        raise InputError(f"{text} divides by zero")
    _broadcast((left, right), text)
    return left.entries * _mapped(lambda node: power(node, -1), [right], text)


def _power(left: Table, right: Table, text: str) -> Any:
    exponent = right.entries.flat[0].node if right.entries.shape == () and right.free else None
    number = None if exponent is None else value_of(exponent)
    if number == 1:
        return left.entries
    return _mapped(power, (left, right), text)


def _by(function: Callable[..., Any]) -> Callable[[Table, Table, str], Any]:
    return lambda a, b, text: _mapped(lambda *nodes: apply(function, *nodes), (a, b), text)


_INFIX: dict[str, Callable[[Table, Table, str], Any]] = {
    "+": lambda a, b, text: np.add(*_broadcast((a, b), text)),
    "-": lambda a, b, text: np.add(*_broadcast((a, negated(b)), text)),
    "*": lambda a, b, text: np.multiply(*_broadcast((a, b), text)),
    "/": _quotient,
    "@": _contracted,
    "**": _power,
    "%": _by(np.remainder),
    "//": _by(np.floor_divide),
    "==": _by(np.equal),
    "!=": _by(np.not_equal),
    "<": _by(np.less),
    "<=": _by(np.less_equal),
    ">": _by(np.greater),
    ">=": _by(np.greater_equal),
}
