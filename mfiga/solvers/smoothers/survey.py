"""What the default smoother and the coarsening need to know of a form, read off its diagonal."""

from functools import cache, reduce

import numpy as np

from mfiga._typing import Floats, Ints
from mfiga.errors import InputError
from mfiga.expressions.table import VALUE
from mfiga.forms import Form
from mfiga.solvers.smoothers.line import Line

#: Stands in for zero under a logarithm.
TINY = 1e-300


class Survey:
    """The diagonal of a form, term by term, and how strongly each direction couples.

    Attributes
    ----------
    diagonals : dict
        For each kind of term, its diagonal on the local vector.
    lines : dict
        The `Line` for each of the space's kinds of basis.
    strengths : (patches, d) array
        The logarithm of a typical ``c_aa / h_a**2``.
    reactions : (patches,) array
        The logarithm of a typical coefficient of the mass term, on the same scale.
    """

    def __init__(self, A: Form) -> None:
        self.form, space = A, A.space
        self.diagonals = A.internal.diagonals()
        size = space.internal.numbering.tensors.size
        self.total = reduce(np.add, self.diagonals.values()) if self.diagonals else np.zeros(size)
        with space.internal.team.together():
            if not self.total.min(initial=1) > 0:
                patch = np.sum(
                    space.internal.numbering.tensors.offsets[1:] <= np.argmin(self.total)
                )
                raise InputError(
                    "multigrid needs a positive definite operator, but its diagonal is not "
                    f"positive on patch {space.internal.layout.parents[patch]}"
                )
        d = space.domain.dim
        self.lines = {
            kind: Line(space.internal.distinct[kind])
            for kind in np.unique(space.internal.kinds[space.internal.numbering.held])
        }
        logs = np.zeros((len(space.internal.kinds), d + 1))
        for patches in space.internal.groups():
            logs[patches] = np.log(TINY)
            bases = space.internal.bases(patches[0])
            box = sparsely([basis.size for basis in bases], 8)
            for a in (*range(d), VALUE):
                if ((a, a), None) in self.diagonals:
                    values = space.internal.numbering.tensors.stack(
                        self.diagonals[(a, a), None], patches, box
                    )
                    logs[patches, a] = (
                        np.log(values.clip(TINY)).reshape(len(patches), -1).mean(axis=1)
                    )
            for a, basis in enumerate(bases):
                mass, stiffness = self.lines[space.internal.kinds[patches[0], a]].diagonals
                logs[patches, a] += np.log(basis.elements**2 * mass / stiffness)[box[a]].mean()
        logs = space.internal.team.sum(logs)
        self.strengths, self.reactions = logs[:, :d], logs[:, VALUE]

    def assembled(self) -> Floats:
        """The sum of the `diagonals`, on the unknowns."""
        numbering = self.form.space.internal.numbering
        shared = numbering.sums(self.total[numbering.tensors.shell])
        return numbering.settle(self.total[numbering.tensors.inner], shared)

    def inside(self, patches: Ints, derivative: int) -> Floats:
        """The diagonal of the terms with one derivative, in the interiors of like patches."""
        tensors = self.form.space.internal.numbering.tensors
        shape, box = tensors.shapes[patches[0]] - 2, (slice(1, -1),) * self.form.space.domain.dim
        own = (values for ((a, _), _), values in self.diagonals.items() if a == derivative)
        if not (parts := [tensors.stack(values, patches, box) for values in own]):
            return np.broadcast_to(0.0, (len(patches), *shape))
        total = reduce(np.add, parts)
        return total.clip(0) if derivative == VALUE else total  # models have no negative reaction

    def weights(self, patches: Ints, axis: int) -> Floats:
        """How each term's coefficient changes along an axis, on patches with the same bases.

        The shape is (patches, terms, functions), with the mass term last.
        """
        space = self.form.space.internal
        line, shape = (
            self.lines[space.kinds[patches[0], axis]],
            space.numbering.tensors.shapes[patches[0]],
        )
        few, d = sparsely(tuple(shape), 4), len(shape)
        box = (*few[:axis], slice(None), *few[axis + 1 :])
        logs = np.zeros((len(patches), d + 1, shape[axis]))
        for a in (*range(d), VALUE):
            if (diagonal := self.diagonals.get(((a, a), None))) is not None:
                values = np.log(space.numbering.tensors.stack(diagonal, patches, box).clip(TINY))
                means = values.mean(axis=tuple(1 + b for b in range(d) if b != axis))
                logs[:, a] = means - np.log(line.diagonals[a == axis])
        return np.exp((logs - logs.max(axis=2, keepdims=True)).clip(-200))


def surveys(A: Form) -> list[Survey]:
    """A survey of each component's diagonal block."""
    return [Survey(Form(block)) for block in A.internal.diagonal_blocks] or [Survey(A)]


@cache
def spread_out(size: int) -> Ints:
    """A few evenly spread indices, the first and the last among them."""
    return np.unique(np.rint(np.linspace(0, size - 1, 7)).astype(int))


def sparsely(shape: list[int] | tuple[int, ...], count: int) -> tuple[slice, ...]:
    """A box with about `count` evenly spread indices along each axis."""
    steps = [max(1, size // count) for size in shape]
    return tuple(
        slice((size - 1) % step // 2, size, step) for size, step in zip(shape, steps, strict=True)
    )
