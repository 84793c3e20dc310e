"""A bilinear form as an operator on a space's unknowns."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Floats
from mfiga.errors import InputError
from mfiga.forms.bilinear import Bilinear, Restricted
from mfiga.operators import Embedding, Operator
from mfiga.operators.embedding import Restriction
from mfiga.parallel.team import Team


class Form(Operator):
    """The operator of a bilinear form, as `integral`, `stiffness` and `mass` return it.

    It is ``sum(E_k @ A_k @ E_k.T)``, where ``A_k`` is the operator on patch ``k``, and ``E_k`` adds
    that patch's coefficients to the unknowns. Transposes, multiples, and sums of forms on the same
    spaces are forms too.

    Attributes
    ----------
    space : Space
        The space of the test functions. In most forms it is that of the trial functions too.
    patch_operators : tuple of Operator
        The ``A_k``. The ``E_k`` are ``space.patch_embeddings``.
    """

    def __init__(self, internal: Bilinear) -> None:
        super().__init__(internal.operator.shape)
        self.internal, self.space, self.symmetric = internal, internal.space, internal.symmetric
        self._communicates = internal.space.internal.team.size > 1

    def _apply(self, x: Floats) -> Floats:
        return self.internal.operator._apply(x)

    def _sweep(
        self, x: Floats, alpha: float, y: Floats | None, out: Floats | None = None
    ) -> Floats:
        return self.internal.operator._sweep(x, alpha, y, out)

    _update = _sweep

    def _apply_block(self, X: Floats) -> Floats:
        return self.internal.operator._map(X)

    def _plus(self, other: Operator) -> Operator:
        if not isinstance(other, Form):
            return NotImplemented
        ours, theirs = self.internal, other.internal
        pairs = (ours.space, theirs.space), (ours.trial, theirs.trial)
        same = all(one.internal.same(two.internal) for one, two in pairs)
        return Form(ours.plus(theirs)) if same else NotImplemented

    def _transposed(self) -> Operator:
        return Form(self.internal.transposed())

    def _times(self, scalar: float) -> Operator:
        return Form(self.internal.times(scalar))

    def _between(self, left: Operator, right: Operator) -> Operator:
        if isinstance(left, Restriction) and isinstance(right, Embedding) and self.internal.square:
            self.space.internal.team.require_alone("P.T @ A @ P")
            indices = np.asarray(right.indices)
            if np.array_equal(left.embedding.indices, indices) and (np.diff(indices) == 1).all():
                start = int(indices[0]) if len(indices) else -1
                for block in self.internal.diagonal_blocks or [self.internal]:
                    if 0 <= start <= block.space.size - len(indices):
                        return Restricted(block, start, len(indices))
                    start -= block.space.size
        return NotImplemented

    @cached_property
    def patch_operators(self) -> tuple[Operator, ...]:
        """Each patch's operator, on all its coefficients."""
        self.space.internal.team.require_alone("patch_operators")
        if not self.internal.square:
            raise InputError("patch_operators needs a form with u and v from one space")
        if self.space.internal.shape:
            local, patches = self.internal.local, range(len(self.space.domain.patches))
            picks = (Embedding(local.shape[0], self.space.internal.places(k)) for k in patches)
            return tuple(pick.T @ local @ pick for pick in picks)
        shapes = self.space.internal.numbering.tensors.shapes
        return tuple(
            self.internal.window(k, [slice(0, n) for n in shape]) for k, shape in enumerate(shapes)
        )

    def diagonal(self) -> Floats:
        """The diagonal."""
        return self.internal.diagonal() if self.internal.square else self.tosparse().diagonal()

    def tosparse(self) -> csr_array:
        """The assembled matrix."""
        self.space.internal.team.require_alone("tosparse")
        left, right = (one.internal.gathering() for one in (self.space, self.internal.trial))
        matrix = csr_array(left.T.tocsr() @ (self.internal.local.tosparse() @ right))
        matrix.sort_indices()
        return matrix

    def _describe(self) -> str:
        return f"Form {self.internal.name}"

    def _children(self) -> Sequence[Operator]:
        return (self.internal.operator,)


def team_for(A: Operator) -> Team:
    """Those who share the vectors of an operator."""
    return A.space.internal.team if isinstance(A, Form) else Team()
