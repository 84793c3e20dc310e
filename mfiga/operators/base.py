"""The base class of all operators: the protocol that subclasses implement, and the algebra."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.operators.dims import is_flat, like, like_transposed, shaped_product, twin
from mfiga.operators.operands import checked, is_matrix, is_number, is_operator
from mfiga.operators.pylops_methods import PylopsOperator

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)


@cache
def _algebra() -> ModuleType:
    """The sums and products, which are subclasses and so cannot be imported at the top."""
    from mfiga.operators import algebra

    return algebra


class Operator(LinearOperator, PylopsOperator):
    """A linear operator of both scipy and pylops.

    Its sums, products, multiples, powers and transposes are `Operator` objects again, also with
    sparse matrices and the two libraries' operators as partners. ``op @ array`` applies it to a
    vector or to each column of a matrix, and never changes the array. Printing it shows how it is
    composed.

    Attributes
    ----------
    symmetric : bool
        Whether it is known to equal its transpose.
    dims, dimsd : tuple of int
        As in pylops, ``op @ array`` takes an array of shape `dims` to one of shape `dimsd`.
    clinear : bool
        As in pylops, False if it is linear over the real numbers only. Its matrix then says what
        it does to real vectors.

    Notes
    -----
    A real subclass defines `_apply` and `_transposed`. The other methods with an underscore have
    defaults, and are there to be overridden for speed or to keep structure.
    """

    symmetric = False
    #: Whether `_update` writes straight to `out`, so that it pays to keep a vector for that.
    _fills = False
    #: Whether `_sweep` sends messages. All ranks must then give it blocks, or all vectors.
    _communicates = False

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        return object.__new__(cls)

    def __init__(self, shape: Sequence[int], dtype: DTypeLike = float) -> None:
        self._shape = (int(shape[0]), int(shape[1]))
        if len(shape) != 2 or min(self._shape) < 0:
            raise InputError(f"an operator's shape is two sizes from 0 up, not {tuple(shape)}")
        self._dtype = _COMPLEX if np.dtype(dtype).kind == "c" else _REAL

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kept_adjoint"}

    # Before 2.9, pylops has no such property.
    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self._dtype

    @dtype.setter
    def dtype(self, dtype: DTypeLike) -> None:
        self._dtype = _COMPLEX if np.dtype(dtype).kind == "c" else _REAL

    # What subclasses provide.

    def _apply(self, x: Floats) -> Floats:
        """The product with a contiguous float64 vector, as a new array."""
        raise NotImplementedError

    def _update(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        """``y + alpha * (self @ x)``, where None is zero. `out` may be `y`, but not `x`."""
        result = self._apply(x)
        if alpha != 1:
            result *= alpha
        if y is not None:
            return np.add(y, result, out=result if out is None else out)
        if out is None:
            return result
        out[:] = result
        return out

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        """`_update` for arrays that may all be float32, and may be blocks as in `lanes`."""
        if x.ndim == 1 and x.dtype == _REAL:
            return self._update(x, alpha, y, out)
        if out is None:
            out = np.empty((self.shape[0], *x.shape[1:]), x.dtype)
        for column in np.ndindex(x.shape[1:]):  # a user's operator may take only vectors
            product = self._update(np.ascontiguousarray(x.T[column], float), alpha, None)
            out.T[column] = product if y is None else product + y.T[column]
        return out

    def _apply_block(self, X: Floats) -> Floats:
        """The product with a float64 array of shape (n, k) and any strides, as a new array."""
        result = np.empty((X.shape[1], self.shape[0]))
        for image, column in zip(result, X.T, strict=True):
            image[:] = self._apply(np.ascontiguousarray(column))
        return result.T

    def _map(self, x: Floats) -> Floats:
        """The product with a float64 or complex128 vector or block, as a new array."""
        # An empty vector is no shortcut: under MPI, other ranks may wait for this one's messages.
        if x.dtype.kind == "c":
            return self._map(x.real) + 1j * self._map(x.imag)
        return self._apply(np.ascontiguousarray(x)) if x.ndim == 1 else self._apply_block(x)

    def _transposed(self) -> Operator:
        raise NotImplementedError(f"{self._describe()} has no transpose")

    def _plus(self, other: Operator) -> Operator:
        """``self + other`` with its structure kept, or NotImplemented; likewise the next four."""
        return NotImplemented

    def _times(self, scalar: float) -> Operator:
        return NotImplemented

    def _compose(self, right: Operator) -> Operator:
        return NotImplemented

    def _rcompose(self, left: Operator) -> Operator:
        return NotImplemented

    def _between(self, left: Operator, right: Operator) -> Operator:
        return NotImplemented

    def _describe(self) -> str:
        return type(self).__name__

    def _children(self) -> Sequence[Operator]:
        return ()

    # Applying it. Both libraries call these, in their own ways.

    def matvec(self, x: Any) -> Floats:
        """The product with an array of shape (n,) or (n, 1)."""
        self.matvec_count += 1
        return _on_vector(self, x)

    def matmat(self, X: Any, pool: Any = None) -> Floats:
        """The product with an array of shape (n, k). pylops's `pool` is not needed."""
        self.matmat_count += 1
        return self._map(checked(self, X, (2,)))

    def rmatvec(self, x: Any) -> Floats:
        """`matvec` of the adjoint."""
        self.rmatvec_count += 1
        return _on_vector(self._backward, x)

    def rmatmat(self, X: Any, pool: Any = None) -> Floats:
        """`matmat` of the adjoint."""
        self.rmatmat_count += 1
        return self._backward._map(checked(self._backward, X, (2,)))

    _matvec, _matmat, _rmatvec, _rmatmat = matvec, matmat, rmatvec, rmatmat

    @property
    def _backward(self) -> Operator:
        return self if self.symmetric and is_real(self) else self._kept_adjoint

    @cached_property
    def _kept_adjoint(self) -> Operator:
        return self._adjoint()

    # The algebra.

    def _transpose(self) -> Operator:
        known = self if self.symmetric else known_transpose(self)
        if known is not None:
            return known if is_flat(self) else like_transposed(known, self)
        result = self._transposed()
        if not is_flat(self):
            result = like_transposed(result, self)
        if known_transpose(result) is None and not result.symmetric:
            result.__dict__["_transpose_of"] = self
        return result

    def _adjoint(self) -> Operator:
        return self.T.conj()

    def conj(self) -> Operator:
        """The complex conjugate."""
        return self if is_real(self) else like(_algebra().Conjugate(self), self)

    def toreal(self, forw: bool = True, adj: bool = True) -> Operator:
        """The operator that keeps the real part of products (`forw`) and adjoint ones (`adj`)."""
        return like(_algebra().Part(self, False, forw, adj), self)

    def toimag(self, forw: bool = True, adj: bool = True) -> Operator:
        """Like `toreal` for the imaginary part, which changes its sign in adjoint products."""
        return like(_algebra().Part(self, True, forw, adj), self)

    def apply_columns(self, cols: Any) -> Operator:
        """The operator whose matrix is ``matrix[:, cols]``."""
        return _algebra().columns(self, cols)

    def dot(self, x: Any) -> Any:
        """The product with a number, an array, a sparse matrix or an operator."""
        if is_number(x):
            return _algebra().scaled(x, self)
        if is_operator(x):
            return _algebra().product(self, x)
        array = x.toarray() if issparse(x) else np.asarray(x)
        if array.ndim < 2:
            return self.matvec(array)
        if self._dims is None or len(self._dims) < 2:
            return self.matmat(array)
        return shaped_product(self, array)

    def __matmul__(self, other: Any) -> Any:
        if is_number(other):
            raise InputError("@ does not take a number: use *")
        return self.dot(other)

    def __rmul__(self, other: Any) -> Any:
        if is_number(other):
            return _algebra().scaled(other, self)
        if is_operator(other):
            return _algebra().product(other, self)
        rows = other.toarray() if issparse(other) else np.asarray(other)
        if rows.ndim and rows.shape[-1] != self.shape[0]:
            raise InputError(
                f"an operator of shape {self.shape} needs rows of length {self.shape[0]} on its "
                f"left, but got the shape {rows.shape}"
            )
        transposed = self._backward if is_real(self) else self.T
        return transposed._map(checked(transposed, rows.T, (1, 2))).T

    def __rmatmul__(self, other: Any) -> Any:
        if is_number(other):
            raise InputError("@ does not take a number: use *")
        return self.__rmul__(other)

    def __add__(self, other: Any) -> Operator:
        if is_number(other) and other == 0:  # where Python's sum() starts
            return self
        return _algebra().total(self, other) if is_matrix(other) else NotImplemented

    def __radd__(self, other: Any) -> Operator:
        return _algebra().total(other, self) if is_matrix(other) else self.__add__(other)

    def __sub__(self, other: Any) -> Operator:
        return self + -_algebra().as_operator(other) if is_matrix(other) else self.__add__(other)

    def __rsub__(self, other: Any) -> Operator:
        return (-self).__radd__(other)

    def __neg__(self) -> Operator:
        return self.dot(-1.0)

    def __truediv__(self, other: Any) -> Any:
        if not is_number(other):
            return self.div(other) if isinstance(other, np.ndarray) else NotImplemented
        if other == 0:
            raise InputError("cannot divide an operator by zero")
        return self.dot(1 / _algebra().as_number(other))

    def __pow__(self, exponent: int) -> Operator:
        return _algebra().power(self, exponent)

    # Its entries. Subclasses know quicker ways.

    @property
    def _assembles(self) -> bool:
        """Whether `tosparse` gets by without products with unit vectors."""
        own = type(self).tosparse is not Operator.tosparse
        return own and all(child._assembles for child in self._children())

    def tosparse(self) -> csr_array:
        """The matrix, as a sparse array."""
        return scipy.sparse.hstack([csr_array(block) for _, block in column_blocks(self)], "csr")

    def toarray(self) -> Floats:
        """The matrix, as a dense array."""
        return np.hstack([block for _, block in column_blocks(self)])

    def diagonal(self) -> Floats:
        """The diagonal of the matrix."""
        # A diagonal is a view, which would keep its whole block alive.
        return np.concatenate(
            [block.diagonal(-start).copy() for start, block in column_blocks(self)]
        )

    def _linear(self, backend: str) -> Operator:
        """Itself or, if no complex matrix describes it, its real form of twice the size."""
        if backend != "numpy":
            raise InputError(f"backend must be 'numpy', not {backend!r}")
        next(column_blocks(self, 1))  # refuses an operator that MPI ranks share: we see only a part
        return self if self._clinear or self.dtype.kind != "c" else _algebra().RealForm(self)

    def __repr__(self) -> str:
        return "\n".join(_lines(self, 0))


class BlockOperator(Operator):
    """An operator that takes blocks and complex values as they are. It defines `_map`."""

    def _apply(self, x: Floats) -> Floats:
        return np.ascontiguousarray(self._map(x))

    def _apply_block(self, X: Floats) -> Floats:
        return self._map(X)

    def _map(self, x: Floats) -> Floats:
        raise NotImplementedError


def declared_symmetric(op: Operator) -> Operator:
    """`op` with the same type and structure, but known to be symmetric. `op` stays as it is."""
    if op.shape[0] != op.shape[1]:
        raise InputError(f"only square operators are symmetric, but the shape is {op.shape}")
    return twin(op, symmetric=True)


def known_transpose(op: Operator) -> Operator | None:
    """The operator whose ``.T`` made `op`, if there is one."""
    return vars(op).get("_transpose_of")


def is_real(op: Operator) -> bool:
    """Whether `op` equals its complex conjugate."""
    return op.clinear and op.dtype.kind != "c"


def column_blocks(op: Operator, entries: int = 2**22) -> Iterator[tuple[int, Floats]]:
    """The matrix in dense blocks of about so many entries, each with its first column."""
    size, step = op.shape[1], max(1, entries // max(*op.shape, 1))
    for start in range(0, max(size, 1), step):
        yield start, op._map(np.eye(size, min(step, size - start), -start))


def _on_vector(op: Operator, x: Any) -> Floats:
    array = checked(op, x, (1, 2))
    if array.shape[1:] not in ((), (1,)):
        raise InputError(f"matvec takes one vector, not the shape {array.shape}: use matmat")
    return op._map(array.ravel()).reshape(op.shape[0], *array.shape[1:])


def _lines(op: Operator, depth: int) -> Iterator[str]:
    yield f"{'  ' * depth}{op._describe()} [{op.shape[0]} x {op.shape[1]}]"
    children = op._children()
    shown = children if len(children) <= 6 else children[:3]
    for child in shown:
        yield from _lines(child, depth + 1)
    if len(shown) < len(children):
        yield f"{'  ' * (depth + 1)}... and {len(children) - len(shown)} more"
