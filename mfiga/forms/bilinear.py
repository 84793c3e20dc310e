"""What the other folders need of a form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from mfiga._caching import cached_property
from mfiga._typing import Bools, Floats
from mfiga.expressions.table import VALUE
from mfiga.forms.sampled import Sampled, Store
from mfiga.forms.skew import Skew
from mfiga.forms.stencils import by_kind, moments, stencils
from mfiga.forms.terms import Kind, Slot, Term, galerkin
from mfiga.geometry.cells import codes
from mfiga.kernel import packing
from mfiga.kernel.calls import Batch
from mfiga.kernel.train import matrix_counts
from mfiga.operators import Embedding, Operator, as_operator
from mfiga.operators.blocks import KroneckerBlocks, diagonals
from mfiga.operators.entries import Entries, joined
from mfiga.operators.selection import selection
from mfiga.spaces.space import Space
from mfiga.spaces.vector import space_of

Part = Term | Sampled
#: A lighter operator must have less than this share of the matrices.
_LIGHT = 0.6
_UPRIGHT = Skew()


class Bilinear:
    """The inside of a `Form`: its parts on the patches.

    Members that speak of a diagonal, or of a subspace, are for forms on one space.

    Attributes
    ----------
    space, trial : Space
        The spaces of ``v`` and of ``u``.
    name : str
        The formula.
    parts, rough : tuple
        The accurate parts, and cheaper ones for use inside cycles.
    symmetric : bool
    skew : Skew
    rigid : bool
        Whether the derivatives of a vector ``u`` enter only through its strain.
    terms : list of Term
        The parts that are sums of Kronecker products.
    blocks : KroneckerBlocks
        Their sum.
    local : Operator
        All patch operators, on the local vectors.
    operator : Operator
        The same on the unknowns.
    """

    def __init__(
        self,
        space: Space,
        trial: Space,
        name: str,
        parts: Sequence[Part],
        rough: Sequence[Part],
        symmetric: bool = True,
        skew: Skew = _UPRIGHT,
        rigid: bool = False,
    ) -> None:
        self.space, self.trial, self.name = space, trial, name
        self.parts, self.rough = tuple(parts), tuple(rough)
        self.symmetric, self.skew, self.rigid = symmetric, skew, rigid
        self.terms = [part for part in parts if isinstance(part, Term)]
        self._sampled = [part for part in parts if isinstance(part, Sampled)]
        self.blocks = self._kronecker(self.terms)
        self.local: Operator = reduce(add, self._sampled, self.blocks)
        self.operator = space.internal.gather.T @ self.local @ trial.internal.gather

    @property
    def square(self) -> bool:
        """Whether ``u`` and ``v`` come from one space."""
        return self.space.internal.same(self.trial.internal)

    def _with(self, name: str, parts: Sequence[Part], rough: Sequence[Part]) -> Bilinear:
        return Bilinear(self.space, self.trial, name, parts, rough, *self._traits)

    @property
    def _traits(self) -> tuple[bool, Skew, bool]:
        return self.symmetric, self.skew, self.rigid

    def plus(self, other: Bilinear) -> Bilinear:
        """The sum with a form on the same spaces."""
        name = f"{self.name} + {other.name}" if len(self.name) < 400 else "sum of forms"
        parts, rough = self.parts + other.parts, self.rough + other.rough
        symmetric, skew = self.symmetric and other.symmetric, self.skew.joined(other.skew)
        rigid = self.rigid and other.rigid
        return Bilinear(self.space, self.trial, name, parts, rough, symmetric, skew, rigid)

    def times(self, scalar: float) -> Bilinear:
        """A multiple."""
        name = f"({self.name})" if ") + " in self.name else self.name
        parts, rough = ([part.scaled(scalar) for part in p] for p in (self.parts, self.rough))
        return self._with(f"{scalar:g} * {name}", parts, rough)

    def transposed(self) -> Bilinear:
        """The form with ``u`` and ``v`` swapped."""
        parts, rough = ([part.T for part in some] for some in (self.parts, self.rough))
        name = f"({self.name}).T"
        return Bilinear(self.trial, self.space, name, parts, rough, self.symmetric, self.skew)

    def _kronecker(self, terms: Sequence[Term]) -> KroneckerBlocks:
        outputs, inputs = (space.internal.gather.tensors for space in (self.space, self.trial))
        trains = packing.joined([term.placed(len(self.space.domain.patches)) for term in terms])
        return KroneckerBlocks(trains, outputs, inputs, self.symmetric)

    def on(self, space: Space, exactly: bool = False, later: Batch | None = None) -> Bilinear:
        """The form on a subspace: the Galerkin product, wherever the coefficient is separated.

        Elsewhere the coefficient is averaged, unless it is wanted `exactly`, to be assembled.
        Given an empty batch, the form must not be used until the caller has finished that.
        """
        fine, coarse = (one.internal.components[0] for one in (self.space, space))
        parts: list[Part] = [*galerkin(self.terms, fine, coarse, batch := later or Batch())]
        if later:
            batch.start()
        else:
            batch.finish()
        if self._sampled:
            store = Store(space)
            parts += [p.exactly_on(space) if exactly else p.on(space, store) for p in self._sampled]
        return Bilinear(space, space, self.name, parts, parts, *self._traits)

    def only(self, wanted: Callable[[Slot, Slot], bool]) -> Bilinear:
        """The terms whose slots of ``v`` and ``u`` are `wanted`, for products alone."""
        parts: list[Part] = [t for t in self.terms if wanted(*t.slots)]
        parts += [some for part in self._sampled if (some := part.only(wanted)).keys]
        return Bilinear(self.space, self.trial, self.name, parts, parts, False)

    @cached_property
    def diagonal_blocks(self) -> tuple[Bilinear, ...]:
        """For each component the scalar form that couples it to itself."""
        if not self.space.internal.shape:
            return ()
        blocks = []
        for i, space in enumerate(map(space_of, self.space.internal.components)):
            own = (term for term in self.terms if term.components == (i, i))
            parts: list[Part] = [term._replace(components=(0, 0)) for term in own]
            parts += [some for part in self._sampled if (some := part.block(i, space)).keys]
            name = f"block {i} of {self.name}"
            blocks.append(Bilinear(space, space, name, parts, parts, self.symmetric, self.skew))
        return tuple(blocks)

    @cached_property
    def coupled(self) -> bool:
        """Whether some term joins two different components, on any rank. All ranks must ask."""
        slots = [term.slots for term in self.terms] + [k for p in self._sampled for k in p.keys]
        return any(self.space.internal.team.gather(any(v[0] != u[0] for v, u in slots)))

    def roughly(self) -> Bilinear:
        """A cheaper form that is spectrally close."""
        return self._rough

    @cached_property
    def _rough(self) -> Bilinear:
        return self._with(f"{self.name}, low rank", self.rough, self.rough)

    def lightly(self) -> Operator | None:
        """An operator that agrees with ours to five digits, if that is much cheaper."""
        ranks = [
            (t.train.ranks, t.train.ranks if t.leading is None else t.leading) for t in self.terms
        ]
        counts = np.sum(
            [[0, 0], *([matrix_counts(r).sum() for r in pair] for pair in ranks)], axis=0
        )
        whole, light = self.space.internal.team.sum(counts)
        if not light < _LIGHT * whole:
            return None
        cut = [
            t if t.leading is None else t._replace(train=t.train.truncated(t.leading))
            for t in self.terms
        ]
        return self._with(self.name, [*cut, *self._sampled], ()).operator

    @property
    def separated(self) -> bool:
        """Whether all parts run on the kernel."""
        return not self._sampled

    def drifts(self) -> list[Floats]:
        """For each axis the flow along it, as a local vector.

        That is the integral of each function times the coefficient of ``D_a u * v``, less that of
        ``u * D_a v``, on the parameter domain.
        """
        found = [np.zeros(self.blocks.shape[0]) for _ in range(self.space.domain.dim)]
        for part in self._sampled:
            for ((a, b), normal), values in part.drifts().items():
                found[max(a, b)] += values * (normal is None) * (1 if a == VALUE else -1)
        internal = self.space.internal.components[0]
        for term in self.terms:
            (a, b), normal = term.kind
            if normal is None and (a == VALUE) != (b == VALUE) and len(set(term.components)) == 1:
                axis, term = max(a, b), term if a == VALUE else term.T.scaled(-1)
                # The Greville points are the coefficients of a parameter, whose derivative is one.
                line = np.zeros(internal.numbering.tensors.size)
                for patches in internal.groups():
                    points = internal.bases(patches[0])[axis].greville
                    shape = [-1 if c == axis else 1 for c in range(-1, len(found))]
                    internal.numbering.tensors.add(line, patches, (), points.reshape(shape))
                line = np.tile(line, len(self.space.internal.components))
                found[axis] += self._kronecker([term])._apply(line)
        return found

    def shears(self) -> dict[Kind, Floats]:
        """For a symmetric scalar form, the terms with derivatives along two axes ``a < b``.

        Each is a local vector: nearly the integral of each function times the coefficient.
        """
        mixed = [t for t in self.terms if 0 <= t.kind[0][0] < t.kind[0][1] and t.kind[1] is None]
        found = by_kind(mixed, partial(moments, self.space.internal), self.space.internal)
        for part in self._sampled:
            for kind, values in part.shears().items():
                if kind[1] is None:
                    found[kind] = found.get(kind, 0) + values
        return found

    def rows(self, wanted: Bools) -> csr_array:
        """The matrix of `local` for a scalar form, with entries in the `wanted` rows only."""
        separated = stencils(self.terms, self.space.internal, wanted)
        return reduce(add, (part.rows(wanted) for part in self._sampled), separated)

    def window(self, patch: int, box: Sequence[slice]) -> Operator:
        """The rows and columns of a patch's operator that lie in a box."""
        result: Operator = self.blocks.window(patch, box)
        tensors = self.space.internal.numbering.tensors
        for part in (part.near(patch, box) for part in self._sampled):
            if part.tiles:
                inside = np.ravel_multi_index(np.ogrid[*box], tensors.shapes[patch]).ravel()
                embedding = Embedding(tensors.size, tensors.offsets[patch] + inside)
                result = result + embedding.T @ part @ embedding
        return result

    def share(self, patch: int, start: int, count: int) -> Operator:
        """What one patch adds to the rows and columns of a run of unknowns."""
        numbers = self.space.internal.numbering.numbers(patch) - start
        box = [slice(i.min(), i.max() + 1) for i in np.nonzero((numbers >= 0) & (numbers < count))]
        numbers, window = numbers[*box].ravel(), self.window(patch, box)
        if np.array_equal(numbers, np.arange(count)):
            return window
        choice = as_operator(selection(numbers, count))
        return choice.T @ window @ choice

    def diagonals(self) -> dict[Kind, Floats]:
        """On the local vector, the diagonal of each kind of term with ``a == b``."""
        straight = [t for t in self.terms if t.slots[0] == t.slots[1]]
        found = by_kind(straight, lambda term: diagonals(term.train), self.space.internal)
        for part in self._sampled:
            for kind, values in part.diagonals().items():
                if kind[0][0] == kind[0][1]:
                    found[kind] = found.get(kind, 0) + values
        return found

    def diagonal(self) -> Floats:
        """The diagonal."""
        if self.diagonal_blocks:
            return np.concatenate([block.diagonal() for block in self.diagonal_blocks])
        numbering, local = self.space.internal.numbering, self.local.diagonal()
        inner = numbering.tensors.inner
        return numbering.settle(
            local[inner],
            self.mended(numbering.sums(local[numbering.tensors.shell]), self._tangled()),
        )

    def mended(self, sums: Floats, cells: Bools) -> Floats:
        """Correct the diagonal's `sums` on cells where a function's local copies are coupled."""
        numbering = self.space.internal.numbering
        for cell in np.flatnonzero(
            cells & (numbering.offsets < numbering.known) & (numbering.counts > 0)
        ):
            start, count = numbering.offsets[cell], numbering.counts[cell]
            sums[start - numbering.direct :][:count] = (
                Restricted(self, start, count).tosparse().diagonal()
            )
        return sums

    def _tangled(self) -> Bools:
        """The cells whose functions have copies in one patch that overlap: poles, short rings."""
        numbering, index = self.space.internal.numbering, self.space.domain.internal.cells.index
        short = numbering.tensors.shapes <= self.space.degree + 1
        local = codes(self.space.domain.dim)
        same = (index[:, :, None] == index[:, None, :]) & ~np.eye(len(local), dtype=bool)
        across = abs(local[:, None] - local[None]) == 2
        near = ~(across & ~short[:, None, None, :]).any(axis=3)
        tangled = numbering.poles.copy()
        tangled[index[(same & near).any(axis=2)]] = True
        return tangled

    def entries(self) -> Entries:
        """Those of `local`."""
        return joined([self.blocks.entries(), *(Entries.of(p.tosparse()) for p in self._sampled)])


class Restricted(Operator):
    """``P.T @ A @ P`` for a run of unknowns, such as a piece: only its own part is computed."""

    def __init__(self, form: Bilinear, start: int, count: int) -> None:
        super().__init__((count, count))
        self.symmetric = form.symmetric
        self._form, self._run = form, (start, count)
        numbering = form.space.internal.numbering
        ends = numbering.offsets + numbering.counts
        cells = np.maximum(numbering.offsets, start) < np.minimum(ends, start + count)
        patches = numbering.held[
            cells[form.space.domain.internal.cells.index[numbering.held]].any(axis=1)
        ]
        self._shares = [form.share(patch, start, count) for patch in patches.tolist()]
        self._name = f"Form {form.name} on the unknowns {start}:{start + count}"

    def _apply(self, x: Floats) -> Floats:
        return reduce(add, (share._apply(x) for share in self._shares))

    def _transposed(self) -> Operator:
        return Restricted(self._form.transposed(), *self._run)

    def diagonal(self) -> Floats:
        """The diagonal."""
        return reduce(add, (share.diagonal() for share in self._shares))

    def tosparse(self) -> csr_array:
        """The assembled matrix."""
        return reduce(add, (share.tosparse() for share in self._shares))

    def _describe(self) -> str:
        return self._name

    def _children(self) -> Sequence[Operator]:
        return self._shares
