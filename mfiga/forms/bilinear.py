"""The stiffness and mass operators."""

from collections.abc import Sequence

import numpy as np

from mfiga._arguments import require
from mfiga.forms.form import Form, Part
from mfiga.forms.integrand import Integrand
from mfiga.forms.resolution import resolve, skewness
from mfiga.forms.sampled import Sampled
from mfiga.forms.separation import separate
from mfiga.geometry import Side
from mfiga.operators.threads import serial_blas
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

    parts: list[Part] = []
    rough_parts: list[Part] = []
    with serial_blas():
        everywhere = regions(space, sides, kind=integrand.coefficient.kind)
        for region in everywhere:
            # Which patches need sum factorisation: 1 in the operator alone, 2 in cycles too.
            need = np.zeros(len(space.domain.patches), int)
            for samples in resolve(region, integrand):
                if isinstance(samples, Region):
                    need[samples.patches] = 2
                    continue
                accurate, rough = separate(samples)
                parts += accurate.terms
                rough_parts += rough.terms
                need[samples.region.patches] = accurate.rest.astype(int) + rough.rest
            for grade in set(need[need > 0]):
                parts.append(Sampled.of(region.part(need[region.patches] == grade), integrand))
                rough_parts += parts[-1:] if grade == 2 else []
        label = "stiffness" if gradients else "mass" if sides is None else "boundary mass"
        skew = max((skewness(region, integrand) for region in everywhere), default=1.0)
        return Form(space, label, parts, rough_parts, skew)
