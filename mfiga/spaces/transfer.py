"""The prolongation between nested spaces."""

from functools import cache

import numpy as np

from mfiga._arguments import require
from mfiga.errors import InputError
from mfiga.kernel.panels import Panels
from mfiga.kernel.train import Train
from mfiga.operators import Operator
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.spaces.space import Space
from mfiga.splines import Basis
from mfiga.splines.insertion import insertion_rows


def prolongation(coarse: Space, fine: Space) -> Operator:
    """The embedding of a space in a finer one. Its transpose is the restriction.

    Notes
    -----
    On each patch it is the Kronecker product of the matrices of knot insertion and degree
    elevation. Patches agree on the coefficients that they share, so their mean changes nothing.
    """
    require(coarse, Space, "coarse")
    require(fine, Space, "fine")
    if coarse.domain != fine.domain or coarse.degree > fine.degree:
        raise InputError(
            "the two spaces must be on one domain and have one degree, or the coarse a lower one"
        )
    if not np.array_equal(coarse.internal.layout.ranks, fine.internal.layout.ranks):
        raise InputError("the two spaces are shared among the ranks differently: use coarsen()")
    if coarse.internal.shape != fine.internal.shape:
        raise InputError("the two spaces must both be scalar, or both be vector spaces")
    pairs = zip(fine.internal.components, coarse.internal.components, strict=True)
    if not all(set(one.dirichlet) <= set(two.dirichlet) for one, two in pairs):
        raise InputError("the coarse space must vanish on all Dirichlet sides of the fine one")

    @cache
    def factor(old: Basis, new: Basis) -> Panels:
        found = np.searchsorted(new.breaks, old.breaks - 1e-12)
        missing = abs(new.breaks[found] - old.breaks) > 1e-12
        if missing.any() or (new.multiplicities[found] < old.multiplicities).any():
            raise InputError(
                f"the spaces are not nested: knots with {old.elements} elements are not among "
                f"those with {new.elements}; fine.coarsen() gives a subspace"
            )
        if (new.degree - new.multiplicities[found] > old.degree - old.multiplicities).any():
            raise InputError(
                f"the spaces are not nested: the splines of degree {new.degree} are smoother at "
                f"a knot than those of degree {old.degree}"
            )
        first, values = insertion_rows(old, new)
        rows, steps = places = values.nonzero()
        shape = new.size, old.size
        return Panels.from_entries(rows, first[rows] + steps, values[places][None], shape)

    starts = len(fine.domain.patches) * np.arange(len(fine.internal.components))
    trains = [
        Train.product(
            np.add.outer(starts, blocks).ravel(),
            list(map(factor, coarse.internal.bases(blocks[0]), fine.internal.bases(blocks[0]))),
        )
        for blocks in fine.internal.groups(coarse.internal.kinds)
    ]
    left, right = fine.internal.average, coarse.internal.gather
    return KroneckerBlocks(trains, left.tensors, right.tensors).between(left, right)
