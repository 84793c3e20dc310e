"""The products of one task of the kernel, in their order. `scratch` describes the arrays."""

from typing import Any

import numpy as np

from mfiga.kernel.compiling import helper
from mfiga.kernel.products import Out, Scalars, Steps, Vectors, first_product, later_product
from mfiga.kernel.scratch import Tile, Window
from mfiga.kernel.simd import HALF, LANES, VECTOR, WIDE, bytes_of, like
from mfiga.kernel.tables import Record, half_at

# How many sums the registers hold along i: positions and terms if slanted, and else positions.
_ROWS, _TERMS, _TALL = (8, 3, 8) if WIDE else (2, 2, 4)
_upright = first_product(_TALL, 1, False)
_slanted1, _slanted2, _slanted3 = (first_product(_ROWS, min(n, _TERMS), True) for n in (1, 2, 3))
_wide1, _wide2, _wide3, _wide4 = map(later_product, (1, 2, 3, 4))
# numba would compile a helper anew for a plain False or 1.
_NO: Any = np.False_
_ONE: Any = np.int64(1)


@helper
def occupied(train: Record, task: Record) -> tuple[int, int]:
    """The task's range of panels along ``i``, without those at its ends where ``A`` is empty."""
    start = stop = task.i.start
    for b in range(task.i.start, task.i.stop):
        if half_at(train.i.halves, 2 * b).depth:
            start, stop = b if start == stop else start, b + 1
    return start, stop


@helper
def along_i(A: Record, window: Window, solid: bool, b0: int, b1: int, r0: int, terms: int) -> None:
    """``z[r, n, lane] = sum(A[r0 + r][lane, m] * x[m, n])`` for the panels from `b0` to `b1`.

    In 2D, each panel's result is a column of ``w``.
    """
    matrix, one, size = A.matrix_size, window.real, bytes_of(window.real)
    lanes, step = VECTOR // size, window.z_term if solid else HALF * window.w_column
    for b in range(b0, b1):
        result = window.z if solid else window.w + size * (b - b0) * window.w_column
        panel, r = half_at(A.halves, 2 * b), 0
        first, depth = panel.first - window.i0, panel.depth
        while r < terms:
            many = terms - r if terms - r <= _TERMS else 2 if terms - r == 4 else _TERMS
            many = many if panel.slanted else 1
            factors = A.address + size * ((r0 + r) * matrix + b * A.panel_size)
            vectors = Vectors(factors, 0, lanes, matrix)
            for n in range(0, window.x_length, _ROWS if panel.slanted else _TALL):
                out = Out(result + size * r * step + n * VECTOR, lanes, step)
                x, stride = window.t + size * (n * window.t_row + first), window.t_row
                if not panel.slanted:
                    x = window.x + size * (first * window.x_row + n)
                    _upright(out, x, window.x_row, vectors, depth, one)
                elif many == 1:
                    _slanted1(out, x, stride, vectors, depth, one)
                elif many == 2 or _TERMS == 2:
                    _slanted2(out, x, stride, vectors, depth, one)
                else:
                    _slanted3(out, x, stride, vectors, depth, one)
            r += many


@helper
def across_planes(train: Record, task: Record, window: Window) -> None:
    """``z[r, c, n] = sum(A[r][c, m] * x[m, n])`` on a block of vectors, for the task's planes."""
    size, plane, count = bytes_of(window.real), window.x_row, window.x_length
    for n in range(0, count, HALF):
        for h in range(task.i.start, task.i.stop):
            (entries, first, steps), lanes = _half_panel(train.i, h, size), VECTOR // size
            vectors = Vectors(
                window.x + size * (first - window.i0) * plane + n * VECTOR, 0, plane, lanes
            )
            z = window.z + size * HALF * (h - task.i.start) * plane + n * VECTOR
            columns = HALF if n + HALF < count else count - n
            for r in range(train.first_rank):
                out = Out(z + size * r * window.z_term, plane, lanes)
                scalars = Scalars(entries + size * r * train.i.matrix_size, 0, LANES)
                _multiply(out, scalars, vectors, columns, _ONE, steps, window.real, _NO)


@helper
def along_j(B: Record, terms: int, results: int, z: int, window: Window, h: int) -> None:
    """``w[s, c, k] = sum(B[r, s][c, m] * z[r, m, k])`` for the rows ``c`` of half panel `h`."""
    size, matrix, nk = bytes_of(window.real), B.matrix_size, window.nk
    (entries, first, steps), lanes = _half_panel(B, h, size), VECTOR // size
    z += (first - window.j0) * nk * VECTOR
    for k in range(0, nk, HALF):
        vectors = Vectors(z + k * VECTOR, window.z_term, nk * lanes, lanes)
        count = HALF if k + HALF < nk else nk - k
        for s in range(results):
            w = window.w + size * s * HALF * window.w_column
            out = Out(w + k * VECTOR, window.w_column, lanes)
            scalars = Scalars(entries + size * s * matrix, results * matrix, LANES)
            _multiply(out, scalars, vectors, count, terms, steps, window.real, _NO)


@helper
def along_k(
    train: Record,
    task: Record,
    window: Window,
    tile: Tile,
    column: int,
    columns: int,
    s0: int,
    terms: int,
    add: bool,
) -> None:
    """``y[column + c, k] = weight * sum(C[s0 + s][k, m] * w[s, c, m])``, or `add` that."""
    size, matrix = bytes_of(tile.real), train.k.matrix_size
    y, lanes = tile.y + size * column * tile.y_column, VECTOR // size
    start, weight = task.k.start, like(train.weight, tile.real)
    for h in range(start, task.k.stop):
        entries, first, steps = _half_panel(train.k, h, size)
        out = Out(y + HALF * (h - start) * VECTOR, lanes, tile.y_column)
        scalars = Scalars(entries + size * s0 * matrix, matrix, LANES)
        w = window.w + (first - window.k0) * VECTOR
        vectors = Vectors(w, HALF * window.w_column, lanes, window.w_column)
        _multiply(out, scalars, vectors, columns, terms, steps, weight, add)


@helper
def _half_panel(factor: Record, h: int, size: int) -> tuple[int, int, Steps]:
    """The address and the column of step zero in the factor's first matrix, and the steps."""
    half, row = half_at(factor.halves, h), (h & 1) * HALF
    first, diagonals = half.first + row * half.slanted, half.depth * half.slanted
    steps = Steps(half.start - first, half.stop - first, diagonals * (half.stop > half.start))
    return factor.address + size * ((h >> 1) * factor.panel_size + row), first, steps


@helper
def _multiply(
    out: Out,
    scalars: Scalars,
    vectors: Vectors,
    columns: int,
    terms: int,
    steps: Steps,
    weight: Any,
    add: bool,
) -> None:
    """Half a panel times up to four columns of vectors, summed over terms."""
    if not WIDE:
        for c in range(columns):
            to = Out(out.address + bytes_of(weight) * c * out.column, out.row, 0)
            address = vectors.address + bytes_of(weight) * c * vectors.column
            one = Vectors(address, vectors.term, vectors.step, 0)
            _wide1(to, scalars, one, terms, steps, weight, add)
    elif columns == 4:
        _wide4(out, scalars, vectors, terms, steps, weight, add)
    elif columns == 3:
        _wide3(out, scalars, vectors, terms, steps, weight, add)
    elif columns == 2:
        _wide2(out, scalars, vectors, terms, steps, weight, add)
    else:
        _wide1(out, scalars, vectors, terms, steps, weight, add)
