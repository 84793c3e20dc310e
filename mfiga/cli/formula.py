"""Formulas in x, y and z. Python's parser gives the tree, but nothing in it is ever run."""

import ast
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from mfiga.errors import InputError

_LONGEST, _DEEPEST = 5000, 150
_CONSTANTS = {"pi": np.pi, "e": np.e}
#: Each operation, and its derivative by each argument.
Rule = tuple[Callable[..., Any], ...]
_FUNCTIONS: dict[str, Rule] = {
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda a: -np.sin(a)),
    "tan": (np.tan, lambda a: np.cos(a) ** -2),
    "asin": (np.arcsin, lambda a: (1 - a * a) ** -0.5),
    "acos": (np.arccos, lambda a: -((1 - a * a) ** -0.5)),
    "atan": (np.arctan, lambda a: 1 / (1 + a * a)),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda a: np.cosh(a) ** -2),
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda a: 1 / a),
    "sqrt": (np.sqrt, lambda a: 0.5 / np.sqrt(a)),
    "abs": (np.abs, np.sign),
    "sign": (np.sign, lambda a: 0),
    "atan2": (np.arctan2, lambda a, b: b / (a * a + b * b), lambda a, b: -a / (a * a + b * b)),
    "hypot": (np.hypot, lambda a, b: a / np.hypot(a, b), lambda a, b: b / np.hypot(a, b)),
    "min": (np.minimum, np.less_equal, np.greater),
    "max": (np.maximum, np.greater, np.less_equal),
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_OPERATORS: dict[type, Rule] = {
    ast.UAdd: (np.positive, lambda a: 1),
    ast.USub: (np.negative, lambda a: -1),
    ast.Add: (np.add, lambda a, b: 1, lambda a, b: 1),
    ast.Sub: (np.subtract, lambda a, b: 1, lambda a, b: -1),
    ast.Mult: (np.multiply, lambda a, b: b, lambda a, b: a),
    ast.Div: (np.divide, lambda a, b: 1 / b, lambda a, b: -a / b**2),
    ast.Mod: (np.mod, lambda a, b: 1, lambda a, b: -np.floor(a / b)),
    ast.Pow: (np.power, lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    **{
        k: (lambda a, b, f=f: 1.0 * f(a, b), lambda a, b: 0, lambda a, b: 0)
        for k, f in _COMPARISONS.items()
    },
}

#: A number, the position of a coordinate, a list of components, or a rule with its arguments.
Node = np.float64 | int | list[Any] | tuple[Rule, list[Any]]


class Formula:
    """Arithmetic with ``+ - * / % ^ **``, comparisons (1 or 0), ``pi``, ``e`` and functions.

    Commas make a vector, and nested brackets a tensor.
    """

    def __init__(self, text: str, dim: int, name: str) -> None:
        self._variables, self._varies = "xyz"[:dim], False
        try:
            if len(text) > _LONGEST:
                raise InputError(f"it is longer than {_LONGEST} characters")
            if "#" in text:
                raise InputError("'#' is not arithmetic")
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
            self._tree = self._convert(tree.body, 0, listed=True)
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
            cause = (
                str(error)
                if isinstance(error, InputError)
                else "it is not arithmetic, such as 2*x^2"
            )
            raise InputError(f"{name}: cannot read {text[:60]!r}: {cause}") from None

    def _convert(self, node: ast.AST, depth: int, listed: bool = False) -> Node:
        if depth > _DEEPEST:
            raise InputError("it is nested too deeply")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return np.float64(number)
            case ast.Name(id=name) if name in _CONSTANTS:
                return np.float64(_CONSTANTS[name])
            case ast.Name(id=name) if name in list(self._variables):
                self._varies = True
                return self._variables.index(name)
            case ast.Name(id=name):
                raise InputError(
                    f"{name!r} is unknown; the variables are {', '.join(self._variables)}"
                )
            case ast.Tuple(elts=items) | ast.List(elts=items) if listed and items:
                return [self._convert(item, depth + 1, listed) for item in items]
            case ast.UnaryOp(op=op, operand=a) if type(op) in _OPERATORS:
                rule, arguments = _OPERATORS[type(op)], [a]
            case (
                ast.BinOp(left=a, op=op, right=b) | ast.Compare(left=a, ops=[op], comparators=[b])
            ) if type(op) in _OPERATORS:  # type: ignore[assignment]
                rule, arguments = _OPERATORS[type(op)], [a, b]
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise InputError(
                        f"{name!r} is unknown; the functions are {', '.join(_FUNCTIONS)}"
                    )
                rule = _FUNCTIONS[name]
                if len(arguments) != len(rule) - 1:
                    raise InputError(
                        f"{name} takes {len(rule) - 1} arguments, not {len(arguments)}"
                    )
            case _:
                raise InputError(f"{ast.unparse(node)[:40]!r} is not arithmetic")
        return rule, [self._convert(argument, depth + 1) for argument in arguments]

    @property
    def data(self) -> Any:
        """The formula as the library takes it: a constant if it is one, else a function."""
        with np.errstate(all="ignore"):
            return self if self._varies else self()

    def __call__(self, *x: Any) -> Any:
        return _evaluate(self._tree, x, None)[0]

    def gradient(self, *x: Any) -> tuple[Any, ...]:
        """The exact derivatives, by the chain rule."""
        slopes = (_evaluate(self._tree, x, axis)[1] for axis in range(len(x)))
        return tuple(0.0 if slope is None else slope for slope in slopes)


def _evaluate(node: Node, x: tuple[Any, ...], axis: int | None) -> tuple[Any, Any]:
    """The value, and the derivative by one coordinate, or None if it does not depend on that."""
    if isinstance(node, np.float64):
        return node, None
    if isinstance(node, int):
        return x[node], 1.0 if node == axis else None
    if isinstance(node, list):
        return tuple(_evaluate(item, x, None)[0] for item in node), None
    (function, *partials), arguments = node
    values, slopes = zip(*(_evaluate(argument, x, axis) for argument in arguments), strict=True)
    terms = [
        p(*values) * slope for p, slope in zip(partials, slopes, strict=True) if slope is not None
    ]
    return function(*values), reduce(np.add, terms) if terms else None
