"""The stiffness and mass operators."""

from collections.abc import Sequence

import numpy as np

from mfiga._arguments import require
from mfiga.forms.form import Form, Part
from mfiga.forms.integrand import Integrand
from mfiga.forms.sampled import Sampled
from mfiga.forms.separation import separate
from mfiga.geometry import Side
from mfiga.operators.threads import parallel_map, serial_blas
from mfiga.spaces.functions import Coefficient, Data
from mfiga.spaces.integration import Region, regions
from mfiga.spaces.space import Space


def stiffness(space: Space, coefficient: Data = 1) -> Form:
    """The operator of ``integral(grad u . coefficient grad v)``.

    Parameters
    ----------
    coefficient
        A positive number, a symmetric positive definite matrix, or a function that returns one
        of those; a list with one of these for each patch; or a dict of them by subdomain name or
        patch number.

    Notes
    -----
    Integrals use ``degree + 1`` Gauss points an element and direction.
    """
    return integral(space, coefficient, "coefficient", gradients=True)


def mass(space: Space, coefficient: Data = 1) -> Form:
    """The operator of ``integral(coefficient * u * v)``, for a scalar given as to `stiffness`."""
    return integral(space, coefficient, "coefficient", gradients=False)


def integral(
    space: Space, data: Data, name: str, *, gradients: bool, sides: Sequence[Side] | None = None
) -> Form:
    """`stiffness` or `mass`, the latter also over `sides`. Messages call the coefficient `name`."""
    require(space, Space, "space")
    integrand = Integrand(Coefficient(data, space.domain, name, tensor=gradients), gradients)

    def parts(region: Region) -> tuple[list[Part], list[Part]]:
        """The accurate and the rough parts: separated where that pays, sampled elsewhere."""
        accurate, rough = separate(region, integrand)
        hard = np.isin(region.patches, rough.rest)
        easy = np.isin(region.patches, accurate.rest) & ~hard
        both, one = (
            [Sampled.of(region.part(m), integrand)] if m.any() else [] for m in (hard, easy)
        )
        return [*accurate.terms, *both, *one], [*rough.terms, *both]

    with serial_blas():
        found = parallel_map(parts, regions(space, sides, kind=integrand.coefficient.kind))
        label = "stiffness" if gradients else "mass" if sides is None else "boundary mass"
        return Form(
            space, label, [p for f in found for p in f[0]], [p for f in found for p in f[1]]
        )
