"""Integrands that hold only ``v``, turned into vectors.

Where a few samples give the whole integrand, its integrals are a Kronecker product times those
samples. Elsewhere it is evaluated at every quadrature point.
"""

from functools import reduce
from typing import Any

import numpy as np

from mfiga._typing import Floats
from mfiga.expressions.nodes import ONE, walk
from mfiga.expressions.table import VALUE, Table
from mfiga.forms.integrand import Integrand
from mfiga.forms.known import known_terms
from mfiga.forms.resolution import TOLERANCE, Samples, resolve
from mfiga.kernel.contraction import along
from mfiga.parallel.threads import serial_blas
from mfiga.spaces.discretisation import Discretisation
from mfiga.spaces.integration import Functions, Region, Tile, assemble
from mfiga.spaces.sampling import EVERYWHERE, Extent, Grid, layout_of, regions

#: Sampling pays from so many quadrature points a direction, and so many in all.
_SAMPLES, _FEW = 30, 2**17
#: With the few arrays that this needs, tiles can be large, and threads meet less at the GIL.
_POINTS = 2**18
#: Samples are accurate relative to the largest, so none may be used where all are below this share.
_FAINT = 1e-7
_MEASURE = (0, VALUE), (0, VALUE)


def local_load(table: Table, extent: Extent = EVERYWHERE, more: int = 1) -> Floats:
    """The integrals as a local vector, with `more` Gauss points than the degree."""
    components, terms = table.context.test.internal.components, table.terms
    layout = layout_of(table.context, list(terms.values()), table.text)
    known, terms = known_terms(table, extent) if more == 1 else (None, terms)
    integrand = Integrand(terms, layout.domain.dim, table.text)
    smooth = not any(node.rough for node in walk(integrand.nodes))
    sampled, measures = [], dict[Tile, Samples | None]()

    def moments(tile: Tile) -> dict[int, Floats]:
        grid, samples, functions = Grid(tile), measures[tile], Functions(tile, components[0])
        values = integrand.values(grid)
        if samples is None:
            weights = tile.measure(grid.mapping)
        else:
            weights = samples.interpolate(samples.entries[_MEASURE], tile, weighted=True)
        entries, found = integrand.pullback(grid, values, weights), dict[int, Any]()
        for (v, _), position in integrand.pullback.keys.items():
            assert v is not None
            found[v[0]] = found.get(v[0], 0) + functions.test(entries[position], v[1])
        return found

    with serial_blas(), layout.team.together():
        everywhere = (
            regions(layout, components[:1], integrand.nodes, extent, more=more) if terms else ()
        )
        many = sum(region.size for region in everywhere) > _FEW
        for region in everywhere:
            large = many and region.size > len(region.patches) * _SAMPLES**integrand.dim
            parts = (
                resolve(region, integrand, TOLERANCE, plain=True) if large and smooth else [region]
            )
            for part in parts:
                if isinstance(part, Samples) and not _fades(part):
                    sampled.append(part)
                else:
                    rest = part.region if isinstance(part, Samples) else part
                    measures.update(_measures(rest, large and not integrand.pullback.derivatives))
        local = assemble(components, list(measures), moments)
        for samples in sampled:
            _add_moments(local.reshape(len(components), -1), samples, components[0])
    return local if known is None else local + known


def _fades(samples: Samples) -> bool:
    """Whether the integrand is tiny in some part of a patch, rather than just at its zeros."""
    sizes = reduce(np.maximum, map(np.abs, samples.entries.values()))
    axes = tuple(range(1, sizes.ndim))
    for axis in axes:  # the largest of each three or more samples
        sizes = np.maximum.reduceat(sizes, range(0, max(1, sizes.shape[axis] - 2), 3), axis)
    return bool((sizes.min(axis=axes) < _FAINT * sizes.max(axis=axes)).any())


def _measures(region: Region, worth: bool) -> dict[Tile, Samples | None]:
    """The tiles, with samples of the measure: several times cheaper than the Jacobian."""
    found: dict[Tile, Samples | None] = {}
    volume = Integrand({_MEASURE: ONE}, len(region.rules), "the measure")
    for part in resolve(region, volume) if worth else [region]:
        if isinstance(part, Samples):
            found.update(dict.fromkeys(part.region.tiles(_POINTS), part))
        else:
            found.update(dict.fromkeys(part.tiles()))
    return found


def _add_moments(rows: Floats, samples: Samples, space: Discretisation) -> None:
    """Add the integrals of a sampled integrand to each component's local vector."""
    region = samples.region
    functions = Functions(region.slabs(np.iinfo(int).max)[0], space)
    for first, entry in samples.entries.items():
        for v, _ in samples.sharers[first]:
            assert v is not None
            values = entry
            for a in reversed(range(len(region.rules))):
                whole = slice(0, len(region.rules[a].points))
                moments = (
                    functions.axes[a].matrix(a == v[1]).T @ samples.samplings[a].on(whole, True)[1]
                )
                values = along(moments, values, a + 1)
            functions.add(rows[v[0]], values)
