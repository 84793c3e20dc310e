"""From a vector numbered piece by piece to a list of tensors."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.kernel.tables import Operand
from mfiga.kernel.tensors import Tensors, joined
from mfiga.operators.base import Operator
from mfiga.operators.dims import twin
from mfiga.operators.selection import Selection


class Gather(Operator):
    """Spread a vector to tensors that share their shells.

    The vector begins with the tensors' interiors, one after the other. `shell` takes the rest of
    it to the entries of all shells, after a `halo` has added other ranks' entries, if there is one.
    Without `shell`, the vector is the tensors themselves.

    Attributes
    ----------
    tensors : Tensors
    scale : array
        Factors for the entries of the vector, or none.
    ghosted : int or None
        With a halo, the length of its products.
    """

    def __init__(
        self, tensors: Tensors, shell: Selection | None = None, halo: Operator | None = None
    ) -> None:
        self.tensors, self._shell, self._halo = tensors, shell, halo
        # How many entries belong to one tensor alone.
        self._direct = tensors.size if shell is None else int(tensors.inner_offsets[-1])
        self.scale: Floats = np.zeros(0)
        self.ghosted = None if halo is None else halo.shape[0]
        shared = 0 if shell is None else (shell if halo is None else halo).shape[1]
        super().__init__((tensors.size, self._direct + shared))

    def scaled(self, scale: Floats) -> Gather:
        """``self @ Diagonal(scale)``, in a form that the kernel applies in passing."""
        result = copy(self)
        result.scale = scale * self.scale if len(self.scale) else scale
        return result

    def operand(self, dtype: np.dtype) -> Operand:
        """How the kernel finds the tensors' entries: in the vector, and in what `fetch` gives."""
        scale, no_gaps = self.scale.astype(dtype, copy=False), np.zeros((0, 2), int)
        if self._shell is None:
            return Operand(self.tensors.plain, scale, np.zeros(0, int), scale[:0], no_gaps)
        numbers, weights, gaps = self._shell.numbers, self._shell.weights, no_gaps
        if self._halo is None:
            numbers = np.where(numbers < 0, -1, numbers + self._direct)
            weights = weights * self.scale[numbers] if len(scale) else weights
            gaps = np.array([[self._direct, self.shape[1]]])
        return Operand(self.tensors.parted, scale, numbers, weights.astype(dtype, copy=False), gaps)

    def fetch(self, x: Floats) -> Floats:
        """The scaled entries that tensors share, with those of other ranks."""
        shared = x[self._direct :]
        if len(self.scale):
            shared = np.multiply(shared.T, self.scale[self._direct :], dtype=x.dtype).T
        return shared if self._halo is None else self._halo._sweep(shared, 1.0, None)

    def deliver(self, sums: Floats, y: Floats | None, out: Floats) -> None:
        """The transpose of `fetch`, added to `y`. It sets only the shared entries of `out`."""
        shared = slice(self._direct, None)
        sums = sums if self._halo is None else self._halo.T._sweep(sums, 1.0, None)
        if len(self.scale):
            sums = (sums.T * self.scale[shared]).T
        out[shared] = sums if y is None else sums + y[shared]

    def scatter(self, local: Floats) -> Floats:
        """The product with the transpose."""
        y = np.empty(self.shape[1])
        if self._shell is None:
            y[:] = local
        else:
            y[: self._direct] = local[self.tensors.inner]
            self.deliver(self._shell.T._apply(local[self.tensors.shell]), None, y)
        if len(self.scale):
            y[: self._direct] *= self.scale[: self._direct]
        return y

    def _apply(self, x: Floats) -> Floats:
        direct = x[: self._direct] * (self.scale[: self._direct] if len(self.scale) else 1)
        if self._shell is None:
            return direct
        local = np.empty(self.shape[0])
        local[self.tensors.inner] = direct
        local[self.tensors.shell] = self._shell._apply(self.fetch(x))
        return local

    def tosparse(self) -> csr_array:
        """The matrix."""
        matrix = eye_array(self._direct, format="csr")
        if self._shell is not None:
            order = np.argsort(np.argsort(~self.tensors.inner, kind="stable"))
            shell = self._shell if self._halo is None else self._shell @ self._halo
            matrix = block_diag([matrix, shell.tosparse()], "csr")[order]
        return csr_array(matrix.multiply(self.scale) if len(self.scale) else matrix)

    def _transposed(self) -> Operator:
        return Scatter(self)

    def _describe(self) -> str:
        return f"{'Scaled gather' if len(self.scale) else 'Gather'} to {len(self.tensors)} tensors"


class _Stacked(Gather):
    """The block diagonal of gathers. Each keeps its own halo, and so its own messages."""

    def __init__(self, gathers: Sequence[Gather]) -> None:
        self._gathers = tuple(gathers)
        self._parts = _spans([gather.shape[1] for gather in gathers])
        self._rows = _spans([gather.shape[0] for gather in gathers])
        self._ghosts = _spans([gather.ghosted or 0 for gather in gathers])
        self.ghosted = None if gathers[0].ghosted is None else self._ghosts[-1].stop
        Operator.__init__(self, (self._rows[-1].stop, self._parts[-1].stop))
        self.tensors = Tensors(np.concatenate([gather.tensors.shapes for gather in gathers]))
        self.scale = np.zeros(0)
        if any(len(gather.scale) for gather in gathers):
            scales = [g.scale if len(g.scale) else np.ones(g.shape[1]) for g in gathers]
            self.scale = np.concatenate(scales)

    def scaled(self, scale: Floats) -> Gather:
        result = super().scaled(scale)
        pairs = zip(self._gathers, self._parts, strict=True)
        return twin(result, _gathers=tuple(gather.scaled(scale[part]) for gather, part in pairs))

    def operand(self, dtype: np.dtype) -> Operand:
        layouts, _, numbers, weights, gaps = zip(
            *(g.operand(dtype) for g in self._gathers), strict=True
        )
        shared = zip(numbers, self._parts if self.ghosted is None else self._ghosts, strict=True)
        return Operand(
            joined(layouts, self._parts, _spans(list(map(len, numbers)))),
            self.scale.astype(dtype, copy=False),
            np.concatenate([np.where(own < 0, -1, own + span.start) for own, span in shared]),
            np.concatenate(weights),
            np.concatenate([own + part.start for own, part in zip(gaps, self._parts, strict=True)]),
        )

    def fetch(self, x: Floats) -> Floats:
        pairs = zip(self._gathers, self._parts, strict=True)
        return np.concatenate([gather.fetch(x[part]) for gather, part in pairs])

    def deliver(self, sums: Floats, y: Floats | None, out: Floats) -> None:
        for gather, part, ghosts in zip(self._gathers, self._parts, self._ghosts, strict=True):
            gather.deliver(sums[ghosts], None if y is None else y[part], out[part])

    def scatter(self, local: Floats) -> Floats:
        pairs = zip(self._gathers, self._rows, strict=True)
        return np.concatenate([gather.scatter(local[rows]) for gather, rows in pairs])

    def _apply(self, x: Floats) -> Floats:
        pairs = zip(self._gathers, self._parts, strict=True)
        return np.concatenate([gather._apply(x[part]) for gather, part in pairs])

    def tosparse(self) -> csr_array:
        return csr_array(block_diag([gather.tosparse() for gather in self._gathers], "csr"))


def stacked(gathers: Sequence[Gather]) -> Gather:
    """The block diagonal of `gathers`, which fuses with the kernel as one gather does.

    Its vector is their vectors one after the other, and so are its tensors.
    """
    if len({gather.tensors.shapes.shape[1] for gather in gathers}) != 1:
        raise InputError("gathers must hold at least one gather, and tensors of one dimension")
    return gathers[0] if len(gathers) == 1 else _Stacked(gathers)


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Scatter(Operator):
    """The transpose of a `Gather`: adds up what the tensors share."""

    def __init__(self, gather: Gather) -> None:
        self.gather = gather
        super().__init__(gather.shape[::-1])

    def _apply(self, x: Floats) -> Floats:
        return self.gather.scatter(x)

    def tosparse(self) -> csr_array:
        """The matrix."""
        return csr_array(self.gather.tosparse().T)

    def _transposed(self) -> Operator:
        return self.gather

    def _describe(self) -> str:
        return f"Transpose of: {self.gather._describe()}"
