"""The kernel for a block of vectors, each of which has a lane to itself.

Where `task` has a number, this has a whole vector, so nothing is transposed, and no lane is left
empty. The products along all axes are then alike. A block has *planes*, *rows* and ``k``; in 2D it
is one plane, whose rows are ``i``. Ranges of tasks count half panels.

=======================  ==================================================================
``x[plane, row, k]``     the window
``z[r, plane, row, k]``  in 3D, the product across the planes
``w[s, c, k]``           the product across the rows, for half a panel of them
``y[plane, row, k]``     the tile
=======================  ==================================================================
"""

from functools import cache
from typing import Any

import numpy as np
from numba import cfunc, types

from mfiga.kernel import moving, products, scratch, sharing, simd, stages, tables
from mfiga.kernel.compiling import compile_kernel, depends, helper, inline
from mfiga.kernel.moving import line_of
from mfiga.kernel.scratch import HIGH, LOW, Tile, Window, is_solid, source_stop, widened
from mfiga.kernel.sharing import NOTHING, Held, worker
from mfiga.kernel.simd import HALF, VECTOR, bytes_of, like, pointer, stream
from mfiga.kernel.stages import across_planes, along_j, along_k
from mfiga.kernel.tables import Record, half_at, place_at, range_at, train_at


@inline
def _do(job: Record, task: Record, memory: int, real: Any, held: Held) -> Held:
    """Do one task, or without scratch memory only raise ``job.room`` to what it needs."""
    solid, lanes = is_solid(job, task), VECTOR // bytes_of(real)
    planes = HALF * (task.i.stop - task.i.start) if solid else 1
    y, width = (memory + VECTOR - 1) & -VECTOR, HALF * (task.k.stop - task.k.start) | 1
    count = planes * HALF * (task.j.stop - task.j.start) * width
    end = y + count * VECTOR
    tile, start, add = (
        Tile(real, solid, y, width * lanes, end, width, end),
        task.trains.start,
        False,
    )
    if start == task.trains.stop and job.scratch:
        held = NOTHING
        stream(y, 0, 0, 0, like(0, real), count * lanes)
    while start < task.trains.stop:
        stop = source_stop(job, task, start)
        window, block = _place(job, task, tile, start, stop), train_at(job.trains, start).source
        end = window.end if window.end > end else end
        box = window.i0, window.ni, window.j0, window.nj, window.k0, window.nk
        needed = (block, window.x, 0, *box)
        if job.scratch:
            if needed != held:
                _load(job.source, block, window, solid)
            held = needed
            for t in range(start, stop):
                _apply_train(job, task, train_at(job.trains, t), window, tile, add)
                add = True
        start = stop
    if job.scratch:
        _store(job, task, tile)
    elif end + VECTOR > job.room:
        job.room = end + VECTOR
    return held


@helper
def _place(job: Record, task: Record, tile: Tile, start: int, stop: int) -> Window:
    """Find what the trains from `start` to `stop` read, and lay out their arrays after the tile."""
    i0 = j0 = k0 = LOW
    i1 = j1 = k1 = HIGH
    z_terms = w_terms = 0
    for t in range(start, stop):
        train = train_at(job.trains, t)
        rows, terms = train.i, train.first_rank
        if tile.solid:
            i0, i1 = widened(i0, i1, train.i.halves, task.i.start, task.i.stop)
            z_terms, rows, terms = terms if terms > z_terms else z_terms, train.j, train.second_rank
        j0, j1 = widened(j0, j1, rows.halves, task.j.start, task.j.stop)
        k0, k1 = widened(k0, k1, train.k.halves, task.k.start, task.k.stop)
        w_terms = terms if terms > w_terms else w_terms
    i0, j0, k0 = i0 if i1 else 0, j0 if j1 else 0, k0 if k1 else 0
    ni, nj, nk, lanes = (
        i1 - i0 if tile.solid else 1,
        j1 - j0,
        k1 - k0,
        VECTOR // bytes_of(tile.real),
    )
    plane, planes = nj * nk | 1, HALF * (task.i.stop - task.i.start)
    z = tile.end + VECTOR * ni * plane
    w = z + VECTOR * z_terms * planes * plane
    end = w + VECTOR * w_terms * HALF * (nk | 1)
    box, x_row, z_term = (i0, ni, j0, nj, k0, nk), plane * lanes, planes * plane * lanes
    return Window(
        tile.real, *box, tile.end, nj * nk, x_row, 0, 0, z, z_term, w, (nk | 1) * lanes, end
    )


@inline
def _apply_train(
    job: Record, task: Record, train: Record, window: Window, tile: Tile, add: bool
) -> None:
    """Put a train's product with the window in the tile, or `add` it."""
    place, halves = place_at(job.target.places, task.block), task.j.stop - task.j.start
    factor, planes, rows, terms, results = train.i, 1, place.ni, 1, train.first_rank
    if tile.solid:
        across_planes(train, task, window)
        factor, rows, terms, results = train.j, place.nj, train.first_rank, train.second_rank
        planes = (
            HALF * task.i.stop if HALF * task.i.stop < place.ni else place.ni
        ) - HALF * task.i.start
    for plane in range(planes):
        z = window.z + bytes_of(tile.real) * plane * window.x_row if tile.solid else window.x
        across = half_at(train.i.halves, task.i.start + plane // HALF)
        for h in range(task.j.start, task.j.stop):
            half = half_at(factor.halves, h)
            if add and (half.start == half.stop or (tile.solid and across.start == across.stop)):
                continue
            along_j(factor, terms, results, z, window, h)
            column = HALF * (plane * halves + h - task.j.start)
            columns = HALF if HALF * (h + 1) < rows else rows - HALF * h
            along_k(train, task, window, tile, column, columns, HIGH, results, add)


@helper
def _load(source: Record, block: int, window: Window, solid: bool) -> None:
    """Copy the window of an input block to ``x``."""
    place, real, size = place_at(source.places, block), window.real, bytes_of(window.real)
    scale, lanes = pointer(source.scale, real), VECTOR // size
    for i in range(window.ni if window.x_length else 0):
        to = window.x + size * i * window.x_row
        for j in range(window.j0, window.j0 + window.nj):
            number = (window.i0 + i) * place.nj + j if solid else j
            line = line_of(source, place, number, window.k0, window.k0 + window.nk)
            for n in range(line.before):
                _load_slot(source, line.slot + n, to + n * VECTOR, real)
            to += line.before * VECTOR
            for n in range(line.start, line.start + line.inside):
                factor = scale[n] if source.scale else real
                stream(to, source.vector + n * source.pitch, 0, 0, factor, lanes)
                to += VECTOR
            if line.after:
                _load_slot(source, line.last, to, real)
                to += VECTOR


@helper
def _load_slot(source: Record, slot: int, to: int, real: Any) -> None:
    number, lanes = pointer(source.numbers, slot)[slot], VECTOR // bytes_of(real)
    if number < 0:
        stream(to, 0, 0, 0, like(0, real), lanes)
    else:
        weight = pointer(source.weights, real)[slot]
        stream(to, source.shared + number * source.shared_pitch, 0, 0, weight, lanes)


@helper
def _store(job: Record, task: Record, tile: Tile) -> None:
    """Copy ``y`` to the output block."""
    target, real, size = job.target, tile.real, bytes_of(tile.real)
    place, scale, lanes = (
        place_at(target.places, task.block),
        pointer(target.scale, real),
        VECTOR // size,
    )
    k0, k1 = HALF * task.k.start, HALF * task.k.stop if HALF * task.k.stop < place.nk else place.nk
    planes, rows = (place.ni, place.nj) if tile.solid else (1, place.ni)
    i0, j0, height = HALF * task.i.start, HALF * task.j.start, HALF * (task.j.stop - task.j.start)
    for i in range(i0, HALF * task.i.stop if HALF * task.i.stop < planes else planes):
        for j in range(j0, j0 + height if j0 + height < rows else rows):
            line = line_of(target, place, i * rows + j, k0, k1)
            y = tile.y + size * ((i - i0) * height + j - j0) * tile.y_column
            stream(job.shell + line.slot * VECTOR, y, 0, 0, real, line.before * lanes)
            y += line.before * VECTOR
            for n in range(line.start, line.start + line.inside):
                factor = like(job.alpha, real) * (scale[n] if target.scale else real)
                addend = job.addend + n * job.addend_pitch if job.addend else 0
                if job.rhs:
                    stream(y, job.rhs + n * job.rhs_pitch, 0, y, -real, lanes)
                stream(target.vector + n * target.pitch, y, 0, addend, factor, lanes)
                y += VECTOR
            if line.after:
                stream(job.shell + line.last * VECTOR, y, 0, 0, real, lanes)


@helper
def _add_up_shell(job: Record, real: Any) -> None:
    """Add the values in the target's slots to the entries that they stand for."""
    target, lanes = job.target, VECTOR // bytes_of(real)
    for g in range(target.gap_count):
        gap = range_at(target.gaps, g)
        for n in range(gap.start, gap.stop):
            addend = job.addend + n * job.addend_pitch if job.addend else 0
            rhs, factor = 0, like(0, real)
            if job.rhs:
                scale = pointer(target.scale, real)[n] if target.scale else real
                rhs, factor = job.rhs + n * job.rhs_pitch, -like(job.alpha, real) * scale
            stream(target.vector + n * target.pitch, rhs, 0, addend, factor, lanes)
    numbers, weights = pointer(target.numbers, lanes), pointer(target.weights, real)
    for slot in range(target.slots):
        if numbers[slot] >= 0:
            sums = target.shared + numbers[slot] * target.shared_pitch
            factor = like(job.alpha, real) * weights[slot]
            stream(sums, job.shell + slot * VECTOR, 0, sums, factor, lanes)


_work = worker(_do, _add_up_shell)


def _block_in_float64(share: int) -> None:
    _work(share, np.float64(1))


def _block_in_float32(share: int) -> None:
    _work(share, np.float32(1))


@cache
def compiled(size: int) -> Any:
    """The kernel for numbers of so many bytes, as a C function of the address of a `SHARE`."""
    kernel = {8: _block_in_float64, 4: _block_in_float32}[size]
    depends(kernel, simd, products, tables, scratch, stages, moving, sharing)
    return compile_kernel(kernel, types.void(types.int64), cfunc)
