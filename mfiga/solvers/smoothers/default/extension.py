"""The functions on vertices, edges and faces, extended into their neighbours with least energy.

The B-spline at the end of a patch lies close to the span of its neighbours: the closer, the
higher the degree, the thinner the elements and the larger the mass term. That is what limits a
smoother that treats each piece alone. Adding to it the combination of its neighbours that
minimises its energy in ``K + sigma M`` removes most of that coupling. Done in each variable, this
extends every vertex, edge and face function into the pieces around it. ``sigma`` is one value along
a chord, which keeps the extended functions continuous, and each of the `layers` has its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mfiga._typing import Floats, Ints
from mfiga.geometry.cells import codes
from mfiga.kernel.tensors import Tensors
from mfiga.kernel.train import Train
from mfiga.operators import BlockDiagonal, Embedding, Identity, Operator, as_operator
from mfiga.operators.blocks import KroneckerBlocks
from mfiga.solvers.smoothers.default.layers import Layer, layers
from mfiga.solvers.smoothers.default.profiles import Profiles, profiles
from mfiga.solvers.smoothers.default.scales import scales, speed
from mfiga.solvers.smoothers.survey import Survey
from mfiga.spaces.numbering import Numbering

#: At low degree in 1D and 2D, B-splines do as well for ``log2(sigma h^2)`` between these bounds.
_EVEN = 2, 6

#: Patches with the same profiles along each axis.
Group = tuple[Ints, list[Profiles]]


class Extension(NamedTuple):
    """The extension, and what it does to the diagonal.

    Attributes
    ----------
    operator : Operator or None
        From the pieces of all layers to the unknowns. None stands for the identity.
    ratios : (layers, patches, d, d + 1, 3) array
        For each axis and each term's derivative, the factor on the diagonal: at the low end,
        between the ends, and at the high end.
    """

    operator: Operator | None
    layers: list[Layer]
    ratios: Floats


def extension(survey: Survey) -> Extension:
    """The extension for a form."""
    space, ladder = survey.form.space.internal, scales(survey)
    numbering, chords, d = space.numbering, space.domain.internal.chords, space.domain.dim
    (every, reached), shifts = layers(space, ladder), ladder.shifts
    ratios = np.ones((len(every), len(space.kinds), d, d + 1, 3))
    even = len(every) == 1 and _EVEN[0] <= shifts.min() <= shifts.max() <= _EVEN[1]
    if even and d < 3 and space.degree < 3:
        return Extension(None, every, ratios)

    # Chords without further scales share their profiles.
    labels = np.any(reached, axis=(0, 2))[chords.index] * (1 + 2 * chords.index + chords.flip)
    known, found = dict[tuple[int, int, int], Profiles](), list[Group]()
    users: dict[tuple[int, bytes], dict[tuple[int, int, int], list[Ints]]] = {}
    for patches in space.groups(shifts[chords.index], labels):
        found.append((patches, []))
        for a, chord in enumerate(chords.index[patches[0]]):
            kind, flip = space.kinds[patches[0], a], chords.flip[patches[0], a]
            if (key := (kind, shifts[chord], labels[patches[0], a])) not in known:
                line, wanted = survey.lines[kind], reached[:, chord, :: -1 if flip else 1]
                points = 1 - line.gram.rule.points if flip else line.gram.rule.points
                speeds = speed(space.domain, chord, points) if wanted.any() else None
                sigmas = np.array(
                    [2.0 ** shifts[chord] * line.basis.elements**2, *ladder.lengths**-2]
                )
                known[key] = profiles(line, sigmas, wanted, ladder.thin[:, chord], speeds)
            found[-1][1].append(known[key])
            alike = users.setdefault((a, space.kinds[patches[0]].tobytes()), {})
            alike.setdefault(key, []).append(patches)
    for patches in space.groups():
        for a in range(d):
            along = survey.weights(patches, a)
            for key, parts in users[a, space.kinds[patches[0]].tobytes()].items():
                some = np.concatenate(parts)
                ratios[:, some, a, :, ::2] = known[key].ratios(along[patches.searchsorted(some)], a)

    trains = [Train.product(patches, [axis.matrix for axis in axes]) for patches, axes in found]
    weights = [_on_poles(numbering, found, layer) for layer in range(len(every))]
    if len(every) == 1:
        spread = numbering.gather if weights[0] is None else numbering.weighted(weights[0])
        blocks = KroneckerBlocks(trains, numbering.tensors, numbering.tensors)
        return Extension(blocks.between(numbering.average, spread), every, ratios)
    shapes = numbering.tensors.shapes.copy()
    for patches, axes in found:
        shapes[patches] = [axis.matrix.shape[1] for axis in axes]
    blocks = KroneckerBlocks(trains, numbering.tensors, wide := Tensors(shapes))
    operator = blocks.between(numbering.average) @ _placement(every, found, wide, weights)
    return Extension(operator, every, ratios)


def _on_poles(numbering: Numbering, found: list[Group], layer: int) -> Floats | None:
    """Factors on the slots that keep a pole's function constant along the collapsed directions."""
    if not numbering.poles.any():
        return None
    weights, (patch, code) = np.ones(len(numbering.slots)), numbering.slot_cells
    for patches, axes in found:
        for a, axis in enumerate(axes):
            slots = numbering.collapsed[patch, code, a] & np.isin(patch, patches)
            weights[slots] *= 1 - axis.functions[numbering.slot_indices[a, slots], layer].sum(
                axis=1
            )
    return weights


def _placement(
    every: list[Layer], found: list[Group], wide: Tensors, weights: list[Floats | None]
) -> Operator:
    """From the pieces of all layers to the `wide` tensors that the profiles' matrices take."""
    base, d = every[0].numbering, wide.shapes.shape[1]
    (patch, code), inside = base.slot_cells, np.zeros(wide.size, bool)
    columns = np.zeros((len(every), len(wide), d, 3), int)
    for patches, axes in found:
        columns[:, patches] = np.stack([axis.columns for axis in axes], axis=1)[:, None]
        box = tuple(slice(axis.columns[0, 1] + 1, axis.columns[0, 2]) for axis in axes)
        wide.add(inside, patches, box, np.ones(1, bool))
    where, sizes = codes(d)[code].T, wide.shapes[patch].T
    between = (where == 1) * base.slot_indices

    entries = [(np.ones(base.direct), np.flatnonzero(inside), np.arange(base.direct))]
    halos, count = list[Operator]([Identity(base.direct)]), base.direct
    for layer, own, factors in zip(every, columns, weights, strict=True):
        numbering, shared, rows = layer.numbering, layer.shared, np.zeros(len(patch), int)
        for a in range(d):
            rows = rows * sizes[a] + own[patch, a, where[a]] + between[a]
        numbers = np.full(numbering.end - base.direct, -1)
        if numbering.halo is not None:  # all of this rank's numbers, and their ghosts
            halos.append(numbering.halo @ Embedding(numbering.size - base.direct, shared))
            shared = np.arange(numbering.known - base.direct)
        numbers[shared] = np.arange(count, count := count + len(shared))
        numbers = numbers[numbering.slots - base.direct]
        used = np.flatnonzero(numbers >= 0)
        values = np.ones(len(used)) if factors is None else factors[used]
        entries.append((values, wide.offsets[patch[used]] + rows[used], numbers[used]))
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    matrix = as_operator(csc_array((values, places), (wide.size, count)))
    return matrix if base.halo is None else matrix @ BlockDiagonal(halos)
