"""Gauss-Legendre quadrature on a partition of [0, 1]."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats


class Rule(NamedTuple):
    """Points in increasing order, and their weights."""

    points: Floats
    weights: Floats


def gauss(breaks: Floats, count: int) -> Rule:
    """The rule with `count` points between each two breaks."""
    points, weights = _legendre(count)
    half = (breaks[1:] - breaks[:-1])[:, None] / 2
    return Rule((breaks[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel())


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
