"""Chebyshev steps with a form's diagonal, each of which takes one pass of the kernel.

With ``T_2m = T_2(T_m)``, two steps with a smoother that takes ``m`` are the same as ``2m`` steps.
So such a level looks like any other: its smoother is close to the inverse, and has two dampings.
"""

from collections.abc import Sequence

import numpy as np

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.operators import Diagonal, Operator
from mfiga.operators.blocks import Fused
from mfiga.operators.lanes import in_lanes

#: All steps together damp the eigenvalues from ``_REACH / steps**2`` of the top one upwards.
_REACH = 1.6
#: This factor keeps its eigenvalues just below 2, so that any damping up to 1 is safe, and its own
#: dampings are near those of the piecewise smoother.
_SCALE = 1.3


class Polynomial(Operator):
    """A multiple of the result of `count` steps ``x += damping * values * (b - A @ x)``, from zero.

    It is positive definite if the eigenvalues of ``values * A`` are between zero and one.

    Attributes
    ----------
    dampings : tuple of float
        The best for two steps with this smoother.
    """

    symmetric = True

    def __init__(self, A: Form, values: Floats, count: int) -> None:
        super().__init__(A.shape)
        self._form, self._values, self.count, self._fused = A, values, count, None
        self._communicates = A.space.internal.team.size > 1
        if isinstance(whole := A.internal.operator, Fused) and whole.left.ghosted is None:
            self._fused = Fused(whole.left.scaled(values), whole.blocks, whole.right)
        share = _REACH / (2 * count) ** 2
        width = (1 - share) / (1 + share)  # of the damped interval, around one half
        self._half, self._all = (_dampings(0.5, width, n) for n in (count, 2 * count))
        self.dampings = _dampings(_SCALE, 1 / np.cosh(count * np.arccosh(1 / width)), 2)

    @property
    def factors(self) -> tuple[Operator]:
        """For programs that take a level's smoother apart: the piecewise one is a product."""
        return (self,)

    def suits(self, A: Operator, dampings: tuple[float, ...]) -> bool:
        """Whether `improve` takes just these steps for this operator."""
        return A is self._form and self.dampings in (dampings, dampings[::-1])

    def improve(self, b: Floats, x: Floats | None, out: Floats, spare: Floats) -> Floats:
        """Take the two steps from `x`, which may be `out`. `spare` is scratch space."""
        return self._steps(self._all, b, x, out, spare)

    def _steps(
        self, dampings: Sequence[float], b: Floats, x: Floats | None, out: Floats, spare: Floats
    ) -> Floats:
        values = self._single if b.dtype == np.float32 else self._values
        for done, damping in enumerate(dampings):
            to = out if (len(dampings) - done) % 2 else spare
            if x is not None and self._fused is not None:
                self._fused.relax(x, b, damping, to)
            else:
                residual = b if x is None else self._form._sweep(x, -1.0, b, to)
                np.multiply(residual.T, values, out=to.T)
                to *= damping
                if x is not None:
                    to += x
            x = to
        return out

    @cached_property
    def _single(self) -> Floats:
        return self._values.astype(np.float32)

    def _apply(self, x: Floats) -> Floats:
        return self._sweep(x, 1.0, None)

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        result = self._steps(self._half, x, None, *(np.empty(x.shape, x.dtype) for _ in range(2)))
        result *= alpha * _SCALE
        return np.add(result, 0 if y is None else y, out=result if out is None else out)

    _update, _apply_block = _sweep, in_lanes

    def _describe(self) -> str:
        return f"{self.count} Chebyshev steps"

    def _children(self) -> Sequence[Operator]:
        return Diagonal(self._values), self._form


def _dampings(middle: float, width: float, count: int) -> tuple[float, ...]:
    """Chebyshev's for the eigenvalues within ``middle * (1 +- width)``."""
    roots = middle * (1 + width * np.cos(np.pi * (np.arange(count) + 0.5) / count))
    return tuple(in_order(roots))


def in_order(roots: Floats) -> list[float]:
    """The dampings for an error polynomial with these falling roots.

    They are in Leja's order, which keeps the iterates in between from growing.
    """
    distance, order = np.zeros(len(roots)), [0]
    with np.errstate(divide="ignore"):
        while len(order) < len(roots):
            distance += np.log(abs(roots - roots[order[-1]]))
            order.append(int(distance.argmax()))
    return (1 / roots[order]).tolist()
