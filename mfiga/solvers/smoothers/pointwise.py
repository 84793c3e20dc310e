"""A diagonal smoother whose steps each take one pass of the kernel."""

from collections.abc import Sequence

import numpy as np

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.operators import Diagonal, Operator
from mfiga.operators.blocks import Fused


class Pointwise(Diagonal):
    """A `Diagonal` that smooths for the form `A`."""

    def __init__(self, A: Form, values: Floats) -> None:
        super().__init__(values)
        self._form, self._fused = A, None
        if isinstance(whole := A.internal.operator, Fused) and whole.left.ghosted is None:
            self._fused = Fused(whole.left.scaled(self.values), whole.blocks, whole.right)

    @property
    def factors(self) -> tuple[Operator]:
        """For programs that take a level's smoother apart: the piecewise one is a product."""
        return (self,)

    def fuses_with(self, A: Operator) -> bool:
        """Whether `improve` can take the steps for this operator."""
        return A is self._form and self._fused is not None

    def improve(
        self, dampings: Sequence[float], b: Floats, x: Floats | None, out: Floats, spare: Floats
    ) -> Floats:
        """Take steps from `x`, which may be `out`. They go to and fro between that and `spare`."""
        assert self._fused is not None
        if x is out and len(dampings) % 2:
            (x := spare)[:] = out
        for done, damping in enumerate(dampings):
            to = out if (len(dampings) - done) % 2 else spare
            x = (
                self._sweep(b, damping, None, to)
                if x is None
                else self._fused.relax(x, b, damping, to)
            )
        return out

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        values = self._single if x.dtype == np.float32 else self.values
        product = np.multiply(x.T, values, out=None if out is None or y is not None else out.T).T
        if alpha != 1:
            product *= alpha
        return product if y is None else np.add(y, product, out=out)

    @cached_property
    def _single(self) -> Floats:
        return self.values.astype(np.float32)
