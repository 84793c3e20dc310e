"""Taking a constant out of a solution, so that it does not use up the tolerance."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mfiga._typing import Floats
from mfiga.forms import Form
from mfiga.forms.bilinear import Bilinear
from mfiga.solvers.diagnosis import EPSILON
from mfiga.solvers.motions import products

#: A constant is taken out if that removes this share of the squared residual.
_WORTH = 0.75

#: Takes a load to the constants as a vector and their residual, or to None if they gain little.
Splitter = Callable[[Floats], tuple[Floats, Floats] | None]


class Offsets:
    """Finds the constant for each component on each connected part that leaves least residual."""

    def __init__(self, A: Form, diagonal: Floats) -> None:
        self._form, space = A, A.space
        self._parts = np.broadcast_to(space.internal.parts, space.size)
        self._sizes = [one.numbering.size for one in space.internal.components]
        # On a part that floats, the image of a constant is mere rounding.
        diagonal = diagonal.astype(float, copy=False)
        squares = products(space, self._parts, [diagonal], [diagonal])
        self._noise = (100 * EPSILON) ** 2 * squares[:, 0]

    def splitter(self, keep: bool) -> Splitter:
        """For several loads, it pays to `keep` the images of the constants."""
        return partial(self._split, cache(self._images) if keep else self._images)

    def _images(self, form: Bilinear) -> list[Floats]:
        return [form.operator._apply(np.repeat(e, self._sizes)) for e in np.eye(len(self._sizes))]

    def _split(
        self, images_of: Callable[[Bilinear], list[Floats]], b: Floats
    ) -> tuple[Floats, Floats] | None:
        # The rough form tells at a small cost that most loads have no offset.
        if not self._fit(images_of(self._form.internal.roughly()), b, _WORTH / 2).any():
            return None
        amounts = self._fit(images := images_of(self._form.internal), b, _WORTH)
        if not amounts.any():
            return None
        component = np.repeat(np.arange(len(self._sizes), dtype=np.int8), self._sizes)
        rest = b - sum(amounts[self._parts, i] * image for i, image in enumerate(images))
        return amounts[self._parts, component], rest

    def _fit(self, images: list[Floats], b: Floats, worth: float) -> Floats:
        sums = products(self._form.space, self._parts, [*images, b], [*images, b])
        square, mixed, before = sums[:, :-1, :-1], sums[:, :-1, -1], sums[:, -1, -1]
        held = np.diagonal(square, axis1=1, axis2=2) > self._noise
        inverse = np.linalg.pinv(square * held[:, None] * held[:, :, None])
        amounts = np.einsum("pij,pj->pi", inverse, mixed)
        return amounts * ((amounts * mixed).sum(axis=1) > worth * before)[:, None]
