"""The kernel's first and last steps, which move numbers between the vectors and the scratch."""

from typing import Any, NamedTuple

from mfiga.kernel.compiling import helper
from mfiga.kernel.scratch import Tile, Window
from mfiga.kernel.simd import HALF, VECTOR, bytes_of, like, pointer, stream, transpose
from mfiga.kernel.tables import CONTIGUOUS, Record, line_at, place_at, range_at


class _Line(NamedTuple):
    """Some entries of a line along ``k``: first those in slots, then in the vector, then a slot."""

    before: int
    slot: int  # the first of them
    inside: int
    start: int
    after: int  # zero or one
    last: int


@helper
def load_window(source: Record, block: int, window: Window) -> None:
    """Copy the window of an input block to ``x``, and its transpose to ``t``."""
    real, k0, k1 = window.real, window.k0, window.k0 + window.nk
    place, size = place_at(source.places, block), bytes_of(real)
    vector, scale = source.vector, source.scale
    for i in range(window.ni):
        to = window.x + size * i * window.x_row
        lines = window.nj if 0 <= window.i0 + i < place.ni else 0
        used = lines * window.nk
        stream(to + size * used, 0, 0, 0, like(0, real), window.x_length - used)
        for j in range(lines):
            line = line_of(source, place, (window.i0 + i) * place.nj + window.j0 + j, k0, k1)
            at, entries = size * line.start, pointer(to, real)
            for n in range(line.before):
                entries[n] = _slot(source, line.slot + n, real)
            if line.inside > 0:
                factors = scale + at if scale else 0
                stream(to + size * line.before, vector + at, factors, 0, real, line.inside)
            if line.after:
                entries[window.nk - 1] = _slot(source, line.last, real)
            to += size * window.nk
    for n in range(0, window.x_length if window.t_row else 0, VECTOR // size):
        for i in range(0, window.ni, VECTOR // size):
            to, rows = window.t + size * (n * window.t_row + i), window.x + size * i * window.x_row
            transpose(to, window.t_row, rows + size * n, window.x_row, real)


@helper
def _slot(source: Record, slot: int, real: Any) -> Any:
    number = pointer(source.numbers, slot)[slot]
    if number < 0:
        return like(0, real)
    return pointer(source.weights, real)[slot] * pointer(source.shared, real)[number]


@helper
def store_tile(job: Record, task: Record, tile: Tile) -> None:
    """Copy ``y`` to the output block, a column at a time."""
    place, size = place_at(job.target.places, task.block), bytes_of(tile.real)
    k0, k1 = HALF * task.k.start, HALF * task.k.stop if HALF * task.k.stop < place.nk else place.nk
    columns = HALF * (task.j.stop - task.j.start) if tile.solid else task.i.stop - task.i.start
    lanes = VECTOR // size
    for c in range(columns):
        i = lanes * (task.i.start if tile.solid else task.i.start + c)
        j = HALF * task.j.start + c if tile.solid else 0
        if j < place.nj:
            for k in range(0, k1 - k0, lanes):
                vectors = tile.y + size * c * tile.y_column + k * VECTOR
                transpose(tile.lines + size * k, tile.width, vectors, lanes, tile.real)
            for lane in range(lanes if i + lanes < place.ni else place.ni - i):
                line, values = (i + lane) * place.nj + j, tile.lines + size * lane * tile.width
                _store_line(job, line_of(job.target, place, line, k0, k1), values, tile.real)


@helper
def _store_line(job: Record, line: _Line, values: int, real: Any) -> None:
    target, size, entries = job.target, bytes_of(real), pointer(values, real)
    shell = job.shell
    if line.before == 1:
        pointer(shell, real)[line.slot] = entries[0]
    elif line.before:
        stream(shell + size * line.slot, values, 0, 0, real, line.before)
    if line.inside > 0:
        scale, at = target.scale + size * line.start, size * line.start
        scale, addend = scale if target.scale else 0, job.addend + at if job.addend else 0
        inner, alpha = values + size * line.before, like(job.alpha, real)
        if job.rhs:
            stream(inner, job.rhs + at, 0, inner, -real, line.inside)
        stream(target.vector + at, inner, scale, addend, alpha, line.inside)
    if line.after:
        pointer(shell, real)[line.last] = entries[line.before + line.inside]


@helper
def line_of(operand: Record, place: Record, line: int, k0: int, k1: int) -> _Line:
    """Where the entries from `k0` to `k1` of a block's line are."""
    if place.first_line == CONTIGUOUS:
        return _Line(0, 0, k1 - k0, place.offset + line * place.nk + k0, 0, 0)
    parts = line_at(operand.lines, place.first_line + line)
    if parts.inner < 0 or k1 <= 1:
        return _Line(k1 - k0, ~parts.first + k0, 0, 0, 0, 0)
    before, after = int(k0 == 0), int(k1 == place.nk)
    start = parts.inner + k0 + before - 1
    return _Line(before, ~parts.first, k1 - k0 - before - after, start, after, ~parts.last)


@helper
def add_up_shell(job: Record, real: Any) -> None:
    """Add the values in the target's slots to the entries that they stand for."""
    target, size, alpha = job.target, bytes_of(real), like(job.alpha, real)
    for g in range(target.gap_count):
        gap = range_at(target.gaps, g)
        at = size * gap.start
        addend = job.addend + at if job.addend else 0
        rhs, scale = job.rhs + at if job.rhs else 0, target.scale + at if target.scale else 0
        factor = -alpha if rhs else like(0, real)
        stream(target.vector + at, rhs, scale if rhs else 0, addend, factor, gap.stop - gap.start)
    shell, shared = pointer(job.shell, real), pointer(target.shared, real)
    numbers, weights = pointer(target.numbers, target.slots), pointer(target.weights, real)
    for slot in range(target.slots):
        if numbers[slot] >= 0:
            shared[numbers[slot]] += alpha * weights[slot] * shell[slot]
