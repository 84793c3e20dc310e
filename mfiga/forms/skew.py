"""What a form's diagonal does not show: its mixed derivatives, and changes inside an element."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfiga._typing import Floats
from mfiga.expressions.table import Key
from mfiga.forms.integrand import Integrand, smallest_eigenvalue
from mfiga.forms.resolution import Samples, is_constant
from mfiga.spaces.integration import Region, Tile
from mfiga.spaces.sampling import Grid


class Skew(NamedTuple):
    """On a plane patch, the first two are ``1 / sin(angle)**2`` between the parameter lines.

    Attributes
    ----------
    usual : float
        In the worst sixth of the worst patch. It is the mean reciprocal eigenvalue of the first
        component's coefficient, after scaling its diagonal to one.
    worst : float
        At the worst point, between any two directions; infinite if that is not known.
    ripple : float
        The largest ratio between a coefficient's sizes on adjacent planes of quadrature points.
    """

    usual: float = 1.0
    worst: float = 1.0
    ripple: float = 1.0

    def joined(self, other: Skew) -> Skew:
        """That of both parts together, or of the sum of two forms."""
        return Skew(*map(max, self, other))


def skew_of_samples(samples: Samples, complete: bool) -> Skew:
    """From samples of the terms with two derivatives, which may show the `complete` coefficient."""
    known = complete and samples.cosine < 1
    usual = _usual(samples.near(_line(samples.region, samples.integrand)))
    return Skew(usual, 1 / (1 - samples.cosine**2) if known else np.inf)


def skew_of_region(region: Region, integrand: Integrand) -> Skew:
    """From those terms themselves, where there are no samples."""

    def usual(grid: Grid) -> float:
        found = integrand.pullback(grid, integrand.values(grid), grid.mapping.measure())
        return _usual({key: found[position] for key, position in integrand.pullback.keys.items()})

    return Skew(max(usual(Grid(tile)) for tile in few_points(region, integrand)), np.inf)


def few_points(region: Region, integrand: Integrand) -> list[Tile]:
    """Enough points on each patch for a rough idea of an integrand."""
    return region.at([_line(region, integrand)] * len(region.rules)).tiles()


def _line(region: Region, integrand: Integrand) -> Floats:
    count = 1 if is_constant(region, integrand) else min(8, 2 * max(map(len, region.breaks)) - 1)
    return 0.03 + np.arange(count) * (0.94 / max(1, count - 1))


def _usual(entries: dict[Key, Floats]) -> float:
    own = {(v, u): e for (v, u), e in entries.items() if v and u and v[0] == u[0] == 0}
    roots = {v: np.maximum(np.sqrt(abs(e)), 1e-150) for (v, u), e in own.items() if v == u}
    if len(roots) < 2:
        return 1.0
    unit: dict[Key, Floats] = {(v, u): entry / roots[v] / roots[u] for (v, u), entry in own.items()}
    bounds = smallest_eigenvalue(unit)
    bounds = np.sort(bounds.reshape(len(bounds), -1))
    return 1 / (len(roots) * max(float(bounds[:, bounds.shape[1] // 6].min()), 1e-9))
